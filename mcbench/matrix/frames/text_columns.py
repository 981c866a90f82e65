"""Reads a DataFrame's text and categorical columns as codes, and writes names back."""

import datetime
from collections.abc import Collection, Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, warn
from ..assembly import as_numbers, check_shape, checked_table
from ..incomplete import Incomplete
from ..labels import Axes
from .base import Frame
from .stray_words import is_meant_as_numbers

_TIMES = datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64


class Text(NamedTuple):
    """A column that is not numbers. It has no `names` if it holds dates, lists or the like.

    has_order: whether the names stand in an order that the user gave them.
    is_ordered: whether its type says that this order has a meaning.
    """

    codes: np.ndarray
    names: np.ndarray | None
    is_categorical: bool = False
    has_order: bool = False
    is_ordered: bool = False


def read_columns(frame: Frame, as_text: Collection[int]) -> tuple[np.ndarray, dict[int, Text]]:
    """Return the numbers, with NaN in the other columns, and those columns.

    as_text: columns whose objects are names even if they spell numbers, as postal codes do.
    """
    check_shape(frame.axes.shape)
    texts: dict[int, Text] = {}
    numbers: dict[int, np.ndarray] = {}
    for k in range(len(frame.types)):
        if frame.is_number(frame.types[k]):
            continue
        cells = frame.cells(k)
        if k in frame.categorical or k in as_text or _holds_times(cells):
            texts[k] = _text(frame, k, cells)
            continue
        try:
            numbers[k] = as_numbers(cells, partial(frame.axes.cell, col=k))
        except InputError as error:
            texts[k] = _text(frame, k, cells)
            if _has_stray_words(texts[k]):
                name = frame.axes.cols.name(k)
                raise InputError(f"{error}; or pass kinds={{{name!r}: 'category'}}") from None
    table = frame.numbers(skipped={*texts, *numbers})
    for k, column in numbers.items():
        table[:, k] = column
    return table, texts


def as_entries(table: np.ndarray, axes: Axes) -> Incomplete:
    checked = checked_table(table, axes)
    axes = Axes(axes.rows, axes.cols.noting_empty(checked.col_counts == 0))
    return Incomplete(checked, axes, is_table=True)


def coded_like(
    frame: Frame, names: dict[int, np.ndarray], is_label: np.ndarray, is_unknown: np.ndarray
) -> tuple[Incomplete, list[int]]:
    """Return a frame's entries, with the codes of known names, and the columns that pass through.

    A name that is not known gets the code −1, with a warning.
    """
    import pandas as pd

    check_shape(frame.axes.shape)
    passed = [
        k
        for k, kind in enumerate(frame.types)
        if is_label[k] or (is_unknown[k] and not frame.is_number(kind))
    ]
    table, unseen = frame.numbers(skipped={*names, *passed}), []
    for k, known in names.items():
        cells = frame.cells(k)
        codes = pd.Index(known, object, tupleize_cols=False).get_indexer(cells.astype(object))
        table[:, k] = np.where(pd.isna(cells), np.nan, codes)
        if (table[:, k] < 0).any():
            unseen.append(
                f"{cells.tolist()[np.nanargmin(table[:, k])]!r} in {frame.axes.cols.name(k)!r}"
            )
    if unseen:
        warn(
            f"levels that the fit did not see are kept, but inform no estimate: "
            f"{', '.join(unseen)}; correct their spelling, or fit again with such rows included"
        )
    return as_entries(table, frame.axes), passed


def filled_frame(
    frame: Frame, table: np.ndarray, gaps: np.ndarray, names: dict[int, np.ndarray], is_valid: bool
) -> Any:
    """Return the frame with these gaps filled. Valid values keep a column's whole-number type."""
    columns = {}
    for k in np.flatnonzero(gaps.any(axis=0)).tolist():
        values, kind = table[gaps[:, k], k], frame.types[k]
        exact = frame.whole_type(kind) if is_valid else None
        if k in names:
            columns[k] = frame.column_with(k, names[k][values.astype(int)].tolist(), gaps[:, k])
        elif exact is not None and _fit_in(values, exact):
            columns[k] = frame.column_with(k, values.astype(exact).tolist(), gaps[:, k])
        else:
            columns[k] = frame.filled_column(k, table[:, k], gaps[:, k])
    return frame.with_columns(columns)


def _fit_in(values: np.ndarray, dtype: np.dtype) -> bool:
    with np.errstate(invalid="ignore"):
        return bool((values.astype(dtype) == values).all())


def _holds_times(cells: np.ndarray) -> bool:
    import pandas as pd

    first = cells[np.argmin(pd.isna(cells))]
    return isinstance(first, (*_TIMES, pd.Period))


def _text(frame: Frame, k: int, cells: np.ndarray) -> Text:
    import pandas as pd

    is_gap, order = pd.isna(cells), frame.categories(k)
    is_named = order is not None or not _holds_times(cells)
    if not (is_named and all(isinstance(cell, Hashable) for cell in cells)):
        return Text(np.where(is_gap, np.nan, 0), None)
    codes, distinct = pd.factorize(cells.astype(object))
    if order is None:
        names = sorted(distinct, key=str)
    else:
        used = set(distinct)
        names = [name for name in order if name in used]
    places = {name: place for place, name in enumerate(names)}
    codes = np.array([places[name] for name in distinct] + [np.nan])[codes]
    is_ordered = order is not None and frame.is_ordered(frame.types[k])
    listed = np.fromiter(names, object, len(names))
    return Text(codes, listed, k in frame.categorical, order is not None, is_ordered)


def _has_stray_words(text: Text) -> bool:
    if text.names is None:
        return False
    counts = np.bincount(text.codes[~np.isnan(text.codes)].astype(int))
    numbers: dict[str, int] = {}
    words: dict[str, int] = {}
    for name, count in zip(text.names, counts.tolist(), strict=True):
        (numbers if _spells_a_number(name) else words)[str(name)] = count
    return is_meant_as_numbers(numbers, words)


def _spells_a_number(name: Any) -> bool:
    try:
        float(name)
    except (TypeError, ValueError):
        return False
    return True
