"""What the reader gives the commands."""

from dataclasses import dataclass

import numpy as np

from ...matrix.incomplete import Incomplete
from ..grid import Grid


@dataclass(frozen=True)
class Loaded:
    """A matrix, with what it takes to write a table back in the shape that it came in."""

    entries: Incomplete
    grid: Grid | None = None  # of a wide table
    value_columns: tuple[int, ...] = ()
    rows: np.ndarray | None = None  # the matrix row of each of the grid's rows
    cols: np.ndarray | None = None
    decimal: str = "."
    is_triplets: bool = False


def described(layout: str, grid: Grid, decimal: str) -> str:
    """Return what the file was taken to be, for the matrix's `source`."""
    header = [] if grid.is_typed else ["a header" if grid.names else "no header"]
    return ", ".join([layout, *grid.notes, *header, *["decimal commas"] * (decimal == ",")])
