"""What the reader gives the commands."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...describing.column import Column
from ...matrix.incomplete import Incomplete, with_axes
from ...matrix.labels import Axes, Labels
from ..grid import Grid


@dataclass(frozen=True)
class Loaded:
    """A matrix, with what it takes to write a table back in the shape that it came in."""

    entries: Incomplete
    grid: Grid | None = None  # of a wide table, with every row that the file has
    value_columns: tuple[int, ...] = ()
    rows: np.ndarray | None = None  # the matrix row of each row in `lines`
    cols: np.ndarray | None = None
    decimal: str = "."
    is_triplets: bool = False
    lines: np.ndarray | None = None  # the grid's rows that are data, not blanks or headings
    cells: np.ndarray | None = None  # their values in `value_columns`, before any were merged
    columns: dict[int, Column] = field(default_factory=dict)  # by position in the file
    signs: Mapping[int, tuple[str, str]] = field(default_factory=dict)  # around each number

    def noting_empty_columns(self) -> "Loaded":
        """Record a table's columns that have no value, so that a fit invents none for them."""
        if self.is_triplets:
            return self
        x, (rows, cols) = self.entries, self.entries.axes
        empty = np.flatnonzero(np.bincount(x.csr.indices, minlength=cols.size) == 0).tolist()
        axes = Axes(rows, Labels(cols.size, cols.values, cols.title, empty))
        return replace(self, entries=with_axes(x, axes, x.source, is_table=True))


def described(layout: str, grid: Grid, decimal: str, has_flags: bool = False) -> str:
    """Return what the file was taken to be, for the matrix's `source`."""
    header = [] if grid.is_typed else ["a header" if grid.names else "no header"]
    flags = ["flags after values"] * has_flags
    return ", ".join([layout, *grid.notes, *header, *flags, *["decimal commas"] * (decimal == ",")])
