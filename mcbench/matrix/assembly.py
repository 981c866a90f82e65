"""Checks triplets and assembles them into canonical CSR."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError, check_choice, check_memory
from ..kernels.layout import Csr
from ..kernels.tables.layout import Table, surveyed
from .labels import Axes

DUPLICATES = ("error", "mean", "last", "sum")
MAX_SIDE = 2**31 - 1
_MAX_MAGNITUDE = 1e140  # sums of squares must stay inside float64

Namer = Callable[[int], str]


def as_numbers(values: Any, name: Namer) -> np.ndarray:
    """Return the values as float64, NaN where missing. `name` names a flat position."""
    array = np.asarray(values)
    if array.dtype.kind in "biuf":
        array = array.astype(np.float64, copy=False)
    elif array.dtype.kind in "OUST":
        if np.ma.is_masked(values):  # what lies under a mask need be no number
            array = np.where(values.mask, np.array(None), array.astype(object))
        array = _parse_objects(array, name)
    else:
        raise InputError(f"values must be real numbers, not {array.dtype}; convert them first")
    return np.where(values.mask, np.nan, array) if np.ma.isMaskedArray(values) else array


def _parse_objects(array: np.ndarray, name: Namer) -> np.ndarray:
    import pandas as pd

    numbers = np.full(array.size, np.nan)
    items = array.astype(object).ravel()
    for position in np.flatnonzero(~pd.isna(items)).tolist():
        try:
            numbers[position] = float(items[position])
        except (TypeError, ValueError):
            raise InputError(
                f"{name(position)} holds {items[position]!r}, which is no number; "
                "correct it, use NaN for a missing cell, or drop a column of text"
            ) from None
    return numbers.reshape(array.shape)


def check_magnitudes(values: np.ndarray, name: Namer) -> None:
    """Refuse infinite values, and those whose squares float64 cannot hold."""
    if not values.size:
        return
    largest = max(np.fmax.reduce(values, None), -np.fmin.reduce(values, None))
    if not _is_usable(largest):
        position = int(np.nanargmax(np.abs(values)))
        remedy = "use NaN for a missing cell" if np.isinf(largest) else "change the units"
        raise InputError(
            f"{name(position)} holds {values.flat[position]}; values must be finite and the "
            f"largest between 1e-140 and 1e140 in size: {remedy}"
        )


def _is_usable(largest: float) -> bool:
    return not (largest > _MAX_MAGNITUDE or 0 < largest < 1 / _MAX_MAGNITUDE)


def check_has_entries(count: int) -> None:
    if not count:
        raise InputError("the matrix has no observed entry; check how its missing cells are marked")


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or 0 in shape:
        remedy = "; give one series as a table of one column" * (len(shape) == 1)
        raise InputError(
            f"a matrix needs at least one row and one column; got shape {shape}{remedy}"
        )
    if max(shape) > MAX_SIDE:
        raise InputError(f"a side may be {MAX_SIDE:,} long; got shape {shape}. Use labels instead")
    check_memory(f"a {shape[0]:,} × {shape[1]:,} matrix", 64 * sum(shape), "use labels instead")


def assemble(
    rows: np.ndarray,
    cols: np.ndarray,
    values: np.ndarray,
    axes: Axes,
    duplicates: str = "error",
    place: Namer = "entry {}".format,
) -> Csr:
    """Return the entries as CSR, without those that are NaN. `place` says where one came from."""
    import scipy.sparse as sp

    check_choice("duplicates", duplicates, DUPLICATES)
    check_shape(axes.shape)
    check_magnitudes(values, lambda k: f"{axes.cell(rows[k], cols[k])} ({place(k)})")
    missing = np.isnan(values)
    kept: Any = np.flatnonzero(~missing) if missing.any() else slice(None)
    rows, cols, values = rows[kept], cols[kept], values[kept]
    matrix = sp.csr_array((values, (rows, cols)), axes.shape)  # sums repeated cells
    if matrix.nnz < len(values) and duplicates != "sum":
        cells = rows.astype(np.int64) * axes.cols.size + cols
        order = np.argsort(cells, kind="stable")
        ends = np.flatnonzero(np.diff(cells[order], append=-1))
        repeats = np.diff(ends, prepend=-1)
        if duplicates == "error":
            cell = np.argmax(repeats > 1)
            same = order[ends[cell] - repeats[cell] + 1 : ends[cell] + 1]
            places = " and ".join(place(k) for k in np.arange(len(missing))[kept][same[:3]])
            cause = (
                f"{axes.cell(rows[same[0]], cols[same[0]])} is given {len(same)} times ({places}); "
                f"repeated cells: {np.sum(repeats > 1):,}"
            )
            raise RepeatedCellError(f"{cause}. Set duplicates to 'mean', 'last' or 'sum'", cause)
        matrix.data = matrix.data / repeats if duplicates == "mean" else values[order[ends]]
    indptr, indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)
    return Csr(indptr, indices, matrix.data, axes.shape)


class RepeatedCellError(InputError):
    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause


def checked_table(values: np.ndarray, axes: Axes) -> Table:
    """Return a float64 array with NaN as a table, which may share its memory."""
    check_shape(values.shape)
    table, largest = surveyed(values)
    if not _is_usable(largest):
        check_magnitudes(values, lambda k: axes.cell(*divmod(k, values.shape[1])))
    return table
