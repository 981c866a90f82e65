"""Builds a matrix from a grid, as triplets or as a wide table."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from ..errors import InputError, warn
from ..matrix.assembly import assemble, check_magnitudes, from_dense
from ..matrix.incomplete import Incomplete
from ..matrix.labels import Axes, Labels
from . import cells
from .grid import Grid
from .layout import Roles, is_prose, label_column, triplet_roles
from .options import Options
from .tokens import TOTAL_NAME, plain


@dataclass
class Loaded:
    """A matrix, with what it takes to write a table back in the shape that it came in."""

    entries: Incomplete
    grid: Grid | None = None  # of a wide table
    value_columns: tuple[int, ...] = ()
    rows: np.ndarray | None = None  # the matrix row of each of the grid's rows
    cols: np.ndarray | None = None
    decimal: str = "."
    is_triplets: bool = False


def interpret(grid: Grid, options: Options, file_name: str) -> Loaded:
    usable = usable_columns(grid, options)
    roles = triplet_roles(grid, options, usable)
    if roles:
        try:
            loaded = _triplets(grid, roles, options)
        except cells.EmptyLabelError:  # looking for blank rows first would slow every clean file
            loaded = _triplets(without_blank_rows(grid, roles.row), roles, options)
    else:
        loaded = _table(grid, usable, options, file_name)
    comma = ["decimal commas"] * (loaded.decimal == ",")
    header = [] if grid.is_typed else ["a header" if grid.names else "no header"]
    loaded.entries.source = ", ".join([loaded.entries.source, *grid.notes, *header, *comma])
    return loaded


def usable_columns(grid: Grid, options: Options) -> list[int]:
    """Return the columns that are not ignored, nor nameless and empty at either edge."""
    ignored = {grid.find(column) for column in options.ignore}
    usable = [k for k in range(len(grid.columns)) if k not in ignored]
    for edge in (0, -1):
        while len(usable) > 1 and _is_blank_column(grid, usable[edge]):
            usable.pop(edge)
    if not usable:
        raise InputError("every column is ignored")
    return usable


def _is_blank_column(grid: Grid, position: int) -> bool:
    if (grid.names and grid.names[position]) or any(grid.sampled(position)):
        return False
    return bool(cells.is_empty(grid.columns[position]).all())


def _blank_rows(grid: Grid, likely: int) -> np.ndarray:
    """Return the rows with nothing in them; one column is looked at first, to save time."""
    rows = np.flatnonzero(cells.is_empty(grid.columns[likely]))
    for column in grid.columns:
        if len(rows):
            rows = rows[cells.is_empty(column.take(rows))]
    return rows


def without_blank_rows(grid: Grid, likely: int) -> Grid:
    blank = _blank_rows(grid, likely)
    if not len(blank):
        return grid
    kept = np.delete(np.arange(len(grid.columns[0])), blank)
    if not len(kept):
        raise InputError("it holds no data")
    columns = [column.take(kept) for column in grid.columns]
    return replace(grid, columns=columns, place=lambda k: grid.place(int(kept[k])))


def column_namer(grid: Grid, position: int) -> cells.Namer:
    return lambda k: f"{grid.place(k)}, column {grid.title(position)}"


def _triplets(grid: Grid, roles: Roles, options: Options) -> Loaded:
    def side(position: int) -> tuple[Labels, np.ndarray]:
        namer = column_namer(grid, position)
        return Labels.sorted(*cells.labels(grid.columns[position], namer, grid.delimiter))

    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        sides = [pool.submit(side, position) for position in roles[:2]]
        column, namer = grid.columns[roles.value], column_namer(grid, roles.value)
        values, decimal = pool.submit(
            cells.numbers, column, options, grid.delimiter, namer
        ).result()
        (row_labels, rows), (col_labels, cols) = (future.result() for future in sides)
    axes = Axes(row_labels, col_labels)
    entries = Incomplete(assemble(rows, cols, values, axes, options.duplicates, grid.place), axes)
    entries.source = "triplets (row = column {}, col = {}, value = {})".format(
        *map(grid.title, roles)
    )
    return Loaded(entries, decimal=decimal, is_triplets=True)


def _table(grid: Grid, usable: list[int], options: Options, file_name: str) -> Loaded:
    index = label_column(grid, options, usable)
    is_labelled = index is not None
    prose = [k for k in usable if k != index and is_prose(grid, k)]
    usable = [k for k in usable if k != index and k not in prose]
    if not usable:
        raise InputError("it has no column of values; set index or delimiter")
    if index is not None:
        grid = without_blank_rows(grid, index)
    if grid.names:
        usable = [k for k in usable if not _is_blank_column(grid, k)]
    grid, usable = _settle_blanks(grid, usable, is_labelled, options, file_name)
    height = len(grid.columns[0])

    def namer(k: int) -> str:
        return column_namer(grid, usable[k // height])(k % height)

    table, decimal = _table_values(
        [grid.columns[k] for k in usable], options, grid.delimiter, namer
    )
    check_magnitudes(table, namer)
    table = table.reshape(len(usable), height).T
    row_labels, rows = Labels(height), np.arange(height)
    col_labels, cols = Labels(len(usable)), np.arange(len(usable))
    if index is not None:
        column = grid.columns[index]
        values, rows = cells.labels(column, column_namer(grid, index), grid.delimiter)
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
    if prose:
        titles = ", ".join(map(grid.title, prose))
        warn(f"{file_name}: text columns were left out ({titles}); name them in ignore to agree")
    if is_labelled and TOTAL_NAME.fullmatch(plain(str(last := row_labels.name(-1)))):
        warn(f"{file_name}: the last row, {last!r}, was read as data; delete it if it is a summary")
    entries = Incomplete(csr, axes)
    labelled = "no row labels" if index is None else f"row labels in column {grid.title(index)}"
    entries.source = f"a table, {labelled}"
    return Loaded(entries, grid, tuple(usable), rows, cols, decimal)


def _repeated_label(grid: Grid, axes: Axes, rows: np.ndarray, cols: np.ndarray) -> InputError:
    remedy = "Rename one, or merge them by setting duplicates to 'mean', 'last' or 'sum'"
    if axes.cols.size < len(cols):
        name = axes.cols.name(int(np.bincount(cols).argmax()))
        return InputError(f"the column name {name!r} is repeated. {remedy}")
    row = int(np.bincount(rows).argmax())
    places = " and ".join(map(grid.place, np.flatnonzero(rows == row)[:3].tolist()))
    return InputError(
        f"the row label {axes.rows.name(row)!r} is repeated ({places}). {remedy}; "
        "if that column holds no labels, name it in ignore"
    )


def _table_values(
    columns: list[Any], options: Options, delimiter: str, namer: cells.Namer
) -> tuple[np.ndarray, str]:
    """Return the values column by column. Text is parsed as one, so it has one decimal mark."""
    if all(column.type == pa.string() for column in columns):
        joined = pa.chunked_array([chunk for column in columns for chunk in column.chunks])
        return cells.numbers(joined, options, delimiter, namer)
    height = len(columns[0])
    parts = [
        cells.numbers(column, options, delimiter, lambda k, at=at * height: namer(at + k))[0]  # type: ignore[misc]
        for at, column in enumerate(columns)
    ]
    return np.concatenate(parts), "."


def _settle_blanks(
    grid: Grid, usable: list[int], is_labelled: bool, options: Options, file_name: str
) -> tuple[Grid, list[int]]:
    """Decide whether nameless empty rows and edge columns belong to the matrix."""
    outer = [*range(0 if is_labelled else usable[0]), *range(usable[-1] + 1, len(grid.columns))]
    ignored = {grid.find(column) for column in options.ignore}
    edges = [k for k in outer if not grid.names and k not in ignored and _is_blank_column(grid, k)]
    blank = np.zeros(0) if is_labelled else _blank_rows(grid, usable[0])
    if grid.is_typed or not (edges or len(blank)):
        return grid, usable
    sampled = [row[k] for row in grid.sample for k in usable]
    keeps = options.blanks == "keep" if options.blanks else "" in sampled
    spells_missing = any(cell and cell.lower() in cells.MISSING for cell in sampled)
    if options.blanks is None and (keeps or not spells_missing):
        warn(
            f"{file_name} has {len(blank)} empty rows and {len(edges)} empty columns without "
            f"labels, which were {'kept' if keeps else 'dropped'}; set blanks to 'keep' or 'drop'"
        )
    if keeps:
        return grid, sorted(usable + edges)
    return (grid if is_labelled else without_blank_rows(grid, usable[0])), usable
