"""What is kept of a chain, and the predictive distribution of a cell that follows from it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...kernels.dense import entries
from ...matrix.factors import Factors
from ...streams import probes

_CELLS_AT_A_TIME, _PROBES = 32_768, 2000
_MOST_DRIFT, _MOST_NOISE_DRIFT = 0.1, 0.4  # a share of the variance, and a log ratio of variances
_LEAST_FREEDOM = 2.0


class SideSamples(NamedTuple):
    factors: np.ndarray  # samples × lines × (rank + 2)
    weights: np.ndarray  # samples × lines; a row's times a column's is a cell's precision

    @classmethod
    def empty(cls, count: int, lines: int, size: int) -> "SideSamples":
        return cls(np.empty((count, lines, size), np.float32), np.empty((count, lines), np.float32))


class Spread(NamedTuple):
    """Student's t distribution, around the posterior mean."""

    scale: np.ndarray
    freedom: np.ndarray

    def half_width(self, level: float) -> np.ndarray:
        inverses = np.linspace(1e-6, 1 / _LEAST_FREEDOM, 65)  # the quantile is smooth in these
        logs = np.log(stdtrit(1 / inverses, (1 + level) / 2).clip(1e-300))
        return self.scale * np.exp(np.interp(1 / self.freedom, inverses, logs))


@dataclass(frozen=True)
class Samples:
    """The posterior mean, and evenly spaced draws. Each side ends in a line for unseen labels.

    `slopes` and `precisions` are the rows' prior at each draw. `widening` multiplies each
    cell's spread, where held-out entries have shown that the model's is too narrow or too wide.
    """

    mean: Factors
    rows: SideSamples
    cols: SideSamples
    slopes: np.ndarray
    precisions: np.ndarray
    widening: float = 1.0

    def __len__(self) -> int:
        return len(self.slopes)

    def _at(self, i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each draw's values at these cells, and its variances of the noise."""
        pairs = zip(self.rows.factors, self.cols.factors, strict=True)
        values = np.array([entries(a, b, i, j) for a, b in pairs])
        return values, 1 / (self.rows.weights[:, i].astype(float) * self.cols.weights[:, j])

    def spread(self, i: np.ndarray, j: np.ndarray) -> Spread:
        """Fit a t distribution to each cell's mixture of normals, by its precision's moments."""
        result = Spread(np.empty(len(i)), np.empty(len(i)))
        for first in range(0, len(i), _CELLS_AT_A_TIME):
            part = slice(first, first + _CELLS_AT_A_TIME)
            values, noise = self._at(i[part], j[part])
            doubt = np.square(values - entries(*self.mean, i[part], j[part])).mean(axis=0)
            precisions = 1 / (doubt + noise)
            precision = precisions.mean(axis=0)
            inverse = precisions.var(axis=0) / (2 * precision**2) + (doubt * precision) ** 2 / len(
                self
            )
            result.scale[part] = self.widening * precision**-0.5
            result.freedom[part] = 1 / inverse.clip(1e-6, 1 / _LEAST_FREEDOM)
        return result

    def table(self, k: int, i: np.ndarray, j: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return draw k's values, with its noise, where these rows and columns cross."""
        table = rng.standard_normal((len(i), len(j)))
        table /= np.sqrt(self.rows.weights[k, i])[:, None]
        table /= np.sqrt(self.cols.weights[k, j])
        return table + self.rows.factors[k, i] @ self.cols.factors[k, j].T

    def has_settled(self) -> bool:
        """Say whether the two halves of the draws agree, on random cells' values and noise."""
        if len(self) < 8:
            return False
        rng, half = probes(), len(self) // 2
        i, j = (rng.integers(len(side) - 1, size=_PROBES) for side in self.mean)
        values, noise = self._at(i, j)
        doubt = values.var(axis=0)
        variance = doubt + np.median(noise, axis=0)
        moved = np.square(values[:half].mean(axis=0) - values[half:].mean(axis=0))
        drift = np.mean((moved - 12 * doubt / len(self)) / variance)  # thrice that of chance alone
        totals = np.log(doubt + noise).mean(axis=1)
        by_chance = 6 * totals[half:].std() / np.sqrt(len(self))
        noise_drift = abs(totals[:half].mean() - totals[half:].mean()) - by_chance
        return bool(drift < _MOST_DRIFT and noise_drift < _MOST_NOISE_DRIFT)
