"""What a cell's text looks like. The guesses about a file's structure rest on this."""

import re
from enum import Enum
from functools import lru_cache
from itertools import pairwise

MISSING = (
    *("", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "missing", "?", "<na>", "\\n"),
    *("-", "--", "---", "–", "—", ".", "..", "...", "…", ":"),
    *("#n/a", "#div/0!", "#num!", "#value!", "#ref!", "#null!"),
)
# Those that are gaps among text too, where "none" or "-" may be a name.
SURE_GAPS = "na", "n/a", "n.a.", "nan", "null", "?", "<na>", "\\n", "#n/a"
# A gap with its reason, as statistical offices write it: ": c", ".. z", "[x]", "(D)".
FLAGGED_GAP = r"(?i:(:|\.\.) ?@?[a-z]{1,3}|\[[cuwxz]\]|\((na|[cdlnsx])\))"
# Gaps only among numbers, since elsewhere they are names or flags: "x", "/", "***", ".a".
SIGN_GAP = r"(?i:x|/|·|\*+|\.[a-z]|n\.a|#nv)"
# What may follow a number to qualify it: "21.7 b", "21.7p", "21.7 (e)", "21.7*". Letters that
# would multiply it, as in "5k" or "2 bn", are no flags.
FLAG = (
    r"( (b[cdefimpu]{0,2}|[cdefinprsuvz][bcdeipu]{0,2}|[AEPR])|[eprE]"
    r"| ?(\([a-zA-Z]{1,3}\)|\[([a-zA-Z]{1,3}|[nN]ote ?[0-9]+)\]|[*†‡]{1,3}))"
)
TRUTHS = {"true": "1", "false": "0"}

_NUMBER = re.compile(
    r"[-+−]?((\d+([.,' \u00a0\u202f’]\d{3})*([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?"
    r"|inf|infinity)|true|false",
    re.IGNORECASE | re.ASCII,
)

_USUAL_NUMBER = re.compile(r"[-+]?[0-9]{1,30}(\.[0-9]+)?")
_FLAGGED_GAP = re.compile(FLAGGED_GAP)
_FLAGGED = re.compile(f"(?P<number>.*[0-9]){FLAG}")
_DECORATED = re.compile(  # $5, 7%, 3 kg, <0.5, (12)
    r"([^\w\s]+ ?|[A-Z]{3} )?[-+]?(\d+([., ]\d{3})*([.,]\d+)?) ?[^\d_]{0,6}"
)
_NOTE = re.compile(
    r"[#!*†‡©^]|(\[\w{1,8}\]|\(\w{1,2}\)|[¹²³⁴]) ?\w|\(\d+ \w+\)$|[-=_]{4}|```|.*[^\W\d] ?:(\s|$)"
    r"|.*https?://|(important |foot)?notes?\b|(data )?sources?\b|copyright|last update|end$|eof$",
    re.IGNORECASE,
)


class Kind(Enum):
    MISSING = 0
    INTEGER = 1
    REAL = 2
    TEXT = 3
    FLAGGED = 4


NUMERIC = (Kind.INTEGER, Kind.REAL, Kind.FLAGGED)


@lru_cache(4096)
def kind_of(cell: str) -> Kind:
    if usual := _USUAL_NUMBER.fullmatch(cell):
        return Kind.REAL if usual[1] else Kind.INTEGER
    if cell.lower() in MISSING or _FLAGGED_GAP.fullmatch(cell):
        return Kind.MISSING
    if _NUMBER.fullmatch(cell):
        return Kind.REAL
    flagged = len(cell) < 50 and _FLAGGED.fullmatch(cell)
    return Kind.FLAGGED if flagged and _NUMBER.fullmatch(flagged["number"]) else Kind.TEXT


def is_decorated(cell: str) -> bool:
    """Say whether a cell is a number with a unit or another sign beside it."""
    return kind_of(cell) is Kind.TEXT and bool(_DECORATED.fullmatch(cell))


def is_note(cell: str) -> bool:
    """Say whether a cell reads like a remark, such as "Source: …" or "* provisional"."""
    return kind_of(cell) is Kind.TEXT and bool(_NOTE.match(cell[:200]))


def is_year(cell: str) -> bool:
    return bool(re.fullmatch(f"(1[89]|20)[0-9][0-9]({FLAG})?|2100", cell))


def has_number(cells: list[str]) -> bool:
    return any(kind_of(cell) in NUMERIC for cell in cells)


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
