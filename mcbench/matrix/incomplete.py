"""A matrix of which only some cells are known."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import InputError, check_count, check_memory, check_number
from ..kernels.layout import Csr
from ..kernels.tables.layout import Table
from ..old_pickles import renamed_attributes
from ..streams import Stream
from .assembly import as_numbers, assemble, check_shape
from .labels import UNSEEN, Axes, Labelled, Labels, checked_positions, label_array
from .observed import Observed
from .tables import is_sparse, table_entries

if TYPE_CHECKING:
    import pandas as pd
    import scipy.sparse as sp

_UNSAVED = "cells", "context"


class Incomplete(Labelled):
    """The observed entries of a matrix, with its labels. It is never changed once made.

    Make one with `from_triplets`, `from_table` or `mcbench.read`. `source` says what the
    reader took the file to be.
    """

    is_table = False  # it came from a wide table, whose columns may have their own units
    depth = 0  # the number of splits that it came from
    context: list[Any] | None = None  # the other columns of its file, such as dates and names

    def __init__(
        self, csr: Csr | Table, axes: Axes, source: str = "", is_table: bool = False
    ) -> None:
        self.cells, self.axes, self.source, self.is_table = csr, axes, source, is_table

    @cached_property
    def csr(self) -> Csr:
        return self.cells.to_csr() if isinstance(self.cells, Table) else self.cells

    def __getstate__(self) -> dict[str, Any]:
        others = {name: value for name, value in vars(self).items() if name not in _UNSAVED}
        return others | {"csr": self.csr}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(renamed_attributes(state))
        self.cells = self.csr

    @classmethod
    def from_triplets(
        cls,
        rows: Any,
        cols: Any,
        values: Any,
        *,
        shape: tuple[int, int] | None = None,
        duplicates: str = "error",
    ) -> "Incomplete":
        """Build a matrix from each entry's row label, column label and value.

        rows, cols: each entry's labels, which may be any hashable values.
        values: each entry's value. NaN is a missing cell.
        shape: if given, `rows` and `cols` are positions from 0 in a matrix of this shape.
        duplicates: "error", "mean", "last" or "sum", for a cell that is given twice.
        """
        rows, cols = label_array(rows), label_array(cols)
        values = as_numbers(values, "entry {}".format)
        if not rows.shape == cols.shape == values.shape:
            raise InputError(
                "rows, cols and values must be equally long; "
                f"got shapes {rows.shape}, {cols.shape} and {values.shape}"
            )
        if not len(values) and shape is None:
            raise InputError("there is no observed entry: rows, cols and values are empty")
        if shape is None:
            row_labels, rows = Labels.encode(rows, "row")
            col_labels, cols = Labels.encode(cols, "column")
            axes = Axes(row_labels, col_labels)
        else:
            check_shape(shape)
            axes = Axes.unlabelled(shape)
            rows = checked_positions(rows, shape[0], "row").astype(np.int32)
            cols = checked_positions(cols, shape[1], "column").astype(np.int32)
        return cls(assemble(rows, cols, values, axes, duplicates), axes)

    @classmethod
    def from_table(cls, x: Any, *, duplicates: str = "error") -> "Incomplete":
        """Build a matrix from a table.

        x: an array or DataFrame with NaN, a masked array or a SciPy sparse matrix.
        duplicates: "error", "mean", "last" or "sum", for a cell that a sparse matrix stores twice.
        """
        if isinstance(x, Incomplete):
            return x
        entries = as_incomplete(x, duplicates=duplicates)
        if isinstance(entries.cells, Table):  # it may share the user's memory
            entries.cells = replace(entries.cells, values=entries.cells.values.copy())
        return entries

    @property
    def nnz(self) -> int:
        """The number of observed entries, zeros included."""
        return int(self.cells.counts.sum())

    def triplets(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each entry's row label, column label and value, row by row."""
        rows, cols = self.csr.row_numbers(), self.csr.indices
        return self.row_labels[rows], self.col_labels[cols], self.csr.values.copy()

    def to_scipy(self) -> "sp.csr_array":
        """Return a CSR copy whose stored entries are the observed ones."""
        return Observed(self.csr).to_scipy()

    def to_numpy(self) -> np.ndarray:
        """Return a dense array with NaN in the missing cells."""
        check_dense(self.shape)
        table = np.full(self.shape, np.nan)
        self.cells.copy_into(table)
        return table

    def to_pandas(self) -> "pd.DataFrame":
        """Return a dense, labelled DataFrame with NaN in the missing cells."""
        return self.axes.frame(self.to_numpy())

    def split(self, holdout: float, seed: int = 0) -> tuple["Incomplete", "Incomplete"]:
        """Return training and test matrices of the same shape.

        holdout: each entry's chance of going to the test matrix.
        seed: the seed of that draw. A part can be split again with the same one.
        """
        share, seed = check_number("holdout", holdout, below=1), check_count("seed", seed, least=0)
        parts = Observed(self.csr).split(share, seed, Stream.HOLDOUT, self.depth)
        train, test = (Incomplete(part.csr, self.axes, is_table=self.is_table) for part in parts)
        train.depth = test.depth = self.depth + 1
        return train, test

    def __repr__(self) -> str:
        (m, n), source = self.shape, f"; {self.source}" if self.source else ""
        return f"<Incomplete {m:,} × {n:,}, {self.nnz:,} entries ({self.nnz / m / n:.1%}){source}>"


def as_incomplete(x: Any, *, duplicates: str = "error") -> Incomplete:
    """As `Incomplete.from_table`, for use within one call: the result may share x's memory."""
    if isinstance(x, Incomplete):
        return x
    return Incomplete(*table_entries(x, duplicates), is_table=not is_sparse(x))


def moved(csr: Csr, rows: np.ndarray, cols: np.ndarray, shape: tuple[int, int]) -> Csr:
    """Return the entries with each row and column at a new position, or dropped if UNSEEN."""
    if all(np.array_equal(at, np.arange(n)) for at, n in zip((rows, cols), shape, strict=True)):
        return csr
    rows, cols = rows[csr.row_numbers()], cols[csr.indices]
    kept = (rows != UNSEEN) & (cols != UNSEEN)
    return assemble(rows[kept], cols[kept], csr.values[kept], Axes.unlabelled(shape))


def check_dense(shape: tuple[int, int]) -> None:
    remedy = "use predict for the cells that you need"
    check_memory(f"a dense {shape[0]:,} × {shape[1]:,} table", 24 * shape[0] * shape[1], remedy)


class Pattern(NamedTuple):
    """Which cells were observed, in CSR form."""

    indptr: np.ndarray
    indices: np.ndarray

    def columns(self, row: int) -> np.ndarray:
        return self.indices[self.indptr[row] : self.indptr[row + 1]]

    def in_csr(self) -> "Pattern":
        return self


class MaskPattern(NamedTuple):
    """Which cells of a table were observed."""

    seen: np.ndarray

    def columns(self, row: int) -> np.ndarray:
        return np.flatnonzero(self.seen[row])

    def in_csr(self) -> Pattern:
        indptr = np.concatenate([[0], np.count_nonzero(self.seen, axis=1).cumsum()])
        numbers = np.broadcast_to(np.arange(self.seen.shape[1], dtype=np.int32), self.seen.shape)
        return Pattern(indptr, numbers[self.seen])


def pattern_of(x: Incomplete) -> Pattern | MaskPattern:
    if isinstance(x.cells, Table):
        return MaskPattern(x.cells.seen)
    return Pattern(x.cells.indptr, x.cells.indices)


def with_axes(x: Incomplete, axes: Axes, source: str, is_table: bool) -> Incomplete:
    relabelled = Incomplete(x.cells, axes, source, is_table)
    relabelled.context = x.context
    return relabelled
