"""Asks held-out cells whether a table's gaps are better filled as series."""

from dataclasses import replace

import numpy as np

from ...kernels.layout import Csr
from ...streams import Stream, generator
from .choosing import TRIAL_ENTRIES, entry_spreads, is_clear_gain, short_fit, trial_losses
from .encoding import UNDER_LIMIT
from .hiding import hidden_like_the_gaps
from .plan import Plan, Task, sample_series
from .predictive import Predictive
from .row_units import rows_have_own_units
from .series.model import Order

_SHARE, _MOST_FOLDS = 0.1, 4  # the cells of one long gap err alike, so one fold may mislead
_ENOUGH, _BY_FAR = 50, 0.7  # cells, and a ratio of errors on them, that need no further fold
_LEAST = 10  # cells, below which dates are trusted
_SWEEPS = 40  # the paths start as straight lines, and so need few


def order_helps(
    plain: tuple[Task, Plan], ordered: tuple[Task, Plan], order: Order, is_dated: bool
) -> bool:
    """The two tasks have the same shape, but the second may lack some columns of labels.

    Dates need only do better. An order that may be no time at all must do clearly better.
    """
    if ordered[1].side == "rows" and plain[1].side != "rows":
        # Only the series keep each row's unit, which a trial that hides whole rows would not show.
        return True
    rng = generator(plain[0].seed, Stream.SAMPLER_HOLDOUT, 1)
    rows, order = _some_series(ordered[0].x, order, rng)
    plain_task, task = (one.of_rows(rows) for one, _ in (plain, ordered))
    has_row_units = order.side == "columns" and rows_have_own_units(task.x)
    side = "rows" if has_row_units else "columns" if order.side == "rows" else None
    spreads, before, after = entry_spreads(task.x, side), [np.zeros(0)], [np.zeros(0)]
    for fold in range(_MOST_FOLDS):
        is_held = hidden_like_the_gaps(task, order, _SHARE, rng)
        if fold and sum(map(len, before)) < fold * _LEAST / 2:
            is_held |= _at_random_beside_gaps(task.x, order, rng)
        if not is_held.any() or is_held.all():
            continue
        held, rest = task.x.select(is_held), replace(task, x=task.x.select(~is_held))
        others = plain_task.x.select(~np.isin(plain_task.x.flat_places(), held.flat_places()))
        unordered = short_fit(replace(plain_task, x=others), plain[1])
        before.append(trial_losses(unordered, held, task, spreads[is_held]))
        start = short_fit(rest, ordered[1])
        series = sample_series(rest, start.encoding, start.rows, order, _SWEEPS).result
        in_order = Predictive(start.encoding, series, rest.x)
        after.append(trial_losses(in_order, held, task, spreads[is_held]))
        if sum(map(len, before)) >= _ENOUGH and after[-1].mean() < _BY_FAR * before[-1].mean():
            break
    without, with_order = np.concatenate(before), np.concatenate(after)
    if len(without) < _LEAST:
        return is_dated
    return with_order.mean() < without.mean() if is_dated else is_clear_gain(without, with_order)


def _at_random_beside_gaps(x: Csr, order: Order, rng: np.random.Generator) -> np.ndarray:
    """Where the gaps are too few or too long to copy, hide single cells of the same columns."""
    counts = np.bincount(x.indices, minlength=x.shape[1])
    has_gaps = (counts < x.shape[0]) | (order.side == "columns")
    return has_gaps[x.indices] & (x.values != UNDER_LIMIT) & (rng.random(len(x.values)) < _SHARE)


def _some_series(x: Csr, order: Order, rng: np.random.Generator) -> tuple[np.ndarray, Order]:
    """Return enough rows for a trial, and their order. They are whole series, or a stretch."""
    count = min(max(x.shape[0] * TRIAL_ENTRIES // (2 * len(x.values)), 100), x.shape[0])
    if order.side == "columns":
        return np.sort(rng.choice(x.shape[0], count, replace=False)), order
    first = rng.integers(x.shape[0] - count + 1)
    part = slice(first, first + count)
    starts = np.unique(np.clip(order.starts - first, 0, count))
    holes = order.holes[part].copy()
    holes[0] = 0
    return order.steps[part], order._replace(steps=np.arange(count), starts=starts, holes=holes)
