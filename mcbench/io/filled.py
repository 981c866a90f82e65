"""Writes a filled table as the user's own table, in which only the gaps have changed."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ..atomic import replacing
from ..matrix.frames.arrow_frame import array_with, filled_array, metadata_for
from . import writer
from .formulas import escaped_once, unescaped
from .grid import Grid, Record, StoredAxes, Worksheet
from .layout import cells
from .layout.loaded import Loaded
from .tokens import Kind, kind_of

Words = dict[int, dict[int, Any]]  # new cells, by their column and then their row in the grid

_MAY_HOLD_FORMULA = re.compile(r"[=@]|[-+](?![0-9.]+([,;\t|]|$))")
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?(e[-+]?[0-9]+)?")


def write_filled(
    loaded: Loaded, table: np.ndarray, path: Path, others: Mapping[int, np.ndarray] | None = None
) -> int:
    """Write the table with its gaps taken from `table`, and return how many were filled.

    A gap that is NaN in `table` stays as it was.

    others: for some columns by their position in the file, an object or None for each row.
    """
    grid, entries = loaded.grid, loaded.entries
    if grid is None or loaded.cells is None or loaded.lines is None:
        sheet = writer.Sheet(list(table.T), None)
        if entries.axes.rows.values is not None:
            names = [entries.axes.rows.title, *entries.col_labels.tolist()]
            sheet = writer.Sheet([entries.row_labels, *table.T], names)
        writer.write(sheet, path)
        return int(np.count_nonzero(~np.isnan(table))) - entries.nnz
    observed = np.full((len(grid.columns[0]), len(loaded.value_columns)), np.nan)
    fills = observed.copy()
    observed[loaded.lines] = loaded.cells
    fills[loaded.lines] = np.where(
        np.isnan(loaded.cells), table[loaded.rows][:, loaded.cols], np.nan
    )
    words = _words(loaded, fills, others or {}, writer.output_kind(path))
    is_european = grid.delimiter == ";" or (loaded.decimal == "," and grid.delimiter != ",")
    delimiter = writer.text_delimiter(path, ";" if is_european else ",")
    kind, around = writer.output_kind(path), grid.surround
    if kind == ".xlsx" and around.worksheet:
        _fill_workbook(around.worksheet, loaded, fills, words, path)
    elif delimiter and around.records:
        encoding = "utf-8" if grid.encoding == "utf-8" else "utf-8-sig"  # the mark is for Excel
        with writer.text_file(path, encoding) as file:
            lines = _retyped(grid, around.records(), loaded, fills, words, delimiter)
            file.writelines(line + around.newline for line in lines)
    else:
        sheet = _sheet(grid, loaded, observed, fills, words, kind)
        sheet.delimiter, sheet.decimal = delimiter or ",", loaded.decimal
        writer.write(sheet, path)
    extra = sum(len(own) for k, own in words.items() if k not in loaded.value_columns)
    return int(np.count_nonzero(~np.isnan(fills))) + extra


def _words(loaded: Loaded, fills: np.ndarray, others: Mapping[int, np.ndarray], kind: str) -> Words:
    """Return the new cells that are not plain numbers of the matrix."""
    assert loaded.lines is not None
    if kind == ".npy":
        return {}
    words = {
        k: {
            line: cell
            for line, cell in zip(loaded.lines.tolist(), own, strict=True)
            if cell is not None
        }
        for k, own in others.items()
    }
    for k, (before, after) in loaded.signs.items():
        if k in loaded.value_columns and kind != ".parquet":
            values = fills[:, loaded.value_columns.index(k)]
            words[k] = {
                line: "-" * bool(values[line] < 0)
                + before
                + writer.spelled(abs(float(values[line])), loaded.decimal)
                + after
                for line in np.flatnonzero(~np.isnan(values)).tolist()
            }
    return words


def _fill_workbook(
    place: Worksheet, loaded: Loaded, fills: np.ndarray, words: Words, path: Path
) -> None:
    """Write the workbook again with its formats and other sheets, and formulas as their results."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(place.book), data_only=True)
    page = book[place.title]
    changes: dict[tuple[int, int], Any] = {}
    for i, k in np.argwhere(~np.isnan(fills)).tolist():
        value = float(fills[i, k])  # numbers with decimal commas are text, and so stay alike
        is_text = loaded.decimal == ","
        changes[i, loaded.value_columns[k]] = writer.spelled(value, ",") if is_text else value
    changes |= {(i, k): word for k, own in words.items() for i, word in own.items()}
    for (i, k), new in changes.items():
        cell = page.cell(place.row + i, place.column + k)
        if isinstance(cell, openpyxl.cell.MergedCell):
            page.unmerge_cells(next(str(r) for r in page.merged_cells if cell.coordinate in r))
        page[cell.coordinate] = {"True": True, "False": False}.get(new, new)
        if isinstance(page[cell.coordinate].value, str):
            page[cell.coordinate].data_type = "s"  # never a formula
    for sheet in book.worksheets:
        # Only the cells that exist: a stray one far away would make `iter_rows` create millions.
        for cell in sheet._cells.values():  # noqa: SLF001
            if type(cell.value) in (float, int):  # openpyxl itself would round to 16 digits
                cell.value, cell.data_type = repr(cell.value), "n"
    with replacing(path) as scratch:
        book.save(scratch)


def _retyped(
    grid: Grid,
    records: Iterator[Record],
    loaded: Loaded,
    fills: np.ndarray,
    words: Words,
    delimiter: str,
) -> Iterator[str]:
    """Yield a text file's lines with the gaps filled. Other cells keep even their quotes."""
    mark, rows = re.escape(grid.delimiter), enumerate(fills)
    field = re.compile(f'(?s)(?:^|{mark})((?: *"(?:[^"]|"")*")?[^{mark}]*)')
    for number, (typed, row, is_row) in enumerate(records):
        changes = {}
        if is_row:
            at, line = next(rows)
            for k in np.flatnonzero(~np.isnan(line)).tolist():
                changes[loaded.value_columns[k]] = writer.spelled(float(line[k]), loaded.decimal)
            for k, own in words.items():
                if at in own:
                    changes[k] = writer.as_text(own[at], loaded.decimal)
        elif not number and re.fullmatch('"?sep=."?', typed):
            yield typed if delimiter == grid.delimiter else f"sep={delimiter}"
            continue
        elif grid.delimiter == " " and _is_title(typed, len(row), len(grid.columns)):
            row = [typed]  # its spaces separate words
        if _MAY_HOLD_FORMULA.search(typed):
            safe = {k: new for k, cell in enumerate(row) if (new := escaped_once(cell)) != cell}
            changes = safe | changes
        fields: list[str] = []
        if delimiter == grid.delimiter:
            fields = field.findall(typed) if '"' in typed else typed.split(delimiter)
        if len(fields) != len(row):
            fields = [_quoted(cell, delimiter) for cell in row]
        for k, cell in changes.items():
            fields[k] = _quoted(cell, delimiter, always=fields[k].lstrip().startswith('"'))
        yield delimiter.join(fields)


def _is_title(line: str, words: int, width: int) -> bool:
    return words < width - 1 or (words != width and line.lstrip().startswith("#"))


def _quoted(cell: str, delimiter: str, always: bool = False) -> str:
    if always or delimiter in cell or '"' in cell or "\n" in cell:
        return '"' + cell.replace('"', '""') + '"'
    return cell


def _sheet(
    grid: Grid, loaded: Loaded, observed: np.ndarray, fills: np.ndarray, words: Words, kind: str
) -> writer.Sheet:
    """Lay the table out for a format other than the file's own text."""
    place = {position: k for k, position in enumerate(loaded.value_columns)}
    values = np.where(np.isnan(fills), observed, fills)
    if kind == ".npy":
        return writer.Sheet(list(values[loaded.lines].T), None)
    names = grid.names and [_label(name, grid) for name in grid.names]
    columns: list[Any] = []
    if kind == ".parquet":
        for k, column in enumerate(grid.columns):
            if k in words:
                column = _with_words(column, words[k], grid)
            column = column.take(loaded.lines)
            is_estimated = k in place and k not in words
            if is_estimated and not (grid.is_typed and np.isnan(fills[:, place[k]]).all()):
                at = loaded.lines, place[k]
                column = filled_array(column, values[at], ~np.isnan(fills[at]))
            elif not grid.is_typed:
                column = _typed_column([(cell or "").strip() for cell in column.to_pylist()], grid)
            columns.append(column)
        stored = grid.stored_axes
        return _as_stored(columns, stored) if stored else writer.Sheet(columns, names)
    for k, column in enumerate(grid.columns):
        items = _items(column, grid, keeps_text=kind != ".xlsx")
        if k in place:
            is_new = ~np.isnan(fills[:, place[k]])
            if kind == ".xlsx":  # numbers become numbers, but a flag would be lost
                is_text = [isinstance(c, str) and kind_of(c) is not Kind.FLAGGED for c in items]
                is_new |= np.array(is_text) & ~np.isnan(values[:, place[k]])
            items[is_new] = values[is_new, place[k]].tolist()
        for line, word in words.get(k, {}).items():
            items[line] = word
        columns.append(items)
    sheet, around = writer.Sheet(columns, names), grid.surround
    above = [*around.titles, *around.header] if kind == ".xlsx" else around.header
    if around.header and len(around.header[-1]) == len(columns) - 1:
        above = [*above[:-1], grid.names or []]  # R's header lacks its first cell
    sheet.above = [[_label(cell, grid) for cell in row] for row in above]
    if kind == ".xlsx":
        sheet.below = [[_label(cell, grid) for cell in row] for row in around.footer]
    return sheet


def _with_words(column: Any, words: dict[int, Any], grid: Grid) -> Any:
    gaps = np.zeros(len(column), bool)
    gaps[[*words]] = True
    new = [*words.values()]
    if not grid.is_typed:
        new = [writer.spelled(word, ".") if isinstance(word, float) else word for word in new]
    return array_with(column, new, gaps)


def _as_stored(columns: list[Any], stored: StoredAxes) -> writer.Sheet:
    """Lay columns out as the Parquet file had them, so that pandas gets its labels back."""
    columns = columns[stored.is_range :]
    fields = [f.with_type(c.type) for f, c in zip(stored.schema, columns, strict=True)]
    return writer.Sheet(columns, stored.schema.names, metadata=metadata_for(fields, stored.schema))


def _label(text: str, grid: Grid) -> Any:
    return cells.label_values([text], is_escaped=bool(grid.delimiter)).tolist()[0]


def _typed_column(texts: list[str], grid: Grid) -> Any:
    """Return text as integers or floats if every cell is spelled as Python would spell one."""
    labels = cells.label_values(texts, is_escaped=bool(grid.delimiter))
    numbers = [_number(text) if text else None for text in texts]
    if labels.dtype == object and any(texts) and not any(isinstance(n, str) for n in numbers):
        return pa.array(numbers)
    return labels


def _number(text: str) -> Any:
    """Return the number that is spelled exactly so, or else the text."""
    if not _PLAIN_NUMBER.fullmatch(text):
        return text
    number = int(text) if text.lstrip("-").isdecimal() else float(text)
    return number if repr(number) == text else text


def _items(column: Any, grid: Grid, keeps_text: bool) -> np.ndarray:
    """Return a column's cells as Python objects, with the digits that they were given."""
    if pa.types.is_float32(column.type):
        column = column.cast(pa.string()).cast(pa.float64())  # 0.1, not 0.10000000149
    is_pandas = str(column.type).startswith("extension<pandas")  # Arrow gives a period's number
    items = column.to_pandas().tolist() if is_pandas else column.to_pylist()
    if not grid.is_typed:
        items = [(item or "").strip() for item in items]
        items = [unescaped(item) for item in items] if grid.delimiter else items
        items = items if keeps_text else list(map(_number, items))
    return np.fromiter(items, object, len(items))
