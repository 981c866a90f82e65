"""Chooses the units, logarithms, noise and rank that suit the data."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...kernels.layout import Csr
from ...streams import Stream, generator
from .chain import HEAVY_TAILS, LIGHT_TAILS
from .plan import GivenFeatures, Plan
from .row_units import rows_have_own_units
from .units import Lines, Units

_LOW_RANK, _HIGH_RANK = 14, 30  # with the offsets, they fill 16 and 32 columns
_MANY_ENTRIES = 64  # for each line, from which the higher rank pays
_LEAST_DENSITY, _LIKE_SPREADS, _AT_A_FLOOR = 0.25, 3.0, 0.3
_TRIAL_ENTRIES, _FOLDS, _MOST_TRIALS = 300_000, 7, 4
_FEW_VALUES = 20
_LEAST_HELD, _ENOUGH_HELD, _MOST_ERROR = 30, 400, 5.0
# A short chain on fewer entries may be surer or less sure than the last, so it seldom narrows.
_LEVEL, _SPARE, _WIDENINGS = 0.9, 0.02, (0.6, 4.0)


def plan_for(
    x: Csr,
    is_table: bool,
    ordered: str | None,
    rank: int | None,
    features: GivenFeatures,
    seed: int,
) -> Plan:
    """Where logarithms or plainer noise may suit the data, let held-out entries decide."""
    side = _side_with_units(x, ordered) if is_table else None
    lines = Lines(x, side)
    # Values at a floor, such as the zeros of counts, would make their rows seem free of noise.
    is_floored = side == "columns" and np.mean(x.values == lines.least[lines.at]) > _AT_A_FLOOR
    noise = LIGHT_TAILS if is_floored else HEAVY_TAILS
    plain = Plan(x, rank or _usual_rank(x), features, seed, lines.plain_units(), noise)
    # In logarithms, a row's own unit is just an offset.
    logs = (Lines(x, None) if side == "rows" else lines).log_units()
    best = replace(plain, units=logs) if logs else plain
    if not logs and side != "columns":
        return best
    trials = _Trials(x, lines.moments()[1], plain.units, seed)
    if sum(map(np.count_nonzero, trials.held)) < _LEAST_HELD:
        return best
    lowest = trials.score(best)
    changes: list[dict[str, Any]] = [{"units": plain.units}] * bool(logs)
    if side == "columns" and np.median(lines.counts[:-1]) < _FEW_VALUES:
        # So few values may say less of a column's unit than the other columns do.
        whole = Lines(x, None)
        changes += [{"units": one} for one in (whole.plain_units(), whole.log_units()) if one]
    for change in changes + [{"noise": LIGHT_TAILS}] * (is_table and not is_floored):
        found = trials.score(other := replace(best, **change))
        gains = lowest.losses - found.losses
        if gains.mean() > gains.std() / np.sqrt(len(gains)):  # by more than a standard error
            best, lowest = other, found
    return replace(best, widening=_widening(lowest.misses))


class _Score(NamedTuple):
    losses: np.ndarray
    misses: np.ndarray  # in half-widths of the cells' intervals


class _Trials:
    """Disjoint sets of held-out entries: one, or several where that would be too few."""

    def __init__(self, x: Csr, spreads: np.ndarray, units: Units, seed: int) -> None:
        rng, self.x, self.rows = generator(seed, Stream.SAMPLER_HOLDOUT), x, x.row_numbers()
        self.spreads, self.units, entries = (
            np.where(spreads > 0, spreads, np.inf),
            units,
            len(x.values),
        )
        self.is_tried = (rng.random(x.shape[0]) * entries < _TRIAL_ENTRIES)[self.rows]
        folds = rng.permutation(entries) % _FOLDS
        count = min(-(-_ENOUGH_HELD * _FOLDS // entries), _MOST_TRIALS)
        self.held = [self.is_tried & (folds == fold) for fold in range(count)]

    def score(self, plan: Plan) -> _Score:
        losses, misses = [], []
        for is_held in self.held:
            trial = plan.held_out(is_held | ~self.is_tried, "trying models")
            i, j, truth = self.rows[is_held], self.x.indices[is_held], self.x.values[is_held]
            middle, units = trial.linear(i, j), trial.units
            errors = (units.restored(middle, i, j, True) - truth) / self.spreads[
                self.units.slots(i, j)
            ]
            losses.append(np.minimum(np.abs(errors), _MOST_ERROR) ** 2)
            half = trial.samples.spread(i, j).half_width(_LEVEL) * trial.scaling.spread(i, j)
            errors = units.linear(self.x.select(is_held)).values - middle
            misses.append(np.abs(errors[half > 0]) / half[half > 0])
        return _Score(np.concatenate(losses), np.concatenate(misses))


def _widening(misses: np.ndarray) -> float:
    """Return the factor nearest to 1 under which the intervals held as often as chance allows."""
    if len(misses) < _LEAST_HELD:
        return 1.0
    margin = np.sqrt(_LEVEL * (1 - _LEVEL) / len(misses))
    least, most = np.quantile(misses, [_LEVEL - margin, min(_LEVEL + margin + _SPARE, 1)])
    return float(np.clip(np.clip(1, least, most), *_WIDENINGS))


def _usual_rank(x: Csr) -> int:
    entries, (m, n) = len(x.values), x.shape
    is_rich = entries >= _MANY_ENTRIES * (m + n) or entries >= _LEAST_DENSITY * m * n
    return max(min(_HIGH_RANK if is_rich else _LOW_RANK, min(m, n) - 1), 1)


def _side_with_units(x: Csr, ordered: str | None) -> str | None:
    """A table's columns have their own units, unless it is a sparse one of like columns."""
    if rows_have_own_units(x):
        return "rows"
    if ordered == "columns":
        return None
    if len(x.values) >= _LEAST_DENSITY * x.shape[0] * x.shape[1]:
        return "columns"
    lines = Lines(x, "columns")
    (center, spread), is_known = lines.moments(), lines.counts >= 20
    if is_known.sum() < 2:
        return None
    low, middle, high = np.quantile(spread[is_known], [0.05, 0.5, 1])
    is_alike = high <= _LIKE_SPREADS * low and np.ptp(center[is_known]) <= 8 * middle
    return None if is_alike else "columns"
