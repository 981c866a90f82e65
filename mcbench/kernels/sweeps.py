"""Passes over all entries of a sparse matrix X, against factors a (m × r) and b (n × r).

A row belongs to one thread, so nothing is scattered and the thread count changes no bit.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import cgutils

from .aligned import empty, padded, row_layout
from .layout import Csr
from .row_pass import (
    PREDICTION_PRODUCT,
    PRODUCT,
    RESIDUAL_PRODUCT,
    RESIDUALS,
    SQUARED_ERROR,
    SQUARED_PREDICTIONS,
    Pass,
    Sweep,
    check_factors,
)
from .row_steps import RowSteps, StepArguments
from .runtime import native
from .runtime.native import I64, Frame, Value
from .runtime.threaded import launch
from .vectors import RowLayout

_UNTILED_BATCH = 4  # rows whose gathered factors are still cached for the line search


def product(x: Csr, b: np.ndarray) -> np.ndarray:
    """Return P_Ω(X) b."""
    out = empty((x.shape[0], b.shape[-1]), x.values.dtype)
    _sweep(x, out, b, out, _emit_sweep, PRODUCT)
    return out


def residual_product(x: Csr, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return P_Ω(X − abᵀ) b, without storing the residual."""
    return residual_product_and_rows(x, a, b)[0]


def residual_product_and_rows(x: Csr, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return `residual_product` and `row_errors`, from one pass."""
    out = empty((x.shape[0], b.shape[-1]), x.values.dtype)
    return out, _sweep(x, a, b, out, _emit_sweep, RESIDUAL_PRODUCT)


def negated_sampled_product(x: Csr, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return −P_Ω(abᵀ) b. The values of x are not read."""
    out = empty((x.shape[0], b.shape[-1]), x.values.dtype)
    _sweep(x, a, b, out, _emit_sweep, PREDICTION_PRODUCT)
    return out


def sampled_squares(x: Csr, a: np.ndarray, b: np.ndarray) -> float:
    """Return ‖P_Ω(abᵀ)‖²."""
    return float(np.add.reduce(_sweep(x, a, b, x.values[:0], _emit_sweep, SQUARED_PREDICTIONS)))


def row_errors(x: Csr, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the squared norm of each row of P_Ω(X − abᵀ)."""
    return _sweep(x, a, b, x.values[:0], _emit_sweep, SQUARED_ERROR)


def squared_error(x: Csr, a: np.ndarray, b: np.ndarray) -> float:
    """Return ‖P_Ω(X − abᵀ)‖²."""
    return float(np.add.reduce(row_errors(x, a, b)))


def residuals(x: Csr, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the entries of P_Ω(X − abᵀ), in x's order."""
    out = np.empty_like(x.values)
    _sweep(x, a, b, out, _emit_sweep, RESIDUALS)
    return out


def descend(
    x: Csr,
    a: np.ndarray,
    b: np.ndarray,
    curvature: np.ndarray,
    lam: float,
    relaxation: float | np.ndarray,
    steps: np.ndarray | None = None,
) -> tuple[np.ndarray, float]:
    """Step each row of a down its ridge regression on b; also return the squared error before.

    Row i's gradient is divided by count_i · curvature + λ. Its step is `relaxation` times the
    exact minimiser along that direction, so one relaxation below 2 for all columns lowers the
    objective. Where `steps` is positive it stands in for that search; elsewhere it is set to the
    search's result.
    """
    rank, dtype = b.shape[-1], x.values.dtype
    out, curvature = empty((x.shape[0], rank), dtype), np.ascontiguousarray(curvature, dtype)
    extra = StepArguments.checked(x.counts, rank, curvature, lam, relaxation, steps)
    return out, float(np.add.reduce(_sweep(x, a, b, out, _emit_descend, extra=extra)))


def _sweep(
    x: Csr,
    a: np.ndarray,
    b: np.ndarray,
    out: np.ndarray,
    emit: Callable[..., None],
    *options: Any,
    extra: tuple[Any, ...] = (),
) -> np.ndarray:
    """Run a kernel whose first arguments are those of `Sweep`, and return each row's loss."""
    check_factors(x.shape, a, b)
    dtype, cuts, losses = x.values.dtype, x.tile_cuts(), np.empty(len(a))
    kernel = native.address(emit, row_layout(dtype, b.shape[1]), *options)
    a, b = np.ascontiguousarray(a, dtype), padded(b, dtype)
    launch(kernel, len(cuts) - 1, x.indptr, x.indices, x.values, cuts, a, b, out, losses, *extra)
    return losses


def _emit_sweep(frame: Frame, layout: RowLayout, kind: Pass) -> None:
    sweep = Sweep(frame, layout)
    sweep.sum_rows(kind, *sweep.part)


def _emit_descend(frame: Frame, layout: RowLayout) -> None:
    sweep, builder = Sweep(frame, layout), frame.builder
    stages, (begin, end) = RowSteps(frame, 8, sweep.row, sweep.a, sweep.out), sweep.part

    def search(i: Value, start: Value, stop: Value) -> None:
        with builder.if_then(stages.is_unknown(i)):
            bend = sweep.row_pass(SQUARED_PREDICTIONS, start, stop, sweep.out, i)
            sweep.add_to(stages.parabola(i)[1], bend)

    # A tile must serve all the rows before the next one evicts it.
    is_untiled = builder.icmp_signed("==", sweep.segments, sweep.rows)
    batch = builder.select(is_untiled, I64(_UNTILED_BATCH), sweep.rows)
    with cgutils.for_range_slice(builder, begin, end, batch) as (first, _):
        last = sweep.simd.minimum(builder.add(first, batch), end)
        sweep.sum_rows(RESIDUAL_PRODUCT, first, last)
        with cgutils.for_range(builder, last, start=first) as loop:
            stages.find_direction(loop.index)
        sweep.each_segment(first, last, search)
        with cgutils.for_range(builder, last, start=first) as loop:
            stages.take_step(loop.index)
