"""How the entries of a mostly observed matrix lie in memory: a dense table with NaN in its gaps."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .. import threads
from ..aligned import empty, even_cuts
from ..layout import Csr
from ..runtime.threaded import Kernel

# A block of residuals, which the level-1 cache holds in float32. The rows are whole tiles.
BLOCK_ROWS, BLOCK_COLUMNS = 48, 128
_LEAST_PART = 30_000  # cells; a smaller part does not repay its hand-over to a thread
_ENOUGH_PARTS, _MOST_PARTS = 32, 256


class Grid(NamedTuple):
    """The boxes that threads claim, row by row. They ignore the thread count, as sums must."""

    row_cuts: np.ndarray
    col_cuts: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_cuts) - 1, len(self.col_cuts) - 1

    @property
    def parts(self) -> int:
        return self.shape[0] * self.shape[1]


@lru_cache(64)
def grid(shape: tuple[int, int], axis: int) -> Grid:
    """Cut this axis into whole blocks, and the other too if that gives few parts.

    A line of this axis that crosses several boxes has a partial sum in each.
    """
    sizes = BLOCK_ROWS, BLOCK_COLUMNS
    blocks = [-(-length // size) for length, size in zip(shape, sizes, strict=True)]
    wanted = min(max(shape[0] * shape[1] // _LEAST_PART, 1), _MOST_PARTS)
    pieces = [1, 1]
    pieces[axis] = min(blocks[axis], wanted)
    pieces[1 - axis] = min(blocks[1 - axis], max(min(wanted, _ENOUGH_PARTS) // pieces[axis], 1))
    return Grid(*(np.minimum(even_cuts(blocks[k], pieces[k]) * sizes[k], shape[k]) for k in (0, 1)))


@dataclass(frozen=True, eq=False)
class Table:
    """C-ordered `values`, with the mask of those that are not NaN and its sums along each side."""

    values: np.ndarray
    seen: np.ndarray
    row_counts: np.ndarray
    col_counts: np.ndarray
    energy: float | None = None  # the sum of the values' squares, if it is known

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

    @property
    def counts(self) -> np.ndarray:
        return self.row_counts

    def row(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the columns and the values of a row's entries."""
        return np.flatnonzero(self.seen[i]), self.values[i, self.seen[i]]

    def copy_into(self, table: np.ndarray) -> None:
        """Overwrite the table's cells that are observed here."""
        np.copyto(table, self.values, where=self.seen)

    def with_values(self, values: np.ndarray) -> "Table":
        return replace(self, values=values, energy=None)

    def run(self, kernel: Kernel, *arguments: Any) -> None:
        """Run `kernel(part, values, row_cuts, *arguments)` on runs of whole rows."""
        cuts = _row_cuts(self.shape)
        kernel(len(cuts) - 1, self.values, cuts, *arguments)

    def to_csr(self) -> Csr:
        indptr = np.concatenate([[0], self.row_counts.cumsum()])
        indices, values = np.empty(indptr[-1], np.int32), np.empty(indptr[-1], self.values.dtype)
        with threads.use_for(self.values.size):
            self.run(_compress, self.seen, indptr, indices, values)
        return Csr(indptr, indices, values, self.shape)

    @classmethod
    def from_csr(cls, x: Csr) -> "Table":
        values = empty(x.shape, x.values.dtype)
        with threads.use_for(values.size):
            x.run(_expand, values)
        return surveyed(values)[0]


def _row_cuts(shape: tuple[int, int]) -> np.ndarray:
    parts = min(shape[0] * shape[1] // _LEAST_PART, shape[0], _MOST_PARTS)
    return even_cuts(shape[0], max(parts, 1))


def surveyed(values: np.ndarray) -> tuple[Table, float]:
    """Return an array as a table, which may share its memory, and the largest size of a value."""
    values = np.ascontiguousarray(values)
    (m, n), boxes = values.shape, grid(values.shape, int(np.argmax(values.shape)))
    seen, sizes = np.empty((m, n), np.bool_), np.zeros((boxes.parts, 2))
    in_rows = np.zeros((boxes.shape[1], m), np.int64)
    in_cols = np.zeros((boxes.shape[0], n), np.int64)
    with threads.use_for(values.size):
        _survey(boxes.parts, values, *boxes, seen, in_rows, in_cols, sizes)
    largest, energy = float(sizes[:, 0].max()), sum(sizes[:, 1].tolist())
    return Table(values, seen, in_rows.sum(axis=0), in_cols.sum(axis=0), energy), largest


@Kernel
def _survey(
    part: int, values: np.ndarray, row_cuts: np.ndarray, col_cuts: np.ndarray, seen: np.ndarray,
    in_rows: np.ndarray, in_cols: np.ndarray, sizes: np.ndarray,
) -> None:  # fmt: skip
    down, across = part // len(in_rows), part % len(in_rows)
    largest, energy = np.int64(0), 0.0
    for i in range(row_cuts[down], row_cuts[down + 1]):
        count = 0
        for j in range(np.uint64(col_cuts[across]), np.uint64(col_cuts[across + 1])):
            is_seen = values[i, j] == values[i, j]
            size = np.float64(abs(values[i, j]) if is_seen else 0)
            seen[i, j] = is_seen
            count += is_seen
            in_cols[down, j] += is_seen
            energy += size * size
            # Sizes are ordered as their bits are, and only a maximum of integers is vectorised.
            largest = np.maximum(largest, size.view(np.int64))
        in_rows[across, i] = count
    sizes[part, 0], sizes[part, 1] = np.int64(largest).view(np.float64), energy


@Kernel
def _compress(
    part: int, cells: np.ndarray, cuts: np.ndarray, seen: np.ndarray, indptr: np.ndarray,
    indices: np.ndarray, values: np.ndarray,
) -> None:  # fmt: skip
    for i in range(cuts[part], cuts[part + 1]):
        entry, end = np.uint64(indptr[i]), np.uint64(indptr[i + 1])
        for j in range(np.uint64(cells.shape[1])):
            if entry == end:
                break
            # A gap is written too, and then overwritten: a branch on it would mispredict.
            indices[entry], values[entry] = j, cells[i, j]
            entry += np.uint64(seen[i, j])


@Kernel
def _expand(
    part: int, indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, cuts: np.ndarray,
    out: np.ndarray,
) -> None:  # fmt: skip
    for i in range(cuts[part], cuts[part + 1]):
        for j in range(out.shape[1]):
            out[i, j] = np.nan
        for segment in range(i, len(indptr) - 1, len(out)):
            for entry in range(np.uint64(indptr[segment]), np.uint64(indptr[segment + 1])):
                out[i, np.uint32(indices[entry])] = values[entry]
