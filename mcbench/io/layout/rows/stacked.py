"""Finds tables that stand below each other in one file, with blank lines between them."""

from collections.abc import Iterable
from itertools import groupby, islice, pairwise
from typing import NamedTuple

from ....errors import InputError, unknown
from ...grid import Row
from ...tokens import NUMERIC, Kind, has_number, is_year, kind_of

_TOP_ROWS = 12  # of a block, within which its titles and header end
_LEAST_ROWS = 2  # of data; a lone row below names is a list of settings


class Table(NamedTuple):
    """`lines` counts from 0, and takes in the table's titles."""

    title: str
    names: Row
    lines: range


def find_tables(rows: Iterable[tuple[int, Row]]) -> list[Table]:
    """`rows` pairs each row with its line, counted from 0."""
    found: list[Table] = []
    title, start = "", None
    for is_filled, block in groupby(rows, lambda pair: any(pair[1])):
        if not is_filled:
            continue
        lines, top = zip(*islice(block, _TOP_ROWS), strict=True)
        header = next((k for k in range(len(top)) if _is_header(top[k], top[k + 1 :])), None)
        if header is None and any(has_number(row[1:]) for row in top):
            title, start = "", None  # more rows of the table above
            continue
        start = lines[0] if start is None else start
        titles = top if header is None else top[:header]
        title = " ".join(filter(None, titles[-1])) if titles else title
        if header is not None:
            found.append(Table(title, top[header], range(start if found else 0, 2**62)))
            title, start = "", None
    ended = [a._replace(lines=range(a.lines.start, b.lines.start)) for a, b in pairwise(found)]
    return ended + found[-1:]


def _is_header(row: Row, below: tuple[Row, ...]) -> bool:
    numbers = [cell for cell in row if kind_of(cell) in NUMERIC]
    data = [other for other in below if len(other) == len(row) and has_number(other)]
    if sum(map(bool, row[1:])) < max(len(row) // 2, 1) or len(data) < _LEAST_ROWS:
        return False
    are_years = len(numbers) > 1 and all(map(is_year, numbers)) and not is_year(data[0][-1])
    pairs = list(zip(row, data[0], strict=True))
    return are_years or (
        any(map(_names_a_number, pairs)) and not any(map(_is_number_or_gap, pairs))
    )


def _names_a_number(pair: tuple[str, str]) -> bool:
    cell, below = pair
    return kind_of(cell) is Kind.TEXT and kind_of(below) in NUMERIC


def _is_number_or_gap(pair: tuple[str, str]) -> bool:
    cell, below = pair
    return kind_of(cell) in NUMERIC or (cell.upper() == "NA" and kind_of(below) in NUMERIC)


def differ_unseen(tables: list[Table]) -> bool:
    """Say whether two tables are equally wide under other names, and so would pass for one."""
    return any(
        len(a.names) == len(b.names) and a.names[1:] != b.names[1:] for a, b in pairwise(tables)
    )


def several_tables(tables: list[Table]) -> InputError:
    listed = "; ".join(
        f"{k}, {table.title or ', '.join(filter(None, table.names[:3]))!r} from line "
        f"{table.lines.start + 1}"
        for k, table in enumerate(tables[:20])
    )
    return InputError(
        f"it holds {len(tables)} tables ({listed}); set table to the title or the number of one, "
        "as in --table 0"
    )


def chosen_table(tables: list[Table], wanted: str | int) -> range:
    titled = [table for table in tables if table.title.casefold() == str(wanted).casefold()]
    if len(titled) == 1:
        return titled[0].lines
    if str(wanted).isdecimal() and int(wanted) < max(len(tables), 1):
        return tables[int(wanted)].lines if tables else range(2**62)
    choices = [table.title or k for k, table in enumerate(tables)]
    raise InputError(unknown("table", wanted, choices or [0]))
