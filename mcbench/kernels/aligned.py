"""Factors whose rows are aligned, and padded to whole vectors, for the kernels that gather them."""

import ctypes
from functools import cache, lru_cache

import numpy as np
from numba.core import cgutils

from . import threads
from .runtime import jit, native
from .runtime.native import Frame
from .runtime.threaded import launch
from .vectors import LINE_BYTES, MOST_UNROLLED, VECTOR_BYTES, Row, RowLayout, Vectors

_data_address = ctypes.c_size_t.from_address  # `array.ctypes.data` takes five times as long
_LEAST_SHARED = 100_000  # numbers; fewer are copied sooner by one thread


def _misalignment(array: np.ndarray) -> int:
    return _data_address(id(array) + object.__basicsize__).value % LINE_BYTES


def empty(shape: tuple[int, int], dtype: np.dtype) -> np.ndarray:
    """Return a new array that starts on a cache line, so that `padded` may use it as it is."""
    buffer = np.empty(shape[0] * shape[1] * dtype.itemsize + LINE_BYTES, np.uint8)
    return np.ndarray(shape, dtype, buffer, -_misalignment(buffer) % LINE_BYTES)


@cache
def row_layout(dtype: np.dtype, rank: int, unrolls: bool = True) -> RowLayout:
    """Return what a kernel is compiled for, to handle rows of this rank."""
    lanes = VECTOR_BYTES // dtype.itemsize
    chunks = max(-(-rank // lanes), 1)
    is_unrolled = unrolls and chunks <= MOST_UNROLLED
    return RowLayout(dtype.itemsize, chunks * is_unrolled, is_unrolled and rank == chunks * lanes)


def padded(factor: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return the factor with each row aligned and zero-padded to whole vectors."""
    factor = np.ascontiguousarray(factor, dtype)
    (rows, rank), lanes = factor.shape, VECTOR_BYTES // dtype.itemsize
    width = max(-(-rank // lanes), 1) * lanes
    if width == rank and not _misalignment(factor):
        return factor
    out = empty((rows, width), dtype)
    parts = 1 if out.size < _LEAST_SHARED else 2 * threads.count()
    kernel = native.address(_emit_padding, row_layout(dtype, rank, False))
    launch(kernel, parts, factor, out, even_cuts(rows, parts))
    return out


@lru_cache(256)
def even_cuts(rows: int, parts: int) -> np.ndarray:
    return np.array([rows * part // parts for part in range(parts + 1)], np.int64)


def _emit_padding(frame: Frame, layout: RowLayout) -> None:
    simd = Vectors(frame.builder, layout.bytes)
    factor, out = frame.array(0, simd.scalar, 2), frame.array(1, simd.scalar, 2)
    row, (first, last) = Row(simd, layout, factor.shape[1]), frame.rows(2)
    with cgutils.for_range(frame.builder, last, start=first) as loop:
        source, target = row.of(factor.data, loop.index), row.of_padded(out.data, loop.index)
        row.each_chunk(lambda chunk, mask: row.store(row.load(source, chunk, mask), target, chunk))


@jit.inlined
def aligned(buffer: np.ndarray, rows: int, width: int) -> np.ndarray:
    """In a kernel, return an aligned rows × width view of a buffer with a cache line to spare."""
    skip = (-np.int64(buffer.ctypes.data)) % LINE_BYTES // buffer.itemsize
    return buffer[skip : skip + rows * width].reshape(rows, width)
