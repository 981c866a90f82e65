"""Kernels that treat each entry by itself: moments, standardising and the held-out draw."""

import numpy as np

from .layout import Csr
from .runtime import jit
from .runtime.threaded import Kernel


def moments(
    x: Csr, row_center: np.ndarray, col_center: np.ndarray, col_weight: np.ndarray
) -> np.ndarray:
    """Return each row's Σw, Σwe, Σw², Σw²e and Σw²e², with e = x − row and column centres."""
    out = np.zeros((x.shape[0], 5))
    x.run(_moments, *map(np.ascontiguousarray, (row_center, col_center, col_weight)), out)
    return out


def standardised(
    x: Csr,
    row_center: np.ndarray,
    row_weight: np.ndarray,
    col_center: np.ndarray,
    col_weight: np.ndarray,
) -> np.ndarray:
    """Return the values less both centres, times both weights."""
    out = np.empty_like(x.values)
    sides = row_center, row_weight, col_center, col_weight
    x.run(_standardised, *map(np.ascontiguousarray, sides), out)
    return out


def row_ranges(x: Csr) -> np.ndarray:
    """Return each row's least and greatest value; inf and −inf for an empty row."""
    out = np.tile([np.inf, -np.inf], (x.shape[0], 1))
    _row_ranges(x.indptr, x.values, out)
    return out


def drawn(x: Csr, row_keys: np.ndarray, col_keys: np.ndarray, share: float) -> np.ndarray:
    """Return a mask of about `share` of the entries, from a hash of their random uint64 keys.

    A cell is drawn or not whatever the orientation or the block in which it is stored.
    """
    out = np.empty(len(x.values), np.bool_)
    _drawn(x.indptr, x.indices, row_keys, col_keys, np.uint64(share * 2**32), out)
    return out


@Kernel
def _moments(
    part: int, indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, cuts: np.ndarray,
    row_center: np.ndarray, col_center: np.ndarray, col_weight: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    for tile in range(0, len(indptr) - 1, len(out) or 1):
        for i in range(cuts[part], cuts[part + 1]):
            w = we = ww = wwe = wwee = 0.0
            for entry in range(np.uint64(indptr[tile + i]), np.uint64(indptr[tile + i + 1])):
                j = np.uint32(indices[entry])
                weight = col_weight[j]
                term = weight * (values[entry] - col_center[j] - row_center[i])
                w, we, ww = w + weight, we + term, ww + weight * weight
                wwe, wwee = wwe + weight * term, wwee + term * term
            out[i, 0] += w
            out[i, 1] += we
            out[i, 2] += ww
            out[i, 3] += wwe
            out[i, 4] += wwee


@Kernel
def _standardised(
    part: int, indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, cuts: np.ndarray,
    row_center: np.ndarray, row_weight: np.ndarray, col_center: np.ndarray,
    col_weight: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    for tile in range(0, len(indptr) - 1, cuts[-1] or 1):
        for i in range(cuts[part], cuts[part + 1]):
            for entry in range(np.uint64(indptr[tile + i]), np.uint64(indptr[tile + i + 1])):
                j = np.uint32(indices[entry])
                centred = values[entry] - col_center[j] - row_center[i]
                out[entry] = centred * row_weight[i] * col_weight[j]


@jit.serial
def _row_ranges(indptr: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    for segment in range(len(indptr) - 1):
        i = segment % len(out)
        for entry in range(indptr[segment], indptr[segment + 1]):
            out[i, 0], out[i, 1] = min(out[i, 0], values[entry]), max(out[i, 1], values[entry])


@jit.serial
def _drawn(
    indptr: np.ndarray, indices: np.ndarray, row_keys: np.ndarray, col_keys: np.ndarray,
    threshold: int, out: np.ndarray,
) -> None:  # fmt: skip
    for segment in range(len(indptr) - 1):
        row_key = row_keys[segment % len(row_keys)]
        for entry in range(indptr[segment], indptr[segment + 1]):
            out[entry] = is_drawn(row_key, col_keys[indices[entry]], threshold)


@jit.inlined
def is_drawn(row_key: int, col_key: int, threshold: int) -> np.bool_:
    half, odd = np.uint64(32), np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
    mixed = (row_key ^ col_key) * odd
    mixed = (mixed ^ (mixed >> half)) * odd
    return (mixed >> half) < threshold
