"""Builds a matrix from a wide table, which has one row of the matrix on each line."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError, warn
from ...matrix.assembly import assemble, check_magnitudes, checked_table
from ...matrix.incomplete import Incomplete
from ...matrix.labels import Axes, Labels
from ..grid import Grid
from ..options import Options
from ..tokens import Kind, is_note, is_rising, kind_of
from . import cells
from .blanks import is_blank_column, settle_blanks, without_blank_rows, without_rows
from .keys import LEAST_RUN, Columns, row_key, sort_columns, texts
from .loaded import Loaded, described
from .names import warn_if_total


def read_table(whole: Grid, usable: list[int], options: Options, file_name: str) -> Loaded:
    grid = _without_repeated_header(whole, usable)
    columns = sort_columns(grid, options, usable)
    usable, is_labelled = columns.values, bool(columns.labels)
    if grid.names:
        usable = [k for k in usable if not is_blank_column(grid, k)]
    if not usable:
        raise InputError("it has no column of values; set index, columns or delimiter")
    if is_labelled:
        grid = without_blank_rows(grid, columns.labels[0])
    grid, usable = settle_blanks(
        grid, usable, is_labelled or bool(options.columns), options, file_name
    )
    table, decimal = _values(grid, usable, options)
    if len(headings := _heading_rows(grid, columns.labels, usable, table)):
        grid, table = without_rows(grid, headings), np.delete(table, headings, axis=0)
    key, row_labels, rows = row_key(grid, columns.labels, options, file_name)
    col_labels, cols = Labels(len(usable)), np.arange(len(usable))
    if grid.names:
        names = pa.chunked_array([[grid.names[k] for k in usable]])
        values, cols = cells.labels(
            names, lambda k: f"the name of column {usable[k]}", grid.delimiter
        )
        col_labels = Labels(len(values), values)
    axes = Axes(row_labels, col_labels)
    if axes.shape == table.shape:
        csr = checked_table(table, axes).to_csr()
    elif options.duplicates == "error":
        raise _repeated_label(grid, axes, key, rows, cols)
    else:
        i, j = np.nonzero(~np.isnan(table))
        csr = assemble(rows[i], cols[j], table[i, j], axes, options.duplicates)
    _warn_of_guesses(grid, options, columns, key, row_labels, file_name)
    titles = " and ".join(map(grid.title, key))
    labelled = f"row labels in column {titles}" if key else "no row labels"
    notes = [f"headings and notes skipped: {len(headings)}"] * bool(len(headings))
    has_flags = any(kind_of(row[k]) is Kind.FLAGGED for row in grid.sample[:200] for k in usable)
    source = described(", ".join(["a table", labelled, *notes]), grid, decimal, has_flags)
    lines = np.arange(len(table)) if grid.kept is None else grid.kept
    entries = Incomplete(csr, axes, source, is_table=True)
    return Loaded(entries, whole, tuple(usable), rows, cols, decimal, lines=lines, cells=table)


def _without_repeated_header(grid: Grid, usable: list[int]) -> Grid:
    """Drop the copies of the header that a restarted logger or joined files leave in the data."""
    if grid.is_typed or not grid.names or len(usable) < 2:
        return grid
    header, dropped = [row for row in grid.surround.header if len(row) == len(grid.names)], []
    for row in filter(any, header):
        found = np.arange(len(grid.columns[0]))
        for k in usable:
            if len(found):
                same = pc.equal(pc.utf8_trim_whitespace(grid.columns[k].take(found)), row[k])
                found = found[cells.to_numpy(same, bool)]
        dropped += found.tolist()
    if not dropped:
        return grid
    sample = [row for row in grid.sample if row not in header]
    return replace(without_rows(grid, np.array(dropped)), sample=sample)


def _heading_rows(
    grid: Grid, labels: list[int], usable: list[int], table: np.ndarray
) -> np.ndarray:
    """Return the rows that hold a heading or a note, not a label whose values are all missing."""
    is_valued = ~np.isnan(table).all(axis=1)
    if grid.is_typed or not labels or is_valued.all() or not is_valued.any():
        return np.zeros(0, int)
    is_blank = np.column_stack([cells.is_empty(grid.columns[k]) for k in usable])
    found = np.flatnonzero(is_blank.all(axis=1))
    has_gaps = np.isnan(table[is_valued]).any()
    if has_gaps and not is_blank[is_valued].any():  # this file spells its gaps out
        return found
    names = np.array(texts(grid, labels[0]), object)
    is_heading = np.array([is_note(name) for name in names[found]], bool)
    is_heading &= not any(map(is_note, names[is_valued][:2000]))
    for k in labels[1:]:
        is_empty = cells.is_empty(grid.columns[k])
        is_heading |= is_empty[found] & ~is_empty[is_valued].any()
    return found[is_heading]


def _warn_of_guesses(
    grid: Grid, options: Options, columns: Columns, key: list[int], rows: Labels, file_name: str
) -> None:
    if left_out := [k for k in columns.doubtful if k not in key]:
        titles = ", ".join(map(grid.title, left_out))
        warn(
            f"{file_name}: columns of text or codes were left out ({titles}); "
            "to confirm that, set ignore or columns"
        )
    if rows.values is not None:
        warn_if_total(rows.name(-1), file_name)
    leading, is_guess = grid.sampled(0), options.index is None and not options.columns
    if columns.values[0] == 0 and is_guess and len(leading) >= LEAST_RUN and is_rising(leading):
        warn(
            f"{file_name}: column {grid.title(0)} rises as ids do, but was read as values; "
            "set index to say whether it holds labels"
        )


def _repeated_label(
    grid: Grid, axes: Axes, key: list[int], rows: np.ndarray, cols: np.ndarray
) -> InputError:
    merge = "if they measure the same thing, set duplicates to 'mean', 'last' or 'sum'"
    if axes.cols.size < len(cols):
        name = axes.cols.name(int(np.bincount(cols).argmax()))
        return InputError(f"the column name {name!r} is repeated. Rename one, or {merge}")
    row = int(np.bincount(rows).argmax())
    places = " and ".join(map(grid.place, np.flatnonzero(rows == row)[:3].tolist()))
    return InputError(
        f"the row label {axes.rows.name(row)!r} is repeated ({places}). "
        f"To keep the rows apart, set ignore to {grid.title(key[0])}; or {merge}"
    )


def _values(grid: Grid, usable: list[int], options: Options) -> tuple[np.ndarray, str]:
    """Return the table, and its decimal mark. An error names all the columns that hold text."""
    height = len(grid.columns[0])

    def namer(k: int) -> str:
        return grid.namer(usable[k // height])(k % height)

    try:
        table, decimal = _table_values(grid, usable, options, namer)
    except cells.NotNumberError as error:
        titles = [grid.title(usable[k]) for k in np.unique(error.positions // height)]
        listed = " and ".join(titles) if len(titles) <= 8 else f"{len(titles)} such columns"
        other = "columns to a pattern that matches only the columns to fill"
        other = f"ignore to {listed} if not numeric, or set {other}"
        raise InputError(error.advice(other)) from None
    check_magnitudes(table, namer)
    return table.reshape(len(usable), height).T, decimal


def _table_values(
    grid: Grid, usable: list[int], options: Options, namer: cells.Namer
) -> tuple[np.ndarray, str]:
    """Return the values column by column. Text is parsed as one, so it has one decimal mark."""
    if all(grid.columns[k].type == pa.string() for k in usable):
        joined = pa.chunked_array([chunk for k in usable for chunk in grid.columns[k].chunks])
        return cells.numbers(joined, options, grid.delimiter, namer)
    parsed = []
    for place, k in enumerate(usable):
        try:
            parsed.append(cells.column_numbers(grid, k, options)[0])
        except cells.NotNumberError as error:
            error.positions += place * len(grid.columns[k])
            raise
    return np.concatenate(parsed), "."
