"""The one reader, behind `mcbench.read`, the commands and the `file` dataset."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..matrix.incomplete import Incomplete, as_incomplete
from . import binary, cells
from .blanks import blank_rows, usable_columns, without_blank_rows
from .delimited import read_text
from .grid import Grid
from .layout import triplet_roles
from .loaded import Loaded
from .options import Column, Options
from .source import as_utf8, decompressed, read_bytes, zip_members
from .triplets import read_triplets
from .wide import read_table

_USUAL_MARKERS = (-99, -99.9, -999, -999.9, -9999, -99999)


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
) -> Incomplete:
    """Read triplets or a wide table. The result's `source` says what the file was taken to be.

    layout: "triplets" or "table".
    row, col, value: the columns of the triplets, by name or by position from 0.
    header, index: whether the first row holds names, and a table's first column labels.
    ignore: columns to leave out. skip: lines above the header.
    delimiter, decimal, encoding: of text. sheet: of a workbook, by name or position.
    missing: further markers of a missing cell, such as -999.
    blanks: "keep" or "drop" a table's empty rows and edge columns that have no label.
    duplicates: "error", "mean", "last" or "sum", for a cell that is given twice.
    """
    options = Options(
        layout, row, col, value, header, index, ignore, skip,
        delimiter, decimal, encoding, sheet, missing, blanks, duplicates,
    )  # fmt: skip
    return load(Path(path).expanduser(), options).entries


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
            loaded = _from_grid(content, options, path.name)
        else:
            loaded = Loaded(_from_matrix(content, options), is_triplets=hasattr(content, "nnz"))
            loaded.entries.source = kind
        if not loaded.entries.nnz:
            raise InputError("it has no observed entry")
    _warn_of_marker(loaded.entries.csr.values, path.name)
    return loaded


def _warn_of_marker(values: np.ndarray, file_name: str) -> None:
    """Warn if the least value is one such as −999, and far from all the others."""
    least = values.min()
    if least in _USUAL_MARKERS:
        count = np.count_nonzero(values == least)
        if count == np.count_nonzero(values < least / 3):
            warn(f"{file_name}: {least:g} was read as a value; if it marks a gap, set missing")


def open_content(path: Path, options: Options) -> tuple[Any, str]:
    """Return a grid, or an array or sparse matrix with its format's name. The bytes decide."""
    data = decompressed(read_bytes(path))
    if data.startswith(b"PAR1") and not data[4:5].isalnum():
        return binary.read_parquet(data), ""
    if data.startswith(b"\x93NUMPY"):
        return binary.read_npy(data), "a NumPy array"
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old .xls or an encrypted workbook; save it as .xlsx or CSV")
    if data.startswith(b"PK\3\4"):
        members = zip_members(data)
        if "[Content_Types].xml" in members:
            from .workbook import read_workbook

            return read_workbook(data, options), ""
        if all(name.endswith(".npy") for name in members):
            return binary.read_npz(data, members), "a SciPy sparse matrix"
        raise InputError(f"the archive holds {len(members)} files; extract the one to read")
    if b"%%matrixmarket" in data[:64].replace(b"\0", b"").lower():
        text = as_utf8(data, options.encoding, path.name)[0].lstrip()
        return binary.read_matrix_market(text), "Matrix Market"
    return read_text(data, options, path.name), ""


def _from_matrix(matrix: Any, options: Options) -> Incomplete:
    if options.layout == "triplets" and isinstance(matrix, np.ndarray):
        given = options.row, options.col, options.value
        at = [str(k if column is None else column) for k, column in enumerate(given)]
        if matrix.ndim != 2 or not all(k.isdecimal() and int(k) < matrix.shape[1] for k in at):
            raise InputError(f"an array of shape {matrix.shape} has no columns {', '.join(at)}")
        rows, cols, values = (matrix[:, int(k)] for k in at)
        entries = Incomplete.from_triplets(rows, cols, values, duplicates=options.duplicates)
    else:
        entries = as_incomplete(matrix, options.duplicates)
    if markers := [
        float(m) for m in options.missing if str(m).lstrip("-").replace(".", "", 1).isdecimal()
    ]:
        entries = Incomplete(
            entries.csr.select(~np.isin(entries.csr.values, markers)), entries.axes
        )
    return entries


def _from_grid(grid: Grid, options: Options, file_name: str) -> Loaded:
    if not grid.sample and len(blank_rows(grid, 0)) == len(grid.columns[0]):
        raise InputError("it has a header but no data")
    usable = usable_columns(grid, options)
    roles = triplet_roles(grid, options, usable)
    if roles:
        try:
            loaded = read_triplets(grid, roles, options)
        except cells.EmptyLabelError:  # looking for blank rows first would slow every clean file
            loaded = read_triplets(without_blank_rows(grid, roles.row), roles, options)
    else:
        loaded = read_table(grid, usable, options, file_name)
    comma = ["decimal commas"] * (loaded.decimal == ",")
    header = [] if grid.is_typed else ["a header" if grid.names else "no header"]
    loaded.entries.source = ", ".join([loaded.entries.source, *grid.notes, *header, *comma])
    return loaded
