"""The columns that would make triplets, if a file is a list of them."""

from typing import NamedTuple

from ...describing import dates
from ...describing.names import is_nameless, plain
from ..grid import Grid
from ..options import Options
from ..tokens import Kind, share
from .names import ROLE_NAMES, TIME_NAME

_FEW_COLUMNS = 5  # text after the values is then a remark, and no part of a table
_STAMP_DIGITS = 8  # as in 20190401, or a count of seconds


class Roles(NamedTuple):
    """The columns of a list of triplets."""

    row: int
    col: int
    value: int


def named_roles(grid: Grid, options: Options, usable: list[int]) -> list[int | None]:
    """Return the row, column and value columns that an option or the header names."""
    given = [None if c is None else grid.find(c) for c in (options.row, options.col, options.value)]
    roles = list(given)
    free = {k: plain(grid.names[k]) for k in usable if k not in given} if grid.names else {}
    for role, pattern in enumerate(ROLE_NAMES):
        found = [k for k, name in free.items() if pattern.fullmatch(name)]
        if role < 2:  # prefer an id to a name beside it
            found = [k for k in found if free[k].endswith("id")] or found
        if roles[role] is None and len(found) == 1:
            roles[role] = found[0]
    return roles


def open_columns(grid: Grid, roles: list[int | None], usable: list[int]) -> list[int]:
    """Return the columns that may yet take a role: no time stamps, and no row numbers."""
    rest = [k for k in usable if k not in roles]
    if len(rest) > roles.count(None):
        rest = [k for k in rest if not is_unnamed(grid, k)]
    if len(rest) > roles.count(None):
        rest = [k for k in rest if not is_stamp(grid, k)]
    return rest


def is_unnamed(grid: Grid, position: int) -> bool:
    return bool(grid.names) and is_nameless((grid.names or [])[position])


def is_stamp(grid: Grid, position: int) -> bool:
    if grid.names:
        return bool(TIME_NAME.fullmatch(plain(grid.names[position])))
    if position < 3:
        return False
    cells = grid.sampled(position)
    is_long = all(cell.isdecimal() and len(cell) >= _STAMP_DIGITS for cell in cells)
    is_remark = len(grid.columns) <= _FEW_COLUMNS or dates.are_dates(cells)
    return is_long or (share(cells, Kind.TEXT) == 1 and is_remark)
