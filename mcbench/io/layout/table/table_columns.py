"""Describes a table's columns, given what the options and the file's format say of them."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ....describing.column import Column, Role
from ....describing.description import period_places
from ....describing.names import is_nameless, names_codes, names_labels, names_period
from ...grid import Grid
from ...options import Options
from ...tokens import NUMERIC, Kind, kind_of
from .. import cells
from ..profile import Profile
from ..signs import Signs
from .contents import Contents

_EXACT_DIGITS = 15  # longer whole numbers do not fit into a float


class TableColumns(NamedTuple):
    """`unpicked` are the columns that the option `columns` leaves out."""

    columns: dict[int, Column]
    unpicked: set[int]
    decimal: str
    signs: dict[int, Signs]


def read_columns(grid: Grid, options: Options, usable: list[int]) -> TableColumns:
    contents = Contents(grid, options)
    picked = {k for pattern in options.columns for k in grid.matching(pattern)}
    unpicked = {k for k in usable if picked and k not in picked}
    is_text = {k: _is_text(contents, k, k == usable[0]) for k in usable}
    for k in {grid.find(name) for name in options.as_text} & {*usable}:
        is_text[k] |= contents.has_words(k) or _is_padded(grid.sampled(k))
    roles = _given_roles(grid, options, picked, is_text)
    for k in usable:  # up to the first measurement, 007 is a code and "Total" is a period
        is_text[k] |= k not in roles and (_is_padded(grid.sampled(k)) or _has_named_years(grid, k))
        if not (is_text[k] or roles.get(k) is Role.LABEL or _is_coded(grid, k)):
            break
    aside = [k for k in usable if not is_text[k] and (roles.get(k) is Role.LABEL or k in unpicked)]
    numbers = contents.numbers(k for k in usable if not is_text[k] and k not in aside)
    gap_words = {c.lower() for k in numbers for c in grid.sampled(k) if kind_of(c) is Kind.MISSING}
    columns = {}
    for k in usable:
        label = grid.names[k] if grid.names else k
        values = contents.numbers_if_plain(k) if k in aside else numbers.get(k)
        if values is not None:
            columns[k] = Column(label, values, role=roles.get(k))
            continue
        role = Role.LABEL if roles.get(k) is Role.LABEL else None
        if pa.types.is_dictionary(grid.columns[k].type) and not role:
            role = Role.NAMES
        columns[k] = Column(label, *contents.text(k, gap_words), role=role)
    return TableColumns(columns, unpicked, contents.decimal, contents.signs)


def _given_roles(
    grid: Grid, options: Options, picked: set[int], is_text: dict[int, bool]
) -> dict[int, Role]:
    """Return the roles that options, the format or the header settle, whatever the values."""
    first, periods, roles = next(iter(is_text)), period_places(grid.names or []), {}
    for k in is_text:
        is_picked = k in picked and (k != first or len(picked) < len(is_text))
        describes_series = bool(periods) and k < periods[0] and _follows(is_text, k)
        if k == first and (role := _role_of_first(grid, options, k, picked, len(is_text))):
            roles[k] = role
        elif is_picked and not is_text[k]:
            roles[k] = Role.NUMBER
        elif k < grid.descriptors or (not is_text[k] and (describes_series or _is_token(grid, k))):
            roles[k] = Role.LABEL
    return roles


def on_rows(columns: dict[int, Column], rows: np.ndarray) -> dict[int, Column]:
    """Return the columns without their other rows, and without the names that only those had."""
    found = {}
    for k, column in columns.items():
        values, names = column.values[rows], column.names
        if names is not None:
            used = np.unique(values[~np.isnan(values)])
            values = np.where(np.isnan(values), np.nan, used.searchsorted(values))
            names = [names[int(place)] for place in used]
        found[k] = Column(column.label, values, names, column.place, column.role)
    return found


def _is_text(contents: Contents, k: int, is_first: bool) -> bool:
    grid = contents.grid
    if cells.is_text(grid.columns[k]):
        sampled, name = Profile(grid.sampled(k)), grid.names[k] if grid.names else None
        is_named = name is not None and (names_codes(name) or (is_first and names_labels(name)))
        if is_named and sampled.kinds[Kind.TEXT] and not sampled.has_points:
            return True
        is_worded = sampled.is_text or sampled.share(Kind.FLAGGED) == 1  # 1 d, 2 d
        if is_first and len(grid.columns) > 1 and is_worded and not sampled.gap_share:
            return True
        present = [cell for cell in sampled.cells if kind_of(cell) is not Kind.MISSING]
        if present and all(cell.isdecimal() and len(cell) > _EXACT_DIGITS for cell in present):
            return True
        if name is not None and names_codes(name) and _is_padded(present):
            return True
    return not contents.holds_numbers(k)


def _role_of_first(
    grid: Grid, options: Options, k: int, picked: set[int], width: int
) -> Role | None:
    if options.index is not None:
        return Role.LABEL if options.index else Role.NUMBER
    if k in picked and len(picked) < width:
        return None
    is_unnamed = bool(grid.names) and width > 1 and is_nameless((grid.names or [])[k])
    return Role.LABEL if grid.has_index or grid.descriptors or is_unnamed else None


def _is_token(grid: Grid, k: int) -> bool:
    return bool(grid.names) and (grid.names or [])[k].endswith((":token", ":token_seq"))


def _follows(is_text: dict[int, bool], k: int) -> bool:
    """Say whether text stands at or before this column."""
    return any(is_text[other] for other in is_text if other <= k)


def _is_coded(grid: Grid, k: int) -> bool:
    name = grid.names[k] if grid.names else None
    return name is not None and (names_codes(name) or names_labels(name))


def _has_named_years(grid: Grid, k: int) -> bool:
    """Say whether a column with a name such as "year" holds years and words."""
    if not grid.names or not names_period(grid.names[k]):
        return False
    years = [cell for cell in grid.sampled(k) if kind_of(cell) in NUMERIC]
    return Profile(years).is_calendar and Kind.TEXT in map(kind_of, grid.sampled(k))


def _is_padded(found: list[str]) -> bool:
    """Say whether these are codes such as 007."""
    if not all(cell.isdecimal() for cell in found if cell):
        return False
    return any(len(cell) > 1 and cell[0] == "0" for cell in found)
