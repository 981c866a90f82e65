"""Picks observed cells that are as hard to fill as the real gaps, which random ones are not."""

import numpy as np

from .encoding import UNDER_LIMIT
from .plan import Task
from .series.model import Order

_MOST_SHIFTS = 50  # copies of a series' gaps; a few short ones need many to hide enough
_MOST_CHANCE = 0.5  # so that a line with two entries mostly keeps one


def hidden_like_the_gaps(
    task: Task, order: Order | None, share: float, rng: np.random.Generator
) -> np.ndarray:
    """Return which entries to hide: at most about this share of them."""
    x = task.x
    rows, is_seen = x.row_numbers(), x.values != UNDER_LIMIT
    col_counts = np.bincount(x.indices, minlength=x.shape[1])
    if task.is_sparse and not order:
        # Nearly every cell is a gap, so a thin line has as many as a full one.
        weights = 1 / (x.counts[rows] * col_counts[x.indices])
        chances = np.minimum(weights * share / weights.mean(), _MOST_CHANCE)
        return is_seen & (rng.random(len(rows)) < chances)
    gaps = np.ones(x.shape, bool)
    gaps[rows, x.indices] = False
    is_entry = ~gaps
    if not order or order.side == "rows":
        gaps[:, col_counts == 0] = False
    if not gaps.any():
        return is_seen & (rng.random(len(rows)) < share)
    wanted = share * len(rows)
    if not order:  # some rows take on the gaps of others
        hidden = gaps[rng.choice(np.flatnonzero(gaps.any(axis=1)), len(gaps))] & is_entry
        hidden[rng.random(len(hidden)) * hidden.sum() > wanted] = False
        return is_seen & hidden[rows, x.indices]
    hidden = np.zeros(x.shape, bool)
    if order.side == "rows":
        hidden[order.steps] = _shifted_runs(gaps[order.steps], is_entry[order.steps], wanted, rng)
    else:
        runs = _shifted_runs(gaps.T[order.steps], is_entry.T[order.steps], wanted, rng)
        hidden[:, order.steps] = runs.T
    return is_seen & hidden[rows, x.indices]


def _shifted_runs(
    gaps: np.ndarray, is_entry: np.ndarray, wanted: float, rng: np.random.Generator
) -> np.ndarray:
    """Move whole runs of gaps down their series. Those that begin together stay together."""
    hidden, steps = np.zeros_like(gaps), np.arange(len(gaps))[:, None]
    for _ in range(_MOST_SHIFTS):
        shifted = np.roll(gaps, rng.integers(len(gaps)), axis=0)
        added, left = np.count_nonzero(shifted & is_entry & ~hidden), wanted - hidden.sum()
        begins = np.maximum.accumulate(np.where(shifted, 0, steps))
        hidden |= shifted & is_entry & (rng.random(len(gaps))[begins] * added <= left)
        if added >= left:
            break
    return hidden
