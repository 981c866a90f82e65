"""The estimate that `impute` gives."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ...errors import warn
from ...kernels.conditional import draw_rows
from ...kernels.layout import Csr
from ...matrix.base import Entries
from ...matrix.factors import Factors
from ...matrix.observed import Observed
from ..sampling.features import PatternBasis
from ..sampling.ordered import Smoothed
from ..sampling.samples import Samples, SideSamples, Spread
from ..sampling.side import Prior
from ..sampling.units import Units
from .estimate import Arrays, Estimate, Record

_FOLD_IN_SAMPLES = 32
_OUTLIER = 10.0


@dataclass(frozen=True)
class ChainRecord:
    """How the chain went, and a phrase for each thing that was chosen."""

    sweeps: int
    has_settled: bool
    seed: int
    choices: list[str]


@dataclass(frozen=True)
class SampledEstimate(Estimate):
    """A chain's samples. `smoothed` replaces their cells where rows or columns are in order."""

    kind: ClassVar[str] = "mcbench posterior"

    samples: Samples
    units: Units
    pattern: PatternBasis
    unseen_features: np.ndarray  # of a row with no entry
    is_fitted: np.ndarray  # for each column, whether the chain had entries of it
    smoothed: Smoothed | None
    record: ChainRecord

    @cached_property
    def _mean(self) -> Factors:
        if self.smoothed is None:
            return self.samples.mean
        (m, n), table = self.smoothed.mean.shape, self.smoothed.mean
        return Factors(table, np.eye(n)) if n <= m else Factors(np.eye(m), table.T)

    def factors(self) -> Factors:
        return Factors(self._mean.a[:-1], self._mean.b[:-1])

    def unseen(self) -> Factors:
        return Factors(self._mean.a[-1], self._mean.b[-1])

    def linear(self, new_rows: Csr) -> Csr:
        linear = self.units.linear(new_rows)
        if lost := len(new_rows.values) - len(linear.values):
            warn(
                f"values that are not positive, in columns whose logarithms were fitted: {lost:,}; "
                "they are kept, but do not inform the estimates. Fit again with such rows included"
            )
        return linear

    def restored(self, linear: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self.units.restored(linear, rows, cols, is_mean=True)

    def spread(self, i: np.ndarray, j: np.ndarray) -> Spread:
        if self.smoothed is None:
            return self.samples.spread(i, j)
        return Spread(self.smoothed.scale[i, j], self.smoothed.freedom[i, j])

    def table(self, k: int, i: np.ndarray, j: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return a standardised draw, from sample k, where these rows and columns cross."""
        if self.smoothed is None:
            return self.samples.table(k, i, j, rng)
        mean, scale, freedom = (part[np.ix_(i, j)] for part in self.smoothed)
        return mean + scale * rng.standard_t(freedom)

    def fold_in(self, new_rows: Entries) -> Factors:
        """Average each row's conditional mean over the columns' samples."""
        assert isinstance(new_rows, Observed)
        x = new_rows.csr.select(self.is_fitted[new_rows.csr.indices])
        features, described = (
            np.tile(self.unseen_features, (x.shape[0], 1)),
            self.pattern.describe(x),
        )
        features[x.counts > 0, 1 : 1 + described.shape[1]] = described[x.counts > 0]
        chosen = range(0, len(self.samples), -(-len(self.samples) // _FOLD_IN_SAMPLES))
        terms = [self._conditional_mean(x, features, k) for k in chosen]
        a, b = (np.hstack(sides) for sides in zip(*terms, strict=True))
        return Factors(a / len(terms), b)

    def _conditional_mean(self, x: Csr, features: np.ndarray, k: int) -> Factors:
        samples, rows = self.samples, x.shape[0]
        prior, b = Prior(samples.slopes[k], samples.precisions[k]), samples.cols.factors[k, :-1]
        roots = np.ones(rows), np.sqrt(samples.cols.weights[k, :-1])
        a, none = np.c_[features @ prior.slopes, np.ones(rows)], np.zeros((rows, b.shape[1] - 1))
        # Wild values are first cut short, so that they stand out from the fit to the others.
        cut = x.with_values(x.values.clip(-_OUTLIER, _OUTLIER))
        passes = [(cut, np.inf), (x, _OUTLIER), (x, _OUTLIER)]
        for entries, outlier in passes:
            pull = prior.pull(features, a)
            a = draw_rows(entries, a, b, roots, prior.precision, pull, none, outlier).mean
        return Factors(a, b)

    def stored(self) -> tuple[Record, Arrays]:
        samples, units = self.samples, asdict(self.units)
        record = {"chain": asdict(self.record), "units_side": units.pop("side")}
        record["widening"] = samples.widening
        groups: dict[str, Any] = {"mean": samples.mean, "rows": samples.rows, "cols": samples.cols}
        groups |= {"pattern": self.pattern} | ({"smoothed": self.smoothed} if self.smoothed else {})
        arrays = {
            f"{name}_{key}": array
            for name, group in groups.items()
            for key, array in group._asdict().items()
        }
        arrays |= {f"units_{key}": array for key, array in units.items()}
        arrays |= {"slopes": samples.slopes, "precisions": samples.precisions}
        return record, arrays | {
            "unseen_features": self.unseen_features,
            "is_fitted": self.is_fitted,
        }

    @classmethod
    def from_stored(cls, record: Record, arrays: Arrays) -> Self:
        def group(kind: Any, name: str) -> Any:
            return kind(*(arrays[f"{name}_{key}"] for key in kind._fields))

        mean, rows, cols = (
            group(Factors, "mean"),
            group(SideSamples, "rows"),
            group(SideSamples, "cols"),
        )
        samples = Samples(
            mean, rows, cols, arrays["slopes"], arrays["precisions"], record["widening"]
        )
        size = samples.precisions.shape[1] + 1
        for lines, side in zip(map(len, mean), (rows, cols), strict=True):
            if not side.factors.shape == (*side.weights.shape, size) == (len(samples), lines, size):
                raise ValueError("its arrays differ in length")
        units = (arrays[f"units_{key}"] for key in ("shift", "low", "high", "lift"))
        return cls(
            samples,
            Units(record["units_side"], *units),
            group(PatternBasis, "pattern"),
            arrays["unseen_features"],
            arrays["is_fitted"],
            group(Smoothed, "smoothed") if "smoothed_mean" in arrays else None,
            ChainRecord(**record["chain"]),
        )
