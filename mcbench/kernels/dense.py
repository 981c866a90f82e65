"""Products of tall dense matrices, on the kernels' threads rather than on BLAS's own."""

from functools import cache, lru_cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import get_cython_function_address

from . import threads
from .aligned import empty, even_cuts, row_layout
from .runtime import native
from .runtime.native import F64, I64, Frame, Value
from .runtime.threaded import Kernel, launch
from .tall_products import emit_blas, emit_gram
from .vectors import Row, RowLayout, Vectors

_MIN_BLOCK_WORK = 150_000  # multiply-adds
_MAX_BLOCKS = 64
_WIDE = 160  # columns, above which BLAS is quicker
_CAST_ROWS = 8192  # rows that are converted to float64 at a time
_CACHED_ROWS = 128  # rows that are read a strip of columns at a time
_REAL = np.dtype(np.float32), np.dtype(np.float64)


def _real(a: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(a, None if a.dtype in _REAL else np.float64)


@cache
def _gemm(dtype: np.dtype) -> np.int64:
    name = "sgemm" if dtype.itemsize == 4 else "dgemm"
    return np.int64(get_cython_function_address("scipy.linalg.cython_blas", name))


@lru_cache(64)
def _blocks(rows: int, work: int) -> np.ndarray:
    """Return row boundaries. They ignore the thread count, so that sums round the same way."""
    blocks = 1
    while blocks < min(_MAX_BLOCKS, rows // 128) and work // blocks > _MIN_BLOCK_WORK * blocks:
        blocks *= 2
    return even_cuts(rows, blocks)


def gram(a: np.ndarray, b: np.ndarray | None = None) -> np.ndarray:
    """Return aᵀb, or aᵀa, in float64. Blocks of rows are multiplied in a's precision.

    a, b: tall arrays with the same number of rows. Without b, it is a.
    """
    a = _real(np.asarray(a))
    b = a if b is None else np.ascontiguousarray(b, a.dtype)
    if len(a) != len(b):
        raise ValueError(f"shapes {a.shape} and {b.shape} have different numbers of rows")
    blocks = _blocks(len(a), a.size * b.shape[1])
    shape = len(blocks) - 1, a.shape[1], b.shape[1]
    if not (a.size and b.size):
        return np.zeros(shape[1:])
    if max(shape[1:]) <= _WIDE:
        partial = np.zeros(shape)
        launch(native.address(emit_gram, a.itemsize, a is b), len(partial), a, b, partial, blocks)
    else:
        partial, kernel = np.empty(shape, a.dtype), native.address(emit_blas, a.itemsize, True)
        launch(kernel, len(partial), a, b, partial, blocks, _gemm(a.dtype))
    return np.add.reduce(partial, 0, np.float64)


def precise_gram(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return aᵀb with every product in float64, without a float64 copy of the whole."""
    total = np.zeros((a.shape[1], b.shape[1]))
    for first in range(0, len(a), _CAST_ROWS):
        rows = slice(first, first + _CAST_ROWS)
        total += gram(np.asarray(a[rows], np.float64), None if b is a else b[rows])
    return total


def multiply(tall: np.ndarray, small: np.ndarray) -> np.ndarray:
    """Return tall @ small in tall's precision.

    tall, small: arrays of shapes (m, r) and (r, k).
    """
    tall = _real(np.asarray(tall))
    small = np.ascontiguousarray(small, tall.dtype)
    blocks = _blocks(len(tall), tall.size * small.shape[1])
    out = empty((len(tall), small.shape[1]), tall.dtype)
    if len(blocks) == 2 or tall.shape[1] != len(small):
        return np.matmul(tall, small, out)
    kernel = native.address(emit_blas, tall.itemsize, False)
    launch(kernel, len(blocks) - 1, tall, small, out, blocks, _gemm(tall.dtype))
    return out


def column_squares(a: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return Σ_i a_ik² and Σ_i weights_i a_ik², as the two rows of one array.

    a: a tall array.
    weights: one number for each of its rows, such as `Matrix.counts`.
    """
    a, weights = _real(a), np.ascontiguousarray(weights, np.float64)
    if weights.shape != a.shape[:1]:
        raise ValueError(f"{weights.size} weights do not fit an array of shape {a.shape}")
    blocks = _blocks(len(a), 4 * a.size)
    sums = np.zeros((len(blocks) - 1, 2, a.shape[1]))
    kernel = native.address(_emit_column_squares, row_layout(a.dtype, a.shape[1], False))
    launch(kernel, len(sums), a, weights, sums, blocks)
    return sums[0] if len(sums) == 1 else np.add.reduce(sums)


def entries(a: np.ndarray, b: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """Return (abᵀ)[rows, cols] in float64. The product itself is never formed.

    a, b: factors of shapes (m, r) and (n, r).
    rows, cols: equally long arrays of positions, which must be in range.
    """
    out = np.empty(len(rows))
    parts = threads.count()
    rows, cols = (np.ascontiguousarray(index, np.int64) for index in (rows, cols))
    a, b = np.ascontiguousarray(a), np.ascontiguousarray(b, a.dtype)
    _entries(parts, a, b, rows, cols, even_cuts(len(out), parts), out)
    return out


def _emit_column_squares(frame: Frame, layout: RowLayout) -> None:
    builder, simd, wide = (
        frame.builder,
        Vectors(frame.builder, layout.bytes),
        Vectors(frame.builder, 8),
    )
    (a, (_, rank)), weights = frame.array(0, simd.scalar, 2), frame.array(1, F64).data
    row, (begin, end) = Row(simd, layout, rank), frame.rows(3)
    plain = simd.offset(frame.array(2, F64).data, builder.mul(frame.part, I64(2)), rank)
    vector = ir.VectorType(F64, simd.lanes)  # the squares of a dead column underflow in float32
    with cgutils.for_range_slice(builder, begin, end, I64(_CACHED_ROWS)) as (first, _):
        last = simd.minimum(builder.add(first, I64(_CACHED_ROWS)), end)

        def add(chunk: Any, mask: Value) -> None:
            sums = simd.slot(vector(None)), simd.slot(vector(None))
            with cgutils.for_range(builder, last, start=first) as loop:
                value = builder.fpext(row.load(row.of(a, loop.index), chunk, mask), vector)
                weight = simd.splat(builder.load(simd.offset(weights, loop.index)), simd.lanes)
                simd.accumulate(sums[0], value, value)
                simd.accumulate(sums[1], builder.fmul(weight, value), value)
            mask = mask or simd.first_lanes(I64(simd.lanes), simd.lanes)
            for k, total in enumerate(sums):
                place = simd.offset(simd.offset(plain, k, rank), chunk, simd.lanes)
                wide.store(builder.fadd(wide.load(place, mask), builder.load(total)), place, mask)

        row.each_chunk(add)


@Kernel
def _entries(
    part: int, a: np.ndarray, b: np.ndarray, rows: np.ndarray, cols: np.ndarray, cuts: np.ndarray,
    out: np.ndarray,
) -> None:  # fmt: skip
    for entry in range(cuts[part], cuts[part + 1]):
        left, right, total = a[rows[entry]], b[cols[entry]], a.dtype.type(0)
        for k in range(len(left)):
            total += left[k] * right[k]
        out[entry] = total
