"""Products of tall dense matrices, on the kernels' threads rather than on BLAS's own."""

from functools import lru_cache

import numpy as np
from numba import prange

from . import jit, threads

_MIN_BLOCK_WORK = 400_000  # multiply-adds
_MAX_BLOCKS = 64
_CAST_ROWS = 8192  # rows that are converted to float64 at a time


@lru_cache(64)
def _blocks(rows: int, work: int) -> np.ndarray:
    """Return row boundaries. They ignore the thread count, so that sums round the same way."""
    blocks = 1
    while blocks < min(_MAX_BLOCKS, rows // 128) and work // blocks > _MIN_BLOCK_WORK * blocks:
        blocks *= 2
    return np.arange(blocks + 1) * rows // blocks


def gram(a: np.ndarray, b: np.ndarray | None = None) -> np.ndarray:
    """Return aᵀb, or aᵀa, in float64. Blocks of rows are multiplied in a's precision.

    a, b: tall arrays with the same number of rows. Without b, it is a.
    """
    a = np.ascontiguousarray(a)
    b = a if b is None else np.ascontiguousarray(b, a.dtype)
    if len(a) != len(b):
        raise ValueError(f"shapes {a.shape} and {b.shape} have different numbers of rows")
    blocks = _blocks(len(a), a.size * b.shape[1])
    if len(blocks) == 2:
        return np.asarray(a.T @ b, np.float64)
    partial = np.empty((len(blocks) - 1, a.shape[1], b.shape[1]), a.dtype)
    _gram(a, b, blocks, partial)
    return partial.sum(axis=0, dtype=np.float64)


def precise_gram(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return aᵀb with every product in float64, without a float64 copy of the whole."""
    total = np.zeros((a.shape[1], b.shape[1]))
    for first in range(0, len(a), _CAST_ROWS):
        rows = slice(first, first + _CAST_ROWS)
        total += gram(np.asarray(a[rows], np.float64), b[rows])
    return total


def multiply(tall: np.ndarray, small: np.ndarray) -> np.ndarray:
    """Return tall @ small in tall's precision.

    tall, small: arrays of shapes (m, r) and (r, k).
    """
    tall, small = np.ascontiguousarray(tall), np.ascontiguousarray(small, tall.dtype)
    blocks = _blocks(len(tall), tall.size * small.shape[1])
    if len(blocks) == 2 or tall.shape[1] != len(small):
        return tall @ small
    out = np.empty((len(tall), small.shape[1]), tall.dtype)
    _multiply(tall, small, blocks, out)
    return out


def column_squares(a: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return Σ_i a_ik² and Σ_i weights_i a_ik², as the two rows of one array.

    a: a tall array.
    weights: one number for each of its rows, such as `Matrix.counts`.
    """
    blocks = _blocks(len(a), a.size)
    sums = np.zeros((len(blocks) - 1, 2, a.shape[1]))
    _column_squares(np.ascontiguousarray(a), weights, blocks, sums, is_small=len(sums) == 1)
    return sums[0] if len(sums) == 1 else sums.sum(axis=0)


def entries(a: np.ndarray, b: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """Return (abᵀ)[rows, cols] in float64. The product itself is never formed.

    a, b: factors of shapes (m, r) and (n, r).
    rows, cols: equally long arrays of positions, which must be in range.
    """
    out = np.empty(len(rows))
    cuts = np.arange(threads.count() + 1) * len(out) // threads.count()
    rows, cols = (np.require(index, np.int64, ["C", "W"]) for index in (rows, cols))
    _entries(np.ascontiguousarray(a), np.ascontiguousarray(b, a.dtype), rows, cols, cuts, out)
    return out


@jit.threaded
def _gram(a: np.ndarray, b: np.ndarray, blocks: np.ndarray, partial: np.ndarray) -> None:
    for block in prange(len(blocks) - 1):
        first, last = blocks[block], blocks[block + 1]
        np.dot(a[first:last].T, b[first:last], partial[block])


@jit.threaded
def _multiply(tall: np.ndarray, small: np.ndarray, blocks: np.ndarray, out: np.ndarray) -> None:
    for block in prange(len(blocks) - 1):
        first, last = blocks[block], blocks[block + 1]
        np.dot(tall[first:last], small, out[first:last])


@jit.threaded
def _column_squares(
    a: np.ndarray, weights: np.ndarray, blocks: np.ndarray, sums: np.ndarray
) -> None:
    for block in prange(len(blocks) - 1):
        plain, weighted = sums[block, 0], sums[block, 1]
        for i in range(blocks[block], blocks[block + 1]):
            row, weight = a[i], np.float64(weights[i])
            for k in range(len(row)):
                square = np.float64(row[k]) ** 2
                plain[k] += square
                weighted[k] += weight * square


@jit.threaded
def _entries(
    a: np.ndarray, b: np.ndarray, rows: np.ndarray, cols: np.ndarray, cuts: np.ndarray,
    out: np.ndarray,
) -> None:  # fmt: skip
    for part in prange(len(cuts) - 1):
        for entry in range(cuts[part], cuts[part + 1]):
            left, right, total = a[rows[entry]], b[cols[entry]], a.dtype.type(0)
            for k in range(len(left)):
                total += left[k] * right[k]
            out[entry] = total
