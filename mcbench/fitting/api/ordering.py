"""Turns the options `ordered` and `group` into the steps of each series."""

import re
from collections.abc import Hashable
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, check_choice, unknown, warn
from ...matrix.frames.detect import as_frame, is_instance
from ...matrix.incomplete import Incomplete
from ...matrix.labels import UNSEEN, Labels, label_array
from ..sampling.series.model import Order

DATE_FORMS = "ISO8601", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%b %Y", "%B %Y"
_MONTH_FORMS = "%b", "%B"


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


def order_of(x: Incomplete, side: str, groups: np.ndarray | None, skipped: list[int]) -> Order:
    """A table's steps stand in their order. Triplets have none, so their labels are put in one."""
    labels = x.axes[side == "columns"]
    steps = np.arange(labels.size) if x.is_table else _by_label(labels, side)
    if side == "columns":
        steps = steps[~np.isin(steps, skipped)]
    groups = np.zeros(labels.size, int) if groups is None else groups
    if len(groups) != labels.size:
        raise InputError(
            f"group has {len(groups):,} labels for {labels.size:,} rows; give one for each"
        )
    steps = steps[np.argsort(groups[steps], kind="stable")]
    is_same_group = np.diff(groups[steps]) == 0
    if x.is_table:
        _warn_if_shuffled(labels, steps, is_same_group, side)
    return Order(side, steps, np.r_[0, np.flatnonzero(~is_same_group) + 1, len(steps)])


def _times(labels: np.ndarray) -> list[np.ndarray]:
    """Return the labels' ranks, under each way of reading them all as numbers or dates."""
    import pandas as pd

    given, readings = pd.Series(labels), []
    if given.map(type).eq(str).all():
        readings.append(pd.to_numeric(given, errors="coerce"))
        for form in DATE_FORMS + _MONTH_FORMS:
            if pd.notna(pd.to_datetime(given[0], errors="coerce", format=form)):
                readings.append(pd.to_datetime(given, errors="coerce", format=form, utc=True))
    elif (typed := given.infer_objects()).dtype.kind != "O" or isinstance(
        given[0], date | pd.Period
    ):
        readings.append(typed)
    return [one.rank().to_numpy() for one in readings if one.notna().all()]


def _by_label(labels: Labels, side: str) -> np.ndarray:
    if labels.values is None:
        return np.arange(labels.size)
    if times := _times(labels.values):
        return np.argsort(times[0], kind="stable")
    pieces = [re.split(r"(\d+)", str(label)) for label in labels.values]
    if len({tuple(one[::2]) for one in pieces}) > 1:
        warn(
            f"the labels of the {side} are no numbers or dates, so they are taken in the order "
            f"of their text ({labels.listed(range(min(labels.size, 4)))}, …); number them"
        )
        return np.arange(labels.size)
    # They differ only in their numbers, as w9 and w10 do.
    return np.array(sorted(range(labels.size), key=lambda k: [*map(int, pieces[k][1::2])]))


def _warn_if_shuffled(
    labels: Labels, steps: np.ndarray, is_same_group: np.ndarray, side: str
) -> None:
    if labels.values is None or not len(steps):
        return
    moves = [np.diff(times)[is_same_group] for times in _times(labels.values[steps])]
    if moves and not any((one >= 0).all() or (one <= 0).all() for one in moves):
        warn(
            f"the {side} are taken in the order in which they stand, but their labels are not "
            f"sorted ({labels.listed(steps[:4].tolist())}, …); sort them first"
        )
