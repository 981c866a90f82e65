"""What the sampled cells of one column are like. Each cell is classified once."""

from collections import Counter
from functools import cached_property

import numpy as np

from ...describing import dates
from ..tokens import NUMERIC, Kind, is_distinct, kind_of


class Profile:
    def __init__(self, cells: list[str]) -> None:
        self.cells = cells
        self.kinds = Counter(map(kind_of, cells))

    def share(self, *kinds: Kind) -> float:
        """Return the share of these kinds among the cells that are not missing."""
        present = len(self.cells) - self.kinds[Kind.MISSING]
        return sum(self.kinds[kind] for kind in kinds) / max(present, 1)

    @property
    def is_numeric(self) -> bool:
        return self.share(*NUMERIC) > 0.5

    @property
    def is_text(self) -> bool:
        return self.share(Kind.TEXT) > 0.5

    @property
    def has_points(self) -> bool:
        """Whether it holds numbers, and any is typed with a decimal mark."""
        return not self.is_text and bool(self.kinds[Kind.REAL])

    @cached_property
    def has_fractions(self) -> bool:
        reals = [cell for cell in self.cells if self.has_points and kind_of(cell) is Kind.REAL]
        try:
            return not all(float(cell.replace(",", ".")).is_integer() for cell in reals)
        except ValueError:
            return True

    @property
    def gap_share(self) -> float:
        """Among text, only an empty cell is surely a gap."""
        gaps = self.cells.count("") if self.is_text else self.kinds[Kind.MISSING]
        return gaps / max(len(self.cells), 1)

    @cached_property
    def is_distinct(self) -> bool:
        return is_distinct(self.cells)

    @property
    def could_label(self) -> bool:
        """Whether each cell could name its row."""
        return all(self.cells) and self.is_distinct and not self.has_points

    @cached_property
    def is_calendar(self) -> bool:
        spellings = list(dict.fromkeys(self.cells))
        if self.kinds[Kind.INTEGER] == len(self.cells) > 0:
            return dates.days_of_numbers(np.array(spellings, float)) is not None
        return dates.are_dates(spellings)

    @cached_property
    def codes(self) -> np.ndarray:
        numbers: dict[str, int] = {}
        return np.array([numbers.setdefault(cell, len(numbers)) for cell in self.cells], np.int64)
