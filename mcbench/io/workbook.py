"""Excel workbooks."""

import datetime
import io
import re
import warnings
from typing import Any

import openpyxl
import pyarrow as pa

from ..errors import InputError, unknown
from .grid import SAMPLE_ROWS, Grid, Row
from .header import find_start
from .options import Options
from .tokens import NUMERIC, kind_of

MAX_CELLS = 50_000_000


def read_workbook(data: bytes, options: Options) -> Grid:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter
            title, rows = _chosen_sheet(data, options.sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets its parsers' own errors through
        raise InputError(f"the workbook is damaged ({error}); save it again") from None
    numbered = [(k + 1, row) for k, row in enumerate(rows) if k >= (options.skip or 0)]
    used = [k for _, row in numbered for k in _ends(row)]
    if not used:
        raise InputError(f"the sheet {title!r} holds no data")
    while not any(numbered[-1][1]):
        numbered.pop()
    while not any(numbered[0][1]):
        numbered.pop(0)
    left, width = min(used), max(used) + 1 - min(used)
    _check_cells(len(numbered) * width)
    rows = [(row[left : left + width] + [""] * width)[:width] for _, row in numbered]
    start = find_start(rows[:SAMPLE_ROWS], options, lambda k: f"row {numbered[k][0]}")
    body = rows[start.first_row :]
    if not body:
        raise InputError("it has a header but no data")
    return Grid(
        [pa.chunked_array([column], pa.string()) for column in zip(*body, strict=True)],
        start.names,
        [row for row in body[:SAMPLE_ROWS] if any(row)],
        lambda k: f"sheet row {numbered[start.first_row + k][0]}",
        [f"sheet {title!r}", *start.notes],
    )


def _ends(row: Row) -> list[int]:
    filled = [k for k, cell in enumerate(row) if cell]
    return filled[:1] + filled[-1:]


def _check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"the sheet spans at least {count:,} cells, and the limit is {MAX_CELLS:,}; "
            "clear stray cells, or save it as CSV"
        )


def _chosen_sheet(data: bytes, wanted: str | int | None) -> tuple[str, list[Row]]:
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
        for computed in (True, False)
    )
    titles = [sheet.title for sheet in values.worksheets]
    if wanted is None:
        titles = [title for title in titles if values[title].sheet_state == "visible"]
    elif str(wanted) in titles:
        titles = [str(wanted)]
    elif str(wanted).isdecimal() and int(wanted) < len(titles):
        titles = [titles[int(wanted)]]
    else:
        raise InputError(unknown("sheet", wanted, titles))
    sheets = {title: _rows(values[title], formulas[title]) for title in titles}
    with_data = [title for title, rows in sheets.items() if _has_numbers(rows)] or titles[:1]
    if len(with_data) > 1:
        raise InputError(f"the sheets {', '.join(map(repr, with_data))} all hold data; set sheet")
    return with_data[0], sheets[with_data[0]]


def _has_numbers(rows: list[Row]) -> bool:
    """Say whether a sheet holds more numbers than a cover page would."""
    return sum(kind_of(cell) in NUMERIC for row in rows[:200] for cell in row[:200]) > 2


def _rows(values: Any, formulas: Any) -> list[Row]:
    values.reset_dimensions()  # many writers declare them wrongly
    rows, count, uncomputed = [], 0, set()
    for cells in values.iter_rows():
        rows.append([_text(cell) for cell in cells])
        count += len(cells) + 1
        _check_cells(count)
        uncomputed |= {
            (cell.row, cell.column)
            for cell in cells
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "row")
        }
    if uncomputed:
        formulas.reset_dimensions()
        for cell in (cell for cells in formulas.iter_rows() for cell in cells):
            if cell.data_type == "f" and (cell.row, cell.column) in uncomputed:
                raise InputError(
                    f"the formula in {cell.coordinate} has no stored result; "
                    "open the workbook in a spreadsheet and save it"
                )
    return rows


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # a label that is shown as 007
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else str(value).strip()
