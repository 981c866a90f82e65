"""Gives a result back as the kind of table that came in."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..incomplete import Incomplete
from ..tables import as_array, as_dense, is_sparse
from . import exact
from .detect import as_frame, is_instance


def _array_like(x: Any, table: np.ndarray) -> Any:
    if isinstance(x, Incomplete) and x.axes.rows.values is not None:
        return x.axes.frame(table)
    if isinstance(x, np.ndarray) and x.dtype == np.float32:
        table = table.astype(np.float32)
    return np.ma.masked_array(table, table != table) if np.ma.isMaskedArray(x) else table


def filled_like(x: Any, table: np.ndarray) -> Any:
    """Return x with its gaps taken from a float64 table; a sparse kind has become dense."""
    if frame := as_frame(x):
        return frame.filled(table)
    if isinstance(x, np.ndarray | list | tuple):
        x = as_array(x)
        cells = np.asarray(x)
        is_large = cells.dtype.kind in "iu" and exact.exceeds_float(table)
        if is_large or cells.dtype == object:
            gaps = np.isnan(as_dense(x)[0])
            if cells.dtype == object:
                return _array_like(x, exact.with_objects(cells, table, gaps))
            estimates, flat = np.nan_to_num(table).ravel(), cells.ravel().tolist()
            whole = exact.with_integers(flat, estimates, gaps.ravel(), cells.dtype)
            filled = np.array(whole, cells.dtype).reshape(cells.shape)
            return np.ma.masked_array(filled, np.isnan(table)) if np.ma.isMA(x) else filled
    return _array_like(x, table)


def entries_like(x: Any, entries: Incomplete) -> Any:
    """Return the entries as the kind of table that x is."""
    if isinstance(x, Incomplete):
        return entries
    if is_sparse(x):
        return type(x)(entries.to_scipy())
    frame, table = as_frame(x), entries.to_numpy()
    return frame.replaced(table) if frame else _array_like(x, table)


def on_row_or_table(function: Callable[[Any], Any], x: Any) -> Any:
    """Apply a function of tables to x. A single row comes back as the kind of row that it is."""
    if is_instance(x, "pandas", "Series"):
        return function(x.to_frame().T).iloc[0].rename(x.name)
    if isinstance(x, Mapping) and not is_sparse(x) and not any(map(np.ndim, x.values())):
        import pandas as pd

        return on_row_or_table(function, pd.Series(x, dtype=object)).to_dict()
    if is_instance(x, "polars", "Series"):
        return _on_column(function, x.to_frame()).to_series()
    if is_instance(x, "pyarrow", "Array", "ChunkedArray"):
        import pyarrow as pa

        holder = pa.record_batch if isinstance(x, pa.Array) else pa.table
        return _on_column(function, holder({"row": x})).column(0)
    is_flat = isinstance(x, list | tuple) and np.ndim(x[:1]) == 1
    if is_flat or getattr(x, "ndim", 2) == 1:
        return function(np.asanyarray(x)[None])[0]
    return function(x)


def _on_column(function: Callable[[Any], Any], column: Any) -> Any:
    """Apply the function to a row that a DataFrame holds as its only column."""
    frame = as_frame(column)
    assert frame is not None
    before = frame.numbers()
    after = function(before.T).T
    keeps_observed = ((before == after) | np.isnan(before)).all()
    return frame.filled(after) if keeps_observed else frame.replaced(after)
