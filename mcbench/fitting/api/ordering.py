"""Turns a timeline, or the options `ordered` and `group`, into the steps of each series."""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ...describing.column import Column, column_of
from ...describing.description import Description
from ...describing.timelines import Timeline, times_of
from ...errors import InputError, check_choice, unknown, warn
from ...kernels.layout import Csr
from ...matrix.frames.detect import as_frame, is_instance
from ...matrix.incomplete import Incomplete
from ...matrix.labels import UNSEEN, Labels, label_array
from ..sampling.series.model import Order

_SHORT = 0.25  # the quantile of the times between rows that is one step
_MOST_STEPS = 4  # for each row on average, since a step without a row costs as much as one with
_LONGEST_HOLE = 100  # steps; a series has forgotten its past by then, or is as unsure as it gets
_LEAST_BEYOND, _BEYOND_SHARE = 3, 1 / 3  # steps, and their share of a series' values


class Grouping(NamedTuple):
    """Each row's group, and the columns that held those."""

    codes: np.ndarray | None = None
    columns: tuple[int, ...] = ()


def ordered_side(ordered: str | None, group: Any) -> str | None:
    check_choice("ordered", ordered, (None, "rows", "columns", "no"))
    if group is not None and ordered == "columns":
        raise InputError(
            "group divides rows that are in order; with ordered='columns', leave it out"
        )
    if ordered is None and group is not None:
        return "rows"
    return None if ordered == "no" else ordered


def grouping(x: Any, group: Any) -> Grouping:
    """`group` names columns or levels of the index, or has a label for each row."""
    import pandas as pd

    labels, columns = _group_labels(x, group)
    codes = pd.factorize(labels)[0]
    if (codes < 0).any():
        raise InputError(f"row {codes.argmin()} has no group; give it one, or drop it")
    return Grouping(codes, columns)


def _group_labels(x: Any, group: Any) -> tuple[np.ndarray, tuple[int, ...]]:
    if is_instance(group, "pandas", "Series") and is_instance(x, "pandas", "DataFrame"):
        is_same_rows = group.index.is_unique and x.index.isin(group.index).all()
        return label_array(group.loc[x.index] if is_same_rows else group), ()
    is_names = isinstance(group, list) and group and all(isinstance(one, str) for one in group)
    if is_names and as_frame(x) and len(group) != len(x):
        labels, columns = zip(*(_group_labels(x, name) for name in group), strict=True)
        rows = [None if any(map(_is_gap, row)) else row for row in zip(*labels, strict=True)]
        return label_array(rows), sum(columns, ())
    if not isinstance(group, Hashable):
        return label_array(group), ()
    frame, levels = as_frame(x), x.index.names if is_instance(x, "pandas", "DataFrame") else []
    entries = None if frame else Incomplete.from_table(x)
    cols = (frame or entries).axes.cols  # type: ignore[union-attr]
    (k,) = cols.find([group], "column")
    if k != UNSEEN:
        return frame.cells(k) if frame else entries.to_numpy()[:, k], (int(k),)  # type: ignore[union-attr]
    if group in levels:
        return label_array(x.index.get_level_values(group)), ()
    raise InputError(f"group: {unknown('column', group, [*cols.array(), *filter(None, levels)])}")


def _is_gap(label: Any) -> bool:
    import pandas as pd

    return bool(pd.isna(label))


def timeline_for(
    x: Incomplete, description: Description | None, side: str, groups: np.ndarray | None
) -> Timeline:
    """Return the order that the user has asked for: by the time, or else as the lines stand."""
    labels = x.axes[side == "columns"]
    if groups is not None and len(groups) != labels.size:
        raise InputError(
            f"group has {len(groups):,} labels for {labels.size:,} rows; give one for each"
        )
    times = np.arange(labels.size, dtype=float) if x.is_table else _times_by_label(labels, side)
    standing = Timeline(side, times, np.zeros(labels.size, int) if groups is None else groups)
    found = None
    if description and side == "rows":
        found = description.better_than(standing, has_groups=groups is not None)
    elif description:
        found = description.timeline_of_columns(x.shape[1])
    if found is None or found is standing:
        _warn_if_shuffled(labels, standing)
    return found or standing


def likely_timeline(description: Description | None, width: int) -> tuple[Timeline | None, bool]:
    """Return the likeliest order, and whether it is worth a trial."""
    if description is None:
        return None, False
    if by_columns := description.timeline_of_columns(width):
        return by_columns, True
    return description.timeline_of_rows()


def order_along(timeline: Timeline, skipped: list[int], fixed: list[int]) -> Order:
    """A row with no time is a series by itself. `skipped` columns are no steps."""
    steps = timeline.order()
    if timeline.side == "columns":
        steps = steps[~np.isin(steps, skipped)]
    waits = np.diff(timeline.times[steps])
    continues = (np.diff(timeline.groups[steps]) == 0) & ~np.isnan(waits)
    holes = np.zeros(len(steps), int)
    holes[1:][continues] = _holes(waits[continues])
    starts = np.r_[0, np.flatnonzero(~continues) + 1, len(steps)]
    return Order(timeline.side, steps, starts, holes, fixed)


def _holes(waits: np.ndarray) -> np.ndarray:
    """Return how many empty steps stand for each time between two rows."""
    if not (waits > 0).any():
        return np.zeros(len(waits), int)
    step = np.quantile(waits[waits > 0], _SHORT, method="lower")
    while (steps := np.round(waits / step).clip(1, _LONGEST_HOLE)).mean() > _MOST_STEPS:
        step *= 2
    return steps.astype(int) - 1


def fixed_columns(description: Description | None, timeline: Timeline) -> list[Column]:
    """Return the columns without gaps that hold the time, or that no group ever changes."""
    if description is None or timeline.side == "columns":
        return []
    steps = timeline.order()
    continues = np.diff(timeline.groups[steps]) == 0
    complete = [one for one in description.columns if one.place is not None and one.is_complete]
    return [
        column
        for column in complete
        if column in timeline.time or not np.diff(column.values[steps])[continues].any()
    ]


def far_beyond(x: Csr, order: Order) -> np.ndarray:
    """Count the gaps that lie well before or after all the values of their series, line by line."""
    is_seen = np.zeros(x.shape, bool)
    is_seen[x.row_numbers(), x.indices] = True
    is_seen = (is_seen if order.side == "rows" else is_seen.T)[order.steps]
    places, firsts = np.arange(len(is_seen))[:, None], order.starts[:-1]
    counts = np.add.reduceat(is_seen.astype(int), firsts)
    before = np.minimum.reduceat(np.where(is_seen, places, len(places)), firsts) - firsts[:, None]
    after = order.starts[1:, None] - 1 - np.maximum.reduceat(np.where(is_seen, places, -1), firsts)
    far = np.zeros(counts.shape, int)
    for run in before, after:
        far += run * ((counts > 0) & (run >= _LEAST_BEYOND) & (run > _BEYOND_SHARE * counts))
    return far.sum(axis=0)


def _label_times(labels: Labels) -> np.ndarray | None:
    """Return the labels' times, if all are numbers, dates, or text such as w9 and w10."""
    import pandas as pd

    if labels.values is None:
        return np.arange(labels.size, dtype=float)
    column = column_of("", labels.values)
    if column.is_text and not column.is_calendar:
        numbers = pd.to_numeric(pd.Series(labels.values).astype(str), errors="coerce")
        column = column_of("", numbers.to_numpy()) if numbers.notna().all() else column
    times = times_of(column)[0] if column.is_text or column.is_calendar else column.values
    return None if np.isnan(times).any() else times


def _times_by_label(labels: Labels, side: str) -> np.ndarray:
    if (times := _label_times(labels)) is not None:
        return times
    pieces = [re.split(r"(\d+)", str(label)) for label in labels.array()]
    if len({tuple(one[::2]) for one in pieces}) > 1:
        warn(
            f"the labels of the {side} are no numbers or dates, so they are taken in the order "
            f"of their text ({labels.listed(range(min(labels.size, 4)))}, …); number them"
        )
        return np.arange(labels.size, dtype=float)
    order = sorted(range(labels.size), key=lambda k: [*map(int, pieces[k][1::2])])
    return np.argsort(order).astype(float)


def _warn_if_shuffled(labels: Labels, standing: Timeline) -> None:
    if (times := _label_times(labels)) is None:
        return
    steps = standing.order()
    moves = np.diff(times[steps])[np.diff(standing.groups[steps]) == 0]
    if (moves > 0).any() and (moves < 0).any():
        warn(
            f"the {standing.side} are taken in the order in which they stand, but their labels are "
            f"not sorted ({labels.listed(steps[:4].tolist())}, …); sort them first"
        )
