"""Gives a result back as the kind of table that came in."""

from typing import Any

import numpy as np

from .incomplete import Incomplete
from .tables import is_frame, is_sparse


def dense_like(x: Any, table: np.ndarray) -> Any:
    """Return a float64 table as the kind that x is; a sparse kind has become dense."""
    is_labelled = isinstance(x, Incomplete) and x.axes.rows.values is not None
    if is_labelled or is_frame(x):
        import pandas as pd

        if is_labelled:
            return pd.DataFrame(table, x.row_labels, x.col_labels, copy=False)
        return pd.DataFrame(table, x.index, x.columns, copy=False)
    if isinstance(x, np.ndarray) and x.dtype == np.float32:
        table = table.astype(np.float32)
    return np.ma.masked_invalid(table, copy=False) if np.ma.isMaskedArray(x) else table


def filled_like(x: Any, table: np.ndarray) -> Any:
    """As `dense_like`, but a DataFrame's complete columns stay exactly what they were."""
    filled = dense_like(x, table)
    if is_frame(x):
        for position, (dtype, is_whole) in enumerate(zip(x.dtypes, x.notna().all(), strict=True)):
            if is_whole and dtype != np.float64:
                filled.isetitem(position, x.iloc[:, position].array.copy())
            elif dtype == np.float32:
                filled.isetitem(position, table[:, position].astype(dtype))
    return filled


def entries_like(x: Any, entries: Incomplete) -> Any:
    """Return the entries as the kind of table that x is."""
    if isinstance(x, Incomplete):
        return entries
    if is_sparse(x):
        return type(x)(entries.to_scipy())
    return dense_like(x, entries.to_numpy())
