"""Tells whole numbers that name the rows from those that measure them."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .column import Column
from .evidence import Rules
from .names import is_nameless, names_amount, names_codes, names_labels
from .relations import predicts_another

LEAST_RUN = 10  # so many consecutive numbers are no chance
_LEAST_ROWS = 5  # fewer are distinct in most columns
_LARGE = 1000
_NARROW, _NARROW_AT_FIRST = 0.02, 0.05  # air pressure varies by 3%, but seldom comes first
_MOSTLY_ROUND = 0.75  # of the numbers end in 0, where a tenth of ids do
_LOPSIDED = 0.4  # of the range, below which half of a set of amounts lie, and seldom of ids
_DUE_REPEATS = 7  # a measurement has none once in e⁷, or 1,100, tables


class Candidate:
    """A column of whole numbers, among the others of its table."""

    def __init__(self, column: Column, columns: Sequence[Column]) -> None:
        self.column, self.columns, self.is_first = column, columns, column is columns[0]
        self.low, self.high = np.nanmin(column.values), np.nanmax(column.values)

    @property
    def counts(self) -> bool:
        """Whether it holds each number from its least to its greatest, once."""
        present = np.count_nonzero(~self.column.is_gap)
        is_full = LEAST_RUN <= present == self.high - self.low + 1
        return bool(is_full) and not self.column.has_repeats

    @property
    def is_serial(self) -> bool:
        """Whether its numbers are distinct, and neither dates nor rounded amounts."""
        column = self.column
        if not column.is_distinct or len(column.values) < _LEAST_ROWS or column.is_calendar:
            return False
        return bool(np.mean(column.levels % 10 == 0) < _MOSTLY_ROUND)

    @property
    def numbers_some_rows(self) -> bool:
        """Whether it has gaps, and no number twice. A running total is like that, but in order."""
        column = self.column
        if column.is_complete or column.has_repeats or column.is_calendar:
            return False
        return len(np.unique(np.sign(np.diff(column.values[~column.is_gap])))) > 1

    @cached_property
    def is_unrelated(self) -> bool:
        return not predicts_another(self.column, self.columns)

    @property
    def has_a_twin(self) -> bool:
        """Whether another column has whole numbers of its range, as in a table of counts."""
        others = (one for one in self.columns if one is not self.column and one.is_whole)
        middles = (one.levels[len(one.levels) // 2] for one in others if len(one.levels) > 2)
        return any(self.low <= middle <= self.high for middle in middles)


IDENTIFIER: Rules[Candidate] = Rules(start=-4)


@IDENTIFIER.worth(6)
def _counter(it: Candidate) -> bool:
    """It holds ten or more consecutive numbers, once each, and no other column follows it."""
    return it.counts and it.is_serial and it.is_unrelated


@IDENTIFIER.worth(6)
def _rank(it: Candidate) -> bool:
    """It has gaps, and yet holds each number from 1 to ten or more once, as ranks do."""
    return it.counts and it.low == 1 and not it.column.is_complete


@IDENTIFIER.worth(5)
def _too_distinct(it: Candidate) -> bool:
    """No number repeats, though chance would repeat seven, and no other column follows it."""
    if not (it.is_serial or it.numbers_some_rows):
        return False
    due = math.comb(len(it.column.levels), 2) / (it.high - it.low + 1)
    return due >= _DUE_REPEATS and it.is_unrelated


@IDENTIFIER.worth(3)
def _large(it: Candidate) -> bool:
    """Its numbers are distinct and at least 1,000, and no other column follows or resembles it."""
    return it.is_serial and it.low >= _LARGE and not it.has_a_twin and it.is_unrelated


@IDENTIFIER.worth(3)
def _narrow(it: Candidate) -> bool:
    """Its numbers are distinct, at least 1,000, unlike others, and within 2%, or 5% if first."""
    is_narrow = it.high - it.low < (_NARROW_AT_FIRST if it.is_first else _NARROW) * it.low
    return it.is_serial and it.low >= _LARGE and is_narrow and not it.has_a_twin


@IDENTIFIER.worth(2)
def _first(it: Candidate) -> bool:
    """It is the first column."""
    return it.is_first


@IDENTIFIER.worth(3)
def _named_as_labels(it: Candidate) -> bool:
    """It is first and distinct, holds no dates, and has a name such as `sample` or none."""
    name, column = it.column.name, it.column
    if not it.is_first or name is None or not column.is_distinct:
        return False
    return names_labels(name) and (is_nameless(name) or not column.is_calendar)


@IDENTIFIER.worth(5)
def _named_as_codes(it: Candidate) -> bool:
    """Its name ends in `id` or `code`."""
    return names_codes(it.column.name or "")


@IDENTIFIER.worth(-2)
def _lopsided(it: Candidate) -> bool:
    """Its numbers differ in length and crowd at the low end, and it has no name of a label."""
    if not it.is_serial or (it.column.name is not None and names_labels(it.column.name)):
        return False
    is_low = np.median(it.column.levels) < it.low + _LOPSIDED * (it.high - it.low)
    return bool(is_low) and len(str(int(it.low))) < len(str(int(it.high)))


@IDENTIFIER.worth(-3)
def _named_as_amounts(it: Candidate) -> bool:
    """Its name has a word such as `price`, `income` or `score`, or a unit in brackets."""
    return names_amount(it.column.name or "") and not names_codes(it.column.name or "")


def is_identifier(column: Column, columns: Sequence[Column]) -> bool:
    return (
        len(columns) > 1 and column.is_whole and IDENTIFIER.points(Candidate(column, columns)) > 0
    )
