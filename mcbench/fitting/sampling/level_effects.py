"""Gives a category the means of other columns at each of its levels, as further latent values.

A number is linear in a category's own latent values, so it could not jump from level to level. It
can follow its level's mean, though. This is target encoding (Micci-Barreca, 2001).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ...kernels.layout import Csr
from ...kernels.sampling.cells import EXACT, GAP, Cells
from ..kinds.base import Kind, nearest
from ..kinds.category import Category, Pair
from ..kinds.number import Number
from ..kinds.ordinal import Levelled
from .exact_flags import CHANCE, MOST_NORMAL

_LEAST_LEVELS = 4  # the mixture's groups can stand for fewer, unless a column jumps between them
_LEAST_SHARE = 0.2  # of a column's variance that the levels explain; less is not worth a column
_MOST_EFFECTS = 8  # in a table; each costs as much as a column
_FEW_ROWS = 12  # a row's own value is a large part of the mean of fewer


class _Effect(NamedTuple):
    share: float
    category: int
    source: int
    means: np.ndarray
    sizes: np.ndarray


def with_effects(kinds: Sequence[Kind], by_column: Csr) -> list[Kind]:
    """Return the columns' kinds, where the categories carry the strongest effects."""
    effects = sorted(_effects(kinds, by_column), key=lambda effect: -effect.share)
    # A number's strongest category mostly says what its others would.
    strongest = {effect.source: effect for effect in reversed(effects)}
    effects.sort(key=lambda effect: effect is not strongest[effect.source])
    found = list(kinds)
    for k, kind in enumerate(kinds):
        own = [effect for effect in effects[:_MOST_EFFECTS] if effect.category == k]
        if own and isinstance(kind, Levelled):
            found[k] = Category(
                kind.levels,
                kind.shares,
                sources=np.array([effect.source for effect in own], float),
                effects=np.column_stack([effect.means for effect in own]),
                sizes=np.column_stack([effect.sizes for effect in own]).astype(float),
            )
    return found


def _effects(kinds: Sequence[Kind], by_column: Csr) -> Iterator[_Effect]:
    numbers = [j for j, one in enumerate(kinds) if isinstance(one, Number) and np.isnan(one.limit)]
    for k, category in enumerate(kinds):
        if not isinstance(category, Category | Pair):
            continue
        least = _LEAST_SHARE if len(category.levels) >= _LEAST_LEVELS else MOST_NORMAL
        levels = _row_levels(category, by_column, k)
        for j in numbers:
            z = _row_values(kinds[j], by_column, j)
            is_known = (levels >= 0) & ~np.isnan(z)
            z, own = z[is_known], levels[is_known]
            sizes = np.bincount(own, minlength=len(category.levels))
            means = np.bincount(own, z, len(sizes)) / sizes.clip(1)
            share = _explained(z, means[own], int(np.count_nonzero(sizes)))
            if share >= least:
                yield _Effect(share, k, j, means, sizes)


def _explained(z: np.ndarray, fitted: np.ndarray, levels: int) -> float:
    """Return the adjusted R² of a one-way analysis of variance, or 0 if it may be chance."""
    if levels < 2 or len(z) <= levels or not z.var():
        return 0.0
    within = np.square(z - fitted).sum() / (len(z) - levels)
    between = np.square(fitted - z.mean()).sum() / (levels - 1)
    chance = fdtrc(levels - 1, len(z) - levels, between / max(within, 1e-300))
    return float(1 - within / z.var(ddof=1)) if chance < CHANCE else 0.0


def leave_own_values_out(
    kinds: Sequence[Kind], firsts: np.ndarray, by_column: Csr, latent: Csr, cells: Cells
) -> None:
    """Make each effect of a small level the mean of its other rows, in place.

    Otherwise the fitted rows would lie nearer to their effects than the gaps do, and intervals
    would be too narrow. `cells` has an item for each entry of `latent`.
    """
    for k, kind in enumerate(kinds):
        if not isinstance(kind, Category) or not len(kind.sources):
            continue
        rows, levels = by_column.row(k)[0], _row_levels(kind, by_column, k)
        rows = rows[levels[rows] >= 0]
        own = np.flatnonzero(latent.indices == firsts[k])
        starts = own[np.isin(latent.row_numbers()[own], rows)] + kind.choices
        for effect, j in enumerate(kind.sources.astype(int)):
            z, sizes = _row_values(kinds[j], by_column, j)[rows], kind.sizes[levels[rows], effect]
            is_own = ~np.isnan(z) & (sizes < _FEW_ROWS)
            at, others = starts[is_own] + effect, sizes[is_own] - 1
            cells.low[at] += (cells.low[at] - z[is_own]) / others.clip(1)
            cells.high[at] = cells.low[at]
            cells.roles[at] = np.where(others > 0, EXACT, GAP)


def _row_levels(category: Levelled, by_column: Csr, k: int) -> np.ndarray:
    """Return each row's level, or −1."""
    (rows, values), levels = by_column.row(k), np.full(by_column.shape[1], -1)
    at = nearest(category.levels, values)
    levels[rows] = np.where(category.levels[at] == values, at, -1)
    return levels


def _row_values(kind: Kind, by_column: Csr, j: int) -> np.ndarray:
    """Return each row's latent value, or NaN."""
    assert isinstance(kind, Number)
    (rows, values), z = by_column.row(j), np.full(by_column.shape[1], np.nan)
    places = kind.latent(values)
    z[rows] = np.where(np.abs(places) <= kind.reach, places, np.nan)
    return z
