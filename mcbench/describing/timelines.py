"""Divides a key into the parts of a time and the entity, in each way that its values allow."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from . import dates
from .column import Column
from .keys import Key, joined
from .names import calendar_part


class Timeline(NamedTuple):
    """The time and the entity of each row, or of each column. NaN is an unknown time.

    is_calendar: whether the time is surely one, with all its parts.
    """

    side: str
    times: np.ndarray
    groups: np.ndarray
    time: Sequence[Column] = ()
    entity: Sequence[Column] = ()
    is_calendar: bool = False

    def order(self) -> np.ndarray:
        return np.lexsort((self.times, self.groups))


def grouped(times: np.ndarray, time: Sequence[Column], entity: Sequence[Column]) -> Timeline:
    """Return the rows' timeline. A row whose entity is unknown has no place in time."""
    for column in entity:
        times = np.where(column.is_gap, np.nan, times)
    return Timeline("rows", times, groups_of(entity, len(times)), [*time], [*entity])


class _Part(NamedTuple):
    """A unit that divides a longer one. A whole cycle has at least `full` as its greatest value."""

    unit: str
    first: int
    full: int
    last: int
    days: float = 0.0
    months: int = 0


_MONTH, _DAY = _Part("month", 1, 12, 12, months=1), _Part("day", 1, 28, 31, days=1)
_PARTS_OF = {
    "year": [
        _MONTH,
        _Part("quarter", 1, 4, 4, months=3),
        _Part("week", 1, 52, 53, days=7),
        _Part("day of the year", 1, 365, 366, days=1),
    ],
    "month": [_DAY],
    "day": [_Part("hour", 0, 23, 24, days=1 / 24)],
    "hour": [_Part("minute", 0, 30, 59, days=1 / 1440)],
}
_PARTS_OF["day of the year"] = _PARTS_OF["day"]


def timelines_of(key: Key) -> Iterator[Timeline]:
    """Yield the anchor's own timeline, and then one for each further part that refines it."""
    times, unit = times_of(key.anchor)
    time, rest, is_calendar = [key.anchor], list(key.companions), key.anchor.is_calendar
    while found := _next_part(times, unit, rest):
        yield grouped(times, time, rest)
        column, times, unit, is_certain = found
        is_calendar = is_certain and (is_calendar or len(time) == 1)
        time.append(column)
        rest.remove(column)
    yield grouped(times, time, rest)._replace(is_calendar=is_calendar)


def groups_of(entity: Sequence[Column], rows: int) -> np.ndarray:
    """Number the groups by their names or values, so that the order of the rows plays no part."""
    groups = np.zeros(rows, np.int64)
    for column in entity:
        codes = column.codes
        if column.names is not None:
            ranks = np.argsort(np.argsort(np.array([*map(str, column.names)])))
            codes = ranks[np.nan_to_num(column.values).astype(int)]
        groups = joined(groups, codes)
    return groups


def times_of(column: Column) -> tuple[np.ndarray, str | None]:
    """Return a column's times, which are days if it has dates, and the unit that they reach."""
    if column.is_calendar:
        if column.names is None:
            days = dates.days_of_numbers(column.levels)
            times = None if days is None else np.r_[days, np.nan][column.codes]
        else:
            times = column.spread(dates.days(column.names))
        assert times is not None
        return times, _finest_unit(times[~np.isnan(times)])
    if column.names is not None and (clock := dates.clock_times(column.names)) is not None:
        return _numbers_of(column, clock), None
    numbers = _numbers_of(column, dates.step_numbers(column.names) if column.is_text else None)
    if _fits(numbers, _MONTH) and calendar_part(column.name or "") != "day":
        return dates.months_later(0, numbers - 1), "month"
    return numbers, "day"


def _numbers_of(column: Column, of_names: np.ndarray | None = None) -> np.ndarray:
    if column.names is None:
        return column.values
    numbers = column.spread(dates.month_numbers(column.names) if of_names is None else of_names)
    return np.full(len(column.values), np.nan) if numbers is None else numbers


def _finest_unit(times: np.ndarray) -> str | None:
    if (times % 1).any():
        return None
    moments = times.astype(int).astype("datetime64[D]")
    for unit, code in ("year", "Y"), ("month", "M"):
        if (moments.astype(f"datetime64[{code}]") == moments).all():
            return unit
    return "day"


def _fits(numbers: np.ndarray, part: _Part) -> bool:
    return bool(part.first <= numbers.min() and numbers.max() <= part.last and not any(numbers % 1))


def _next_part(
    times: np.ndarray, unit: str | None, columns: list[Column]
) -> tuple[Column, np.ndarray, str | None, bool] | None:
    """Return the column that best refines the times, the new times, their unit, and if that's sure.

    It is sure if the column has a whole cycle, or the unit's name.
    """
    choices = []
    for column in columns:
        names = column.names
        if names is not None and unit == "day" and (clock := dates.clock_times(names)) is not None:
            return column, times + _numbers_of(column, clock), None, True
        numbers = _numbers_of(column)
        if names is not None and str(names[0])[:1] in "QM" and np.isnan(numbers).any():
            numbers = _numbers_of(column, dates.step_numbers(names))  # Q1, or M01
        for part in _PARTS_OF.get(unit or "", []):
            if _fits(numbers, part):
                is_named = calendar_part(column.name or "") == part.unit
                is_named |= names is not None and dates.month_numbers(names) is not None
                choices.append((is_named, bool(numbers.max() >= part.full), column, numbers, part))
    if not choices:
        return None
    is_named, is_cycle, column, numbers, part = max(choices, key=lambda choice: choice[:2])
    later = times + (numbers - part.first) * part.days
    if part.months:
        starts = dates.months_later(np.nan_to_num(times).astype(int), (numbers - 1) * part.months)
        later = np.where(np.isnan(times), np.nan, starts)
    return column, later, part.unit, is_named or is_cycle
