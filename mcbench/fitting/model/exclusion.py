"""Works out which columns `top` is to leave out."""

from typing import Any

import numpy as np

from ...errors import InputError, warn
from ...matrix.frames.detect import is_instance
from ...matrix.labels import UNSEEN, Labels, label_array


def excluded_columns(exclude: Any, cols: Labels) -> np.ndarray:
    """Return the positions that labels, a boolean mask or a Series of scores stand for."""
    items, is_series = cols.wanted(exclude), is_instance(exclude, "pandas", "Series")
    if _are_booleans(items) and not _are_booleans(cols.array()):
        if is_series and cols.values is not None and _are_known(exclude.index, cols):
            return cols.find(exclude.index[items.astype(bool)], "column")
        if len(items) != cols.size:
            raise InputError(
                f"exclude is a mask of length {len(items):,}, and the fit has {cols.size:,} "
                "columns; give the labels to leave out"
            )
        return np.flatnonzero(items)
    if is_series and items.dtype.kind == "f" and _are_known(exclude.index, cols):
        if not _are_known(items[~np.isnan(items)], cols):
            items = label_array(exclude.dropna().index)
        elif cols.array().dtype.kind != "f":
            warn(
                "both the values and the index of exclude are column labels, and the values were "
                "left out; pass its `index` or its `values` to say which"
            )
    positions = cols.find(items, "column")
    near = cols.near_matches(items, positions)
    if near or (len(items) and (positions == UNSEEN).all()):
        first = items[positions == UNSEEN][:1].tolist()[0]
        warn(f"exclude has labels that are no columns of the fit, such as {first!r}{near}")
    return positions


def _are_booleans(items: np.ndarray) -> bool:
    return len(items) > 0 and all(isinstance(item, bool | np.bool_) for item in items)


def _are_known(labels: Any, cols: Labels) -> bool:
    try:
        return UNSEEN not in cols.find(labels, "column")
    except InputError:  # they are no positions
        return False
