"""Decides whether a grid is triplets or a wide table, and which columns make triplets."""

import math
from collections import Counter
from typing import NamedTuple

from ...errors import InputError
from ..grid import Grid
from ..options import Options
from ..tokens import NUMERIC, Kind, is_distinct, kind_of, plain, share
from .names import ONLY_VALUE_NAME, PERIOD_NAME, ROLE_NAMES, TIME_NAME, period_columns

# A file with more columns is usually a table, so it takes more evidence to suspect triplets.
_NARROW, _WIDE_EVIDENCE = 6, 4.0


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
        rest = [k for k in rest if not _is_unnamed(grid, k)]
    if len(rest) > roles.count(None):
        rest = [k for k in rest if not _is_time(grid, k)]
    return rest


def triplet_roles(grid: Grid, options: Options, usable: list[int]) -> Roles | None:
    """Return the columns of the triplets, or None for a wide table."""
    if options.layout == "table" or (options.layout is None and options.index is not None):
        return None
    is_asked = options.layout is not None or options.names_triplets
    if not is_asked and (options.columns or period_columns(grid.names)):
        return None
    roles = named_roles(grid, options, usable)
    has_names = None not in roles[:2] and all(_is_label_like(grid, k) for k in roles[:2])
    rest = open_columns(grid, roles, usable)
    is_exact = len(rest) == roles.count(None)
    if not (is_asked or has_names) and None not in roles[:2] and (is_exact or None not in roles):
        raise _unclear_layout()  # named as triplets, but a label such as 1.2 may be a value
    if not (is_asked or has_names) and not is_exact:
        _refuse_if_triplet_like(grid, usable)
        return None
    takes_first = is_asked and grid.names is None and len(rest) > roles.count(None)
    if not (is_exact or takes_first or None not in roles):
        raise InputError(
            f"it is unclear which of its {len(usable)} columns make the triplets; "
            "set row, col and value"
        )
    filled = Roles(*(rest.pop(0) if role is None else role for role in roles))
    if len(set(filled)) < 3:
        raise InputError("row, col and value must be three different columns")
    if not is_asked and _is_table_like(grid, filled, rest):
        raise _unclear_layout()
    # A column called weight or score is as likely in a table.
    is_rating = bool(grid.names) and plain(grid.title(filled.value)) in ("rating", "stars", "value")
    is_hinted = is_rating or roles[:2] != [None, None] or options.duplicates != "error"
    if not (is_asked or is_hinted) and _is_log(grid, filled, usable):
        return None
    return filled if is_asked or has_names or _look_like_triplets(grid, filled, is_hinted) else None


def _is_log(grid: Grid, roles: Roles, usable: list[int]) -> bool:
    """Say whether a time comes first and the rest are readings, perhaps after a station's name."""
    is_timed = bool(grid.names) and usable[0] not in roles and _is_time(grid, usable[0])
    return is_timed and share(grid.sampled(roles.col), *NUMERIC) == 1


def _is_unnamed(grid: Grid, position: int) -> bool:
    return bool(grid.names) and plain(grid.title(position)) in ("", "unnamed0")


def _is_time(grid: Grid, position: int) -> bool:
    if grid.names:
        return bool(TIME_NAME.fullmatch(plain(grid.names[position])))
    cells = grid.sampled(position)
    is_stamp = all(cell.isdecimal() and len(cell) >= 8 for cell in cells)
    return position > 2 and (is_stamp or share(cells, Kind.TEXT) == 1)


def _is_label_like(grid: Grid, position: int | None) -> bool:
    """Say whether a column holds text or whole numbers, counting 7.0 as whole."""
    cells = [] if position is None else grid.sampled(position)
    if share(cells, Kind.TEXT) > 0.5:
        return True
    reals = [cell.replace(",", ".") for cell in cells if kind_of(cell) is Kind.REAL]
    try:
        return all(float(cell).is_integer() for cell in reals)
    except ValueError:
        return False


def _look_like_triplets(grid: Grid, roles: Roles, is_hinted: bool) -> bool:
    rows, cols = grid.sampled(roles.row), grid.sampled(roles.col)
    if not (rows and _is_label_like(grid, roles.row) and _is_label_like(grid, roles.col)):
        return False
    if share(cols, Kind.TEXT) > 0.5:
        return is_hinted or not (grid.names and is_distinct(rows) and not is_distinct(cols))
    gaps = sum(kind_of(cell) is Kind.MISSING for cell in rows + cols) / (2 * len(rows))
    if share(rows, Kind.TEXT) > 0.5:
        return not is_distinct(rows) and (is_hinted or not (grid.names and gaps))
    pairs = list(zip(rows, cols, strict=True))
    has_repeats = not is_distinct(rows) or not is_distinct(cols)
    is_keyed = len(set(pairs)) > 0.8 * len(pairs)
    is_typed_whole = not share(rows + cols, Kind.REAL)
    if gaps > 0.05 or (grid.names and not is_hinted and not (is_keyed and has_repeats)):
        return False
    if not gaps and is_typed_whole and (is_hinted or (is_keyed and not grid.names)):
        if has_repeats or len(pairs) > 20:
            return True
    elif not has_repeats or (not is_typed_whole and len(pairs) < 5):
        return False
    raise _unclear_layout()


def _unclear_layout(more: str = "") -> InputError:
    return InputError(
        "it could be triplets (row, column, value) or a table; "
        f"set layout to 'triplets' or 'table'{more}"
    )


def _is_table_like(grid: Grid, roles: Roles, unused: list[int]) -> bool:
    """Say whether named triplets may be a survey, with one line a user and further numbers."""
    others = [k for k in unused if not _is_time(grid, k) and not _is_unnamed(grid, k)]
    numeric = [k for k in (roles.col, *others) if share(grid.sampled(k), *NUMERIC) == 1]
    rows = grid.sampled(roles.row)
    return roles.col in numeric and len(numeric) > 1 and len(rows) > 2 and is_distinct(rows)


def _refuse_if_triplet_like(grid: Grid, usable: list[int]) -> None:
    """Refuse what may be triplets with unknown extra columns."""
    if len(usable) <= 3 or len(grid.sample) < 10:
        return
    rows, cols = grid.sampled(usable[0]), grid.sampled(usable[1])
    has_labels = all(kind_of(cell) in (Kind.INTEGER, Kind.TEXT) for cell in rows + cols)
    if not has_labels or not is_distinct(list(zip(rows, cols, strict=True))):
        return
    names = [plain(name) for name in grid.names or []]
    if names and not any(map(ONLY_VALUE_NAME.fullmatch, names)):
        is_keyed = [
            share(cells, Kind.TEXT) > 0.5 or PERIOD_NAME.fullmatch(names[k])
            for k, cells in zip(usable, (rows, cols), strict=False)
        ]
        if all(is_keyed):  # together they label a table's rows
            return
    # Two columns of measurements would give this many equal pairs, and labels give none.
    expected = _equal_pairs(rows) * _equal_pairs(cols) / math.comb(len(rows), 2)
    if expected > (0 if len(usable) <= _NARROW else _WIDE_EVIDENCE):
        first, second = map(grid.title, usable[:2])
        raise _unclear_layout(
            f". For triplets, also set row to {first}, col to {second} and value to the column of "
            "values; for a table, also set ignore to any column of numbers that are labels"
        )


def _equal_pairs(cells: list[str]) -> int:
    return sum(math.comb(count, 2) for count in Counter(cells).values())
