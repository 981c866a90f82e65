"""The description of a table, which the reader and `impute` share."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np

from . import dates
from .column import Column, Role
from .identifiers import Candidate, is_identifier
from .keys import Key, calendar_keys, is_named_as_key, joined, possible_entities, step_keys
from .names import names_axis, names_calendar
from .relations import likeness
from .timelines import Timeline, grouped, groups_of, timelines_of

_LEAST_PERIODS = 3  # fewer columns make no series
_LEAST_AXIS = 6  # rows; fewer are in order by chance
_LEAST_TICKS = 3
_LEAST_FILLED = 0.25  # of the combinations of a key's levels, which even an unbalanced panel has
_MOSTLY_BLANK = 0.5  # a column of text with so many blanks holds remarks, as "provisional" is
_MANY_ENTITIES = 32  # as a category, most of them would share one latent value
# Of correlation. The same month of another year may be a little more alike than the next month.
_CALENDAR_BONUS = 0.25


@dataclass(frozen=True)
class Description:
    """A table's columns, each with its role, and the keys that begin with a date."""

    columns: list[Column]
    keys: list[Key]

    def having(self, *roles: Role) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def timeline_of_rows(self) -> tuple[Timeline | None, bool]:
        """Return the order in which neighbours are most alike, and if that is beyond chance."""
        timelines = _timelines(self.columns, self.keys)
        timelines += [one for whole in timelines for one in self._divided(whole)]
        if not any(one.is_calendar for one in timelines):
            timelines += self._repeated_measures()
        return self._most_alike(timelines)

    def better_than(self, standing: Timeline, has_groups: bool) -> Timeline:
        """Return the best order of rows that are said to be in one, which may be as they stand.

        has_groups: whether the user has given the groups of `standing`, which then must hold.
        """
        timelines = _timelines(self.columns, self.keys)
        timelines += [one for whole in timelines for one in self._divided(whole)]
        if has_groups:
            groups = standing.groups
            names = [*map(str, range(groups.max() + 1))]
            columns = [Column(None, groups.astype(float), names, role=Role.NAMES), *self.columns]
            timelines = [
                one._replace(groups=groups, entity=())
                for one in _timelines(columns, calendar_keys(columns))
                if not _divides(one.groups, groups)
            ]
        return self._most_alike([*timelines, standing])[0] or standing

    def _most_alike(self, timelines: list[Timeline]) -> tuple[Timeline | None, bool]:
        best, is_alike, most = None, False, -np.inf
        for timeline in timelines:
            measured = self._measured([*timeline.time, *timeline.entity])
            mean, is_sure = likeness(measured, timeline.order(), timeline.groups)
            points = mean + _CALENDAR_BONUS * timeline.is_calendar
            if points > most:
                best, is_alike, most = timeline, is_sure, points
        return best, is_alike

    def timeline_of_columns(self, width: int) -> Timeline | None:
        """Return the columns' times, if every column of numbers is a period."""
        measured = [one for one in self.having(Role.NUMBER, Role.KEY) if one.place is not None]
        if len(measured) < _LEAST_PERIODS or not are_periods([one.label for one in measured]):
            return None
        times = np.full(width, np.nan)
        times[np.array([one.place for one in measured])] = dates.days(
            [one.label for one in measured]
        )
        return Timeline("columns", times, np.zeros(len(times), int), is_calendar=True)

    def _measured(self, without: list[Column]) -> list[Column]:
        """Return the columns that have gaps to fill, or all if none has."""
        own = [one for one in self.having(Role.NUMBER, Role.NAMES) if one not in without]
        return [one for one in own if not one.is_complete] or own

    def _divided(self, whole: Timeline) -> list[Timeline]:
        """Return the timeline for each entity within which the same columns are far more alike.

        Where each patient has days of their own, the time alone tells the rows apart.
        """
        found = []
        for entity in [] if whole.entity else possible_entities(whole.time, self.columns):
            divided = grouped(whole.times, whole.time, [entity])
            measured = self._measured([*whole.time, entity])
            before, after = (
                likeness(measured, one.order(), one.groups)[0] for one in (whole, divided)
            )
            if after > before + _CALENDAR_BONUS:
                found.append(divided)
        return found

    def _repeated_measures(self) -> list[Timeline]:
        """Return a timeline for each column of many entities, with its rows as they stand."""
        found = []
        for column in self.having(Role.NAMES):
            rows = len(column.values)
            if column.is_complete and _MANY_ENTITIES < len(column.levels) <= rows / 2:
                groups = groups_of([column], rows)
                turns = np.empty(rows)
                turns[np.argsort(groups, kind="stable")] = np.arange(rows)
                found.append(Timeline("rows", turns, groups, entity=[column]))
        return found


def _timelines(columns: list[Column], dated: list[Key]) -> list[Timeline]:
    return [one for key in [*dated, *step_keys(columns)] for one in timelines_of(key)]


def _divides(finer: np.ndarray, groups: np.ndarray) -> bool:
    """Say whether rows of one of these groups lie in different ones of the finer."""
    return len(np.unique(joined(groups, finer))) > len(np.unique(groups))


def are_periods(labels: Sequence[Any]) -> bool:
    return all(map(dates.is_period, labels)) and len(set(labels)) == len(labels)


def period_places(labels: Sequence[Any]) -> list[int]:
    """Return the columns whose names begin with a period, if there are enough to be a series."""
    if 0 in labels[:1]:
        return []  # they are positions, which pass through the years in a wide table
    found = [k for k, label in enumerate(labels) if dates.starts_with_period(label)]
    is_one_period = len({dates.leading_period(labels[k]) for k in found}) == 1
    return [] if len(found) < _LEAST_PERIODS or is_one_period else found


def describe(columns: list[Column]) -> Description:
    """Give a role to each column that has none yet, and find the keys."""
    free = dict.fromkeys(column for column in columns if column.role is None)
    for column in free:
        column.role = _own_role(column, columns)
    keys = calendar_keys(columns)
    for column in [*_in_keys(keys), *_leading_steps(columns)]:
        if column.role is Role.NUMBER and column in free:
            column.role = Role.KEY
    for column in _before_periods(columns):
        if column in free and not column.is_text:
            column.role = Role.LABEL
    for column in _tick_boxes(columns, free):
        column.role = Role.TICKS
    return Description(columns, keys)


def _in_keys(keys: list[Key]) -> list[Column]:
    """Return the columns of the sure keys, but for numbers that merely never tie, as ranks do."""
    found = []
    for key in keys:
        if not key.is_sure:
            continue
        places = math.prod(len(one.levels) for one in (key.anchor, *key.companions))
        is_grid = len(key.anchor.values) >= _LEAST_FILLED * places
        found.append(key.anchor)
        found += [one for one in key.companions if is_grid or is_named_as_key(one.name)]
    return found


def _own_role(column: Column, columns: list[Column]) -> Role:
    if column.is_text:
        return Role.LABEL if column.is_calendar or column.is_novel else Role.NAMES
    if not is_identifier(column, columns):
        return Role.NUMBER
    return Role.LABEL if column.is_novel or column.is_distinct else Role.NAMES


def _leading_steps(columns: list[Column]) -> list[Column]:
    """Return the columns before the first measurement that count the rows, or are named as time."""

    def is_step(column: Column) -> bool:
        if column.name is None or not column.is_complete:
            return False
        is_first = column is columns[0]
        if names_axis(column.name) and column.is_distinct and len(column.values) >= _LEAST_AXIS:
            steps = np.diff(column.values)
            if column.is_regular or (steps > 0).all() or (steps < 0).all():
                return True
        if not column.is_whole:
            return False
        is_from_one = column.values.min() in (0, 1) or (np.diff(column.values) == 1).all()
        if is_first and is_from_one and Candidate(column, columns).counts:
            return True
        # A first column called time or day may well be a measurement.
        has_parts = len(columns) > 1 and names_calendar(columns[1].name or "")
        return names_calendar(column.name) and (not is_first or column.is_calendar or has_parts)

    return list(takewhile(lambda one: one.role is not Role.NUMBER or is_step(one), columns))


def _before_periods(columns: list[Column]) -> list[Column]:
    """Return what stands before a series of periods, if text or labels stand there too."""
    periods = period_places([column.label for column in columns])
    before = columns[: periods[0]] if periods else []
    return before if any(one.role in (Role.NAMES, Role.LABEL) for one in before) else []


def _tick_boxes(columns: list[Column], free: Collection[Column]) -> list[Column]:
    """Return the columns whose blanks mean "no". Among ratings, such columns arise by chance."""

    def is_ticked(column: Column) -> bool:
        if column.role not in (Role.NUMBER, Role.NAMES) or column.is_complete:
            return False
        if column.is_text:
            is_remark = len(column.levels) == 1 or column.is_gap.mean() > _MOSTLY_BLANK
            return is_remark and len(column.levels) > 0 and column in free
        if len(column.first_levels) > 1:
            return False
        marks = column.values[~column.is_gap]
        return len(marks) >= _LEAST_TICKS and bool((marks == 1).all())

    ticked = dict.fromkeys(filter(is_ticked, columns))
    if not ticked:
        return []
    others = [one for one in columns if one not in ticked and one.role in (Role.NUMBER, Role.NAMES)]
    return [*ticked] if others and np.mean([one.is_gap.mean() for one in others]) < 0.5 else []
