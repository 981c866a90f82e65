"""Builds a matrix from a wide table, which has one row of the matrix on each line."""

from collections import Counter

import numpy as np
import pyarrow as pa

from ....describing.column import Column, Role
from ....describing.description import describe
from ....describing.identifiers import LEAST_RUN
from ....describing.names import names_codes
from ....errors import InputError, warn
from ....kernels.layout import Csr
from ....matrix.assembly import assemble, checked_table
from ....matrix.incomplete import Incomplete
from ....matrix.labels import Axes, Labels
from ...grid import Grid
from ...options import Options
from ...tokens import Kind, is_rising, kind_of
from .. import cells
from ..blanks import blank_rows, is_blank_column, settle_blanks, without_rows
from ..loaded import Loaded, described
from ..names import warn_if_total
from ..row_labels import choose_key, labels_of
from .stray_rows import heading_rows, without_repeated_header
from .table_columns import on_rows, read_columns

_VALUES = Role.NUMBER, Role.TICKS
_LEAST_COUNTER = 5  # rows; fewer count up by chance


def read_table(whole: Grid, usable: list[int], options: Options, file_name: str) -> Loaded:
    grid = without_repeated_header(whole, usable)
    if grid.names:
        usable = [k for k in usable if not is_blank_column(grid, k)] or usable
    found, unpicked, decimal, signs = read_columns(grid, options, usable)
    numeric = [k for k, one in found.items() if not one.is_text and one.role is not Role.LABEL]
    headings = heading_rows(grid, found, [k for k in numeric if k not in unpicked])
    blanks, height = blank_rows(grid, usable[0]), len(grid.columns[0])
    rows = np.delete(np.arange(height), np.r_[headings, blanks])
    columns = on_rows(found, rows) if 0 < len(rows) < height else found
    describe([*columns.values()])
    values = [k for k, one in columns.items() if one.role in _VALUES and not one.is_text]
    columns = {k: one for k, one in columns.items() if k not in unpicked or k not in values}
    values = [k for k in values if k not in unpicked]
    if not values and not (options.takes_text and len(columns) > 1):
        raise InputError(
            "it has no column of values; set index, columns or delimiter, or give a table of "
            "categories to `mcbench impute`"
        )
    _refuse_if_first_counts(grid, options, values)

    labels = [] if options.index is False else _label_columns(columns, values)
    if labels or not values:
        grid = without_rows(grid, np.r_[headings, blanks])
    else:
        grid = without_rows(grid, headings)
        rows = np.delete(np.arange(height), headings)
    before = len(grid.columns[0])
    if values:
        is_labelled = bool(labels or options.columns) or (
            len(values) < len(columns) and usable[0] not in values
        )
        grid, values = settle_blanks(grid, values, is_labelled, options, file_name)
    if len(grid.columns[0]) < before:
        rows = np.setdiff1d(rows, blanks)
    columns = _with_rows(found, columns, rows, values, grid)
    for k in unpicked & {*columns}:
        columns[k].role = Role.LABEL
    table = np.array([columns[k].values for k in values]).reshape(len(values), len(rows)).T

    key, row_labels, at = _rows(grid, labels, options, file_name)
    col_labels, cols = _column_labels(grid, values, options, file_name)
    axes = Axes(row_labels, col_labels)
    if not values:
        csr = Csr(
            np.zeros(axes.shape[0] + 1, np.int64), np.zeros(0, np.int32), np.zeros(0), axes.shape
        )
    elif axes.shape == table.shape:
        csr = checked_table(table, axes).to_csr()
    elif options.duplicates == "error":
        raise _repeated_label(grid, axes, key, at, cols)
    else:
        i, j = np.nonzero(~np.isnan(table))
        csr = assemble(at[i], cols[j], table[i, j], axes, options.duplicates)
    if not options.takes_text:
        _warn_of_left_out(grid, options, columns, values, key, unpicked, file_name)
    _warn_of_guesses(grid, options, values, row_labels, file_name)
    if options.takes_text and len(key) != 1 and labels:
        warn_if_total(grid.columns[labels[0]][-1].as_py(), file_name)

    titles = " and ".join(map(grid.title, key))
    labelled = f"row labels in column {titles}" if key else "no row labels"
    notes = [f"headings and notes skipped: {len(headings)}"] * bool(len(headings))
    has_flags = any(kind_of(row[k]) is Kind.FLAGGED for row in grid.sample[:200] for k in values)
    source = described(", ".join(["a table", labelled, *notes]), grid, decimal, has_flags)
    lines = np.arange(len(table)) if grid.kept is None else grid.kept
    entries = Incomplete(csr, axes, source, is_table=True)
    is_merged = axes.shape != table.shape
    if not is_merged:
        entries.context = [one for k, one in columns.items() if k not in values]
    return Loaded(
        entries, whole, tuple(values), at, cols, decimal, lines=lines, cells=table,
        columns={} if is_merged else columns, signs=signs,
    )  # fmt: skip


def _with_rows(
    found: dict[int, Column], described: dict[int, Column], rows: np.ndarray, values: list[int],
    grid: Grid,
) -> dict[int, Column]:  # fmt: skip
    """Return the described columns on the rows that were kept, with any empty ones at the edges."""
    columns = described
    if len(rows) != len(next(iter(described.values())).values):
        columns = on_rows({k: found[k] for k in described}, rows)
        for k, column in columns.items():
            column.role = described[k].role
    empty = np.full(len(rows), np.nan)
    edges = {k: Column(k, empty, role=Role.NUMBER) for k in values if k not in columns}
    return dict(sorted((columns | edges).items()))


def _label_columns(columns: dict[int, Column], values: list[int]) -> list[int]:
    """Return the columns that may name the rows. Codes among the values are no row's name."""
    first_value = values[0] if values else np.inf
    return [
        k
        for k, column in columns.items()
        if k not in values
        and (k < first_value or column.is_text or not names_codes(column.name or ""))
    ]


def _refuse_if_first_counts(grid: Grid, options: Options, values: list[int]) -> None:
    if grid.names or options.index is not None or options.columns or len(values) < 2 or values[0]:
        return
    first = grid.sampled(0)
    if len(first) >= _LEAST_COUNTER and is_rising(first, by_one=True):
        raise InputError("the first column counts up, and could be labels or values; set index")


def _rows(
    grid: Grid, labels: list[int], options: Options, file_name: str
) -> tuple[list[int], Labels, np.ndarray]:
    """Return the columns that name the rows, the names, and each row's position among those."""
    key = choose_key(grid, labels, options, file_name)
    if not options.takes_text or options.index or options.duplicates != "error" or not key:
        return key, *labels_of(grid, key)
    # To fill a table, its rows need no names.
    if len(key) > 1 or not cells.is_empty(grid.columns[key[0]]).any():
        names, rows = labels_of(grid, key)
        if names.size == len(rows):
            return key, names, rows
        repeated = names.name(int(np.bincount(rows).argmax()))
        warn(
            f"{file_name}: the row label {repeated!r} is repeated, and each line was read as a row "
            "of its own; if they measure the same thing, set duplicates to 'mean'"
        )
    return [], *labels_of(grid, [])


def _column_labels(
    grid: Grid, values: list[int], options: Options, file_name: str
) -> tuple[Labels, np.ndarray]:
    if not grid.names or not values:
        return Labels(len(values)), np.arange(len(values))
    own = [grid.names[k] for k in values]
    if options.takes_text and options.duplicates == "error":
        own = _told_apart(own, values, file_name)
    names = pa.chunked_array([own])
    labels, cols = cells.labels(names, lambda k: f"the name of column {values[k]}", grid.delimiter)
    return Labels(len(labels), labels), cols


def _told_apart(names: list[str], positions: list[int], file_name: str) -> list[str]:
    """To fill a table, its columns need no names. One that is empty or repeated gets its number."""
    counts = Counter(names)
    unclear = [k for k, name in zip(positions, names, strict=True) if counts[name] > 1 or not name]
    if unclear:
        warn(
            f"{file_name}: the names of some columns are empty or repeated "
            f"({', '.join(map(str, unclear[:10]))}), and each was read as a column of its own; if "
            "those of one name measure the same thing, set duplicates to 'mean'"
        )
    pairs = zip(positions, names, strict=True)
    return [name if name and counts[name] == 1 else f"{name} ({k})".strip() for k, name in pairs]


def _warn_of_left_out(
    grid: Grid, options: Options, columns: dict[int, Column], values: list[int], key: list[int],
    unpicked: set[int], file_name: str,
) -> None:  # fmt: skip
    """Name what may have been meant as values. Labels before the first value surely were not."""
    ids = [k for k in key if columns[k].role is Role.LABEL and not columns[k].is_text]
    guessed = [k for k in ids if k > values[0]]
    left_out = [
        k for k in columns if k not in (*values, *unpicked) and (k in guessed or k not in key)
    ]
    if not options.columns:
        left_out = [k for k in left_out if k > values[0] or _has_fractions(columns[k], k == 0)]
    if left_out:
        titles = ", ".join(map(grid.title, left_out))
        warn(
            f"{file_name}: columns of text or codes were left out ({titles}); "
            "to confirm that, set ignore or columns"
        )


def _has_fractions(column: Column, is_first: bool) -> bool:
    return not (is_first or column.is_text or column.is_whole or column.is_gap.all())


def _warn_of_guesses(
    grid: Grid, options: Options, values: list[int], rows: Labels, file_name: str
) -> None:
    if rows.values is not None:
        warn_if_total(rows.name(-1), file_name)
    leading, is_guess = grid.sampled(0), options.index is None and not options.columns
    if values[:1] == [0] and is_guess and len(leading) >= LEAST_RUN and is_rising(leading):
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
