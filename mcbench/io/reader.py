"""The one reader, behind `mcbench.read`, the commands and the `file` dataset."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..describing.column import Role
from ..errors import InputError
from ..matrix.incomplete import Incomplete, as_incomplete
from .formats import arff, arrays, delimited, matlab, statistical, workbook
from .formats.source import File, decompressed, read_bytes, zip_members
from .grid import SAMPLE_ROWS, Grid, Preview
from .layout import cells
from .layout.blanks import blank_rows, usable_columns, without_blank_rows
from .layout.loaded import Loaded
from .layout.rows import stacked
from .layout.rows.header import find_start
from .layout.shape import as_triplets
from .layout.stored_axes import read_with_stored_axes
from .layout.table.wide import read_table
from .layout.triplets import read_triplets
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
    ("Stata", statistical.is_stata, statistical.read_stata),
    ("SPSS", statistical.is_spss, statistical.read_spss),
    ("SAS", statistical.is_sas, statistical.read_sas),
    ("a MATLAB matrix", matlab.is_matlab, matlab.read_matlab),
    ("ARFF", arff.is_arff, arff.read_arff),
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
    missing: Sequence[str | float] | Mapping[Column, Any] = (),
    blanks: str | None = None,
    duplicates: str = "error",
    columns: Sequence[Column] = (),
    table: str | int | None = None,
) -> Incomplete:
    """Read triplets or a wide table. The result's `source` says what the file was taken to be.

    path: a text, xlsx, Parquet, Stata, SPSS, SAS, ARFF, .mat, Matrix Market, .npy or .npz file,
        which may be compressed.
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
    missing: further markers of a missing cell, such as -999, or a dictionary from columns to
        their own, such as {"sugar": 0}.
    blanks: "keep" or "drop" a table's empty rows and edge columns that have no label.
    duplicates: "error", "mean", "last" or "sum", for a cell that is given twice.
    columns: the only columns of a table to take values from, by name, position or a pattern
        such as "LFQ*".
    table: which of several tables in the file, by title or by position from 0; or a .mat
        file's variable.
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
        content, kind = _decoded(path, options)
        if isinstance(content, Preview):
            loaded = _from_preview(content, options, path.name)
        elif isinstance(content, Grid):
            read_grid = partial(_from_grid, content, file_name=path.name)
            loaded = read_with_stored_axes(content, options, read_grid)
        elif options.columns:
            raise InputError(f"it is {kind}, whose columns have no names; leave columns unset")
        else:
            loaded = _from_matrix(content, options, kind)
        has_text = options.takes_text and any(one.names for one in loaded.columns.values())
        if not loaded.entries.nnz and not has_text:
            raise InputError("it has no observed entry")
    warn_of_markers(loaded.entries, loaded.is_triplets, path.name)
    named = [one for one in loaded.columns.values() if one.is_text and one.role is Role.NAMES]
    warn_of_lookalikes(loaded.entries.axes, named if options.takes_text else [], path.name)
    return loaded


def open_content(path: Path, options: Options) -> tuple[Any, str]:
    """Return the file as a grid or an array, and the name of its format."""
    content, kind = _decoded(path, options)
    if isinstance(content, Preview):
        content = content.grid(find_start(content, options))
    return content, kind


def _decoded(path: Path, options: Options) -> tuple[Any, str]:
    file = File(decompressed(read_bytes(path)), path, options)
    kind, decode = next((kind, decode) for kind, matches, decode in FORMATS if matches(file.data))
    content = decode(file)
    if options.table is None or decode is matlab.read_matlab:
        return content, kind
    if not isinstance(content, Preview):
        raise InputError(f"it is {kind}, which holds one table; leave table unset")
    lines = stacked.chosen_table(stacked.find_tables(content.all_rows()), options.table)
    return decode(file._replace(lines=lines)), kind


def _from_preview(preview: Preview, options: Options, file_name: str) -> Loaded:
    """Only a file that cannot be one table is searched to its end for several."""
    try:
        if stacked.differ_unseen(stacked.find_tables(enumerate(preview.rows[:SAMPLE_ROWS]))):
            raise InputError("its header changes")
        return _from_grid(preview.grid(find_start(preview, options)), options, file_name)
    except InputError:
        if len(tables := stacked.find_tables(preview.all_rows())) > 1:
            raise stacked.several_tables(tables) from None
        raise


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
    listed, roles = as_triplets(grid, options)
    if not roles:
        return read_table(grid, usable_columns(grid, options), options, file_name)
    try:
        return read_triplets(listed, roles, options, file_name)
    except cells.EmptyLabelError:  # looking for blank rows first would slow every clean file
        return read_triplets(without_blank_rows(listed, roles.row), roles, options, file_name)
