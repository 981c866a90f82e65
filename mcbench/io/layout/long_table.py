"""Recognises a long table, in which each line has several labels and one value."""

from typing import Any

from ...describing.keys import DUE_PAIRS, due_pairs
from ...describing.names import names_codes, names_period, plain
from ..grid import Grid
from ..options import Options
from .blanks import usable_columns
from .names import ONLY_VALUE_NAME, ROW_NAME, TIME_NAME
from .profile import Profile
from .row_labels import column_codes, extended_key


def long_table_options(grid: Grid, options: Options) -> dict[str, Any] | None:
    """Return the options row, col and value that read it as triplets, if it is one."""
    usable, names = usable_columns(grid, options), grid.names
    if not names or len(usable) < 4 or any(ROW_NAME.fullmatch(plain(names[k])) for k in usable):
        return None
    columns = {k: Profile(grid.sampled(k)) for k in usable}
    periods = [k for k, one in columns.items() if _is_period(one, names[k])]
    numeric = [k for k, one in columns.items() if one.is_numeric and k not in periods]
    values = [k for k in usable if ONLY_VALUE_NAME.fullmatch(plain(names[k]))]
    values = values or [k for k in numeric if columns[k].has_points or not names_codes(names[k])]
    if len(values) != 1:
        return None
    (value,) = values
    others = [k for k in usable if k not in (value, *periods) and not columns[k].has_points]
    others = [k for k in others if names[k] and not TIME_NAME.fullmatch(plain(names[k]))]
    # Flags and footnotes follow the value, and are no part of the key.
    before = [k for k in others if k < value]
    is_usual = bool(before) and (not periods or names_period(names[periods[0]]))
    others = before or [k for k in others if not columns[k].gap_share]
    if periods and not is_usual and not _is_a_series(columns[periods[0]]):
        return None
    if periods:
        key = _key_beside(grid, periods[0], others)
    else:
        is_text = [k for k in others if columns[k].is_text and not columns[k].is_distinct]
        key = [] if columns[value].gap_share else _key_of_a_grid(grid, is_text)
    if not key or any("," in names[k] for k in key):
        return None
    *rows, col = key
    # Triplets would lose a further measurement. For `read`, it may be a bound or a weight.
    may_lose = not options.takes_text and max(key) < value
    measured = [k for k in numeric if k != value and columns[k].has_points]
    if not may_lose and any(_varies_within(grid, rows, k) for k in measured):
        return None
    row = rows[0] if len(rows) == 1 else ",".join(names[k] for k in rows)
    return {"row": row, "col": col, "value": value}


def _is_period(column: Profile, name: str) -> bool:
    is_repeated = all(column.cells) and not column.is_distinct
    return is_repeated and (names_period(name) or column.is_calendar)


def _is_a_series(period: Profile) -> bool:
    return period.is_calendar and 2 < len(set(period.cells)) <= len(period.cells) / 2


def _varies_within(grid: Grid, series: list[int], k: int) -> bool:
    """Say whether a column changes along a series, as its latitude or its unit would not."""
    keys = [tuple(row[part] for part in series) for row in grid.sample]
    return len(set(zip(keys, grid.sampled(k), strict=True))) > len(set(keys))


def _key_beside(grid: Grid, period: int, others: list[int]) -> list[int]:
    """Return the columns that name a series, and then the period, if they tell the lines apart."""
    series, is_key = extended_key(grid, [period], others)
    if not (series and is_key) or extended_key(grid, series, [])[1]:
        return []
    if names_period((grid.names or [])[period]):
        return [*series, period]
    due = due_pairs(*(column_codes(grid, k) for k in [*series, period]))
    is_by_design = due >= min(DUE_PAIRS, len(grid.columns[0]) / 10)
    return [*series, period] if is_by_design else []


def _key_of_a_grid(grid: Grid, others: list[int]) -> list[int]:
    """Return two columns whose pairs never repeat, and are most but not all that could occur."""
    key, is_key = extended_key(grid, [], others)
    if not is_key or len(key) != 2:
        return []
    rows, cols = (column_codes(grid, k) for k in key)
    cells = (rows.max() + 1) * (cols.max() + 1)
    return key if cells / 2 < len(rows) < cells else []
