"""Finds the rows among a table's data that are none: copies of the header, and headings."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from ....describing.column import Column
from ...grid import Grid
from ...tokens import is_note
from .. import cells
from ..blanks import without_rows
from ..row_labels import texts


def without_repeated_header(grid: Grid, usable: list[int]) -> Grid:
    """Drop the copies of the header that a restarted logger or joined files leave in the data."""
    if grid.is_typed or not grid.names or len(usable) < 2:
        return grid
    header, dropped = [row for row in grid.surround.header if len(row) == len(grid.names)], []
    for row in filter(any, header):
        found = np.arange(len(grid.columns[0]))
        for k in usable:
            if len(found):
                same = pc.equal(pc.utf8_trim_whitespace(grid.columns[k].take(found)), row[k])
                found = found[cells.to_numpy(same, bool)]
        dropped += found.tolist()
    if not dropped:
        return grid
    sample = [row for row in grid.sample if row not in header]
    return replace(without_rows(grid, np.array(dropped)), sample=sample)


def heading_rows(grid: Grid, columns: dict[int, Column], values: list[int]) -> np.ndarray:
    """Return the rows that hold a heading or a note, not a label whose values are all missing."""
    labels = [k for k, column in columns.items() if column.is_text]
    nothing = np.zeros(0, int)
    if grid.is_typed or not labels or not values:
        return nothing
    is_valued = ~np.all([columns[k].is_gap for k in values], axis=0)
    if is_valued.all() or not is_valued.any():
        return nothing
    is_blank = np.column_stack([cells.is_empty(grid.columns[k]) for k in values])
    is_empty = np.column_stack([cells.is_empty(grid.columns[k]) for k in labels])
    found = np.flatnonzero(is_blank.all(axis=1) & ~is_empty.all(axis=1))
    if columns[labels[0]].is_calendar:  # a date with no value is an outage
        return nothing
    has_gaps = any(columns[k].is_gap[is_valued].any() for k in values)
    spells_gaps_out = has_gaps and not is_blank[is_valued].any()
    names = np.array(texts(grid, labels[0]), object)
    is_heading = np.array([is_note(name) for name in names[found]], bool)
    is_heading &= not any(map(is_note, names[is_valued][:2000]))
    is_heading |= spells_gaps_out
    is_key = ~is_empty[is_valued].any(axis=0) & (np.array(labels) < values[0])
    if is_key[1:].any():  # further labels say more than a name's wording does
        is_heading = (is_empty[found] & is_key)[:, 1:].any(axis=1)
    if len(grid.set_off) <= len(grid.sample) / 4:  # or blank rows merely space the table out
        set_off = [
            row[labels[0]]
            for row in grid.set_off
            if sum(map(bool, row)) == 1 and len(row) == len(grid.columns)
        ]
        is_heading |= np.isin(names[found], set_off)
    return found[is_heading]
