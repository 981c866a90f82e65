"""Puts estimates among cells that float64 cannot hold: large integers and decimals."""

import decimal
import numbers
from typing import Any

import numpy as np

DECIMAL_DIGITS = 38  # the most that a 128-bit decimal holds


def exceeds_float(integers: np.ndarray) -> bool:
    """Say whether some integer, given as the nearest float, may have lost a digit."""
    return bool((np.abs(integers) >= 2.0**53).any())


def with_cells(cells: list[Any], new: list[Any], gaps: np.ndarray) -> list[Any]:
    for k, cell in zip(np.flatnonzero(gaps).tolist(), new, strict=True):
        cells[k] = cell
    return cells


def with_integers(cells: list[Any], values: np.ndarray, gaps: np.ndarray, dtype: Any) -> list[Any]:
    """Return the cells with each gap's estimate rounded into the range of an integer type."""
    limits = np.iinfo(dtype)
    for k in np.flatnonzero(gaps).tolist():
        cells[k] = min(max(round(float(values[k])), limits.min), limits.max)
    return cells


def with_decimals(
    cells: list[Any], values: np.ndarray, gaps: np.ndarray, scale: int
) -> tuple[list[Any], int]:
    """Return the cells with estimates of `scale` decimal places, and the digits that those need."""
    step, context, digits = decimal.Decimal(1).scaleb(-scale), decimal.Context(prec=400), 1
    for k in np.flatnonzero(gaps).tolist():
        cells[k] = decimal.Decimal(repr(float(values[k]))).quantize(step, context=context)
        digits = max(digits, len(cells[k].as_tuple().digits))
    return cells, digits


def with_objects(cells: np.ndarray, values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Return `values` if floats hold every observed cell, and else the cells with gaps filled."""
    observed = cells[~gaps]
    if not any(map(_is_finer_than_float, observed)):
        return values
    estimates = values[gaps].tolist()
    if any(isinstance(cell, decimal.Decimal) for cell in observed):  # they do not add to floats
        estimates = [decimal.Decimal(repr(estimate)) for estimate in estimates]
    filled = cells.copy()
    filled[gaps] = estimates
    return filled


def _is_finer_than_float(cell: Any) -> bool:
    if isinstance(cell, numbers.Integral):
        return abs(int(cell)) > 2**53
    return isinstance(cell, decimal.Decimal | numbers.Rational)
