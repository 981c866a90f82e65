"""A column of a file or of a DataFrame, and what its values show."""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np

from . import dates

_PROBED = 100  # rows, which spare most columns a full pass
_MOSTLY = 2 / 3  # of the steps; trading days skip a weekend in one step of five
_EVEN = 0.04  # months that are counted in days or seconds differ by a thirtieth


class Role(Enum):
    NUMBER = "a measurement"
    KEY = "a number that tells rows apart, such as a year"
    NAMES = "text, or codes"
    LABEL = "an id, a rank or a date"
    TICKS = "a mark or a remark, and otherwise a blank"


@dataclass(eq=False)
class Column:
    """`values` are numbers, or positions in `names`. NaN is a gap.

    label: what the user calls it. Only text is taken as a name.
    place: its position in the table that is to be filled, if it is a part of that.
    role: what an option or the file's format has said that it is.
    """

    label: Any
    values: np.ndarray
    names: Any = None
    place: int | None = None
    role: Role | None = None

    @property
    def name(self) -> str | None:
        return self.label if isinstance(self.label, str) else None

    @property
    def is_text(self) -> bool:
        return self.names is not None

    @cached_property
    def is_gap(self) -> np.ndarray:
        return np.isnan(self.values)

    @cached_property
    def is_complete(self) -> bool:
        return not np.isnan(self.values[:_PROBED]).any() and not self.is_gap.any()

    @cached_property
    def is_whole(self) -> bool:
        """Whether it holds numbers, and none has a fraction."""
        if self.is_text:
            return False
        parts = self.values[:_PROBED], self.values
        return not any((np.floor(part) < part).any() for part in parts) and not self.is_gap.all()

    @cached_property
    def first_levels(self) -> np.ndarray:
        """The distinct values of its first rows."""
        first = self.values[:_PROBED]
        return np.unique(first[~np.isnan(first)])

    @cached_property
    def levels(self) -> np.ndarray:
        """Its distinct values, in rising order."""
        return np.unique(self.values[~self.is_gap])

    @cached_property
    def codes(self) -> np.ndarray:
        """Each cell's position among the levels. All gaps share one more."""
        return self.levels.searchsorted(self.values)

    @property
    def is_distinct(self) -> bool:
        return self.is_complete and not self.has_repeats

    @cached_property
    def has_repeats(self) -> bool:
        if len(self.first_levels) < np.count_nonzero(~self.is_gap[:_PROBED]):
            return True
        return bool(len(self.levels) < np.count_nonzero(~self.is_gap))

    @property
    def is_novel(self) -> bool:
        return is_novel(np.bincount(self.codes[~self.is_gap]))

    @cached_property
    def is_regular(self) -> bool:
        """Whether its levels are numbers, most of which are the same step apart."""
        if self.is_text or len(self.levels) < 3:
            return False
        steps = np.diff(self.levels)
        return bool(np.isclose(steps, np.median(steps), rtol=_EVEN, atol=0).mean() >= _MOSTLY)

    @cached_property
    def is_calendar(self) -> bool:
        """Whether it holds dates or periods, as text or as numbers such as 2019 and 201904."""
        if self.names is not None:
            return dates.are_dates(self.names)
        if not self.is_whole or (self.first_levels < dates.FIRST_YEAR).any():
            return False
        return dates.days_of_numbers(self.levels) is not None

    def spread(self, of_names: np.ndarray | None) -> np.ndarray | None:
        """Turn a number for each name into one for each row."""
        if of_names is None:
            return None
        return np.r_[of_names, np.nan][np.nan_to_num(self.values, nan=-1).astype(int)]


def is_novel(counts: np.ndarray) -> bool:
    """Say whether the next row is more likely to have a new value than a known one.

    That chance is the share of the cells whose value occurs once (Good, 1953).
    """
    return len(counts) > 2 and bool(np.count_nonzero(counts == 1) > counts.sum() / 2)


def column_of(label: Any, cells: np.ndarray, place: int | None = None) -> Column:
    """Return the column of some numbers or other objects."""
    import pandas as pd

    if cells.dtype.kind in "biuf":
        return Column(label, cells.astype(float), None, place)
    if cells.dtype.kind == "m" or isinstance(cells[0], pd.Timedelta):
        return Column(label, pd.to_timedelta(cells).total_seconds().to_numpy(), None, place)
    try:
        codes, names = pd.factorize(cells)
    except TypeError:  # lists and the like
        return Column(label, np.where(pd.isna(cells), np.nan, 0), ["…"], place, Role.LABEL)
    if len(names) and all(type(name) in (int, float) for name in names):
        return Column(label, np.r_[names.astype(float), np.nan][codes], None, place)
    return Column(label, np.where(codes < 0, np.nan, codes), names, place)
