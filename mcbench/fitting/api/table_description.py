"""Describes what `impute` is given, by the rules that the reader uses for a file."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...describing.column import Column, Role, column_of
from ...describing.description import Description, are_periods, describe
from ...errors import warn
from ...matrix.frames.base import Frame
from ...matrix.frames.detect import is_instance
from ...matrix.frames.text_columns import Text
from ...matrix.incomplete import Incomplete
from ...matrix.labels import Labels, label_array

_ROLES = {"label": Role.LABEL, "category": Role.NAMES}
_LEAST_SHARE = 0.05  # of the cells; a sparser matrix is no set of series


def describe_frame(
    frame: Frame, table: np.ndarray, texts: dict[int, Text], asked: dict[int, str]
) -> Description:
    """`table` and `texts` are the frame's columns, and `asked` the kinds that the user gave."""
    columns = []
    for k in range(table.shape[1]):
        label = frame.axes.cols.name(k)
        if k not in texts:
            column = Column(label, table[:, k], place=k)
        elif texts[k].names is None:
            column = column_of(label, frame.cells(k), k)
            column.role = Role.LABEL
        else:
            column = Column(label, texts[k].codes, texts[k].names, k)
        if k in texts and texts[k].is_categorical and not column.is_calendar:
            column.role = Role.NAMES
        if k in asked:
            column.role = role_of_kind(asked[k], column)
        columns.append(column)
    return describe(columns + _index_columns(frame.native, frame.axes.rows))


def role_of_kind(kind: str, column: Column) -> Role:
    """Return the role of a column to which the user has given this kind."""
    return _ROLES.get(kind, Role.NAMES if column.is_text else Role.NUMBER)


def describe_entries(x: Incomplete) -> Description | None:
    """All columns of the matrix are numbers. It is described only if more is known of its lines."""
    rows, cols = x.axes
    if x.context is None and x.nnz < _LEAST_SHARE * rows.size * cols.size:
        return None
    others = _index_columns(None, rows) if x.context is None else x.context
    has_periods = cols.values is not None and are_periods(cols.values.tolist())
    if x.context is None and not has_periods and not any(one.is_calendar for one in others):
        return None
    table = x.to_numpy()
    columns = [Column(cols.name(k), table[:, k], None, k, Role.NUMBER) for k in range(cols.size)]
    return describe(columns + [replace(column, place=None) for column in others])


def _index_columns(native: Any, rows: Labels) -> list[Column]:
    if rows.values is None:
        return []
    index = native.index if is_instance(native, "pandas", "DataFrame") else rows.to_pandas()
    found = []
    for level, name in enumerate(index.names):
        labels = label_array(index.get_level_values(level))
        column = column_of(
            name or rows.title or ("time" if labels.dtype.kind == "m" else ""), labels
        )
        column.role = Role.LABEL
        found.append(column)
    return found


def kinds_by_role(description: Description, asked: dict[int, str]) -> dict[int, str]:
    """Return the kinds that a column's values alone would not show, for the columns not `asked`."""
    kinds, ticks = {}, []
    for column in description.columns:
        if column.place is None or column.place in asked:
            continue
        if column.role is Role.TICKS:
            ticks.append(column)
            kinds[column.place] = "label"
        elif column.role is Role.NAMES and not column.is_text:
            kinds[column.place] = "category"
        elif column.role is Role.LABEL and (column.is_calendar or not column.is_text):
            kinds[column.place] = "label"
            if not column.is_complete and not column.is_gap.all():
                warn(
                    f"column {column.label!r} seems to describe the rows and not to measure them, "
                    "so it is a label and its gaps stay; to fill them, give it a kind"
                )
    if ticks:
        names = ", ".join(repr(column.label) for column in ticks[:10])
        warn(
            f"columns of one mark or a few remarks look like tick boxes, so their blanks stay: "
            f"{names}{', …' if len(ticks) > 10 else ''}; if a blank means no, write that there, "
            "and if it is a gap, give the column a kind"
        )
    return kinds


def context_features(description: Description, rows: Labels) -> Any:
    """Return a file's categories that are no part of its matrix, as a DataFrame, or None."""
    import pandas as pd

    named = [one for one in description.having(Role.NAMES) if one.place is None]
    features = {k: pd.Categorical(column.codes.astype(str)) for k, column in enumerate(named)}
    return pd.DataFrame(features, rows.to_pandas()) if features else None
