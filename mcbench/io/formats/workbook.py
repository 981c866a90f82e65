"""Excel workbooks."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable
from functools import partial
from typing import Any

import pyarrow as pa

from ...errors import InputError, check_memory, unknown, warn
from ..grid import Preview, Row, Start, Worksheet
from ..tokens import NUMERIC, Kind, kind_of
from .source import File, as_input_error

MAX_CELLS = 50_000_000

_STRICT = b"http://purl.oclc.org/ooxml/"
_STRICT_NAMESPACE = re.compile(rb"""(?<==["'])""" + re.escape(_STRICT) + rb"(\w+)/")
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_NOT_CALCULATED = re.compile(
    rb"""calcPr [^>]*(fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false))"""
)
_RECALCULATE = "open the workbook in a spreadsheet and save it, after recalculating"


def read_workbook(file: File) -> Preview:
    with as_input_error("the workbook is damaged ({}); save it again"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter
        parts = _xml_parts(file.data)
        is_strict = _STRICT in parts.get("_rels/.rels", b"")
        data = _as_transitional(parts) if is_strict else file.data
        title, rows = _chosen_sheet(data, file.options.sheet)
        has_formulas = any(map(_FORMULA.search, parts.values()))
        results = _formula_results(data, title, rows) if has_formulas else {}
    is_stale = any(_NOT_CALCULATED.search(xml) for name, xml in parts.items() if "book" in name)
    _check_zeros(results, is_stale, file.name)
    lines = file.lines or range(len(rows))
    lines = range(max(file.options.skip or 0, lines.start), min(lines.stop, len(rows)))
    filled = [k for k in lines if any(rows[k])]
    if not filled:
        raise InputError(f"the sheet {title!r} holds no data")
    top, rows = filled[0] + 1, rows[filled[0] : filled[-1] + 1]
    used = {k for row in rows for k, cell in enumerate(row) if cell}
    left, width = min(used), max(used) + 1 - min(used)
    _check_cells(len(rows) * width)
    rows = [(row[left : left + width] + [""] * width)[:width] for row in rows]

    def decode(start: Start) -> tuple[list[Any], Callable[[int], str]]:
        body = zip(*rows[start.first_row :], strict=True)
        columns = [pa.chunked_array([column], pa.string()) for column in body]
        return columns, lambda k: f"sheet row {top + start.first_row + k}"

    place = None if is_strict else Worksheet(data, title, top, left + 1)  # to be filled in place
    notes, all_rows = [f"sheet {title!r}"], partial(enumerate, rows, top - 1)
    return Preview(
        rows, lambda k: f"row {top + k}", decode, notes, worksheet=place, all_rows=all_rows
    )


def _xml_parts(data: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [part for part in archive.infolist() if part.filename.endswith((".xml", ".rels"))]
        check_memory("the workbook", 3 * sum(part.file_size for part in parts), "save it as CSV")
        return {part.filename: archive.read(part) for part in parts}


def _as_transitional(parts: dict[str, bytes]) -> bytes:
    """Return a strict workbook in the namespaces that openpyxl knows; its cells are the same."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, xml in parts.items():
            usual = _STRICT_NAMESPACE.sub(rb"http://schemas.openxmlformats.org/\1/2006/", xml)
            archive.writestr(name, usual)
    return stream.getvalue()


def _formula_results(data: bytes, title: str, rows: list[Row]) -> dict[str, str]:
    """Return what is stored for each of a sheet's formulas, by the cell's address."""
    import openpyxl

    sheet = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[title]
    sheet.reset_dimensions()
    return {
        cell.coordinate: text
        for cells, row in zip(sheet.iter_rows(), rows, strict=True)
        for cell, text in zip(cells, row, strict=True)
        if cell.data_type == "f"
    }


def _check_zeros(results: dict[str, str], is_stale: bool, file_name: str) -> None:
    """Notice the 0 that XlsxWriter and others store for a formula, which they cannot compute.

    `is_stale` says that the workbook asks to be recalculated, as theirs do.
    """
    zeros = [address for address, text in results.items() if text and not text.strip("0")]
    is_all = len(zeros) == len(results)
    if zeros and is_stale and is_all:
        raise InputError(f"the formula in {zeros[0]} was never computed; {_RECALCULATE}")
    if zeros and (is_stale or (is_all and len(zeros) > 2)):
        warn(
            f"{file_name}: {len(zeros):,} formulas, from {zeros[0]} on, were read as 0 and may "
            f"never have been computed; {_RECALCULATE}"
        )


def refuse_xls(file: File) -> None:
    raise InputError("it is an old .xls or an encrypted workbook; save it as .xlsx or CSV")


def _check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"the sheet spans at least {count:,} cells, and the limit is {MAX_CELLS:,}; "
            "clear stray cells, or save it as CSV"
        )


def _chosen_sheet(data: bytes, wanted: str | int | None) -> tuple[str, list[Row]]:
    import openpyxl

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
    with_data = [title for title in with_data if _has_a_block(sheets[title])] or with_data
    if len(with_data) > 1:
        raise InputError(f"the sheets {', '.join(map(repr, with_data))} all hold data; set sheet")
    return with_data[0], sheets[with_data[0]]


def _has_numbers(rows: list[Row]) -> bool:
    """Say whether a sheet holds more numbers than a cover page would."""
    return sum(kind_of(cell) in NUMERIC for row in rows[:200] for cell in row[:200]) > 2


def _has_a_block(rows: list[Row]) -> bool:
    """Say whether a sheet holds more than a list of years or codes, which has one number a row."""
    numbers = [[cell for cell in row[:200] if kind_of(cell) in NUMERIC] for row in rows[:200]]
    has_fractions = any(kind_of(cell) is Kind.REAL for row in numbers for cell in row)
    return sum(len(row) > 1 for row in numbers) > 1 or has_fractions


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
