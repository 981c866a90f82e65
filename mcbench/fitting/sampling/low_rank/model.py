"""The stored samples of the low-rank model, and the distribution of a cell that follows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import gammaincinv

from ....kernels.dense import entries
from ....kernels.sampling.bounded_entries import redraw
from ....kernels.sampling.conditional import draw_rows
from ....kernels.sampling.variates import keyed, uniforms
from ....matrix.factors import Factors
from ..latent import (
    Arrays,
    Latent,
    LatentModel,
    Rows,
    Wanted,
    keyed_normals,
    normals_below,
    spread_normals,
)
from .factor import OUTLIER, Prior
from .features import PatternBasis

_FOLDED_SAMPLES = 32  # under which a new row is drawn; more change its mean very little
# Gibbs passes over a new row: from its start, and from one sample to the next.
_FIRST_PASSES, _LATER_PASSES = 12, 2
_BOUNDED_PASSES = 5  # times as many, since a pass moves a bounded value only by its noise


class FactorSamples(NamedTuple):
    factors: np.ndarray  # samples × lines × (rank + 2)
    weights: np.ndarray  # samples × lines; a row's times a column's is a cell's precision

    @classmethod
    def empty(cls, count: int, lines: int, size: int) -> "FactorSamples":
        return cls(np.empty((count, lines, size), np.float32), np.empty((count, lines), np.float32))


@dataclass(frozen=True)
class LowRankModel(LatentModel):
    """The posterior mean, and the samples. Each side ends in a line for unseen labels.

    slopes, precisions, shapes: the prior of a row's vector and of its weight, in each sample.
    unseen_features: those of a row with no entry.
    is_fitted: for each column, whether it had entries.
    has_bounds: whether any entry was bounded, and not exact.
    """

    name: ClassVar[str] = "low rank"

    mean: Factors
    rows: FactorSamples
    cols: FactorSamples
    slopes: np.ndarray
    precisions: np.ndarray
    shapes: np.ndarray
    pattern: PatternBasis
    unseen_features: np.ndarray
    is_fitted: np.ndarray
    has_bounds: np.ndarray

    def __len__(self) -> int:
        return len(self.slopes)

    @property
    def rank(self) -> int:
        return self.precisions.shape[1] - 1

    def fitted_rows(self, latent: Callable[[], Latent]) -> Rows:
        return FittedRows(
            self.mean, self.rows, self.cols, np.arange(len(self.mean.a), dtype=np.uint64)
        )

    def new_rows(self, latent: Latent, identities: np.ndarray) -> Rows:
        is_kept = self.is_fitted[latent.x.indices]
        known = Latent(latent.x.select(is_kept), latent.cells.rows(is_kept))
        return NewRows(self, known, keyed(latent.row_keys(), identities))

    def stored(self) -> Arrays:
        groups: dict[str, Any] = {name: getattr(self, name) for name in _GROUPS}
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        return arrays | {
            f"{name}_{key}": array
            for name, group in groups.items()
            for key, array in group._asdict().items()
        }

    @classmethod
    def from_stored(cls, arrays: Arrays) -> Self:
        groups: dict[str, Any] = {
            name: kind(*(arrays[f"{name}_{key}"] for key in kind._fields))
            for name, kind in _GROUPS.items()
        }
        groups.update({name: arrays[name] for name in _ARRAYS})
        model = cls(**groups)
        for lines, side in zip(map(len, model.mean), (model.rows, model.cols), strict=True):
            if (
                not side.factors.shape
                == (*side.weights.shape, model.rank + 2)
                == (len(model), lines, model.rank + 2)
            ):
                raise ValueError("its arrays differ in length")
        return model


_GROUPS: dict[str, Any] = {
    "mean": Factors,
    "rows": FactorSamples,
    "cols": FactorSamples,
    "pattern": PatternBasis,
}
_ARRAYS = "slopes", "precisions", "shapes", "unseen_features", "is_fitted", "has_bounds"


@dataclass(frozen=True)
class FittedRows(Rows):
    """In each sample, a cell is normal around a_i · b_j. `keys` has each row's random stream."""

    draws: ClassVar[int] = 128

    mean: Factors
    rows: FactorSamples
    cols: FactorSamples
    keys: np.ndarray

    def means(self, cells: Wanted) -> np.ndarray:
        return entries(*self.mean, cells.i, cells.j)

    def _normal(self, sample: int, cells: Wanted) -> tuple[np.ndarray, np.ndarray]:
        means = entries(self.rows.factors[sample], self.cols.factors[sample], cells.i, cells.j)
        return means, (
            self.rows.weights[sample, cells.i] * self.cols.weights[sample, cells.j]
        ) ** -0.5

    def simulate(self, cells: Wanted, count: int) -> np.ndarray:
        samples = len(self.rows.factors)
        both = np.array([self._normal(k, cells) for k in range(samples)], np.float32)
        means, sds = both.transpose(1, 2, 0)
        means += (self.means(cells) - means.mean(axis=1))[:, None]  # that of all sweeps is surer
        each = -(-count // samples)
        means, sds = means.repeat(each, axis=1), sds.repeat(each, axis=1)
        return normals_below(means, sds, cells.ceilings, spread_normals(cells.j, each * samples))

    def draw(self, cells: Wanted, k: int, n: int, key: np.uint64) -> np.ndarray:
        means, sds = self._normal(k * len(self.rows.factors) // n, cells)
        standard = keyed_normals(keyed(np.array([key]), self.keys[cells.i]), cells.j)
        return normals_below(means[:, None], sds[:, None], cells.ceilings, standard[:, None])[:, 0]


@dataclass(frozen=True)
class NewRows(Rows):
    """Rows whose vectors, weights and bounded values are drawn under the columns' samples."""

    draws: ClassVar[int] = FittedRows.draws

    model: LowRankModel
    latent: Latent
    keys: np.ndarray

    @cached_property
    def _averaged(self) -> FittedRows:
        samples = len(self.model)
        return self._folded_in(slice(0, samples, -(-samples // _FOLDED_SAMPLES)), self.keys)

    def means(self, cells: Wanted) -> np.ndarray:
        return self._averaged.means(cells)

    def simulate(self, cells: Wanted, count: int) -> np.ndarray:
        return self._averaged.simulate(cells, count)

    def draw(self, cells: Wanted, k: int, n: int, key: np.uint64) -> np.ndarray:
        sample = k * len(self.model) // n
        return self._folded_in(slice(sample, sample + 1), self.keys ^ key).draw(cells, 0, 1, key)

    def _folded_in(self, chosen: slice, keys: np.ndarray) -> FittedRows:
        model, x = self.model, self.latent.x.with_values(self.latent.x.values.copy())
        samples, count = range(len(model))[chosen], x.shape[0]
        cols = FactorSamples(*(part[chosen] for part in model.cols))
        rows = FactorSamples.empty(len(samples), count, model.rank + 2)
        features = np.tile(model.unseen_features, (count, 1))
        described, is_seen = model.pattern.describe(x), x.counts > 0
        features[is_seen, 1 : 1 + described.shape[1]] = described[is_seen]
        weights, means = np.ones(count), []
        repeats = _BOUNDED_PASSES if model.has_bounds else 1
        for slot, sample in enumerate(samples):
            prior, shape = (
                Prior(model.slopes[sample], model.precisions[sample]),
                model.shapes[sample],
            )
            b, col_roots = cols.factors[slot, :-1], np.sqrt(cols.weights[slot, :-1])
            a = np.c_[features @ prior.slopes, np.ones(count)]
            for turn in range(repeats * (_LATER_PASSES if slot else _FIRST_PASSES)):
                own = keyed(keyed(keys, sample), turn)
                roots, gradient = (np.sqrt(weights), col_roots), prior.gradient(features, a)
                normal = keyed_normals(own[:, None], np.arange(model.rank + 1))
                outlier = OUTLIER if turn else np.inf  # the prior mean misses every value
                mean, a, squares = draw_rows(
                    x, a, b, roots, prior.precision, gradient, normal, outlier
                )
                if not self.latent.is_exact:
                    redraw(x, self.latent.cells, a, b, roots, keyed(own, -1))
                gammas = gammaincinv(shape + x.counts / 2, uniforms(keyed(own, -2)))
                weights = gammas / (shape + squares / weights / 2)
            rows.factors[slot], rows.weights[slot] = a, weights
            means.append(mean.astype(np.float32))
        average = Factors(np.hstack(means) / len(means), np.hstack(list(cols.factors)))
        return FittedRows(average, rows, cols, keys)
