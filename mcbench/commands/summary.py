"""The last lines about a filled table: which gaps remain and why, and what may have been meant."""

import shlex
from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from ..describing.column import Column, Role
from ..io.grid import Grid
from ..io.layout.loaded import Loaded

# A 0 that lies this many deviations below a column's other values, and this many below their
# least, is hardly one of them.
_FAR_BELOW, _APART = 3.5, 1.0
_LEAST_ZEROS, _LEAST_LEVELS = 2, 8


def gaps_left(loaded: Loaded, table: np.ndarray, filled: Collection[int]) -> str | None:
    """Count the gaps that `table` leaves in the matrix, and those of columns not `filled`."""
    causes: dict[str, dict[str, int]] = defaultdict(dict)
    left, cols = np.isnan(table).sum(axis=0), loaded.entries.axes.cols
    own = dict(enumerate(loaded.value_columns)) if loaded.columns else {}
    for j in np.flatnonzero(left).tolist():
        cause = "whose rows have no value, and so no unit"
        if left[j] == len(table):
            cause = "with no value"
        elif j in own and loaded.columns[own[j]].role is Role.TICKS:
            cause = _cause(loaded.columns[own[j]])
        name = loaded.grid.title(own[j]) if loaded.grid and own else repr(cols.name(j))
        causes[cause][name] = int(left[j])
    for k, column in loaded.columns.items():
        if loaded.grid and k not in (*loaded.value_columns, *filled) and not column.is_complete:
            causes[_cause(column)][_title(loaded.grid, k)] = int(column.is_gap.sum())
    if not causes:
        return None
    parts = [
        f"{sum(counts.values()):,} in columns {cause} ({_listed([*counts])})"
        for cause, counts in causes.items()
    ]
    total = sum(sum(counts.values()) for counts in causes.values())
    return f"Left {total:,} gap{'' if total == 1 else 's'}: {'; '.join(parts)}."


def _title(grid: Grid, k: int) -> str:
    return grid.title(k) if not grid.names or grid.names[k] else str(k)


def _cause(column: Column) -> str:
    if column.is_gap.all():
        return "with no value"
    if column.role is Role.TICKS:
        return "of tick boxes or remarks"
    if column.role is Role.NAMES:
        return "of text or codes that were not modelled"
    return "of labels, such as names, dates or ranks"


def _listed(names: list[str]) -> str:
    return ", ".join(names[:10]) + (f" and {len(names) - 10:,} more" if len(names) > 10 else "")


def hints_of_unseen_gaps(loaded: Loaded, has_gaps: bool) -> Iterator[str]:
    """Say how gaps may be hidden: as zeros, or as lines that a long table lacks."""
    grid = loaded.grid
    if grid is None:
        return
    zeros = [
        k for k in loaded.value_columns if k in loaded.columns and _has_odd_zeros(loaded.columns[k])
    ]
    if zeros:
        flags = (shlex.quote(f"{grid.names[k] if grid.names else k}=0") for k in zeros[:20])
        yield (
            f"0 lies far below the other values in {_listed([*map(grid.title, zeros)])}; if it "
            f"marks a gap there, add {' '.join(f'--missing {flag}' for flag in flags)}"
        )
    elif not has_gaps:
        hint = "If some value marks a gap, give it as --missing MARKER or --missing COLUMN=MARKER."
        if sum(one.role in (Role.NAMES, Role.KEY) for one in loaded.columns.values()) > 1:
            hint += " If each line is one cell of a larger table, give --row, --col and --value."
        yield hint


def _has_odd_zeros(column: Column) -> bool:
    if not column.is_complete or column.values.min() != 0 or len(column.levels) < _LEAST_LEVELS:
        return False
    others = column.values[column.values > 0]
    if not _LEAST_ZEROS <= len(column.values) - len(others) < len(others):
        return False
    return bool(others.mean() > _FAR_BELOW * others.std() and others.min() > _APART * others.std())


def hint_of_rounding(observed: np.ndarray, table: np.ndarray) -> str | None:
    """Name --round if a column of whole numbers has got fractions."""
    is_whole = ~(np.floor(observed) < observed).any(axis=0) & ~np.isnan(observed).all(axis=0)
    if not (np.floor(table[:, is_whole]) < table[:, is_whole]).any():
        return None
    return (
        "Estimates are means, also among whole numbers; --round gives only values that could occur."
    )
