"""How entries lie in memory: tiled CSR, and its transpose."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from . import threads
from .runtime.threaded import Kernel

_TILE_COLUMNS = 2048  # about half a level-2 cache of gathered rows at the usual ranks
_MIN_SEGMENT = 40  # entries of a row in a tile; with fewer, entering the row costs too much
_MIN_TILES = 8  # a smaller factor is cached well enough whole
_ROW_COST = 16  # the fixed cost of a row, in entries
_LEAST_PART = 1500  # entries
_MOST_PART = 8_000_000  # entries; Ctrl-C waits for the parts that have begun
_MOST_TILED_PART = 40_000_000  # entries, which take half a second at rank 200
_PASS_WORK = 600  # multiply-adds for each entry, in a descent step at rank 200


class Csr:
    """Compressed sparse rows with int64 `indptr` and sorted int32 `indices`.

    The columns may be cut into tiles that are stored one after another, so that the gathered
    factor stays in the cache. Row i's part of tile t is then segment t * rows + i of `indptr`.
    """

    def __init__(
        self, indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, shape: tuple[int, int]
    ) -> None:
        self.indptr = np.ascontiguousarray(indptr, np.int64)
        self.indices = np.ascontiguousarray(indices, np.int32)
        self.values, self.shape = np.ascontiguousarray(values), shape
        self.tiles = (len(indptr) - 1) // shape[0] if shape[0] else 1
        self._cuts: dict[tuple[int, int], np.ndarray] = {}

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of entries in each row."""
        lengths = self.indptr[1:] - self.indptr[:-1]
        return lengths if self.tiles == 1 else lengths.reshape(self.tiles, -1).sum(axis=0)

    def cuts(self, work: float = 0) -> np.ndarray:
        """Return the row boundaries of the parts that threads claim.

        work: the multiply-adds for each entry, if they are more than those of a pass.
        """
        key = threads.count(), _MOST_PART * _PASS_WORK // max(int(work), _PASS_WORK)
        if key not in self._cuts:
            self._cuts[key] = _shrinking_cuts(self.counts + _ROW_COST, *key)
        return self._cuts[key]

    def tile_cuts(self) -> np.ndarray:
        """As `cuts`, for a kernel that finishes each tile for all of a part's rows at once.

        Every part then reads the whole factor anew, so the parts are few and equal. With two for
        each thread, one that was held up can still leave half of its work to the others.
        """
        if self.tiles == 1:
            return self.cuts()
        sharers = threads.count()
        each = max(math.ceil(len(self.values) / sharers / _MOST_TILED_PART), min(sharers, 2))
        segments = self.counts.clip(1, self.tiles)
        return balanced_cuts(self.counts + _ROW_COST * segments, sharers * each)

    def run(self, kernel: Kernel, *arguments: Any, work: float = 0) -> None:
        """Run `kernel(part, indptr, indices, values, cuts, *arguments)` on each part."""
        cuts = self.cuts(work)
        kernel(len(cuts) - 1, self.indptr, self.indices, self.values, cuts, *arguments)

    def with_values(self, values: np.ndarray) -> "Csr":
        return Csr(self.indptr, self.indices, values, self.shape)

    def flat_places(self) -> np.ndarray:
        """Return each entry's position among all the cells, counted row by row."""
        return self.row_numbers().astype(np.int64) * self.shape[1] + self.indices

    def row_numbers(self) -> np.ndarray:
        """Return the row of each entry."""
        rows = np.tile(np.arange(self.shape[0], dtype=np.int32), self.tiles)
        return np.repeat(rows, np.diff(self.indptr))

    def row(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the columns and the values of a row's entries, in an untiled matrix."""
        span = slice(self.indptr[i], self.indptr[i + 1])
        return self.indices[span], self.values[span]

    def copy_into(self, table: np.ndarray) -> None:
        """Overwrite the table's cells that are observed here."""
        table[self.row_numbers(), self.indices] = self.values

    def row_range(self, first: int, last: int) -> "Csr":
        """Return these rows of an untiled matrix."""
        indptr = self.indptr[first : last + 1]
        part = slice(indptr[0], indptr[-1])
        shape = last - first, self.shape[1]
        return Csr(indptr - indptr[0], self.indices[part], self.values[part], shape)

    def rows(self, chosen: np.ndarray) -> "Csr":
        """Return the rows of an untiled matrix at these positions."""
        counts = self.counts[chosen]
        indptr = np.concatenate([[0], counts.cumsum()])
        at = np.arange(indptr[-1]) + np.repeat(self.indptr[chosen] - indptr[:-1], counts)
        return Csr(indptr, self.indices[at], self.values[at], (len(chosen), self.shape[1]))

    def select(self, keep: np.ndarray) -> "Csr":
        """Return the entries where the mask is true."""
        dropped_before = np.searchsorted(np.flatnonzero(~keep), self.indptr)
        return Csr(self.indptr - dropped_before, self.indices[keep], self.values[keep], self.shape)


def _cuts_at(weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    cuts = np.zeros(len(shares) + 2, np.int64)
    if len(shares) and len(weights):
        total = weights.cumsum()
        cuts[1:-1] = total.searchsorted((shares * total[-1]).astype(total.dtype), "right")
    cuts[-1] = len(weights)
    return cuts


def balanced_cuts(weights: np.ndarray, parts: int) -> np.ndarray:
    """Return parts + 1 boundaries that cut the weights into runs of about equal sum."""
    return _cuts_at(weights, np.arange(1, parts) / parts)


def _shrinking_cuts(weights: np.ndarray, sharers: int, largest: int) -> np.ndarray:
    """Cut ever smaller parts, so that they are few and yet the threads finish together."""
    total = max(weights.sum(), 1)
    least, most = max(_LEAST_PART / total, 0.01 / sharers), max(largest, _LEAST_PART) / total
    shares, done = [], 0.0
    while True:
        fair = max((1 - done) / (2 * sharers), least) if sharers > 1 else 1.0
        done += min(fair, most)
        if done >= 1:
            break
        shares.append(done)
    return _cuts_at(weights, np.array(shares))


def tile_count(shape: tuple[int, int], entries: int) -> int:
    tiles = min(shape[1] // _TILE_COLUMNS, entries // (max(shape[0], 1) * _MIN_SEGMENT))
    return tiles if tiles >= _MIN_TILES else 1


def transpose(x: Csr, tiles: int = 1) -> Csr:
    """Return xᵀ in the given number of tiles, by a counting sort of each block of x's rows."""
    rows, cols = x.shape
    if tiles > 1:
        blocks = np.arange(tiles + 1) * rows // tiles
    else:  # a block needs a counter for each column, which only a dense matrix repays
        blocks = balanced_cuts(
            x.counts, max(min(threads.count(), len(x.values) // (8 * cols + 1)), 1)
        )
    cursors = np.zeros((len(blocks) - 1, cols), np.int64)
    indices, values = np.empty_like(x.indices), np.empty_like(x.values)
    arguments = x.indptr, x.indices, x.values, blocks, cursors, indices, values
    _scatter(len(cursors), *arguments, False)
    # The counts become the places where each block starts to write, in the order of storage.
    places = cursors if tiles > 1 else cursors.T
    starts = np.zeros(places.size + 1, np.int64)
    np.cumsum(places, out=starts[1:])
    places[:] = starts[:-1].reshape(places.shape)
    _scatter(len(cursors), *arguments, True)
    return Csr(starts[:: len(cursors) // tiles], indices, values, (cols, rows))


@Kernel
def _scatter(
    block: int, indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, blocks: np.ndarray,
    cursors: np.ndarray, new_indices: np.ndarray, new_values: np.ndarray, writes: bool,
) -> None:  # fmt: skip
    for i in range(blocks[block], blocks[block + 1]):
        for segment in range(i, len(indptr) - 1, blocks[-1]):
            for entry in range(np.uint64(indptr[segment]), np.uint64(indptr[segment + 1])):
                at = np.uint64(block), np.uint32(indices[entry])
                place = np.uint64(cursors[at])
                cursors[at] += 1
                if writes:
                    new_indices[place], new_values[place] = i, values[entry]
