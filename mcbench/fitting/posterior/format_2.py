"""Posteriors that were saved in format 2. They hold one low-rank chain, and no kinds of column."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
from scipy.special import stdtrit

from ...errors import InputError, warn
from ...kernels import dense, threads
from ...kernels.layout import Csr
from ...kernels.sampling.conditional import draw_rows
from ...matrix.base import Entries
from ...matrix.factors import Factors
from ...matrix.frames.table_kinds import on_row_or_table
from ...matrix.incomplete import as_incomplete, check_dense
from ...matrix.observed import Observed
from ...streams import Stream, generator
from ..model import storage
from ..model.clipping import Range
from ..model.estimate import Arrays, Estimate, Parts, Record
from ..model.factor_model import FactorModel
from ..sampling.low_rank.factor import Prior
from ..sampling.low_rank.features import PatternBasis
from .posterior import DECODERS, Posterior, checked_level

# These are part of the format, as a saved posterior must keep its predictions.
_FOLD_IN_SAMPLES, _OUTLIER, _LEAST_FREEDOM = 32, 10.0, 2.0
_CELLS_AT_A_TIME = 32_768  # this bounds the memory of a prediction


@dataclass(frozen=True)
class Format2Estimate(Estimate):
    """The saved record and arrays. Each side ends in a line for unseen labels.

    mean_a, mean_b: the factors of the posterior mean. rows_*, cols_*: the samples.
    units_*: for each line of the side `units_side`, the shift under its logarithm or NaN, its
        range, and the step from its latent mean to the logarithm of its mean.
    smoothed_*: for series, each cell's Student's t distribution, which replaces the samples.
    """

    kind: ClassVar[str] = storage.POSTERIOR

    record: Record
    arrays: Arrays

    def stored(self) -> tuple[Record, Arrays]:
        return dict(self.record), dict(self.arrays)

    @classmethod
    def from_stored(cls, record: Record, arrays: Arrays) -> Self:
        samples, size = len(arrays["slopes"]), arrays["precisions"].shape[1] + 1
        for side, mean in ("rows", "mean_a"), ("cols", "mean_b"):
            factors, weights = arrays[f"{side}_factors"], arrays[f"{side}_weights"]
            if not factors.shape == (*weights.shape, size) == (samples, len(arrays[mean]), size):
                raise ValueError("its arrays differ in length")
        own = ("mean_", "rows_", "cols_", "units_", "pattern_", "smoothed_", "slopes", "precisions")
        kept = {k: a for k, a in arrays.items() if k.startswith((*own, "unseen_", "is_fitted"))}
        return cls({key: record[key] for key in ("chain", "units_side", "widening")}, kept)

    @cached_property
    def _mean(self) -> Factors:
        if (table := self.arrays.get("smoothed_mean")) is None:
            return Factors(self.arrays["mean_a"], self.arrays["mean_b"])
        m, n = table.shape
        return Factors(table, np.eye(n)) if n <= m else Factors(np.eye(m), table.T)

    def factors(self) -> Factors:
        return Factors(self._mean.a[:-1], self._mean.b[:-1])

    def unseen(self) -> Factors:
        return Factors(self._mean.a[-1], self._mean.b[-1])

    def units(self, name: str, rows: Any, cols: Any) -> np.ndarray:
        slots = {"rows": rows, "columns": cols}.get(self.record["units_side"], 0)
        return self.arrays[f"units_{name}"][slots]

    def linear(self, new_rows: Csr) -> Csr:
        x = new_rows
        if np.isnan(self.arrays["units_shift"]).all():
            return x
        shifted = x.values + self.units("shift", x.row_numbers(), x.indices)
        if lost := np.count_nonzero(shifted <= 0):
            warn(
                f"values that are not positive, in columns whose logarithms were fitted: {lost:,}; "
                "they are kept, but do not inform the estimates. Fit again with such rows included"
            )
        values = np.log(shifted, out=x.values.copy(), where=shifted > 0)
        return x.with_values(values).select(~(shifted <= 0))

    def restored(
        self, linear: np.ndarray, rows: np.ndarray, cols: np.ndarray, is_mean: bool = True
    ) -> np.ndarray:
        shift, lift, low, high = (
            self.units(k, rows, cols) for k in ("shift", "lift", "low", "high")
        )
        raised = np.exp(np.minimum(linear + lift * is_mean, 700)) - shift
        return np.clip(np.where(np.isnan(shift), linear, raised), low, high)

    def half_widths(self, i: np.ndarray, j: np.ndarray, level: float) -> np.ndarray:
        if "smoothed_scale" in self.arrays:
            scale, freedom = (self.arrays[f"smoothed_{key}"][i, j] for key in ("scale", "freedom"))
        else:
            scale, freedom = np.empty((2, len(i)))
            for first in range(0, len(i), _CELLS_AT_A_TIME):
                part = slice(first, first + _CELLS_AT_A_TIME)
                scale[part], freedom[part] = self._students_t(i[part], j[part])
        inverses = np.linspace(1e-6, 1 / _LEAST_FREEDOM, 65)  # the quantile is smooth in these
        logs = np.log(stdtrit(1 / inverses, (1 + level) / 2).clip(1e-300))
        return scale * np.exp(np.interp(1 / freedom, inverses, logs))

    def _students_t(self, i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fit a scale and degrees of freedom to each cell, by its precision's moments."""
        saved = self.arrays
        pairs = zip(saved["rows_factors"], saved["cols_factors"], strict=True)
        values = np.array([dense.entries(a, b, i, j) for a, b in pairs])
        noise = 1 / (saved["rows_weights"][:, i].astype(float) * saved["cols_weights"][:, j])
        variance = np.square(values - dense.entries(*self._mean, i, j)).mean(axis=0)
        precisions = 1 / (variance + noise)
        mean = precisions.mean(axis=0)
        inverse = precisions.var(axis=0) / (2 * mean**2) + (variance * mean) ** 2 / len(values)
        return self.record["widening"] * mean**-0.5, 1 / inverse.clip(1e-6, 1 / _LEAST_FREEDOM)

    def table(self, k: int, i: np.ndarray, j: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return a standardised draw, from sample k, where these rows and columns cross."""
        saved = self.arrays
        if "smoothed_mean" in saved:
            keys = "mean", "scale", "freedom"
            mean, scale, freedom = (saved[f"smoothed_{key}"][np.ix_(i, j)] for key in keys)
            return mean + scale * rng.standard_t(freedom)
        table = rng.standard_normal((len(i), len(j)))
        table /= np.sqrt(saved["rows_weights"][k, i])[:, None]
        table /= np.sqrt(saved["cols_weights"][k, j])
        return table + saved["rows_factors"][k, i] @ saved["cols_factors"][k, j].T

    def fold_in(self, new_rows: Entries) -> Factors:
        """Average each row's conditional mean over the columns' samples."""
        assert isinstance(new_rows, Observed)
        saved, samples = self.arrays, len(self.arrays["slopes"])
        x = new_rows.csr.select(saved["is_fitted"][new_rows.csr.indices])
        features = np.tile(saved["unseen_features"], (x.shape[0], 1))
        described = PatternBasis(*(saved[f"pattern_{k}"] for k in PatternBasis._fields)).describe(x)
        features[x.counts > 0, 1 : 1 + described.shape[1]] = described[x.counts > 0]
        chosen = range(0, samples, -(-samples // _FOLD_IN_SAMPLES))
        terms = [self._conditional_mean(x, features, k) for k in chosen]
        a, b = (np.hstack(sides) for sides in zip(*terms, strict=True))
        return Factors(a / len(terms), b)

    def _conditional_mean(self, x: Csr, features: np.ndarray, k: int) -> Factors:
        saved, rows = self.arrays, x.shape[0]
        prior, b = Prior(saved["slopes"][k], saved["precisions"][k]), saved["cols_factors"][k, :-1]
        roots = np.ones(rows), np.sqrt(saved["cols_weights"][k, :-1])
        a, none = np.c_[features @ prior.slopes, np.ones(rows)], np.zeros((rows, b.shape[1] - 1))
        # Wild values are first cut short, so that they stand out from the fit to the others.
        cut = x.with_values(x.values.clip(-_OUTLIER, _OUTLIER))
        for entries, outlier in (cut, np.inf), (x, _OUTLIER), (x, _OUTLIER):
            gradient = prior.gradient(features, a)
            a = draw_rows(entries, a, b, roots, prior.precision, gradient, none, outlier).mean
        return Factors(a, b)


class Format2Posterior(FactorModel[Format2Estimate], Posterior):
    """It predicts from factors, as a `Fit` does."""

    def __init__(self, parts: Parts[Format2Estimate]) -> None:
        super().__init__(parts)
        self._estimate, chain = parts.estimate, parts.estimate.record["chain"]
        self.rank = parts.estimate.arrays["precisions"].shape[1] - 1
        self.sweeps, self.settled = chain["sweeps"], chain["has_settled"]
        self.choices = [*chain["choices"]]

    @classmethod
    def decode(cls, record: Record, arrays: Arrays) -> Self:
        return cls(storage.decode(Format2Estimate, record, arrays))

    @cached_property
    def kinds(self) -> dict[Any, str]:
        cols = self.axes.cols
        shifts = np.broadcast_to(self._estimate.units("shift", 0, np.arange(cols.size)), cols.size)
        names = ["number" if np.isnan(shift) else "log" for shift in shifts]
        return {
            cols.name(j): "label" if j in cols.categorical else names[j] for j in range(cols.size)
        }

    def fill(self, x: Any, *, clip: Range | None = None, round: bool = False) -> Any:
        return _needs_kinds("round") if round else super().fill(x, clip=clip)

    def transform(self, new_rows: Any, *, clip: Range | None = None, round: bool = False) -> Any:
        return _needs_kinds("round") if round else super().transform(new_rows, clip=clip)

    def probabilities(self, x: Any, column: Any) -> NoReturn:
        _needs_kinds("probabilities")

    def interval(self, rows: Any, cols: Any, level: float = 0.9) -> tuple[np.ndarray, np.ndarray]:
        level, (i, j) = checked_level(level), self._cells(rows, cols)
        with threads.use(None, len(i) * self.rank):
            middle = dense.entries(*self.parts.predictor, i, j)
            half = self._estimate.half_widths(i, j, level) * self.parts.scaling.spread(i, j)
        restored = partial(self._estimate.restored, rows=i, cols=j, is_mean=False)
        return restored(middle - half), restored(middle + half)

    def _unranked(self) -> list[int]:
        return list(self.axes.cols.empty)

    def _each_draw(self, x: Any, n: int) -> Iterator[Any]:
        return (on_row_or_table(partial(self._drawn, k, n), x) for k in range(n))

    def _drawn(self, k: int, n: int, x: Any) -> Any:
        entries, estimate = as_incomplete(x), self._estimate
        rows, cols = self._matched(entries)
        check_dense(entries.shape)
        rng = generator(estimate.record["chain"]["seed"], Stream.POSTERIOR_DRAWS, k)
        table = estimate.table(k * len(estimate.arrays["slopes"]) // n, rows, cols, rng)
        cells = rows[:, None], cols
        table = estimate.restored(self.parts.scaling.unscaled(table, *cells), *cells, is_mean=False)
        return self._with_gaps_from(table, x, entries, cols)


DECODERS[2] = Format2Posterior.decode


def _needs_kinds(what: str) -> NoReturn:
    raise InputError(f"{what} needs the kinds of column, which format 2 did not save; fit again")
