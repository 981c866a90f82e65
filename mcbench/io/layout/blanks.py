"""Finds a grid's empty rows and columns, and decides which belong to the matrix."""

from dataclasses import replace

import numpy as np

from ...errors import InputError, warn
from ..grid import Grid
from ..options import Options
from ..tokens import MISSING
from . import cells


def usable_columns(grid: Grid, options: Options) -> list[int]:
    """Return the columns that are not ignored, nor nameless and empty at either edge."""
    ignored = {grid.find(column) for column in options.ignore}
    usable = [k for k in range(len(grid.columns)) if k not in ignored]
    for edge in (0, -1):
        while len(usable) > 1 and is_blank_column(grid, usable[edge]):
            usable.pop(edge)
    if not usable:
        raise InputError("every column is ignored")
    return usable


def is_blank_column(grid: Grid, position: int) -> bool:
    if (grid.names and grid.names[position]) or any(grid.sampled(position)):
        return False
    return bool(cells.is_empty(grid.columns[position]).all())


def blank_rows(grid: Grid, likely: int) -> np.ndarray:
    """Return the rows with nothing in them; one column is looked at first, to save time."""
    rows = np.flatnonzero(cells.is_empty(grid.columns[likely]))
    for column in grid.columns:
        if len(rows):
            rows = rows[cells.is_empty(column.take(rows))]
    return rows


def without_blank_rows(grid: Grid, likely: int) -> Grid:
    return without_rows(grid, blank_rows(grid, likely))


def without_rows(grid: Grid, dropped: np.ndarray) -> Grid:
    if not len(dropped):
        return grid
    kept = np.delete(np.arange(len(grid.columns[0])), dropped)
    if not len(kept):
        raise InputError("it holds no data")
    return replace(
        grid,
        columns=[column.take(kept) for column in grid.columns],
        place=lambda k: grid.place(int(kept[k])),
        kept=kept if grid.kept is None else grid.kept[kept],
    )


def settle_blanks(
    grid: Grid, usable: list[int], is_labelled: bool, options: Options, file_name: str
) -> tuple[Grid, list[int]]:
    """Decide whether nameless empty rows and edge columns belong to the matrix."""
    outer = [*range(0 if is_labelled else usable[0]), *range(usable[-1] + 1, len(grid.columns))]
    ignored = {grid.find(column) for column in options.ignore}
    edges = [k for k in outer if not grid.names and k not in ignored and is_blank_column(grid, k)]
    blank = np.zeros(0) if is_labelled else blank_rows(grid, usable[0])
    if grid.is_typed or not (edges or len(blank)):
        return grid, usable
    sampled = [row[k] for row in grid.sample for k in usable]
    keeps = options.blanks == "keep" if options.blanks else "" in sampled
    spells_missing = any(cell and cell.lower() in MISSING for cell in sampled)
    if options.blanks is None and (keeps or not spells_missing):
        warn(
            f"{file_name} has {len(blank)} empty rows and {len(edges)} empty columns without "
            f"labels, which were {'kept' if keeps else 'dropped'}; set blanks to 'keep' or 'drop'"
        )
    if keeps:
        return grid, sorted(usable + edges)
    return (grid if is_labelled else without_blank_rows(grid, usable[0])), usable
