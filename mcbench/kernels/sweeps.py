"""Passes over all entries of a sparse matrix X, against factors a (m × r) and b (n × r).

A row belongs to one thread, so nothing is scattered and the thread count changes no bit.
"""

import numpy as np
from numba import prange

from . import jit
from .layout import Csr, padded
from .row_pass import (
    add_product,
    add_residual_product,
    squared_predictions,
    squared_residuals,
    store_residuals,
)

_UNTILED_BATCH = 4  # rows whose gathered factors are still cached for the line search


def _factors(x: Csr, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if b.ndim != 2 or a.shape != (x.shape[0], b.shape[1]) or len(b) != x.shape[1]:
        raise ValueError(f"factors of shapes {a.shape} and {b.shape} do not fit a {x.shape} matrix")
    return np.ascontiguousarray(a, x.values.dtype), padded(b, x.values.dtype)


def product(x: Csr, b: np.ndarray) -> np.ndarray:
    """Return P_Ω(X) b."""
    out, b = _factors(x, np.zeros((x.shape[0], b.shape[-1]), x.values.dtype), b)
    _product(*x.arrays(), b, out)
    return out


def residual_product(x: Csr, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return P_Ω(X − abᵀ) b, without storing the residual."""
    a, b = _factors(x, a, b)
    out = np.zeros(a.shape, a.dtype)
    _residual_product(*x.arrays(), a, b, out)
    return out


def squared_error(x: Csr, a: np.ndarray, b: np.ndarray) -> float:
    """Return ‖P_Ω(X − abᵀ)‖²."""
    losses = np.zeros(x.shape[0])
    _residuals(*x.arrays(), *_factors(x, a, b), x.values[:0], losses)
    return float(losses.sum())


def residuals(x: Csr, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the entries of P_Ω(X − abᵀ), in x's order."""
    out = np.empty_like(x.values)
    _residuals(*x.arrays(), *_factors(x, a, b), out, np.zeros(x.shape[0]))
    return out


def descend(
    x: Csr,
    a: np.ndarray,
    b: np.ndarray,
    curvature: np.ndarray,
    lam: float,
    relaxation: float,
) -> tuple[np.ndarray, float]:
    """Step each row of a down its ridge regression on b; also return the squared error before.

    Row i's gradient is divided by count_i · curvature + λ. Its step is `relaxation` times the
    exact minimiser along that direction, so any relaxation below 2 lowers the objective.
    """
    a, b = _factors(x, a, b)
    out, losses, real = np.empty_like(a), np.zeros(len(a)), a.dtype.type
    limits = np.finfo(a.dtype)
    curvature = np.maximum(curvature, limits.tiny / limits.eps).astype(a.dtype)
    _descend(*x.arrays(), a, b, x.counts, curvature, real(lam), relaxation, out, losses)
    return out, float(losses.sum())


@jit.threaded
def _product(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, cuts: np.ndarray,
    b: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    for part in prange(len(cuts) - 1):
        for tile in range(0, len(indptr) - 1, max(len(out), 1)):
            for i in range(cuts[part], cuts[part + 1]):
                start, stop = indptr[tile + i], indptr[tile + i + 1]
                if start < stop:
                    add_product(indices, values, start, stop, out, i, b, out, i)


@jit.threaded
def _residual_product(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, cuts: np.ndarray,
    a: np.ndarray, b: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    for part in prange(len(cuts) - 1):
        for tile in range(0, len(indptr) - 1, max(len(a), 1)):
            for i in range(cuts[part], cuts[part + 1]):
                start, stop = indptr[tile + i], indptr[tile + i + 1]
                if start < stop:
                    add_residual_product(indices, values, start, stop, a, i, b, out, i)


@jit.threaded
def _residuals(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, cuts: np.ndarray,
    a: np.ndarray, b: np.ndarray, out: np.ndarray, losses: np.ndarray,
) -> None:  # fmt: skip
    for part in prange(len(cuts) - 1):
        for tile in range(0, len(indptr) - 1, max(len(a), 1)):
            for i in range(cuts[part], cuts[part + 1]):
                start, stop = indptr[tile + i], indptr[tile + i + 1]
                if len(out):
                    store_residuals(indices, values, start, stop, a, i, b, out, 0)
                else:
                    losses[i] += squared_residuals(indices, values, start, stop, a, i, b, out, 0)


@jit.threaded
def _descend(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, cuts: np.ndarray,
    a: np.ndarray, b: np.ndarray, counts: np.ndarray, curvature: np.ndarray,
    lam: float, relaxation: float, out: np.ndarray, losses: np.ndarray,
) -> None:  # fmt: skip
    rows, rank = a.shape
    real = a.dtype.type
    for part in prange(len(cuts) - 1):
        # A tile must serve all the rows before the next one evicts it.
        batch = _UNTILED_BATCH if len(indptr) == rows + 1 else max(cuts[part + 1] - cuts[part], 1)
        slopes, bends = np.empty(batch), np.empty(batch)
        for first in range(cuts[part], cuts[part + 1], batch):
            last = min(first + batch, cuts[part + 1])
            out[first:last] = 0
            for tile in range(0, len(indptr) - 1, rows):
                for i in range(first, last):
                    start, stop = indptr[tile + i], indptr[tile + i + 1]
                    if start < stop:
                        losses[i] += add_residual_product(
                            indices, values, start, stop, a, i, b, out, i
                        )
            for i in range(first, last):
                count, slope, length = real(max(counts[i], 1)), real(0), real(0)
                own, direction = a[i], out[i]
                for k in range(rank):
                    downhill = direction[k] - lam * own[k]
                    direction[k] = downhill / (count * curvature[k] + lam)
                    slope += downhill * direction[k]
                    length += direction[k] * direction[k]
                slopes[i - first], bends[i - first] = slope, lam * length
            for tile in range(0, len(indptr) - 1, rows):
                for i in range(first, last):
                    start, stop = indptr[tile + i], indptr[tile + i + 1]
                    if start < stop:
                        bends[i - first] += squared_predictions(
                            indices, values, start, stop, out, i, b, out, i
                        )
            for i in range(first, last):
                # An empty row goes straight to zero, and a solved one stays: neither may decay
                # into denormals or divide by one.
                is_flat = bends[i - first] < 1e-30
                step = real(0 if is_flat else relaxation * slopes[i - first] / bends[i - first])
                keep = real(counts[i] > 0)
                own, direction = a[i], out[i]
                for k in range(rank):
                    direction[k] = keep * (own[k] + step * direction[k])
