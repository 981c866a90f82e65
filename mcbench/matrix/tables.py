"""Takes the values and labels out of users' arrays, DataFrames and sparse matrices."""

import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels.layout import Csr
from ..kernels.tables.layout import Table
from .assembly import as_numbers, assemble, check_magnitudes, check_shape, checked_table
from .frames.detect import as_frame
from .labels import Axes
from .masked import is_dense


def is_sparse(x: Any) -> bool:
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(x)


def table_entries(x: Any, duplicates: str) -> tuple[Csr | Table, Axes]:
    """Return the entries in the cheaper layout, and their labels. A table may share x's memory."""
    if is_sparse(x):
        check_shape(x.shape)
        axes = Axes.unlabelled(x.shape)
        return _stored_entries(x, axes, duplicates), axes
    values, axes, categorical = _numbers(x)
    table = checked_table(values, axes)
    axes = Axes(axes.rows, axes.cols.noting_empty(table.col_counts == 0, categorical))
    return table if is_dense(table.shape, int(table.counts.sum())) else table.to_csr(), axes


def as_dense(x: Any) -> tuple[np.ndarray, Axes]:
    """Return a dense table as float64 with NaN, which may share its memory, and its labels."""
    table, axes, categorical = _numbers(x)
    is_empty = np.isnan(np.fmax.reduce(table, axis=0))
    return table, Axes(axes.rows, axes.cols.noting_empty(is_empty, categorical))


def _numbers(x: Any) -> tuple[np.ndarray, Axes, Sequence[int]]:
    """Return a dense table's values, its labels, and the positions of categorical columns."""
    if isinstance(x, str | os.PathLike):
        raise InputError(f"expected a matrix; to use the file, pass mcbench.read({str(x)!r})")
    if isinstance(x, Mapping) or (isinstance(x, np.ndarray) and x.dtype.names):
        raise InputError("expected a matrix; to use named columns, pass pandas.DataFrame(x)")
    if frame := as_frame(x):
        axes, categorical = frame.axes, frame.categorical
        check_shape(axes.shape)
        table = frame.numbers(skipped=categorical)
    else:
        x, categorical = as_array(x), []
        check_shape(x.shape)
        axes = Axes.unlabelled(x.shape)
        table = as_numbers(x, lambda k: axes.cell(*divmod(k, x.shape[1])))
    return table, axes, categorical


def as_array(x: Any) -> np.ndarray:
    """Return x as an array, which is masked if x or any of its rows is."""
    has_masks = isinstance(x, list | tuple) and any(map(np.ma.isMaskedArray, x))
    try:
        return np.ma.array(x) if has_masks else np.asanyarray(x)
    except ValueError:
        raise InputError("the rows differ in length; use NaN for missing cells") from None


def as_complete(x: Any) -> tuple[np.ndarray, Axes]:
    """As `as_dense`, for a table that may have no missing cell."""
    table, axes = as_dense(x)
    if axes.cols.categorical:
        raise InputError(
            f"an SVD needs numbers, and some columns are categorical: "
            f"{axes.cols.listed(axes.cols.categorical)}; drop them, or convert them to floats"
        )
    check_magnitudes(table, lambda k: axes.cell(*divmod(k, table.shape[1])))
    if np.isnan(table.sum()):
        cell = axes.cell(*np.argwhere(np.isnan(table))[0])
        raise InputError(f"{cell} is missing, and an SVD needs every cell; use complete instead")
    return np.require(table, requirements=["C", "W"]), axes


def _stored_entries(x: Any, axes: Axes, duplicates: str) -> Csr:
    if x.format == "dia":  # its conversions drop stored zeros, so convert the places instead
        places = np.arange(1, x.data.size + 1).reshape(x.data.shape)
        cells = type(x)((places, x.offsets), x.shape).tocoo()
        values = x.data.ravel()[cells.data - 1]
    else:
        cells = x.tocoo()
        values = cells.data
    values = as_numbers(values, lambda k: axes.cell(cells.row[k], cells.col[k]))
    return assemble(cells.row, cells.col, values, axes, duplicates, "stored entry {}".format)
