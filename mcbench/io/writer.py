"""Writes tables as CSV, TSV, xlsx, Parquet or .npy, atomically, with labels that stay text."""

import bz2
import csv
import gzip
import lzma
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..atomic import check_writable, replacing
from ..errors import InputError
from .formulas import escaped
from .layout import cells
from .layout.loaded import Loaded

_TEXT = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_COMPRESSORS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384
_BLOCK_CELLS = 1_000_000


@dataclass
class Sheet:
    """Columns to write: float64 arrays are values, and all others are labels."""

    columns: list[np.ndarray]
    names: list[Any] | None
    delimiter: str = ","
    decimal: str = "."
    encoding: str = "utf-8"

    def rows(self) -> Iterator[tuple[Any, ...]]:
        if self.names is not None:
            yield tuple(self.names)
        step = _BLOCK_CELLS // len(self.columns) + 1
        for first in range(0, len(self.columns[0]), step):
            block = (column[first : first + step].tolist() for column in self.columns)
            yield from zip(*block, strict=True)


def filled_sheet(loaded: Loaded, table: np.ndarray) -> Sheet:
    """Lay a full table out as its file was: order, labels, ignored columns and dialect."""
    grid, entries = loaded.grid, loaded.entries
    if grid is None:
        if entries.axes.rows.values is None:
            return Sheet(list(table.T), None)
        corner = entries.axes.rows.title
        return Sheet([entries.row_labels, *table.T], [corner, *entries.col_labels.tolist()])
    is_text = bool(grid.delimiter)
    values = dict(zip(loaded.value_columns, table[loaded.rows][:, loaded.cols].T, strict=True))
    columns = [
        values[k] if k in values else _passed_through(column, is_text)
        for k, column in enumerate(grid.columns)
    ]
    names = grid.names and [cells.label_values([name], is_text).tolist()[0] for name in grid.names]
    is_european = grid.delimiter == ";" or loaded.decimal == ","
    decimal = loaded.decimal if is_european else "."
    encoding = "utf-8" if grid.encoding == "utf-8" else "utf-8-sig"  # the mark is for Excel
    return Sheet(columns, names, ";" if is_european else ",", decimal, encoding)


def _passed_through(column: Any, is_escaped: bool) -> np.ndarray:
    items = column.to_pylist()
    if cells.is_text(column):
        return cells.label_values([(item or "").strip() for item in items], is_escaped)
    return np.fromiter(items, object, len(items))


def output_kind(path: Path) -> str:
    suffixes = [suffix.lower() for suffix in path.suffixes[-2:]]
    if len(suffixes) == 2 and suffixes[1] in _COMPRESSORS and suffixes[0] in _TEXT:
        return suffixes[0]
    if suffixes and suffixes[-1] in (*_TEXT, ".xlsx", ".parquet", ".npy"):
        return suffixes[-1]
    raise InputError(
        f"cannot tell how to write {path}: end it in .csv, .tsv, .xlsx, .parquet or .npy"
    )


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
    with replacing(path) as scratch:
        if kind in _TEXT:
            opener = _COMPRESSORS.get(path.suffix.lower(), open)
            with opener(scratch, "wt", encoding=sheet.encoding, newline="") as file:
                write_text(sheet, file, sheet.delimiter if kind == ".csv" else _TEXT[kind])
        elif kind == ".xlsx":
            _write_workbook(sheet, scratch)
        elif kind == ".parquet":
            _write_parquet(sheet, scratch)
        else:
            with scratch.open("wb") as file:
                np.save(file, np.column_stack([c for c in sheet.columns if c.dtype == np.float64]))


def write_text(sheet: Sheet, file: Any, delimiter: str) -> None:
    def spell(cell: Any) -> Any:
        if type(cell) is float:
            return repr(cell).removesuffix(".0").replace(".", sheet.decimal) if cell == cell else ""
        return escaped(cell) if isinstance(cell, str) else cell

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
    pa.parquet.write_table(pa.table([pa.array(c) for c in sheet.columns], names=names), path)
