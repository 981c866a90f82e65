"""Matches users' features to a matrix's rows or columns, and turns them into numbers."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ...describing.column import column_of
from ...describing.timelines import times_of
from ...errors import InputError, warn
from ...matrix.frames.detect import is_instance
from ...matrix.labels import UNSEEN, Labels, label_array

_MOST_LEVELS, _LEAST_LINES = 30, 3  # of one categorical feature, and for one of its levels
_FAR = 4.0  # deviations; a linear prior should not follow a feature further out


class GivenFeatures(NamedTuple):
    """`labels` may have grown by those that only the features have."""

    labels: Labels
    values: np.ndarray | None = None


def given_features(features: Any, labels: Labels, side: str, may_grow: bool) -> GivenFeatures:
    """`side` is "row" or "col". If `may_grow`, a label with features alone gets an empty line."""
    if features is None:
        return GivenFeatures(labels)
    import pandas as pd

    name, has_index = f"{side}_features", is_instance(features, "pandas", "DataFrame", "Series")
    try:
        if is_instance(features, "polars", "DataFrame") or is_instance(
            features, "pyarrow", "Table"
        ):
            features = features.to_pandas()
        frame = pd.DataFrame(features.toarray() if hasattr(features, "toarray") else features)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a DataFrame or an array; got {features!r:.60}") from None
    is_numbered = isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0
    if has_index and not (is_numbered and labels.values is None):
        labels, at = _matched(frame.index, labels, name, may_grow, is_numbered)
    elif len(frame) == labels.size:
        at = np.arange(labels.size)
    else:
        raise InputError(
            f"{name} has {len(frame):,} rows for {labels.size:,} lines of the matrix; give one for "
            "each, in their order, or a pandas DataFrame with their labels as its index"
        )
    frame = frame.reset_index(drop=True).reindex(at).reset_index(drop=True).infer_objects()
    parts = [part for k in range(frame.shape[1]) for part in _encoded(frame.iloc[:, k], name)]
    if not parts:
        warn(f"no column of {name} varies, apart from text that hardly repeats, so none is used")
        return GivenFeatures(labels)
    values = np.column_stack(parts)
    return GivenFeatures(labels, values - values.mean(axis=0))


def _matched(
    index: Any, labels: Labels, name: str, may_grow: bool, is_numbered: bool
) -> tuple[Labels, np.ndarray]:
    """Return the labels, and where each one's features are."""
    if not index.is_unique:
        raise InputError(f"{name} has the label {index[index.duplicated()][0]!r} twice; keep one")
    given = Labels(len(index), label_array(index))
    at = given.find(labels.array(), "feature")
    lacking = np.flatnonzero(at == UNSEEN).tolist()
    if len(lacking) == labels.size or (is_numbered and lacking):
        raise InputError(
            f"the index of {name} ({given.listed(range(min(given.size, 3)))}, …) lacks labels of "
            f"the matrix ({labels.listed(lacking[:3])}); use set_index to make the labels its "
            "index, or pass an array to match by position"
        )
    if lacking:
        near = given.near_matches(labels.values, at)
        warn(f"{name} lacks {labels.listed(lacking)}, which get typical features{near}")
    others = np.setdiff1d(np.arange(given.size), at)
    if not len(others):
        return labels, at
    if not may_grow or labels.values is None:
        warn(
            f"{name} has labels that the table lacks, which are left out: {given.listed([*others])}"
        )
        return labels, at
    added = given.array()[others]
    kind = labels.values.dtype if labels.values.dtype == added.dtype else object
    values = np.concatenate([labels.values.astype(kind), added.astype(kind)])
    return Labels(len(values), values, labels.title), np.r_[at, others]


def _encoded(column: Any, name: str) -> list[np.ndarray]:
    """Return a column as numbers: itself standardised, or a mark for each common category."""
    import pandas as pd

    is_absent = column.isna().to_numpy()
    if column.dtype == object and not all(isinstance(cell, Hashable) for cell in column):
        return _marks_of_tags(column, name)
    column = _as_dates(column)
    if pd.api.types.is_datetime64_any_dtype(column) or pd.api.types.is_timedelta64_dtype(column):
        column = (column - column.min()).dt.total_seconds()
    if pd.api.types.is_numeric_dtype(column) and column.nunique() > 2:
        numbers = column.to_numpy(float, na_value=np.nan)
        if np.isinf(numbers).any():
            raise InputError(f"{name} holds infinity in column {column.name!r}; use NaN for a gap")
        numbers = numbers / np.nanmax(np.abs(numbers))
        standard = np.nan_to_num((numbers - np.nanmean(numbers)) / np.nanstd(numbers))
        parts = [standard.clip(-_FAR, _FAR) / 2]  # as spread out as a balanced mark
    else:
        codes = pd.factorize(column)[0]
        counts = np.bincount(codes[codes >= 0])
        common = np.argsort(-counts, kind="stable")[:_MOST_LEVELS]
        parts = [
            codes == code for code in common[len(counts) == 2 :] if counts[code] >= _LEAST_LINES
        ]
    parts += [is_absent] * bool(parts and is_absent.sum() >= _LEAST_LINES)
    return [part.astype(float) for part in parts if part.min() != part.max()]


def _as_dates(column: Any) -> Any:
    """Return a column of `date` objects, or of text that spells dates, as days."""
    import pandas as pd

    described = column_of("", column.to_numpy(object))
    if not described.is_text or not described.is_calendar:
        return column
    days = pd.Series(times_of(described)[0], column.index, name=column.name)
    return days if days.count() == column.count() else column


def _marks_of_tags(column: Any, name: str) -> list[np.ndarray]:
    """Return a mark for each common item of a column of lists."""
    tags = column.explode()
    if not all(isinstance(tag, Hashable) for tag in tags) or column.map(type).eq(dict).any():
        raise InputError(
            f"{name} holds nested objects in column {column.name!r}; give numbers, dates, "
            "categories or lists of those"
        )
    counts = tags.value_counts()[:_MOST_LEVELS]
    marks = (
        tags.eq(tag).groupby(level=0, sort=False).any()
        for tag in counts.index[counts >= _LEAST_LINES]
    )
    return [mark.to_numpy(float) for mark in marks if not mark.all()]
