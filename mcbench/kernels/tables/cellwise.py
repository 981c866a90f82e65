"""What `cellwise` does for sparse entries, for a table. A gap stays a gap, and adds to no sum."""

import numpy as np

from ..aligned import empty
from ..cellwise import is_drawn
from ..runtime.threaded import Kernel
from .layout import Table, grid


def moments(
    x: Table, axis: int, own_center: np.ndarray, other_center: np.ndarray, other_weight: np.ndarray
) -> np.ndarray:
    """Return `cellwise.moments` for the rows, or with an axis of 1 for the columns."""
    boxes = grid(x.shape, int(np.argmax(x.shape)))
    sums = np.zeros((boxes.shape[1 - axis], 5, x.shape[axis]))
    sides = map(np.ascontiguousarray, (own_center, other_center, other_weight))
    (_row_moments, _column_moments)[axis](boxes.parts, x.values, *boxes, *sides, sums)
    return sums.sum(axis=0).T


def standardised(
    x: Table,
    row_center: np.ndarray,
    row_weight: np.ndarray,
    col_center: np.ndarray,
    col_weight: np.ndarray,
    dtype: np.dtype,
) -> np.ndarray:
    """Return the values less both centres, times both weights, rounded to this precision."""
    out = empty(x.shape, dtype)
    sides = row_center, row_weight, col_center, col_weight
    x.run(_standardised, *map(np.ascontiguousarray, sides), out)
    return out


def drawn(
    x: Table, row_keys: np.ndarray, col_keys: np.ndarray, share: float, keeps_drawn: bool
) -> np.ndarray:
    """Return the values that `cellwise.drawn` draws, or the others, with NaN for the rest."""
    out = empty(x.shape, x.values.dtype)
    x.run(_drawn, row_keys, col_keys, np.uint64(share * 2**32), keeps_drawn, out)
    return out


@Kernel
def _row_moments(
    part: int, values: np.ndarray, row_cuts: np.ndarray, col_cuts: np.ndarray,
    row_center: np.ndarray, col_center: np.ndarray, col_weight: np.ndarray, sums: np.ndarray,
) -> None:  # fmt: skip
    down, across = part // (len(col_cuts) - 1), part % (len(col_cuts) - 1)
    for i in range(row_cuts[down], row_cuts[down + 1]):
        w = we = ww = wwe = wwee = 0.0
        for j in range(np.uint64(col_cuts[across]), np.uint64(col_cuts[across + 1])):
            value, weight = values[i, j], col_weight[j]
            term = weight * (value - col_center[j] - row_center[i])
            weight, term = (weight, term) if value == value else (0.0, 0.0)
            w, we, ww = w + weight, we + term, ww + weight * weight
            wwe, wwee = wwe + weight * term, wwee + term * term
        sums[across, 0, i], sums[across, 1, i], sums[across, 2, i] = w, we, ww
        sums[across, 3, i], sums[across, 4, i] = wwe, wwee


@Kernel
def _column_moments(
    part: int, values: np.ndarray, row_cuts: np.ndarray, col_cuts: np.ndarray,
    col_center: np.ndarray, row_center: np.ndarray, row_weight: np.ndarray, sums: np.ndarray,
) -> None:  # fmt: skip
    down, across = part // (len(col_cuts) - 1), part % (len(col_cuts) - 1)
    for i in range(row_cuts[down], row_cuts[down + 1]):
        center, full_weight = row_center[i], row_weight[i]
        for j in range(np.uint64(col_cuts[across]), np.uint64(col_cuts[across + 1])):
            value = values[i, j]
            term = full_weight * (value - center - col_center[j])
            weight, term = (full_weight, term) if value == value else (0.0, 0.0)
            sums[down, 0, j] += weight
            sums[down, 1, j] += term
            sums[down, 2, j] += weight * weight
            sums[down, 3, j] += weight * term
            sums[down, 4, j] += term * term


@Kernel
def _standardised(
    part: int, values: np.ndarray, cuts: np.ndarray, row_center: np.ndarray,
    row_weight: np.ndarray, col_center: np.ndarray, col_weight: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    for i in range(cuts[part], cuts[part + 1]):
        center, weight = row_center[i], row_weight[i]
        for j in range(values.shape[1]):
            out[i, j] = (values[i, j] - col_center[j] - center) * weight * col_weight[j]


@Kernel
def _drawn(
    part: int, values: np.ndarray, cuts: np.ndarray, row_keys: np.ndarray, col_keys: np.ndarray,
    threshold: int, keeps_drawn: bool, out: np.ndarray,
) -> None:  # fmt: skip
    for i in range(cuts[part], cuts[part + 1]):
        row_key = row_keys[i]
        for j in range(values.shape[1]):
            value, is_kept = values[i, j], is_drawn(row_key, col_keys[j], threshold) == keeps_drawn
            out[i, j] = value if is_kept else np.nan
