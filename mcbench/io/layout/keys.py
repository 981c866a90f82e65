"""Tells the columns that describe a row from those that measure it, and finds a key among them."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError, warn
from ...matrix.labels import Labels
from ..grid import SAMPLE_ROWS, Grid
from ..options import Column, Options
from ..tokens import (
    NUMERIC,
    Kind,
    is_decorated,
    is_distinct,
    is_monotone,
    is_rising,
    is_year,
    kind_of,
    plain,
    share,
)
from . import cells
from .names import (
    AXIS_NAME,
    CALENDAR_NAME,
    CODE_NAME,
    ONLY_VALUE_NAME,
    PERIOD_NAME,
    ROLE_NAMES,
    TIME_NAME,
    names_labels,
    period_columns,
)

LEAST_RUN = 10  # this many rising integers are taken as ids rather than chance
_JOINER = " / "
_LEAST_GROUPED = 6  # rows; fewer cannot show that a column names groups


class Columns(NamedTuple):
    """What a wide table's columns are."""

    values: list[int]
    labels: list[int]  # those that may name the rows, the likeliest first
    doubtful: list[int]  # left out, though the user may have meant them as values


def texts(grid: Grid, position: int) -> list[str]:
    return ["" if c is None else str(c).strip() for c in grid.columns[position].to_pylist()]


def _present(grid: Grid, position: int) -> list[str]:
    """Return some of a column's cells that are not missing, from further down if need be."""
    found = grid.sampled(position)
    if not any(found) and cells.is_text(column := grid.columns[position]):
        found = [c.strip() for c in pc.unique(column)[:SAMPLE_ROWS].to_pylist() if c]
    return [cell for cell in found if kind_of(cell) is not Kind.MISSING]


def _is_prose(grid: Grid, position: int, options: Options) -> bool:
    """Say whether a column is words, dates or categories, not numbers that are spelled oddly."""
    if pa.types.is_dictionary(grid.columns[position].type):
        return True
    markers = {str(marker).strip().lower() for marker in options.missing}
    present = [cell for cell in _present(grid, position) if cell.lower() not in markers]
    if len(present) == 1:
        return len(grid.sample) > 2 and share(present, Kind.TEXT) == 1 and not _digits(present[0])
    spellings = list(set(present))
    if share(present, Kind.TEXT) <= 0.5 or share(spellings, Kind.TEXT) < 0.8:
        return False
    return sum(map(is_decorated, spellings)) <= len(spellings) / 2


def _digits(cell: str) -> bool:
    return bool(re.search(r"\d", cell))


def _is_padded_code(found: list[str]) -> bool:
    return any(len(cell) > 1 and cell[0] == "0" and cell.isdecimal() for cell in found)


def _is_code(grid: Grid, position: int, is_leading: bool) -> bool:
    """Say whether a column's numbers are names: ids, or the years of a panel."""
    name, found = grid.names[position] if grid.names else "", grid.sampled(position)
    if name.endswith((":token", ":token_seq")):
        return True
    if is_leading and _is_axis(name, found):
        return True
    if share(found, Kind.REAL) or not any(found):
        return False
    is_dated = is_leading and all(found) and _is_calendar(name)
    is_dated = is_dated and (position > 0 or _starts_a_date(grid))
    return is_dated or bool(CODE_NAME.fullmatch(name)) or (is_leading and _is_padded_code(found))


def _is_calendar(name: str) -> bool:
    return bool(PERIOD_NAME.fullmatch(plain(name)) or CALENDAR_NAME.fullmatch(plain(name)))


def _starts_a_date(grid: Grid) -> bool:
    """Say whether a first column called time or day dates the rows, and is no measurement."""
    has_more_parts = len(grid.names or []) > 1 and _is_calendar((grid.names or [])[1])
    return has_more_parts or all(map(is_year, grid.sampled(0)))


def _is_axis(name: str, found: list[str]) -> bool:
    return len(found) >= _LEAST_GROUPED and bool(AXIS_NAME.fullmatch(name)) and is_monotone(found)


def sort_columns(grid: Grid, options: Options, usable: list[int]) -> Columns:
    picked = {k for pattern in options.columns for k in grid.matching(pattern)}
    first = usable[0]
    is_picked = first in picked and options.index is None and not _is_prose(grid, first, options)
    is_picked &= len(picked) < len(usable)
    labels = [first] if not is_picked and _first_holds_labels(grid, options, first) else []
    periods = period_columns(grid.names)
    # What stands before a series of years describes the rows, if text stands there too.
    series = periods[0] if periods and labels else 0
    values: list[int] = []
    doubtful = []
    for k in usable[len(labels) :]:
        is_leading = not values
        is_prose = k < grid.descriptors or _is_prose(grid, k, options)
        is_free = k not in picked and not (k == first and options.index is False)
        if is_prose or (is_free and (k < series or _is_code(grid, k, is_leading))):
            labels += [k] * (is_prose or is_leading)
            is_plain = is_leading and (is_prose or not share(grid.sampled(k), Kind.REAL))
            doubtful += [k] * (k in picked if picked else not is_plain)
        elif k in picked or not picked:
            values.append(k)
    return Columns(values, [] if options.index is False else labels, doubtful)


def _first_holds_labels(grid: Grid, options: Options, first: int) -> bool:
    if options.index is not None or grid.has_index or grid.descriptors:
        return options.index is not False
    found = grid.sampled(first)
    if len(grid.columns) == 1:
        return False
    is_worded = share(found, Kind.TEXT) > 0.5 or share(found, Kind.FLAGGED) == 1  # 1 d, 2 d
    if is_worded or (grid.names and not grid.names[first]) or _is_padded_code(found):
        return True
    is_whole = all(found) and not share(found, Kind.REAL)
    if grid.names:
        is_counter = len(found) >= LEAST_RUN and is_rising(found, by_one=True)
        name = grid.names[first]
        is_named = names_labels(name) if is_distinct(found) else CODE_NAME.fullmatch(name)
        return is_counter or (is_whole and bool(is_named))
    if len(found) >= 5 and share(found, *NUMERIC) == 1 and is_rising(found, by_one=True):
        raise InputError("the first column counts up, and could be labels or values; set index")
    return False


def _codes(grid: Grid, position: int) -> np.ndarray:
    """Number a column's distinct cells."""
    column = grid.columns[position]
    if not cells.is_text(column):
        column = pa.chunked_array([texts(grid, position)], pa.string())
    encoded = pc.dictionary_encode(pc.utf8_trim_whitespace(column), null_encoding="encode")
    return cells.to_numpy(encoded.combine_chunks().indices, np.int32).astype(np.int64)


def _extended_key(grid: Grid, given: list[int], others: list[int]) -> tuple[list[int], bool]:
    """Return the `others` that help `given` to tell the rows apart, and whether they succeed."""
    height = len(grid.columns[0])
    groups, count, added = np.zeros(height, np.int64), 1, []
    for k in [*given, *others]:
        if count == height and k not in given:
            break
        distinct, groups = np.unique(groups * height + _codes(grid, k), return_inverse=True)
        added += [k] * (len(distinct) > count and k not in given)
        count = len(distinct)
    return added, count == height


def _joined(grid: Grid, key: list[int]) -> pa.ChunkedArray:
    parts = zip(*(texts(grid, k) for k in key), strict=True)
    return pa.chunked_array([[_JOINER.join(p) if any(p) else "" for p in parts]], pa.string())


def row_key(
    grid: Grid, labels: list[int], options: Options, file_name: str
) -> tuple[list[int], Labels, np.ndarray]:
    """Return the columns that name a table's rows, the names, and the position of each row.

    Where the text names groups and not rows, the rows are numbered.
    """
    height = len(grid.columns[0])
    key = _choose_key(grid, labels, options, file_name)
    if not key:
        return key, Labels(height), np.arange(height)
    if len(key) == 1:
        values, rows = cells.column_labels(grid, key[0])
    else:
        values, rows = cells.labels(_joined(grid, key), grid.namer(key[0]), grid.delimiter)
    return key, Labels(len(values), values), rows


def _choose_key(grid: Grid, labels: list[int], options: Options, file_name: str) -> list[int]:
    if not labels:
        return []
    height, first = len(grid.columns[0]), labels[0]
    is_first = first == 0 or options.index is not None or not any(grid.sampled(0))
    more, is_key = _extended_key(grid, [first], labels[1:])
    is_filled = not cells.is_empty(grid.columns[first]).any()
    if is_key and not more and is_filled:
        return [first]
    if options.duplicates != "error" and is_first and is_filled:
        if more:
            warn(
                f"{file_name}: rows that differ in column {grid.title(more[0])} were merged; "
                "leave duplicates unset to keep them apart"
            )
        return [first]
    for k in labels[1:]:
        is_full = not cells.is_empty(grid.columns[k]).any()
        if is_full and (not is_first or k != labels[1] or not is_filled) and _is_unique(grid, k):
            return [k]
    has_nameless = np.all([cells.is_empty(grid.columns[k]) for k in (first, *more)], axis=0).any()
    if is_key and more and not has_nameless:
        return [first, *more]
    is_grouped = height >= _LEAST_GROUPED and _codes(grid, first).max() + 1 <= 0.6 * height
    is_dated = bool(grid.names) and _is_calendar((grid.names or [])[first])  # years may repeat
    is_meant = options.index or (is_first and len(labels) == 1 and not (is_grouped or is_dated))
    return [first] if is_meant else []  # and a repeated or empty label is then refused


def _is_unique(grid: Grid, position: int) -> bool:
    return _extended_key(grid, [position], [])[1]


def separating_columns(grid: Grid, given: list[int], value: int) -> list[int]:
    """Return the columns of repeating labels that tell a long table's repeated cells apart."""
    others = [
        k
        for k in range(len(grid.columns))
        if k not in (*given, value)
        and not share(found := grid.sampled(k), Kind.REAL)
        and len(set(found)) <= max(len(found) / 2, 2)
    ]
    more, is_key = _extended_key(grid, given, others)
    return more if is_key else []


def with_joined_column(grid: Grid, key: Column | None) -> Grid:
    """Add a column for a key such as "country,series", which names several of the grid's."""
    if not isinstance(key, str) or "," not in key or key in (grid.names or []):
        return grid
    try:
        parts = [grid.find(part.strip()) for part in key.split(",")]
    except InputError:
        return grid  # whoever looks the key up will say that it is unknown
    return replace(
        grid,
        columns=[*grid.columns, _joined(grid, parts)],
        names=[*(grid.names or map(str, range(len(grid.columns)))), key],
        sample=[[*row, _JOINER.join(row[k] for k in parts)] for row in grid.sample],
    )


def long_table_options(grid: Grid, options: Options, usable: list[int]) -> Options:
    """Set row, col and value where each line holds a series' labels, a period and one value."""
    is_set = options.layout == "table" or options.index is not None or options.columns
    if not grid.names or len(usable) < 4 or is_set or options.names_triplets:
        return options
    names = {k: plain(grid.names[k]) for k in usable}
    periods = [k for k in usable if PERIOD_NAME.fullmatch(names[k])]
    periods = [k for k in periods if all(found := grid.sampled(k)) and not is_distinct(found)]
    is_named = any(role.fullmatch(name) for role in ROLE_NAMES[:1] for name in names.values())
    if not periods or is_named or period_columns(grid.names):
        return options
    named = [k for k in usable if ONLY_VALUE_NAME.fullmatch(names[k])]
    numeric = [
        k
        for k in usable
        if k not in periods
        and share(grid.sampled(k), *NUMERIC) > 0.5
        and not _is_code(grid, k, is_leading=False)
    ]
    if len(values := named or numeric) != 1:
        return options
    # Flags and footnotes follow the value, and are no part of the key.
    others = [k for k in usable if k < values[0] and k not in periods]
    others = [k for k in others if names[k] and not TIME_NAME.fullmatch(names[k])]
    others = [k for k in others if not share(grid.sampled(k), Kind.REAL)]
    key, is_key = _extended_key(grid, periods[:1], others)
    if not (key and is_key) or any("," in grid.names[k] for k in key):
        return options
    row = key[0] if len(key) == 1 else ",".join(grid.names[k] for k in key)
    return replace(options, row=row, col=periods[0], value=values[0])
