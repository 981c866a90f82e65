"""Chooses the columns that name a table's rows, and joins several into one label."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...describing.names import names_calendar
from ...errors import InputError, warn
from ...matrix.labels import Labels
from ..grid import Grid
from ..options import Column, Options
from ..tokens import Kind, share
from . import cells

_JOINER = " / "
_LEAST_GROUPED, _GROUPED = 6, 0.6  # rows, and names to a row, that show a column to name groups


def texts(grid: Grid, position: int) -> list[str]:
    return ["" if c is None else str(c).strip() for c in grid.columns[position].to_pylist()]


def column_codes(grid: Grid, position: int) -> np.ndarray:
    """Number a column's distinct cells."""
    column = grid.columns[position]
    if not cells.is_text(column):
        column = pa.chunked_array([texts(grid, position)], pa.string())
    encoded = pc.dictionary_encode(pc.utf8_trim_whitespace(column), null_encoding="encode")
    return cells.to_numpy(encoded.combine_chunks().indices, np.int32).astype(np.int64)


def extended_key(grid: Grid, given: list[int], others: list[int]) -> tuple[list[int], bool]:
    """Return the `others` that help `given` to tell the rows apart, and whether they succeed."""
    height = len(grid.columns[0])
    groups, count, added = np.zeros(height, np.int64), 1, []
    for k in [*given, *others]:
        if count == height and k not in given:
            break
        distinct, groups = np.unique(groups * height + column_codes(grid, k), return_inverse=True)
        if len(distinct) > count and k not in given:
            added.append(k)
        count = len(distinct)
    return added, count == height


def _joined(grid: Grid, key: list[int]) -> pa.ChunkedArray:
    parts = zip(*(texts(grid, k) for k in key), strict=True)
    return pa.chunked_array([[_JOINER.join(p) if any(p) else "" for p in parts]], pa.string())


def labels_of(grid: Grid, key: list[int]) -> tuple[Labels, np.ndarray]:
    """Return the rows' names, and the position of each row. Without a key, they are numbered."""
    height = len(grid.columns[0])
    if not key:
        return Labels(height), np.arange(height)
    if len(key) == 1:
        values, rows = cells.column_labels(grid, key[0])
    else:
        values, rows = cells.labels(_joined(grid, key), grid.namer(key[0]), grid.delimiter)
    return Labels(len(values), values), rows


def choose_key(grid: Grid, labels: list[int], options: Options, file_name: str) -> list[int]:
    """Return those of the columns `labels` that name the rows, by the first rule that applies."""
    if not labels:
        return []
    first = labels[0]
    is_first = first == 0 or options.index is not None or not any(grid.sampled(0))
    is_filled = _is_filled(grid, first)
    more, is_key = extended_key(grid, [first], labels[1:])
    if is_filled and is_key and not more:
        return [first]
    if is_filled and is_first and options.duplicates != "error":
        if more:
            warn(
                f"{file_name}: rows that differ in column {grid.title(more[0])} were merged; "
                "leave duplicates unset to keep them apart"
            )
        return [first]
    # Directly after a first column of groups, distinct labels are joined with those.
    for k in labels[2:] if is_first and is_filled else labels[1:]:
        if _is_filled(grid, k) and extended_key(grid, [k], [])[1]:
            return [k]
    has_nameless = np.all([cells.is_empty(grid.columns[k]) for k in (first, *more)], axis=0).any()
    if is_key and more and not has_nameless:
        return [first, *more]
    is_meant = options.index or (is_first and len(labels) == 1 and not _names_groups(grid, first))
    return [first] if is_meant else []  # and a repeated or empty label is then refused


def _is_filled(grid: Grid, position: int) -> bool:
    return not cells.is_empty(grid.columns[position]).any()


def _names_groups(grid: Grid, position: int) -> bool:
    height, names = len(grid.columns[0]), column_codes(grid, position).max() + 1
    is_dated = bool(grid.names) and names_calendar((grid.names or [])[position])  # years may repeat
    return is_dated or (height >= _LEAST_GROUPED and names <= _GROUPED * height)


def separating_columns(grid: Grid, given: list[int], value: int) -> list[int]:
    """Return the columns of repeating labels that tell a long table's repeated cells apart."""
    others = []
    for k in range(len(grid.columns)):
        found = grid.sampled(k)
        repeats = len(set(found)) <= max(len(found) / 2, 2)
        if k not in (*given, value) and repeats and not share(found, Kind.REAL):
            others.append(k)
    more, is_key = extended_key(grid, given, others)
    return more if is_key else []


def with_joined_column(grid: Grid, key: Column | None) -> Grid:
    """Add a column for a key such as "country,series", which names several of the grid's."""
    if not isinstance(key, str) or "," not in key or key in (grid.names or []):
        return grid
    try:
        parts = [grid.find(part.strip()) for part in key.split(",")]
    except InputError:
        return grid  # whoever looks the key up will say that it is unknown
    return replace(
        grid,
        columns=[*grid.columns, _joined(grid, parts)],
        names=[*(grid.names or map(str, range(len(grid.columns)))), key],
        sample=[[*row, _JOINER.join(row[k] for k in parts)] for row in grid.sample],
    )
