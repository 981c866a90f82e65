"""Builds a matrix from a wide table, which has one row of the matrix on each line."""

import numpy as np
import pyarrow as pa

from ...errors import InputError, warn
from ...matrix.assembly import assemble, check_magnitudes, from_dense
from ...matrix.incomplete import Incomplete
from ...matrix.labels import Axes, Labels
from ..grid import Grid
from ..options import Options
from ..tokens import is_rising, plain
from . import cells
from .blanks import is_blank_column, settle_blanks, without_blank_rows
from .loaded import Loaded, described
from .names import TOTAL_NAME
from .roles import LEAST_RUN, is_prose, label_column


def read_table(grid: Grid, usable: list[int], options: Options, file_name: str) -> Loaded:
    index = label_column(grid, options, usable)
    is_labelled = index is not None
    prose = [k for k in usable if k != index and is_prose(grid, k)]
    usable = [k for k in usable if k != index and k not in prose]
    if not usable:
        raise InputError("it has no column of values; set index or delimiter")
    if index is not None:
        grid = without_blank_rows(grid, index)
    if grid.names:
        usable = [k for k in usable if not is_blank_column(grid, k)]
    grid, usable = settle_blanks(grid, usable, is_labelled, options, file_name)
    height = len(grid.columns[0])

    def namer(k: int) -> str:
        return grid.namer(usable[k // height])(k % height)

    table, decimal = _table_values(grid, usable, options, namer)
    check_magnitudes(table, namer)
    table = table.reshape(len(usable), height).T
    row_labels, rows = Labels(height), np.arange(height)
    col_labels, cols = Labels(len(usable)), np.arange(len(usable))
    if index is not None:
        values, rows = cells.column_labels(grid, index)
        row_labels = Labels(len(values), values)
    if grid.names:
        names = pa.chunked_array([[grid.names[k] for k in usable]])
        values, cols = cells.labels(
            names, lambda k: f"the name of column {usable[k]}", grid.delimiter
        )
        col_labels = Labels(len(values), values)
    axes = Axes(row_labels, col_labels)
    if axes.shape == table.shape:
        csr = from_dense(table, axes)
    elif options.duplicates == "error":
        raise _repeated_label(grid, axes, rows, cols)
    else:
        i, j = np.nonzero(~np.isnan(table))
        csr = assemble(rows[i], cols[j], table[i, j], axes, options.duplicates)
    _warn_of_guesses(grid, options, usable[0], prose, row_labels, file_name)
    labelled = "no row labels" if index is None else f"row labels in column {grid.title(index)}"
    entries = Incomplete(csr, axes, described(f"a table, {labelled}", grid, decimal))
    return Loaded(entries, grid, tuple(usable), rows, cols, decimal)


def _warn_of_guesses(
    grid: Grid, options: Options, first: int, prose: list[int], rows: Labels, file_name: str
) -> None:
    if prose:
        titles = ", ".join(map(grid.title, prose))
        warn(f"{file_name}: text columns were left out ({titles}); to confirm that, set ignore")
    if rows.values is not None and TOTAL_NAME.fullmatch(plain(str(last := rows.name(-1)))):
        warn(f"{file_name}: the last row, {last!r}, was read as data; delete it if it is a summary")
    leading = grid.sampled(first)
    if first == 0 and options.index is None and len(leading) >= LEAST_RUN and is_rising(leading):
        warn(
            f"{file_name}: column {grid.title(first)} rises as ids do, but was read as values; "
            "set index to say whether it holds labels"
        )


def _repeated_label(grid: Grid, axes: Axes, rows: np.ndarray, cols: np.ndarray) -> InputError:
    remedy = "Rename one, or merge them by setting duplicates to 'mean', 'last' or 'sum'"
    if axes.cols.size < len(cols):
        name = axes.cols.name(int(np.bincount(cols).argmax()))
        return InputError(f"the column name {name!r} is repeated. {remedy}")
    row = int(np.bincount(rows).argmax())
    places = " and ".join(map(grid.place, np.flatnonzero(rows == row)[:3].tolist()))
    return InputError(
        f"the row label {axes.rows.name(row)!r} is repeated ({places}). "
        f"If that column holds no labels, set ignore to it. {remedy}"
    )


def _table_values(
    grid: Grid, usable: list[int], options: Options, namer: cells.Namer
) -> tuple[np.ndarray, str]:
    """Return the values column by column. Text is parsed as one, so it has one decimal mark."""
    if all(grid.columns[k].type == pa.string() for k in usable):
        joined = pa.chunked_array([chunk for k in usable for chunk in grid.columns[k].chunks])
        return cells.numbers(joined, options, grid.delimiter, namer)
    return np.concatenate([cells.column_numbers(grid, k, options)[0] for k in usable]), "."
