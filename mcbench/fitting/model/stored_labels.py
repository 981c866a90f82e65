"""Writes labels of any usual type as JSON, and reads them back as they were."""

import datetime
import decimal
import fractions
import sys
import uuid
import zoneinfo
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError


class _Tag(NamedTuple):
    kind: type | str  # a name stands for a class of pandas, which is imported only if it is needed
    write: Callable[[Any], Any]
    read: Callable[[Any], Any]

    def matches(self, label: Any) -> bool:
        if isinstance(self.kind, type):
            return isinstance(label, self.kind)
        return "pandas" in sys.modules and isinstance(label, getattr(_pandas(), self.kind))


def _pandas() -> Any:
    import pandas as pd

    return pd


def _all_to_json(labels: Any) -> list[Any]:
    return [to_json(label) for label in labels]


def _write_ticks(time: Any) -> list[Any]:
    return [int(time.astype(np.int64)), time.dtype.str]


def _read_ticks(stored: list[Any]) -> Any:
    return np.int64(stored[0]).astype(stored[1])


def _write_zone(time: Any) -> str | float | None:
    """Return the name of a time's zone, or else its offset in seconds."""
    if time.tzinfo is None:
        return None
    name = getattr(time.tzinfo, "key", None) or getattr(time.tzinfo, "zone", None)
    return name or time.utcoffset().total_seconds()


def _read_zone(zone: str | float) -> datetime.tzinfo:
    if isinstance(zone, str):
        return zoneinfo.ZoneInfo(zone)
    return datetime.timezone(datetime.timedelta(seconds=zone))


def _read_timestamp(stored: list[Any]) -> Any:
    time, zone = _pandas().Timestamp(_read_ticks(stored)), stored[2]
    return time if zone is None else time.tz_localize("UTC").tz_convert(_read_zone(zone))


def _write_datetime(time: datetime.datetime) -> Any:
    zone = _write_zone(time)
    return [time.isoformat(), zone] if isinstance(zone, str) else time.isoformat()


def _read_datetime(stored: Any) -> datetime.datetime:
    if isinstance(stored, str):
        return datetime.datetime.fromisoformat(stored)
    return datetime.datetime.fromisoformat(stored[0]).astimezone(_read_zone(stored[1]))


# The first match is used, so a class comes before those that it derives from.
_TAGS = {
    "tuple": _Tag(tuple, _all_to_json, lambda x: tuple(map(from_json, x))),
    "frozenset": _Tag(frozenset, _all_to_json, lambda x: frozenset(map(from_json, x))),
    "timestamp": _Tag(
        "Timestamp", lambda x: [*_write_ticks(x.asm8), _write_zone(x)], _read_timestamp
    ),
    "duration": _Tag(
        "Timedelta", lambda x: _write_ticks(x.asm8), lambda x: _pandas().Timedelta(_read_ticks(x))
    ),
    "period": _Tag(
        "Period",
        lambda x: [x.ordinal, x.freqstr],
        lambda x: _pandas().Period(ordinal=x[0], freq=x[1]),
    ),
    "interval": _Tag(
        "Interval",
        lambda x: _all_to_json([x.left, x.right, x.closed]),
        lambda x: _pandas().Interval(*map(from_json, x)),
    ),
    "datetime64": _Tag(np.datetime64, _write_ticks, _read_ticks),
    "timedelta64": _Tag(np.timedelta64, _write_ticks, _read_ticks),
    "datetime": _Tag(datetime.datetime, _write_datetime, _read_datetime),
    "date": _Tag(datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": _Tag(datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "timedelta": _Tag(
        datetime.timedelta,
        lambda x: [x.days, x.seconds, x.microseconds],
        lambda x: datetime.timedelta(*x),
    ),
    "bytes": _Tag(bytes, bytes.hex, bytes.fromhex),
    "decimal": _Tag(decimal.Decimal, str, decimal.Decimal),
    "fraction": _Tag(fractions.Fraction, str, fractions.Fraction),
    "uuid": _Tag(uuid.UUID, str, uuid.UUID),
}
_ABSENT = "NA", "NaT"  # pandas' missing labels


def to_json(label: Any) -> Any:
    if isinstance(label, np.generic) and label.dtype.kind not in "mM":
        label = label.item()
    if label is None or isinstance(label, str | int | float):
        return label
    for name in _ABSENT:
        if label is getattr(sys.modules.get("pandas"), name, None):
            return {"absent": name}
    for name, tag in _TAGS.items():
        if tag.matches(label):
            return {name: tag.write(label)}
    raise InputError(f"labels of type {type(label).__name__} cannot be saved; convert them to text")


def from_json(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    ((name, value),) = stored.items()
    if name == "absent" and value in _ABSENT:
        return getattr(_pandas(), value)
    return _TAGS[name].read(value)
