"""The passes of `sweeps`, for a table. With an axis of 1 they work on its transpose, in place."""

import numpy as np
from numba.core import cgutils

from ..aligned import empty, row_layout
from ..row_pass import (
    PREDICTION_PRODUCT,
    PRODUCT,
    RESIDUAL_PRODUCT,
    RESIDUALS,
    SQUARED_ERROR,
    SQUARED_PREDICTIONS,
    Pass,
    check_factors,
)
from ..row_steps import RowSteps, StepArguments
from ..runtime import native
from ..runtime.native import Frame
from ..runtime.threaded import launch
from ..vectors import Row, RowLayout, Vectors
from .block_pass import emit_panels, emit_table_pass
from .layout import Table, grid


def product(x: Table, axis: int, b: np.ndarray) -> np.ndarray:
    """Return P_Ω(X) b."""
    return _sweep(x, axis, np.broadcast_to(0, (x.shape[axis], b.shape[-1])), b, PRODUCT)[0]


def residual_product_and_rows(
    x: Table, axis: int, a: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return P_Ω(X − abᵀ) b and the squared norm of each row of that residual."""
    return _sweep(x, axis, a, b, RESIDUAL_PRODUCT)


def negated_sampled_product(x: Table, axis: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return −P_Ω(abᵀ) b."""
    return _sweep(x, axis, a, b, PREDICTION_PRODUCT)[0]


def sampled_squares(x: Table, axis: int, a: np.ndarray, b: np.ndarray) -> float:
    """Return ‖P_Ω(abᵀ)‖²."""
    return float(np.add.reduce(_sweep(x, axis, a, b, SQUARED_PREDICTIONS)[1]))


def squared_error(x: Table, axis: int, a: np.ndarray, b: np.ndarray) -> float:
    """Return ‖P_Ω(X − abᵀ)‖²."""
    return float(np.add.reduce(_sweep(x, axis, a, b, SQUARED_ERROR)[1]))


def residuals(x: Table, axis: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the values of X − abᵀ, laid out as the table's are, and with its gaps."""
    return _sweep(x, axis, a, b, RESIDUALS)[0]


def descend(
    x: Table,
    axis: int,
    a: np.ndarray,
    b: np.ndarray,
    curvature: np.ndarray,
    lam: float,
    relaxation: float | np.ndarray,
    steps: np.ndarray | None = None,
) -> tuple[np.ndarray, float]:
    """See `sweeps.descend`. If any step is unknown, the search passes over every row."""
    dtype, counts = x.values.dtype, (x.row_counts, x.col_counts)[axis]
    a, curvature = np.ascontiguousarray(a, dtype), np.ascontiguousarray(curvature, dtype)
    given = StepArguments.checked(counts, b.shape[-1], curvature, lam, relaxation, steps)
    out, errors = _sweep(x, axis, a, b, RESIDUAL_PRODUCT)
    layout, cuts = row_layout(dtype, b.shape[1]), grid(x.shape, axis)[axis]
    launch(native.address(_emit_stage, layout, False), len(cuts) - 1, a, out, cuts, *given)
    if not (given.steps > 0).all():
        given.parabolas[:, 1] += _sweep(x, axis, out, b, SQUARED_PREDICTIONS)[1]
    launch(native.address(_emit_stage, layout, True), len(cuts) - 1, a, out, cuts, *given)
    return out, float(np.add.reduce(errors))


def _sweep(
    x: Table, axis: int, a: np.ndarray, b: np.ndarray, kind: Pass
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pass's output, and each line's loss."""
    lines, dtype, boxes = x.shape[axis], x.values.dtype, grid(x.shape, axis)
    check_factors((lines, x.shape[1 - axis]), a, b)
    b = left = panels = np.ascontiguousarray(b, dtype)
    if kind.predicts:
        a = np.ascontiguousarray(a, dtype)
        left, right = (b, a) if axis else (a, b)
        panels = _panels(right, grid(x.shape, 1).col_cuts)
    layers = boxes.shape[1 - axis]
    summed_rows = layers * lines if kind.adds_rows else 0
    out = empty(x.shape if kind.stores else (summed_rows, b.shape[1]), dtype)
    losses = np.empty((layers, lines))
    kernel = native.address(emit_table_pass, dtype.itemsize, kind, axis)
    launch(kernel, boxes.parts, x.values, *boxes, left, panels, b, out, losses)
    if kind.adds_rows and layers > 1:
        out = np.add.reduce(out.reshape(layers, lines, b.shape[1]))
    return out, np.add.reduce(losses)


def _panels(right: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    panels = empty((len(right), right.shape[1]), right.dtype)
    launch(native.address(emit_panels, right.itemsize), len(cuts) - 1, right, panels, cuts)
    return panels


def _emit_stage(frame: Frame, layout: RowLayout, takes_step: bool) -> None:
    simd = Vectors(frame.builder, layout.bytes)
    (a, (_, rank)), out = frame.array(0, simd.scalar, 2), frame.array(1, simd.scalar).data
    stages, (first, last) = RowSteps(frame, 3, Row(simd, layout, rank), a, out), frame.rows(2)
    with cgutils.for_range(frame.builder, last, start=first) as loop:
        (stages.take_step if takes_step else stages.find_direction)(loop.index)
