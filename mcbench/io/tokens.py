"""What a cell's text looks like. The guesses about a file's structure rest on this."""

import re
from enum import Enum
from functools import lru_cache
from itertools import pairwise

MISSING = ("", "na", "n/a", "nan", "-nan", "null", "none", "?", "#n/a", "<na>", "-", ".")
TRUTHS = {"true": "1", "false": "0"}

_NUMBER = re.compile(
    r"[-+−]?((\d+([.,' \u00a0\u202f’]\d{3})*([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?"
    r"|inf|infinity)|true|false",
    re.IGNORECASE | re.ASCII,
)


DECORATED_NUMBER = re.compile(r"([^\w\s]+ ?|[A-Z]{3} )?[-+]?\d[\d.,]* ?\D{0,6}")  # $5, 7%, 3 kg


class Kind(Enum):
    MISSING = 0
    INTEGER = 1
    REAL = 2
    TEXT = 3


NUMERIC = (Kind.INTEGER, Kind.REAL)


@lru_cache(4096)
def kind_of(cell: str) -> Kind:
    if cell.lower() in MISSING:
        return Kind.MISSING
    if re.fullmatch(r"[-+]?[0-9]{1,30}", cell):
        return Kind.INTEGER
    return Kind.REAL if _NUMBER.fullmatch(cell) else Kind.TEXT


def share(cells: list[str], *kinds: Kind) -> float:
    """Return the share of these kinds among the cells that are not missing."""
    present = [kind for kind in map(kind_of, cells) if kind is not Kind.MISSING]
    return sum(kind in kinds for kind in present) / max(len(present), 1)


def is_rising(cells: list[str], by_one: bool = False) -> bool:
    if not all(kind_of(cell) is Kind.INTEGER for cell in cells):
        return False
    steps = [int(later) - int(earlier) for earlier, later in pairwise(cells)]
    return all(step == 1 if by_one else step > 0 for step in steps)


def is_monotone(cells: list[str]) -> bool:
    """Say whether the cells are numbers in strict order, as years, doses or wavelengths are."""
    try:
        steps = [b - a for a, b in pairwise(float(cell.replace(",", ".")) for cell in cells)]
    except ValueError:
        return False
    return all(step > 0 for step in steps) or all(step < 0 for step in steps)


def is_distinct(cells: list[str] | list[tuple[str, str]]) -> bool:
    return len(set(cells)) == len(cells)


def plain(name: str) -> str:
    """Return a column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())
