"""Emits the stages of `descend` that need no entry: a row's direction, and its step along that."""

from typing import Any, NamedTuple

import numpy as np

from .runtime.native import F64, I64, Frame, Value
from .vectors import Row


class StepArguments(NamedTuple):
    """What a kernel passes to `RowSteps`, in this order."""

    counts: np.ndarray
    curvature: np.ndarray
    lam: float
    relaxation: np.ndarray  # for each column
    steps: np.ndarray
    parabolas: np.ndarray  # each row's slope and bend of the objective along its direction

    @classmethod
    def checked(
        cls,
        counts: np.ndarray,
        rank: int,
        curvature: np.ndarray,
        lam: float,
        relaxation: float | np.ndarray,
        steps: np.ndarray | None,
    ) -> "StepArguments":
        rows = len(counts)
        steps = np.zeros(rows) if steps is None else steps
        if curvature.shape != (rank,):
            raise ValueError(f"{curvature.size} curvatures do not fit a rank of {rank}")
        if steps.shape != (rows,) or steps.dtype != np.float64 or not steps.flags.carray:
            raise ValueError(f"steps must be a writable array of {rows} float64 numbers")
        relaxations = np.empty_like(curvature)
        relaxations[:] = relaxation
        return cls(counts, curvature, float(lam), relaxations, steps, np.empty((rows, 2)))


class RowSteps:
    """The stages for row i of a. Its gradient, direction and result are all in out[i].

    The kernel's `StepArguments` begin at `position`.
    """

    def __init__(self, frame: Frame, position: int, row: Row, a: Value, out: Value) -> None:
        self.builder, self.simd, self.row, self.a, self.out = frame.builder, row.simd, row, a, out
        self.counts = frame.array(position, I64).data
        self.curvature = frame.array(position + 1, self.simd.scalar).data
        self.lam = frame.scalar(position + 2, F64)
        self.relaxation = frame.array(position + 3, self.simd.scalar).data
        self.steps, self.parabolas = (frame.array(position + k, F64).data for k in (4, 5))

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
        step = simd.broadcast(step)
        is_empty = builder.icmp_signed("==", builder.load(simd.offset(self.counts, i)), I64(0))
        own, out = row.of(self.a, i), row.of(self.out, i)

        def move(chunk: Any, mask: Value) -> None:
            length = builder.fmul(step, row.load(self.relaxation, chunk, mask))
            moved = simd.multiply_add(
                length, row.load(out, chunk, mask), row.load(own, chunk, mask)
            )
            row.store(builder.select(is_empty, simd.vector(None), moved), out, chunk, mask)

        row.each_chunk(move)
