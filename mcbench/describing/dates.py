"""Recognises dates and periods in their usual spellings, and turns them into days since 1970."""

import datetime
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

FIRST_YEAR, LAST_YEAR = 1800, 2100  # other whole numbers are seldom years

_MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
_MONTH = (
    "(?P<name>jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    r"|oct(ober)?|nov(ember)?|dec(ember)?)\.?"
)
_ANY_MONTH = _MONTH.replace("?P<name>", "")
_YEAR = "(?P<year>1[89][0-9]{2}|20[0-9]{2}|2100)"
_CLOCK = r"\d{1,2}(:\d\d(:\d\d(\.\d+)?)?|\.\d\d\.\d\d)( ?[ap]m)?"
_UNIT = "(?P<unit>[mqktwhs])"
_WEEKDAY = "(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? "
_SEPARATOR = "[-_/., ]{0,2}"
_PERIODS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(y|yr|x|fy) ?{_YEAR}",
        rf"{_YEAR}(\.0| ?[\[(].*|\*+)?",  # 2019 [YR2019]
        rf"x?{_YEAR}{_SEPARATOR}{_UNIT}(?P<count>\d\d?)",  # 2019M1
        rf"{_UNIT}(?P<count>\d\d?){_SEPARATOR}{_YEAR}",  # Q1 2019
        rf"(?P<count>[1-4])(?P<unit>[qht]){_SEPARATOR}{_YEAR}",  # 1Q2019
        rf"{_YEAR}[-/_:年](?P<count>0?[1-9]|1[0-2])月?",  # 2019-04
        rf"(?P<count>0?[1-9]|1[0-2])[-/]{_YEAR}",  # 04/2019
        rf"{_YEAR}[-/–](\d\d){{1,2}}",  # 2019/20
        rf"{_MONTH}{_SEPARATOR}{_YEAR}",
        rf"{_YEAR}{_SEPARATOR}{_MONTH}",
        rf"{_MONTH}-(?P<year>\d\d)",  # Apr-19, as spreadsheets write it
    )
]
_DATE = re.compile(
    rf"({_WEEKDAY})?"
    r"(\d{4}(?P<a>[-/.])\d\d?(?P=a)\d\d?|\d\d?(?P<b>[-/.])\d\d?(?P=b)(\d\d){1,2}"
    rf"|\d\d?[- .]{{0,2}}{_ANY_MONTH}[- ,]{{0,2}}(\d\d){{1,2}}|{_ANY_MONTH} \d\d?,? \d{{4}})"
    rf"(,?[ T]+{_CLOCK} ?(z|utc|[-+]\d\d:?(\d\d)?)?)?",
    re.IGNORECASE,
)
_BEGINS_WITH_YEAR = re.compile(rf"(y|yr|x|fy)?{_YEAR}(\b|[_qms])", re.IGNORECASE)
_NUMBERED = re.compile(r"([^\W\d]+[-_ .]?)(\d{1,9})")
_MONTHS_IN = {"m": 1, "q": 3, "k": 3, "t": 3, "h": 6, "s": 6}
_TRIED = 200  # spellings, which show what a column holds
_PIVOT = 69  # two digits below this mean 20xx, as in POSIX


def are_dates(cells: Sequence[Any]) -> bool:
    """Say whether distinct cells are dates or periods. This is quick, and needs no pandas."""
    tried = list(cells[:: len(cells) // _TRIED + 1])
    if not all(isinstance(cell, str) for cell in tried):
        return all(_is_typed_date(cell) for cell in tried)
    return bool(tried) and (all(map(_DATE.fullmatch, tried)) or _period_form(tried) is not None)


def is_period(name: Any) -> bool:
    """Say whether a column's name is a date or a period."""
    return are_dates([name if _is_typed_date(name) else str(name)])


def starts_with_period(name: Any) -> bool:
    """Say whether a name is a period, perhaps with more after it, as in "2019 men"."""
    return is_period(name) or bool(_BEGINS_WITH_YEAR.match(str(name)))


def leading_period(name: Any) -> Any:
    """Return the period with which a name starts."""
    found = None if is_period(name) else _BEGINS_WITH_YEAR.match(str(name))
    return found["year"] if found else name


def days(cells: Sequence[Any]) -> np.ndarray:
    """Return the time of each of some distinct cells, or NaN where it has none."""
    if form := _period_form([str(cell) for cell in cells]):
        return np.array([_start_of_period(form.fullmatch(str(cell))) for cell in cells])
    import pandas as pd

    given = pd.Series([cell.start_time if isinstance(cell, pd.Period) else cell for cell in cells])
    # 01/02/2019 can be read in two ways. The wrong one fails, or scatters days that follow on.
    readings = [_parsed(given, is_day_first) for is_day_first in (False, True)]
    return min(readings, key=lambda one: (np.isnan(one).sum(), _scatter(one)))


def days_of_numbers(numbers: np.ndarray) -> np.ndarray | None:
    """Return the times of whole numbers that all read as 2019, as 201904 or as 20190401."""
    for scale in 1, 100, 10_000:
        years = numbers // scale
        if years.min() >= FIRST_YEAR and years.max() <= LAST_YEAR:
            month = {1: np.ones(1), 100: numbers % 100, 10_000: numbers // 100 % 100}[scale]
            day = numbers % 100 if scale == 10_000 else np.ones(1)
            is_valid = min(month.min(), day.min()) >= 1 and month.max() <= 12 and day.max() <= 31
            return months_later(0, 12 * (years - 1970) + month - 1) + day - 1 if is_valid else None
    return None


def months_later(start: Any, months: Any) -> Any:
    """Return the first day of the month that comes so many months after that of `start`."""
    first = np.asarray(start).astype("datetime64[D]").astype("datetime64[M]")
    return (first + np.asarray(months).astype(int)).astype("datetime64[D]").astype(float)


def month_numbers(cells: Sequence[Any]) -> np.ndarray | None:
    """Return 1 to 12 for cells that all name a month."""
    if not all(re.fullmatch(_MONTH, str(cell), re.IGNORECASE) for cell in cells):
        return None
    return np.array([_MONTHS.index(cell[:3].lower()) + 1.0 for cell in cells])


def clock_times(cells: Sequence[Any]) -> np.ndarray | None:
    """Return the share of a day, for cells that are all like 18:30."""
    if not all(re.fullmatch(_CLOCK, str(cell), re.IGNORECASE) for cell in cells):
        return None
    return np.array([_share_of_day(str(cell).lower()) for cell in cells])


def step_numbers(cells: Sequence[Any]) -> np.ndarray | None:
    """Return the numbers of cells that differ only in those, as w9 and w10 do."""
    first = _NUMBERED.fullmatch(str(cells[0]))
    if not first:
        return None
    found = [_NUMBERED.fullmatch(str(cell)) for cell in cells]
    numbers = [float(one[2]) for one in found if one and one[1] == first[1]]
    return np.array(numbers) if len(numbers) == len(cells) else None


def _is_typed_date(cell: Any) -> bool:
    return isinstance(cell, datetime.date | np.datetime64) or type(cell).__name__ == "Period"


def _period_form(cells: list[str]) -> re.Pattern[str] | None:
    return next((form for form in _PERIODS if all(map(form.fullmatch, cells))), None)


def _start_of_period(match: re.Match[str] | None) -> float:
    assert match
    parts = match.groupdict()
    year, count, unit = int(parts["year"]), int(parts.get("count", 1)), parts.get("unit", "m")
    if year < 100:
        year += 2000 if year < _PIVOT else 1900
    if "name" in parts:
        count = _MONTHS.index(parts["name"][:3].lower()) + 1
    if unit.lower() == "w":
        return float(months_later(0, 12 * (year - 1970))) + 7 * (count - 1)
    return float(months_later(0, 12 * (year - 1970) + _MONTHS_IN[unit.lower()] * (count - 1)))


def _parsed(given: Any, is_day_first: bool) -> np.ndarray:
    import pandas as pd

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that the order of day and month is a guess
        found = pd.to_datetime(given, errors="coerce", dayfirst=is_day_first, utc=True)
        if found.isna().any():  # one form does not fit all, as when only some have a time of day
            other = pd.to_datetime(given, errors="coerce", utc=True, format="ISO8601")
            found = min(found, other, key=lambda one: one.isna().sum())
    return (found - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(float) / 86_400


def _scatter(times: np.ndarray) -> float:
    """Return the longest step over the usual one."""
    steps = np.diff(np.unique(times[~np.isnan(times)]))
    return float(steps.max() / np.median(steps)) if len(steps) else 0.0


def _share_of_day(clock: str) -> float:
    hours, minutes, seconds = (*map(int, re.findall(r"\d+", clock)), 0)[:3]
    if clock.endswith("m"):
        hours = hours % 12 + 12 * clock.endswith("pm")
    return (hours + minutes / 60 + seconds / 3600) / 24
