"""Gives a table the index and the column labels that pandas stored in its file."""

from collections.abc import Callable
from dataclasses import replace

from ...describing.column import Role, column_of
from ...describing.names import plain
from ...errors import InputError
from ...matrix.incomplete import with_axes
from ...matrix.labels import Axes, Labels, label_array
from ..grid import Grid
from ..options import Column, Options
from .loaded import Loaded
from .names import ROLE_NAMES
from .shape import as_triplets
from .typed_labels import writable


def read_with_stored_axes(
    grid: Grid, options: Options, read: Callable[[Options], Loaded]
) -> Loaded:
    """Read a grid, and give a wide table the labels that pandas stored with it."""
    if grid.stored_axes is None:
        return read(options)
    index, names, _, is_range = grid.stored_axes
    if is_range:
        options = _beside_range(grid, options)
    levels = 0 if index is None or options.index is False else index.nlevels
    ignored = {grid.find(column) for column in options.ignore}
    if ignored & {*range(levels)}:
        levels = 0
    if levels > 1 and (listed := _as_triplets(grid, options, levels)):
        return read(listed)
    if levels > 1:
        if not index.is_unique:
            repeated = index[index.duplicated()][0]
            raise InputError(f"the row label {repeated!r} is repeated; make the index unique")
        options = replace(options, index=False, ignore=[*options.ignore, *range(levels)])
    loaded = read(options)
    if loaded.is_triplets:
        return loaded
    entries = loaded.entries
    (rows, cols), source = entries.axes, entries.source
    if levels and rows.size == len(index):
        rows = Labels(rows.size, writable(label_array(index)), rows.title)
        source = source.replace("no row labels", f"row labels in {levels} index columns")
        if levels > 1 and entries.context is not None:
            stored = [
                column_of(name, label_array(index.get_level_values(k)))
                for k, name in enumerate(index.names)
            ]
            for column in stored:
                column.role = Role.LABEL
            entries.context = [*stored, *entries.context]
    if cols.values is not None:
        typed = [names.get(str(name), name) for name in cols.values.tolist()]
        if not all(isinstance(name, str) for name in typed):
            cols = Labels(cols.size, label_array(typed), cols.title, cols.empty, cols.categorical)
    return replace(loaded, entries=with_axes(entries, Axes(rows, cols), source, entries.is_table))


def _beside_range(grid: Grid, options: Options) -> Options:
    """Count positions among the file's own columns, and keep a nameless range out of triplets."""
    names = grid.names or []

    def moved(column: Column) -> Column:
        return int(column) + 1 if str(column).isdecimal() and column not in names else column

    row, col, value = (
        c if c is None else moved(c) for c in (options.row, options.col, options.value)
    )
    ignore, columns = ([*map(moved, given)] for given in (options.ignore, options.columns))
    options = replace(options, row=row, col=col, value=value, ignore=ignore, columns=columns)
    without = replace(options, ignore=[*options.ignore, 0])
    is_leftover = not names[0] and as_triplets(grid, without)[1]
    return without if is_leftover else options


def _as_triplets(grid: Grid, options: Options, levels: int) -> Options | None:
    """Return the options that read an index of several levels as triplets, if it is meant so."""
    if options.layout == "table" or options.index:
        return None
    has_roles = {options.row, options.col, options.value} != {None}
    if not has_roles and (levels, len(grid.columns)) == (2, 3):  # a stacked Series
        return replace(options, row=0, col=1, value=2)
    names = [plain(name) for name in (grid.names or [])[:levels]]
    is_named = all(any(map(pattern.fullmatch, names)) for pattern in ROLE_NAMES[:2])
    return options if is_named or has_roles or options.layout else None
