"""Finds the columns that, together with a time, tell a table's rows apart."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from . import dates
from .column import Column, Role
from .names import is_nameless, names_axis, names_calendar, names_labels

# Pairs of equal rows that unrelated columns would give. With none, the columns are a key by design.
DUE_PAIRS = 4
_STRAY_REPEATS = 0.02  # of the rows, as when a change of clocks repeats an hour
_MOST_UNKNOWN = 0.1  # of the rows may lack a time or a name; with more, the column is no key
_MOST_COMPANIONS, _MOST_TRIED, _MOST_ANCHORS = 4, 24, 6  # they bound the search in a wide table
_LEAST_STEPS = 5  # fewer numbers are evenly spaced by chance


class Key(NamedTuple):
    """A column that may hold the time, and those that tell its repeats apart.

    is_sure: whether they are surely no measurements.
    """

    anchor: Column
    companions: list[Column]
    is_sure: bool


def joined(codes: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Number the pairs of two columns' codes."""
    pairs = codes * (other.max() + 1) + other
    return pairs if pairs.max() < 4 * len(pairs) else np.unique(pairs, return_inverse=True)[1]


def equal_pairs(codes: np.ndarray) -> float:
    counts = np.bincount(codes).astype(float)
    return float(counts @ (counts - 1) / 2)


def due_pairs(*all_codes: np.ndarray) -> float:
    """Return how many pairs of rows would agree in all these columns, if those were unrelated."""
    pairs = max(math.comb(len(all_codes[0]), 2), 1)
    return pairs * math.prod(equal_pairs(codes) / pairs for codes in all_codes)


def calendar_keys(columns: Sequence[Column]) -> list[Key]:
    """Return the keys that begin with dates, periods or years."""
    anchors = (one for one in columns if one.is_calendar and _is_dated(one))
    return list(_keys(anchors, columns))


def step_keys(columns: Sequence[Column]) -> list[Key]:
    """Return the keys that begin with other steps, such as 1, 2, 3 or w1, w2, w3."""
    anchors = [one for one in columns if one.is_complete and _may_be_steps(one)]
    anchors.sort(key=lambda one: (not _is_named_as_time(one), -len(one.levels)))
    # A rounded measurement is evenly spaced too, and a few others tell its rows apart by chance.
    keys = [
        key._replace(is_sure=False)
        for key in _keys(iter(anchors), columns)
        if key.is_sure or not key.companions or _is_named_as_time(key.anchor)
    ]
    # Subjects are numbered evenly, and their visits may be in months 0, 1, 3 and 12.
    pairs = [(key.anchor, key.companions[0]) for key in keys if len(key.companions) == 1]
    uneven = [(anchor, other) for anchor, other in pairs if not (other.is_text or other in anchors)]
    return keys + [Key(other, [anchor], is_sure=False) for anchor, other in uneven]


def possible_entities(time: Sequence[Column], columns: Sequence[Column]) -> list[Column]:
    """Return the columns that may divide the rows of a time that tells them apart by itself."""
    if not (time[0].is_calendar or _is_named_as_time(time[0])):
        return []
    named = (one for one in columns if one.role is Role.NAMES or _is_named_as_entity(one.name))
    found = [one for one in named if one not in time and _may_accompany(one)]
    return sorted(found, key=lambda one: -len(one.levels))[:_MOST_ANCHORS]


def _keys(anchors: Iterator[Column], columns: Sequence[Column]) -> Iterator[Key]:
    for _, anchor in zip(range(_MOST_ANCHORS), anchors, strict=False):
        companions = _companions(anchor, columns)
        if companions is not None:
            yield Key(anchor, companions, _is_sure(anchor, companions))


def _is_dated(column: Column) -> bool:
    return bool(column.is_gap.mean() <= _MOST_UNKNOWN) and len(column.levels) > 1


def _is_named_as_time(column: Column) -> bool:
    return names_calendar(column.name or "") or names_axis(column.name or "")


def _may_be_steps(column: Column) -> bool:
    if column.name is not None and is_nameless(column.name) and not column.is_text:
        return False  # the numbers of the rows, which a DataFrame would not show
    if column.is_calendar or len(column.levels) < 3:
        return False
    if column.names is not None:
        readers = dates.step_numbers, dates.month_numbers, dates.clock_times
        return any(read(column.names) is not None for read in readers)
    return column.is_regular or _is_named_as_time(column)


def _may_accompany(column: Column) -> bool:
    if column.is_text and column.is_gap.mean() > _MOST_UNKNOWN:
        return False
    if not column.is_text and not (column.is_complete and column.is_whole):
        return False
    is_clock = column.names is not None and dates.clock_times(column.names) is not None
    return len(column.levels) > 1 and (is_clock or len(column.levels) <= len(column.values) / 2)


def _companions(anchor: Column, columns: Sequence[Column]) -> list[Column] | None:
    """Add the column that repeats with the key least often for its chance, until none repeats.

    A key's columns are crossed by design, so they repeat together less than unrelated ones do. A
    measurement with many values would also tell rows apart, but only by chance.
    """
    rows = np.flatnonzero(~anchor.is_gap)
    codes = anchor.codes[rows]
    chosen: list[Column] = []
    if _is_unique(codes):
        return chosen
    free = [one for one in columns if one is not anchor and _may_accompany(one)]
    free = sorted(free, key=lambda one: one.role is Role.NUMBER)[:_MOST_TRIED]
    while not _is_unique(codes):
        surpluses = {one: _surplus(codes, one.codes[rows]) for one in free if one not in chosen}
        useful = [
            one for one, size in surpluses.items() if size < (np.inf if one.is_text else -0.5)
        ]
        if not useful or len(chosen) == _MOST_COMPANIONS:
            return None
        chosen.append(min(useful, key=lambda one: (surpluses[one], not one.is_text)))
        codes = joined(codes, chosen[-1].codes[rows])
    for one in chosen[:-1]:  # a later column may have made it needless
        codes = anchor.codes[rows]
        for other in chosen:
            codes = codes if other is one else joined(codes, other.codes[rows])
        if _is_unique(codes):
            chosen.remove(one)
    return sorted(chosen, key=columns.index)


def _is_unique(codes: np.ndarray) -> bool:
    return equal_pairs(codes) <= _STRAY_REPEATS * len(codes)


def _surplus(codes: np.ndarray, other: np.ndarray) -> float:
    """Return the equal pairs beyond chance, in Poisson deviations; infinity if none is parted."""
    found, due = equal_pairs(joined(codes, other)), due_pairs(codes, other)
    return (found - due) / math.sqrt(due) if due and found < equal_pairs(codes) else np.inf


def _is_sure(anchor: Column, companions: list[Column]) -> bool:
    if not (anchor.is_text or anchor.is_complete):  # its gaps are to be filled, as a number's are
        return False
    is_plainly_time = anchor.is_text or _is_named_as_time(anchor)
    if not companions:
        return is_plainly_time or (anchor.is_regular and len(anchor.levels) >= _LEAST_STEPS)
    codes = anchor.codes
    for one in companions:
        codes = joined(codes, one.codes)
    due = due_pairs(anchor.codes, *(one.codes for one in companions))
    if due >= DUE_PAIRS * (1 + equal_pairs(codes)):
        return True
    are_labels = [one.is_text or is_named_as_key(one.name) for one in companions]
    return all(are_labels) and (is_plainly_time or anchor.is_regular)


def is_named_as_key(name: str | None) -> bool:
    return name is not None and (names_calendar(name) or _is_named_as_entity(name))


def _is_named_as_entity(name: str | None) -> bool:
    return name is not None and names_labels(name) and not names_calendar(name)
