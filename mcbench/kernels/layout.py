"""How entries and factors lie in memory: tiled CSR, its transpose, and aligned rows."""

from functools import cached_property

import numpy as np
from numba import prange

from . import jit, threads
from .vectors import LINE_BYTES, VECTOR_BYTES

_TILE_COLUMNS = 2048  # about half a level-2 cache of gathered rows at the usual ranks
_MIN_SEGMENT = 40  # entries of a row in a tile; with fewer, entering the row costs too much
_MIN_TILES = 8  # a smaller factor is cached well enough whole
_ROW_COST = 16  # the fixed cost of a row, in entries


class Csr:
    """Compressed sparse rows with int64 `indptr` and sorted int32 `indices`.

    The columns may be cut into tiles that are stored one after another, so that the gathered
    factor stays in the cache. Row i's part of tile t is then segment t * rows + i of `indptr`.
    """

    def __init__(
        self, indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, shape: tuple[int, int]
    ) -> None:
        self.indptr, self.indices, self.values, self.shape = indptr, indices, values, shape
        self.tiles = (len(indptr) - 1) // shape[0] if shape[0] else 1
        self._cuts: dict[int, np.ndarray] = {}

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of entries in each row."""
        lengths = self.indptr[1:] - self.indptr[:-1]
        return lengths if self.tiles == 1 else lengths.reshape(self.tiles, -1).sum(axis=0)

    def cuts(self) -> np.ndarray:
        """Return row boundaries that give each thread the same work."""
        parts = threads.count()
        if parts not in self._cuts:
            self._cuts[parts] = balanced_cuts(self.counts + _ROW_COST, parts)
        return self._cuts[parts]

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the leading arguments of every sparse kernel."""
        return self.indptr, self.indices, self.values, self.cuts()

    def with_values(self, values: np.ndarray) -> "Csr":
        return Csr(self.indptr, self.indices, values, self.shape)

    def row_numbers(self) -> np.ndarray:
        """Return the row of each entry."""
        rows = np.tile(np.arange(self.shape[0], dtype=np.int32), self.tiles)
        return np.repeat(rows, np.diff(self.indptr))

    def row_range(self, first: int, last: int) -> "Csr":
        """Return these rows of an untiled matrix."""
        indptr = self.indptr[first : last + 1]
        part = slice(indptr[0], indptr[-1])
        shape = last - first, self.shape[1]
        return Csr(indptr - indptr[0], self.indices[part], self.values[part], shape)

    def select(self, keep: np.ndarray) -> "Csr":
        """Return the entries where the mask is true."""
        dropped_before = np.searchsorted(np.flatnonzero(~keep), self.indptr)
        return Csr(self.indptr - dropped_before, self.indices[keep], self.values[keep], self.shape)


def balanced_cuts(weights: np.ndarray, parts: int) -> np.ndarray:
    """Return parts + 1 boundaries that cut the weights into runs of about equal sum."""
    cuts = np.zeros(parts + 1, np.int64)
    if parts > 1 and len(weights):
        total = weights.cumsum()
        cuts[1:] = total.searchsorted(np.arange(1, parts + 1) * total[-1] // parts, "right")
    cuts[-1] = len(weights)
    return cuts


def tile_count(shape: tuple[int, int], entries: int) -> int:
    tiles = min(shape[1] // _TILE_COLUMNS, entries // (max(shape[0], 1) * _MIN_SEGMENT))
    return tiles if tiles >= _MIN_TILES else 1


def transpose(x: Csr, tiles: int = 1) -> Csr:
    """Return xᵀ in the given number of tiles, by a counting sort of each block of x's rows."""
    rows, cols = x.shape
    if tiles > 1:
        blocks = np.arange(tiles + 1) * rows // tiles
    else:  # a block needs a counter for each column, which only a dense matrix repays
        blocks = x.cuts() if len(x.values) > 8 * cols * threads.count() else np.array([0, rows])
    cursors = np.zeros((len(blocks) - 1, cols), np.int64)
    indices, values = np.empty_like(x.indices), np.empty_like(x.values)
    _scatter(x.indptr, x.indices, x.values, blocks, cursors, indices, values, False)
    indptr = _start_cursors(cursors, tiles)
    _scatter(x.indptr, x.indices, x.values, blocks, cursors, indices, values, True)
    return Csr(indptr, indices, values, (cols, rows))


@jit.threaded
def _scatter(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, blocks: np.ndarray,
    cursors: np.ndarray, new_indices: np.ndarray, new_values: np.ndarray, writes: bool,
) -> None:  # fmt: skip
    for block in prange(len(blocks) - 1):
        cursor = cursors[block]
        for i in range(blocks[block], blocks[block + 1]):
            for segment in range(i, len(indptr) - 1, blocks[-1]):
                for entry in range(np.uint64(indptr[segment]), np.uint64(indptr[segment + 1])):
                    column = np.uint32(indices[entry])
                    place = np.uint64(cursor[column])
                    cursor[column] += 1
                    if writes:
                        new_indices[place], new_values[place] = i, values[entry]


@jit.serial
def _start_cursors(cursors: np.ndarray, tiles: int) -> np.ndarray:
    """Turn each block's counts into the places where it starts to write; return `indptr`."""
    blocks, cols = cursors.shape
    indptr = np.empty(tiles * cols + 1, np.int64)
    place = indptr[0] = 0
    for tile in range(tiles):
        for column in range(cols):
            for block in range(tile * blocks // tiles, (tile + 1) * blocks // tiles):
                place, cursors[block, column] = place + cursors[block, column], place
            indptr[tile * cols + column + 1] = place
    return indptr


def padded(factor: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return the factor with each row aligned and zero-padded to whole vectors."""
    rows, rank = factor.shape
    lanes = VECTOR_BYTES // dtype.itemsize
    width = max(-(-rank // lanes), 1) * lanes
    buffer = np.empty(rows * width + LINE_BYTES // dtype.itemsize, dtype)
    is_small = buffer.size < threads.MIN_THREADED_WORK
    return _pad(np.ascontiguousarray(factor, dtype), buffer, width, is_small=is_small)


@jit.threaded
def _pad(factor: np.ndarray, buffer: np.ndarray, width: int) -> np.ndarray:
    rows, rank = factor.shape
    out = aligned(buffer, rows, width)
    for i in prange(rows):
        source, target = factor[i], out[i]
        for k in range(width):
            target[k] = source[k] if k < rank else 0
    return out


@jit.inlined
def aligned(buffer: np.ndarray, rows: int, width: int) -> np.ndarray:
    """Return an aligned rows × width view of a buffer that has a cache line to spare."""
    skip = (-np.int64(buffer.ctypes.data)) % LINE_BYTES // buffer.itemsize
    return buffer[skip : skip + rows * width].reshape(rows, width)
