"""Writes tables as CSV, TSV, xlsx, Parquet or .npy, atomically, with labels that stay text."""

import bz2
import csv
import gzip
import lzma
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..atomic import check_writable, replacing
from ..errors import InputError
from .formulas import escaped

_TEXT = {".csv": ",", ".tsv": "\t", ".txt": "\t", ".tab": "\t", ".gct": "\t"}
_COMPRESSORS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384
_BLOCK_CELLS = 1_000_000


@dataclass
class Sheet:
    """Columns to write, as NumPy or Arrow arrays. A .npy file takes those of float64."""

    columns: list[Any]
    names: list[Any] | None
    delimiter: str = ","
    decimal: str = "."
    encoding: str = "utf-8"
    above: Sequence[Sequence[Any]] = ()  # rows to write in place of the names
    below: Sequence[Sequence[Any]] = ()
    metadata: dict[bytes, bytes] | None = None  # for Parquet
    is_records: bool = False  # a .npy file is to keep every column, under its name

    def rows(self) -> Iterator[tuple[Any, ...]]:
        yield from map(tuple, self.above)
        if self.names is not None and not self.above:
            yield tuple(self.names)
        step = _BLOCK_CELLS // len(self.columns) + 1
        for first in range(0, len(self.columns[0]), step):
            block = (column[first : first + step].tolist() for column in self.columns)
            yield from zip(*block, strict=True)
        yield from map(tuple, self.below)


def output_kind(path: Path) -> str:
    suffixes = [suffix.lower() for suffix in path.suffixes[-2:]]
    if len(suffixes) == 2 and suffixes[1] in _COMPRESSORS and suffixes[0] in _TEXT:
        return suffixes[0]
    if suffixes and suffixes[-1] in (*_TEXT, ".xlsx", ".parquet", ".npy"):
        return suffixes[-1]
    raise InputError(
        f"cannot tell how to write {path}: end it in .csv, .tsv, .xlsx, .parquet or .npy"
    )


def text_delimiter(path: Path, for_csv: str) -> str | None:
    """Return the delimiter that the file's ending asks for, or None if it is not text."""
    kind = output_kind(path)
    return for_csv if kind == ".csv" else _TEXT.get(kind)


@contextmanager
def text_file(path: Path, encoding: str) -> Iterator[Any]:
    opener = _COMPRESSORS.get(path.suffix.lower(), open)
    with replacing(path) as scratch, opener(scratch, "wt", encoding=encoding, newline="") as file:
        yield file


def spelled(number: float, decimal: str) -> str:
    return repr(number).removesuffix(".0").replace(".", decimal) if number == number else ""


def check_output(path: Path, height: int = 0, width: int = 0) -> None:
    """Raise if a table of this size cannot be written to `path`. Call it before a long fit."""
    check_writable(path)
    if output_kind(path) == ".xlsx" and (height >= _SHEET_ROWS or width >= _SHEET_COLUMNS):
        raise InputError(
            f"a worksheet holds {_SHEET_ROWS:,} × {_SHEET_COLUMNS:,} cells, and this table has "
            f"{height:,} × {width:,}; write CSV or Parquet"
        )


def write(sheet: Sheet, path: Path) -> None:
    check_output(path, len(sheet.columns[0]), len(sheet.columns))
    kind = output_kind(path)
    if delimiter := text_delimiter(path, sheet.delimiter):
        with text_file(path, sheet.encoding) as file:
            write_text(sheet, file, delimiter)
        return
    with replacing(path) as scratch:
        if kind == ".xlsx":
            _write_workbook(sheet, scratch)
        elif kind == ".parquet":
            _write_parquet(sheet, scratch)
        else:
            with scratch.open("wb") as file:
                np.save(file, _as_array(sheet))


def _as_array(sheet: Sheet) -> np.ndarray:
    if not sheet.is_records:
        return np.column_stack([c for c in sheet.columns if c.dtype == np.float64])
    # Labels become text, as objects could be saved only by pickle.
    columns = [np.array([*map(str, c)], str) if c.dtype == object else c for c in sheet.columns]
    names = ["row", "column", *(sheet.names or [])[2:]]
    return np.rec.fromarrays(
        columns, [(name, c.dtype) for name, c in zip(names, columns, strict=True)]
    )


def as_text(cell: Any, decimal: str) -> Any:
    if isinstance(cell, float):
        return spelled(float(cell), decimal)
    return escaped(cell) if isinstance(cell, str) else cell


def write_text(sheet: Sheet, file: Any, delimiter: str) -> None:
    spell = partial(as_text, decimal=sheet.decimal)
    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    writer.writerows(map(spell, row) for row in sheet.rows())


def _write_workbook(sheet: Sheet, path: Path) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    def as_cell(value: Any) -> Any:
        is_float = isinstance(value, float)
        if value is None or value == "" or value != value:
            return None
        if isinstance(value, int) and abs(value) < 1e15:
            return value
        text = repr(value) if is_float else str(value)
        if ILLEGAL_CHARACTERS_RE.search(text):
            raise InputError(f"a workbook cannot hold the label {text!r}; write CSV or Parquet")
        cell = WriteOnlyCell(page, text)
        cell.data_type = "n" if is_float else "s"  # all 17 digits, and never a formula
        return cell

    book = openpyxl.Workbook(write_only=True)
    page = book.create_sheet()
    try:
        for row in sheet.rows():
            page.append([as_cell(value) for value in row])
    finally:
        book.save(path)


def _write_parquet(sheet: Sheet, path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet

    names = [str(name) for name in sheet.names or range(len(sheet.columns))]
    columns = [_arrow(c) if isinstance(c, np.ndarray) else c for c in sheet.columns]
    pa.parquet.write_table(pa.table(columns, names=names, metadata=sheet.metadata), path)


def _arrow(column: np.ndarray) -> Any:
    import pyarrow as pa

    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError):  # labels of mixed types
        return pa.array([None if item is None else str(item) for item in column])
