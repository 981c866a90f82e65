"""Improves the estimates of series, such as a column in time, from each cell's neighbours.

A cell is regressed on the model's estimate, and on interpolations of the observed values and of the
model's estimates. The regression is learned on observed cells, with their near neighbours hidden to
imitate each length of gap, and with estimates from chains that did not see them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...errors import check_memory
from ...streams import Stream, generator
from .plan import Plan, Sampled
from .samples import Spread

_FOLDS = 8
_THIN = 1 / 3  # of the usual count; the other series say little where so few are observed
_POOLED_SLOPES, _POOLED_VARIANCE = 40, 8  # the worth, in cells, of what the other series show
_LEAST_CELLS = 20
_BY_CHANCE = 1.5  # the ratio by which cells' variances differ even without long gaps
_FREEDOMS = np.array([2, 2.5, 3, 4, 6, 10, 30, 1000])


class Smoothed(NamedTuple):
    """Each standardised cell's mean and `Spread`, with a last row and column for unseen labels."""

    mean: np.ndarray
    scale: np.ndarray
    freedom: np.ndarray


def smoothed(plan: Plan, fit: Sampled, side: str) -> Smoothed:
    """Return the estimates of a table whose `side`, "rows" or "columns", is in order."""
    x, (m, n), scaling = plan.units.linear(plan.x), plan.x.shape, fit.scaling
    check_memory(f"ordered={side!r} on {m:,} × {n:,} cells", 300 * m * n, "leave ordered unset")
    i, j = np.indices((m + 1, n + 1))
    centers, scales = scaling.unscaled(np.zeros(i.shape), i, j), scaling.spread(i, j)
    mean = centers + scales * (fit.samples.mean.a @ fit.samples.mean.b.T)
    scale, freedom = (part.reshape(i.shape) for part in fit.samples.spread(i.ravel(), j.ravel()))
    scale *= scales
    rows, values, estimates = x.row_numbers(), np.full(i.shape, np.nan), mean.copy()
    values[rows, x.indices] = x.values
    folds = generator(plan.seed, Stream.SAMPLER_FOLDS).permutation(len(rows)) % _FOLDS
    for fold in range(_FOLDS if len(rows) >= _LEAST_CELLS else 0):
        cells = rows[folds == fold], x.indices[folds == fold]
        trial = plan.held_out(folds == fold, "learning from neighbours")
        estimates[cells] = trial.linear(*cells)
        scale[cells] = trial.samples.spread(*cells).scale * trial.scaling.spread(*cells)
    tables = values, estimates, mean, scale, freedom
    views = [table[:-1, :-1] if side == "rows" else table[:-1, :-1].T for table in tables]
    _Series(*views[:2]).improve(views[2], Spread(*views[3:]))
    weights = np.divide(1, scales, out=np.zeros(scales.shape), where=scales > 0)
    return Smoothed((mean - centers) * weights, scale * weights, freedom)


class _Series:
    """A table with a series down each column, each in its own standard deviations."""

    def __init__(self, values: np.ndarray, estimates: np.ndarray) -> None:
        self.is_seen = is_seen = ~np.isnan(values)
        counts, self.length = is_seen.sum(axis=0), len(values)
        self.center = np.nansum(values, axis=0) / counts.clip(1)
        spread = np.sqrt(np.nansum((values - self.center) ** 2, axis=0) / counts.clip(1))
        self.varies = (spread > 1e-13 * np.abs(self.center)) & (counts > 2)
        self.unit = np.where(self.varies, spread, 1)
        self.values, self.estimates = ((t - self.center) / self.unit for t in (values, estimates))
        times = np.arange(self.length)[:, None]
        self.last = np.maximum.accumulate(np.where(is_seen, times, -1))
        self.next = np.minimum.accumulate(np.where(is_seen, times, self.length)[::-1])[::-1]

    def before(self, t: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Return the last observed time up to t, or −1."""
        return np.where(t >= 0, self.last[t.clip(0, self.length - 1), j], -1)

    def after(self, t: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Return the first observed time from t on, or the length."""
        return np.where(t < self.length, self.next[t.clip(0, self.length - 1), j], self.length)

    def predictors(
        self, t: np.ndarray, j: np.ndarray, early: np.ndarray, late: np.ndarray, is_thin: bool
    ) -> np.ndarray:
        """Interpolate between the given neighbours, and between the next ones out."""
        has_early, has_late = early >= 0, late < self.length
        outer = self.before(early - 1, j), self.after(late + 1, j)
        outer = (
            np.where(outer[0] < 0, early, outer[0]),
            np.where(outer[1] < self.length, outer[1], late),
        )
        columns = [] if is_thin else [self.estimates[t, j]]
        for first, last in ((early, late), outer):
            share = np.where(has_early & has_late, (t - first) / (last - first), has_late)
            first, last = np.where(has_early, first, last), np.where(has_late, last, first)
            for table in (self.values,) if is_thin else (self.values, self.estimates):
                columns.append((1 - share) * table[first, j] + share * table[last, j])
        return np.column_stack(columns)

    def examples(self, gap: int, is_edge: bool, is_thin: bool) -> tuple[np.ndarray, ...]:
        """Return the predictors, value and series of observed cells, as if in such a gap."""
        t, j = np.nonzero(self.is_seen & self.varies)
        early, late = self.before(t - gap, j), self.after(t + gap, j)
        if is_edge:
            early[t % 2 == 0], late[t % 2 == 1] = -1, self.length
        kept = (early >= 0).astype(int) + (late < self.length) == 2 - is_edge
        t, j = t[kept], j[kept]
        return self.predictors(t, j, early[kept], late[kept], is_thin), self.values[t, j], j

    def improve(self, mean: np.ndarray, spread: Spread) -> None:
        """Overwrite the cells for whose kind of gap there are enough examples."""
        t, j = np.nonzero(np.broadcast_to(self.varies, mean.shape))
        early, late = self.before(t - 1, j), self.after(t + 1, j)
        is_edge = (early < 0) | (late == self.length)
        # Half of a gap in whose middle a random walk would be as uncertain as it is here.
        reach = 2 * (t - early) * (late - t) / (late - early)
        reach = np.where(is_edge, np.where(early < 0, late - t, t - early), reach)
        counts = self.is_seen.sum(axis=1)
        is_thin = counts[t] < _THIN * np.median(counts[counts > 0])
        kinds = 4 * np.log2(reach).round().astype(int) + 2 * is_edge + is_thin
        # In a long gap the model knows less than it did at any of the examples.
        usual = np.sum(spread.scale**2, axis=0, where=self.is_seen) / self.is_seen.sum(axis=0).clip(
            1
        )
        excess = (
            (spread.scale[t, j] ** 2 - _BY_CHANCE * usual[j]).clip(0)
            * ~self.is_seen[t, j]
            * ~is_thin
        )
        for kind in np.unique(kinds).tolist():
            flags = bool(kind & 2), bool(kind & 1)
            examples = self.examples(2 ** (kind // 4), *flags)
            if len(examples[1]) < _LEAST_CELLS:
                continue
            slopes, scales, freedom = _regressions(*examples, size=len(self.unit))
            at = kinds == kind
            cells, own = (t[at], j[at]), j[at]
            predictors = self.predictors(*cells, early[at], late[at], flags[1])
            mean[cells] = self.center[own] + self.unit[own] * (predictors * slopes[own]).sum(axis=1)
            variances = (scales * self.unit)[own] ** 2 + slopes[own, 0] ** 2 * excess[at]
            spread.scale[cells], spread.freedom[cells] = np.sqrt(variances), freedom


def _regressions(*examples: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Return each series' slopes and its errors' scale, pulled towards the pooled ones."""
    (x, y, series), width = examples, examples[0].shape[1]
    both = np.c_[x, y].T
    sums = np.array([[np.bincount(series, p * q, size) for q in both] for p in both[:-1]])
    sums = sums.transpose(2, 0, 1)
    sums += sums.sum(axis=0) * (_POOLED_SLOPES / len(y))
    inverses = np.linalg.inv(sums[:, :, :-1] + 1e-6 * np.eye(width))
    slopes = (inverses @ sums[:, :, -1:])[:, :, 0]
    leverage = sum((inverses[series, k] * x).sum(axis=1) * x[:, k] for k in range(width))
    errors = np.abs(y - (x * slopes[series]).sum(axis=1)) / np.clip(1 - leverage, 0.1, 1)
    totals = np.bincount(series, errors, size) + _POOLED_VARIANCE * np.median(errors)
    scales = totals / (np.bincount(series, minlength=size) + _POOLED_VARIANCE) + 1e-12
    # The t distribution that has the same median and ninth decile.
    middle, high = np.quantile(errors / scales[series], [0.5, 0.9]) + 1e-12
    middles, highs = stdtrit(_FREEDOMS, 0.75), stdtrit(_FREEDOMS, 0.95)
    best = np.argmin(np.abs(highs / middles - high / middle))
    return slopes, scales * high / highs[best], float(_FREEDOMS[best])
