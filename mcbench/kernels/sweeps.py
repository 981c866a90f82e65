"""Passes over all entries of a sparse matrix X, against factors a (m × r) and b (n × r).

A row belongs to one thread, so nothing is scattered and the thread count changes no bit.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import cgutils

from .aligned import empty, padded, row_layout
from .layout import Csr
from .row_pass import Pass, Sweep
from .runtime import native
from .runtime.native import F64, I64, Frame, Value
from .runtime.threaded import launch
from .vectors import RowLayout

_PRODUCT = Pass(predicts=False, adds_rows=True)
_RESIDUAL_PRODUCT = Pass(adds_rows=True)
_RESIDUALS = Pass(stores=True)
_SQUARED_ERROR = Pass()
_SQUARED_PREDICTIONS = Pass(reads_values=False)
_PREDICTION_PRODUCT = Pass(reads_values=False, adds_rows=True)
_UNTILED_BATCH = 4  # rows whose gathered factors are still cached for the line search


def product(x: Csr, b: np.ndarray) -> np.ndarray:
    """Return P_Ω(X) b."""
    out = empty((x.shape[0], b.shape[-1]), x.values.dtype)
    _sweep(x, out, b, out, _emit_sweep, _PRODUCT)
    return out


def residual_product(x: Csr, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return P_Ω(X − abᵀ) b, without storing the residual."""
    return residual_product_and_rows(x, a, b)[0]


def residual_product_and_rows(x: Csr, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return `residual_product` and `row_errors`, from one pass."""
    out = empty((x.shape[0], b.shape[-1]), x.values.dtype)
    return out, _sweep(x, a, b, out, _emit_sweep, _RESIDUAL_PRODUCT)


def negated_sampled_product(x: Csr, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """Set `out`, a C-ordered array like a, to −P_Ω(abᵀ) b. The values of x are not read."""
    _sweep(x, a, b, out, _emit_sweep, _PREDICTION_PRODUCT)


def sampled_squares(x: Csr, a: np.ndarray, b: np.ndarray) -> float:
    """Return ‖P_Ω(abᵀ)‖²."""
    return float(np.add.reduce(_sweep(x, a, b, x.values[:0], _emit_sweep, _SQUARED_PREDICTIONS)))


def row_errors(x: Csr, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the squared norm of each row of P_Ω(X − abᵀ)."""
    return _sweep(x, a, b, x.values[:0], _emit_sweep, _SQUARED_ERROR)


def squared_error(x: Csr, a: np.ndarray, b: np.ndarray) -> float:
    """Return ‖P_Ω(X − abᵀ)‖²."""
    return float(np.add.reduce(row_errors(x, a, b)))


def residuals(x: Csr, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the entries of P_Ω(X − abᵀ), in x's order."""
    out = np.empty_like(x.values)
    _sweep(x, a, b, out, _emit_sweep, _RESIDUALS)
    return out


def descend(
    x: Csr,
    a: np.ndarray,
    b: np.ndarray,
    curvature: np.ndarray,
    lam: float,
    relaxation: float,
    steps: np.ndarray | None = None,
) -> tuple[np.ndarray, float]:
    """Step each row of a down its ridge regression on b; also return the squared error before.

    Row i's gradient is divided by count_i · curvature + λ. Its step is `relaxation` times the
    exact minimiser along that direction, so any relaxation below 2 lowers the objective. Where
    `steps` is positive it stands in for that search; elsewhere it is set to the search's result.
    """
    rows, dtype = x.shape[0], x.values.dtype
    out, curvature = empty((rows, b.shape[-1]), dtype), np.ascontiguousarray(curvature, dtype)
    steps = np.zeros(rows) if steps is None else steps
    if curvature.shape != out.shape[1:]:
        raise ValueError(f"{curvature.size} curvatures do not fit a rank of {out.shape[1]}")
    if steps.shape != (rows,) or steps.dtype != np.float64 or not steps.flags.carray:
        raise ValueError(f"steps must be a writable array of {rows} float64 numbers")
    extra = x.counts, curvature, float(lam), float(relaxation), steps, np.empty((rows, 2))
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
    if b.ndim != 2 or a.shape != (x.shape[0], b.shape[1]) or len(b) != x.shape[1]:
        raise ValueError(f"factors of shapes {a.shape} and {b.shape} do not fit a {x.shape} matrix")
    dtype, cuts, losses = x.values.dtype, x.cuts(), np.empty(len(a))
    kernel = native.address(emit, row_layout(dtype, b.shape[1]), *options)
    a, b = np.ascontiguousarray(a, dtype), padded(b, dtype)
    launch(kernel, len(cuts) - 1, x.indptr, x.indices, x.values, cuts, a, b, out, losses, *extra)
    return losses


def _emit_sweep(frame: Frame, layout: RowLayout, kind: Pass) -> None:
    sweep = Sweep(frame, layout)
    sweep.sum_rows(kind, *sweep.part)


def _emit_descend(frame: Frame, layout: RowLayout) -> None:
    descent, builder = _Descent(frame, layout), frame.builder
    begin, end = descent.part
    # A tile must serve all the rows before the next one evicts it.
    is_untiled = builder.icmp_signed("==", descent.segments, descent.rows)
    batch = builder.select(is_untiled, I64(_UNTILED_BATCH), descent.rows)
    with cgutils.for_range_slice(builder, begin, end, batch) as (first, _):
        last = descent.simd.minimum(builder.add(first, batch), end)
        descent.sum_rows(_RESIDUAL_PRODUCT, first, last)
        with cgutils.for_range(builder, last, start=first) as loop:
            descent.find_direction(loop.index)
        descent.each_segment(first, last, descent.search)
        with cgutils.for_range(builder, last, start=first) as loop:
            descent.take_step(loop.index)


class _Descent(Sweep):
    """The stages of `descend` for row i. Its gradient, direction and result are all in out[i]."""

    def __init__(self, frame: Frame, layout: RowLayout) -> None:
        super().__init__(frame, layout)
        self.counts, self.curvature = (
            frame.array(8, I64).data,
            frame.array(9, self.simd.scalar).data,
        )
        self.lam, self.relaxation = frame.scalar(10, F64), frame.scalar(11, F64)
        self.steps, self.parabolas = frame.array(12, F64).data, frame.array(13, F64).data

    def parabola(self, i: Value) -> tuple[Value, Value]:
        """Return the places of the objective's slope and bend along the row's direction."""
        slope = self.simd.offset(self.parabolas, i, 2)
        return slope, self.simd.offset(slope, 1)

    def find_direction(self, i: Value) -> None:
        builder, simd, row = self.builder, self.simd, self.row
        count = builder.sitofp(builder.load(simd.offset(self.counts, i)), F64)
        count, lam = simd.broadcast(simd.at_least(count, F64(1))), simd.broadcast(self.lam)
        limits = np.finfo(f"f{simd.bytes}")
        least = simd.broadcast(F64(float(limits.tiny / limits.eps)))
        own, out = row.of(self.a, i), row.of(self.out, i)
        slope, length = simd.slot(simd.vector(None)), simd.slot(simd.vector(None))

        def divide(chunk: Any, mask: Value) -> None:
            downhill = simd.multiply_add(
                builder.fneg(lam), row.load(own, chunk, mask), row.load(out, chunk, mask)
            )
            curvature = simd.at_least(row.load(self.curvature, chunk, mask), least)
            direction = builder.fdiv(downhill, simd.multiply_add(count, curvature, lam))
            row.store(direction, out, chunk, mask)
            simd.accumulate(slope, downhill, direction)
            simd.accumulate(length, direction, direction)

        row.each_chunk(divide)
        slope_place, bend_place = self.parabola(i)
        builder.store(simd.total(builder.load(slope)), slope_place)
        builder.store(builder.fmul(self.lam, simd.total(builder.load(length))), bend_place)

    def is_unknown(self, i: Value) -> Value:
        step = self.builder.load(self.simd.offset(self.steps, i))
        return self.builder.fcmp_unordered("<=", step, F64(0))

    def search(self, i: Value, start: Value, stop: Value) -> None:
        with self.builder.if_then(self.is_unknown(i)):
            bend = self.row_pass(_SQUARED_PREDICTIONS, start, stop, self.out, i)
            self.add_to(self.parabola(i)[1], bend)

    def take_step(self, i: Value) -> None:
        builder, simd, row = self.builder, self.simd, self.row
        slope, bend = (builder.load(place) for place in self.parabola(i))
        # An empty row goes straight to zero, and a solved one stays: neither may decay into
        # denormals or divide by one.
        is_flat = builder.fcmp_ordered("<", bend, F64(1e-30))
        exact = builder.select(is_flat, F64(0), builder.fdiv(slope, bend))
        place = simd.offset(self.steps, i)
        step = builder.select(self.is_unknown(i), exact, builder.load(place))
        builder.store(step, place)
        step = simd.broadcast(builder.fmul(step, self.relaxation))
        is_empty = builder.icmp_signed("==", builder.load(simd.offset(self.counts, i)), I64(0))
        own, out = row.of(self.a, i), row.of(self.out, i)

        def move(chunk: Any, mask: Value) -> None:
            moved = simd.multiply_add(step, row.load(out, chunk, mask), row.load(own, chunk, mask))
            row.store(builder.select(is_empty, simd.vector(None), moved), out, chunk, mask)

        row.each_chunk(move)
