"""Signs such as "$" and "%" that stand beside every number of a column."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from ..grid import Row
from ..tokens import NUMERIC, Kind, kind_of

_LEAST_SCALE = 3  # two numbers are always in order
_SIGN = "[%‰$€£¥₹°]|°[CF]"
_SIGNED = re.compile(rf"[-−]?(?P<before>({_SIGN}) ?)?(?P<number>.*\d)(?P<after>\s?({_SIGN}))?")


class Signs(NamedTuple):
    """What stands before and after every number of a column, as "$" or "%" may."""

    before: str
    after: str


def common_signs(words: Iterable[str]) -> Signs | None:
    found = set()
    for word in words:
        match = _SIGNED.fullmatch(word)
        if not match or kind_of(match["number"]) not in NUMERIC or match["number"] == word:
            return None
        found.add(Signs(match["before"] or "", match["after"] or ""))
    return found.pop() if len(found) == 1 and any(*found) else None


def signed_columns(rows: list[Row]) -> dict[int, Signs]:
    """Return the signs of the columns that have some, judging by rows of one width."""
    found = {}
    for k, column in enumerate(zip(*rows, strict=True)):
        if signs := common_signs(cell for cell in column if kind_of(cell) is not Kind.MISSING):
            found[k] = signs
    return found


def is_a_scale(row: Row, signed: dict[int, Signs]) -> bool:
    """Say whether the signed cells are whole numbers in order, as the names 5%, 50% and 95% are."""
    cells = [without_signs(row, signed)[k] for k in signed if common_signs([row[k]])]
    if len(cells) < _LEAST_SCALE or not all(map(str.isdecimal, cells)):
        return False
    steps = [int(after) - int(before) for before, after in pairwise(cells)]
    return min(steps) > 0 or max(steps) < 0


def without_signs(row: Row, signed: dict[int, Signs]) -> Row:
    """Return the row with a bare number for each cell that has its column's signs."""
    bare = list(row)
    for k, signs in signed.items():
        if k < len(row) and common_signs([row[k]]) == signs:
            bare[k] = row[k].replace(signs.before, "").replace(signs.after, "")
    return bare
