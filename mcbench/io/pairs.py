"""Reads the pairs of labels that `mcbench predict` scores."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..describing.names import plain
from ..errors import InputError
from ..matrix.labels import UNSEEN, Axes
from .grid import Grid
from .layout import cells
from .layout.blanks import usable_columns, without_blank_rows
from .layout.row_labels import with_joined_column
from .layout.triplet_columns import named_roles, open_columns
from .options import Options
from .reader import naming, open_content
from .tokens import NUMERIC, Kind, kind_of, share


class Pairs(NamedTuple):
    rows: np.ndarray
    cols: np.ndarray
    values: np.ndarray | None  # the true values, if the file has them
    names: tuple[str, str]


def read_pairs(path: Path, options: Options, known: Axes) -> Pairs:
    with naming(path):
        grid = _grid(path, replace(options, header=bool(options.header)))
        if options.header is None and not grid.is_typed and _has_header(grid, known):
            grid = _grid(path, replace(options, header=True))
        for key in (options.row, options.col, *(side.title for side in known)):
            grid = with_joined_column(grid, key)
        usable = usable_columns(grid, options)
        roles = named_roles(grid, _with_known_titles(options, grid, known), usable)
        rest = open_columns(grid, roles[:2], [k for k in usable if k != roles[2]])
        if len(rest) < roles[:2].count(None):
            raise InputError("it needs two columns: a row label and a column label")
        row, col = (rest.pop(0) if role is None else role for role in roles[:2])
        value = roles[2]
        if value is None and rest and not grid.names:
            value = rest[0] if share(grid.sampled(rest[0]), *NUMERIC) == 1 else None
        grid = without_blank_rows(grid, row)
        sides = [cells.column_labels(grid, k) for k in (row, col)]
        rows, cols = (labels[codes] for labels, codes in sides)
        values = None if value is None else cells.column_numbers(grid, value, options)[0]
    names = (grid.names[row], grid.names[col]) if grid.names else ("row", "col")
    return Pairs(rows, cols, values, names)


def _grid(path: Path, options: Options) -> Grid:
    grid, kind = open_content(path, options)
    if not isinstance(grid, Grid):
        raise InputError(f"it is {kind}; pairs come as text, xlsx or Parquet")
    return grid


def _with_known_titles(options: Options, grid: Grid, known: Axes) -> Options:
    """Set `row` and `col` to the columns that have the same names as in the fitted file."""
    names = [plain(name) for name in grid.names or []]
    row, col = (
        names.index(plain(side.title)) if side.title and plain(side.title) in names else None
        for side in known
    )
    if options.row is not None or options.col is not None or row == col:
        return options
    return replace(options, row=row, col=col)


def _has_header(grid: Grid, known: Axes) -> bool:
    """Say whether the first row is text that the fit does not know as labels."""
    top = [cell for cell in grid.sample[0] if cell]
    if any(kind_of(cell) is not Kind.TEXT for cell in top):
        return False
    labelled = [side for side in known if side.values is not None]
    return all((side.find(top, "row") == UNSEEN).all() for side in labelled)
