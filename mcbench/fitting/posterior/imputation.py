"""All that a posterior holds, by position, and its saved form."""

from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from ...kernels import threads
from ...kernels.layout import Csr
from ...matrix.incomplete import Pattern
from ...matrix.labels import Axes
from ..kinds import stored
from ..kinds.detect import Declared
from ..model import storage
from ..model.estimate import Arrays, Record
from ..sampling.encoding import Encoding
from ..sampling.latent import LatentModel, Wanted
from ..sampling.low_rank.model import LowRankModel
from ..sampling.mixture.model import MixtureModel
from ..sampling.predictive import Predictive
from ..sampling.series.model import SeriesRows

_MODELS: dict[str, type[LatentModel]] = {
    model.name: model for model in (LowRankModel, MixtureModel)
}


@dataclass(frozen=True)
class ChainRecord:
    """How the chains went, and a phrase for each thing that was chosen."""

    sweeps: int
    r_hat: float
    seed: int
    may_transform: bool
    has_row_features: bool
    choices: list[str]


@dataclass(frozen=True)
class Imputation:
    """x has the fitted entries. In a column with `names`, their values are positions in those."""

    axes: Axes
    x: Csr
    declared: list[Declared]
    names: dict[int, np.ndarray]
    encoding: Encoding
    model: LatentModel
    series: SeriesRows | None
    record: ChainRecord

    @property
    def pattern(self) -> Pattern:
        return Pattern(self.x.indptr, self.x.indices)

    @cached_property
    def fitted(self) -> Predictive:
        rows = self.series or self.model.fitted_rows(lambda: self.encoding.latent(self.x))
        return Predictive(self.encoding, rows, self.x)

    def of_new_rows(self, x: Csr, identities: np.ndarray) -> Predictive:
        encoding = self.encoding.for_rows(x, self.declared, self.record.may_transform)
        latent = encoding.latent(x, are_new=True)
        return Predictive(encoding, self.model.new_rows(latent, identities), x)

    def kind_name(self, j: int) -> str:
        if self.declared[j].kind in ("label", "category"):  # also where it has a single value
            return str(self.declared[j].kind)
        if self.encoding.side == "rows":
            return "number"
        return self.encoding.kinds[j if self.encoding.side else 0].name

    def predict(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        with threads.use(None):
            return self.fitted.estimates(i, j)

    def scores(self, i: int, cols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a row's estimates, and numbers that rank those which are equal at a ceiling."""
        rows = np.full(len(cols), i)
        scores = self.predict(rows, cols)
        if self.encoding.side == "columns":
            return scores, scores
        return scores, self.fitted.rows.means(Wanted(rows, cols, np.full(len(cols), np.inf)))

    def encode(self) -> tuple[Record, Arrays]:
        record, arrays = storage.encode_axes(self.axes)
        record |= {
            "kind": storage.POSTERIOR,
            "format_version": storage.POSTERIOR_VERSION,
            "chain": asdict(self.record),
            "declared": self.declared,
            "side": self.encoding.side,
            "kinds": [stored.to_record(kind) for kind in self.encoding.kinds],
            "model": self.model.name,
        }
        with np.errstate(over="ignore"):
            single = self.x.values.astype(np.float32)
        values = single if np.array_equal(single, self.x.values) else self.x.values
        arrays |= {"values": values, **self.pattern._asdict()}
        arrays |= {f"names_{j}": names for j, names in self.names.items()}
        arrays |= {f"model_{key}": array for key, array in self.model.stored().items()}
        if self.series:
            arrays |= {f"series_{f.name}": getattr(self.series, f.name) for f in fields(SeriesRows)}
        return record, arrays

    @classmethod
    def decode(cls, record: Record, arrays: Arrays) -> Self:
        def group(prefix: str) -> Arrays:
            return {
                key.removeprefix(prefix): a for key, a in arrays.items() if key.startswith(prefix)
            }

        declared = [Declared(*one) for one in record["declared"]]
        shape = len(arrays["indptr"]) - 1, len(declared)
        x = Csr(arrays["indptr"], arrays["indices"], arrays["values"].astype(float), shape)
        if not len(x.values) == len(x.indices) == x.indptr[-1]:
            raise ValueError("its arrays differ in length")
        kinds = [stored.from_record(one) for one in record["kinds"]]
        return cls(
            storage.decode_axes(record, arrays, shape),
            x,
            declared,
            {int(j): names for j, names in group("names_").items()},
            Encoding(record["side"], kinds, shape[1]),
            _MODELS[record["model"]].from_stored(group("model_")),
            SeriesRows(**group("series_")) if group("series_") else None,
            ChainRecord(**record["chain"]),
        )
