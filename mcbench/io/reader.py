"""The one reader, behind `mcbench.read`, the commands and the `file` dataset."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..matrix.incomplete import Incomplete, as_incomplete
from .formats import arrays, delimited, workbook
from .formats.source import File, decompressed, read_bytes, zip_members
from .grid import Grid, Preview
from .layout import cells
from .layout.blanks import blank_rows, usable_columns, without_blank_rows
from .layout.header import find_start
from .layout.keys import long_table_options, with_joined_column
from .layout.loaded import Loaded
from .layout.roles import triplet_roles
from .layout.stored_axes import read_with_stored_axes
from .layout.triplets import read_triplets
from .layout.wide import read_table
from .options import Column, Options
from .suspects import warn_of_lookalikes, warn_of_markers


def _starts(pattern: bytes) -> Callable[[bytes], bool]:
    return lambda data: bool(re.match(pattern, data))


def _is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\3\4") and "[Content_Types].xml" in zip_members(data)


def _is_matrix_market(data: bytes) -> bool:
    return b"%%matrixmarket" in data[:64].replace(b"\0", b"").lower()


# A format's name, a test of the file's bytes, and its decoder. The first match is used. A decoder
# returns a Grid, a Preview if the header has yet to be found, or a dense or sparse array.
FORMATS: list[tuple[str, Callable[[bytes], bool], Callable[[File], Any]]] = [
    ("Parquet", _starts(b"PAR1(?![0-9A-Za-z])"), arrays.read_parquet),
    ("a NumPy array", _starts(b"\x93NUMPY"), arrays.read_npy),
    ("an old workbook", _starts(b"\xd0\xcf\x11\xe0"), workbook.refuse_xls),
    ("a workbook", _is_workbook, workbook.read_workbook),
    ("a SciPy sparse matrix", _starts(b"PK\3\4"), arrays.read_npz),
    ("Matrix Market", _is_matrix_market, arrays.read_matrix_market),
    ("text", lambda data: True, delimited.read_text),
]


def read(
    path: str | os.PathLike[str],
    *,
    layout: str | None = None,
    row: Column | None = None,
    col: Column | None = None,
    value: Column | None = None,
    header: bool | None = None,
    index: bool | None = None,
    ignore: Sequence[Column] = (),
    skip: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    missing: Sequence[str | float] = (),
    blanks: str | None = None,
    duplicates: str = "error",
    columns: Sequence[Column] = (),
) -> Incomplete:
    """Read triplets or a wide table. The result's `source` says what the file was taken to be.

    path: a text, xlsx, Parquet, Matrix Market, .npy or .npz file, which may be compressed.
    layout: "triplets" or "table". This and the options below override the reader's guesses.
    row, col, value: the columns of the triplets, by name or by position from 0. Several, as in
        "country,series", make one label together.
    header: whether the first row holds names.
    index: whether a table's first column holds labels.
    ignore: columns to leave out of the matrix, by name or by position from 0.
    skip: the number of lines above the header.
    delimiter: what separates the cells of a text file: a character, "::", "tab" or "space".
    decimal: the decimal mark, "." or ",".
    encoding: a text file's encoding, such as "cp1251".
    sheet: a workbook's sheet, by name or by position from 0.
    missing: further markers of a missing cell, such as -999.
    blanks: "keep" or "drop" a table's empty rows and edge columns that have no label.
    duplicates: "error", "mean", "last" or "sum", for a cell that is given twice.
    columns: the only columns of a table to take values from, by name, position or a pattern
        such as "LFQ*".
    """
    given = dict(locals())
    del given["path"]
    return load(Path(path).expanduser(), Options(**given)).entries


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def load(path: Path, options: Options) -> Loaded:
    with naming(path):
        content, kind = open_content(path, options)
        if isinstance(content, Grid):
            loaded = read_with_stored_axes(
                content, options, lambda chosen: _from_grid(content, chosen, path.name)
            )
        else:
            if options.columns:
                raise InputError(f"it is {kind}, whose columns have no names; leave columns unset")
            loaded = _from_matrix(content, options, kind)
        if not loaded.entries.nnz:
            raise InputError("it has no observed entry")
    warn_of_markers(loaded.entries, loaded.is_triplets, path.name)
    warn_of_lookalikes(loaded.entries.axes, path.name)
    return loaded


def open_content(path: Path, options: Options) -> tuple[Any, str]:
    """Return the file as a grid or an array, and the name of its format."""
    data = decompressed(read_bytes(path))
    kind, decode = next((kind, decode) for kind, matches, decode in FORMATS if matches(data))
    content = decode(File(data, path.name, options))
    if isinstance(content, Preview):
        content = content.grid(find_start(content, options))
    return content, kind


def _from_matrix(matrix: Any, options: Options, kind: str) -> Loaded:
    if options.layout == "triplets" and isinstance(matrix, np.ndarray):
        given = options.row, options.col, options.value
        at = [str(k if column is None else column) for k, column in enumerate(given)]
        if matrix.ndim != 2 or not all(k.isdecimal() and int(k) < matrix.shape[1] for k in at):
            raise InputError(f"an array of shape {matrix.shape} has no columns {', '.join(at)}")
        rows, cols, values = (matrix[:, int(k)] for k in at)
        entries = Incomplete.from_triplets(rows, cols, values, duplicates=options.duplicates)
    else:
        entries = as_incomplete(matrix, duplicates=options.duplicates)
    entries = Incomplete(entries.csr, entries.axes, kind, entries.is_table)
    return Loaded(entries, is_triplets=hasattr(matrix, "nnz"))


def _from_grid(grid: Grid, options: Options, file_name: str) -> Loaded:
    if not grid.sample and len(blank_rows(grid, 0)) == len(grid.columns[0]):
        raise InputError("it has a header but no data")
    options = long_table_options(grid, options, usable_columns(grid, options))
    for key in (options.row, options.col) if options.layout != "table" else ():
        grid = with_joined_column(grid, key)
    usable = usable_columns(grid, options)
    roles = triplet_roles(grid, options, usable)
    if not roles:
        return read_table(grid, usable, options, file_name)
    try:
        return read_triplets(grid, roles, options, file_name)
    except cells.EmptyLabelError:  # looking for blank rows first would slow every clean file
        return read_triplets(without_blank_rows(grid, roles.row), roles, options, file_name)
