"""The inner loop of every sparse kernel: one pass over one row's entries, in registers.

A kernel's arguments begin `(indptr, indices, values, cuts, a, b, out, losses)`. `b` must come from
`aligned.padded`; `a` and `out` are plain C-ordered arrays of any rank.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from .runtime.native import F64, I32, I64, Frame, Value
from .vectors import LINE_BYTES, Row, RowLayout, Vectors

_GROUP = 4  # entries taken together: as many as have their sums in one 128-bit block
_PREFETCH_AHEAD = 12  # entries
_PREFETCH_ABOVE_BYTES = 1 << 20  # a smaller factor stays in the level-2 cache


@dataclass(frozen=True)
class Pass:
    """e = x − a·b_j for each entry, less the terms that are switched off."""

    reads_values: bool = True
    predicts: bool = True
    adds_rows: bool = False  # out[k] += Σ e b_j
    stores: bool = False  # out[entry] = e


PRODUCT = Pass(predicts=False, adds_rows=True)
RESIDUAL_PRODUCT = Pass(adds_rows=True)
RESIDUALS = Pass(stores=True)
SQUARED_ERROR = Pass()
SQUARED_PREDICTIONS = Pass(reads_values=False)
PREDICTION_PRODUCT = Pass(reads_values=False, adds_rows=True)


def check_factors(shape: tuple[int, int], a: np.ndarray, b: np.ndarray) -> None:
    if b.ndim != 2 or a.shape != (shape[0], b.shape[1]) or len(b) != shape[1]:
        raise ValueError(f"factors of shapes {a.shape} and {b.shape} do not fit a {shape} matrix")


class Sweep:
    """Emits passes over the rows of one part."""

    def __init__(self, frame: Frame, layout: RowLayout) -> None:
        self.builder = builder = frame.builder
        self.simd = simd = Vectors(builder, layout.bytes)
        self.indptr, (ends,) = frame.array(0, I64)
        self.indices, (entries,) = frame.array(1, I32)
        self.values, self.part = frame.array(2, simd.scalar).data, frame.rows(3)
        self.a, (self.rows, rank) = frame.array(4, simd.scalar, 2)
        self.b, (b_rows,) = frame.array(5, simd.scalar)
        self.out, self.losses = frame.array(6, simd.scalar).data, frame.array(7, F64).data
        self.segments, self.row = builder.sub(ends, I64(1)), Row(simd, layout, rank)
        is_large = builder.icmp_signed(
            ">", builder.mul(b_rows, self.row.width), I64(_PREFETCH_ABOVE_BYTES // simd.bytes)
        )
        in_range = builder.sub(entries, I64(_PREFETCH_AHEAD + _GROUP))
        self.prefetch_end = builder.select(is_large, in_range, I64(0))

    def each_segment(self, first: Value, last: Value, body: Callable[..., None]) -> None:
        """Emit body(i, start, stop) for the entries of these rows, a tile at a time."""
        builder, simd = self.builder, self.simd
        with (
            cgutils.for_range_slice(builder, I64(0), self.segments, self.rows) as (tile, _),
            cgutils.for_range(builder, last, start=first) as loop,
        ):
            segment = simd.offset(self.indptr, builder.add(tile, loop.index))
            start, stop = builder.load(segment), builder.load(simd.offset(segment, 1))
            with builder.if_then(builder.icmp_signed("<", start, stop)):
                body(loop.index, start, stop)

    def add_to(self, place: Value, number: Value) -> None:
        self.builder.store(self.builder.fadd(self.builder.load(place), number), place)

    def sum_rows(self, kind: Pass, first: Value, last: Value) -> None:
        """Emit the pass over these rows, with `losses` and `out` counted from zero."""
        builder, simd = self.builder, self.simd
        count = builder.sub(last, first)
        cgutils.memset(builder, simd.offset(self.losses, first), builder.mul(count, I64(8)), 0)
        if kind.adds_rows:
            size = builder.mul(builder.mul(count, self.row.rank), I64(simd.bytes))
            cgutils.memset(builder, self.row.of(self.out, first), size, 0)

        def visit(i: Value, start: Value, stop: Value) -> None:
            self.add_to(simd.offset(self.losses, i), self.row_pass(kind, start, stop, self.a, i))

        self.each_segment(first, last, visit)

    def row_pass(self, kind: Pass, start: Value, stop: Value, factor: Value, i: Value) -> Value:
        """Emit the pass over entries start:stop, with factor[i] as the row's own; return Σ e²."""
        return _RowPass(self, kind, stop, self.row.of(factor, i), self.row.of(self.out, i)).emit(
            start
        )


class _RowPass:
    def __init__(self, sweep: Sweep, kind: Pass, stop: Value, own: Value, out: Value) -> None:
        self.sweep, self.kind, self.stop, self.own, self.out = sweep, kind, stop, own, out
        self.builder, self.simd, self.row = sweep.builder, sweep.simd, sweep.row
        self.held_own: dict[Any, Value] = {}
        self.held_sums: dict[Any, Value] = {}
        self.squares = self.simd.slot(ir.VectorType(self.simd.scalar, _GROUP)(None))

    def each_held_chunk(self, body: Callable[[Any, Value], None]) -> None:
        """Visit the vectors kept in registers. A wide row keeps its last, as masks are slow."""
        if self.row.chunks:
            self.row.each_chunk(body)
        else:
            body(self.row.last_chunk, self.row.tail)

    def emit(self, start: Value) -> Value:
        builder, simd, row, group = self.builder, self.simd, self.row, I64(_GROUP)

        def enter(chunk: Any, mask: Value) -> None:
            if self.kind.predicts:
                self.held_own[chunk] = row.load(self.own, chunk, mask)
            if self.kind.adds_rows:
                self.held_sums[chunk] = simd.slot(row.load(self.out, chunk, mask))

        def leave(chunk: Any, mask: Value) -> None:
            row.store(builder.load(self.held_sums[chunk]), self.out, chunk, mask)

        self.each_held_chunk(enter)
        # The first group is masked even if it is whole, which saves a branch that would mispredict.
        early = builder.urem(builder.sub(builder.sub(self.stop, start), I64(1)), group)
        rest = builder.add(start, builder.add(early, I64(1)))
        rows, products = self.begin_group(start, rest)
        # Each group is finished during the next, whose work hides the wait for its errors.
        waiting = [simd.slot(value) for value in (self.end_group(start, products, rest), *rows)]
        with cgutils.for_range_slice(builder, rest, self.stop, group) as (entry, _):
            rows, products = self.begin_group(entry)
            errors = self.end_group(entry, products)
            self.emit_weighted_rows(*map(builder.load, waiting))
            for value, slot in zip((errors, *rows), waiting, strict=True):
                builder.store(value, slot)
        self.emit_weighted_rows(*map(builder.load, waiting))
        if self.kind.adds_rows:
            self.each_held_chunk(leave)
        return simd.total(builder.load(self.squares))

    def gathered(self, entry: Value, ahead: int, stop: Value | None = None) -> Value:
        """Return b's row for a later entry, or for the last before `stop`."""
        builder, simd = self.builder, self.simd
        entry = builder.add(entry, I64(ahead))
        if stop is not None:
            entry = simd.minimum(entry, builder.sub(stop, I64(1)))
        column = builder.zext(builder.load(simd.offset(self.sweep.indices, entry)), I64)
        return self.row.of_padded(self.sweep.b, column)

    def begin_group(self, entry: Value, stop: Value | None = None) -> tuple[list[Value], Any]:
        """Return the group's rows of b, and their products with the row's own, lane by lane."""
        self.emit_prefetch(entry)
        rows = [self.gathered(entry, k, stop) for k in range(_GROUP)]
        return rows, self.emit_products(rows) if self.kind.predicts else None

    def end_group(self, entry: Value, products: Any, stop: Value | None = None) -> Value:
        """Return the group's errors: lane l holds that of entry l % group."""
        builder, simd, kind, group = self.builder, self.simd, self.kind, _GROUP
        present = simd.first_lanes(I64(group) if stop is None else builder.sub(stop, entry), group)
        errors = zero = simd.vector(None)
        if kind.reads_values:
            errors = simd.repeated(simd.load(simd.offset(self.sweep.values, entry), present))
        if kind.predicts:
            errors = builder.fsub(errors, simd.lane_sums(products))
            errors = builder.select(simd.repeated(present), errors, zero)
        once = simd.shuffle(errors, errors, range(group))
        if kind.predicts:
            simd.accumulate(self.squares, once, once)
        if kind.stores:
            simd.store(once, simd.offset(self.sweep.out, entry), present)
        return errors

    def emit_prefetch(self, entry: Value) -> None:
        builder, simd, line = self.builder, self.simd, LINE_BYTES // self.simd.bytes
        with builder.if_then(builder.icmp_signed("<", entry, self.sweep.prefetch_end)):
            rows = [self.gathered(entry, _PREFETCH_AHEAD + k) for k in range(_GROUP)]

            def fetch(start: Any) -> None:
                for row in rows:
                    simd.prefetch(simd.offset(row, start))

            if self.row.chunks:
                for start in range(0, self.row.chunks * simd.lanes, line):
                    fetch(start)
            else:
                with cgutils.for_range_slice(builder, I64(0), self.row.width, I64(line)) as loop:
                    fetch(loop[0])

    def emit_products(self, rows: list[Value]) -> list[Value]:
        simd, held = self.simd, self.held_own
        dots = [simd.slot(simd.vector(None)) for _ in rows]

        def multiply(chunk: Any, mask: Value) -> None:
            mine = held[chunk] if chunk in held else self.row.load(self.own, chunk, mask)
            for dot, row in zip(dots, rows, strict=True):
                simd.accumulate(dot, mine, self.row.load(row, chunk))

        self.row.each_chunk(multiply)
        return [self.builder.load(dot) for dot in dots]

    def emit_weighted_rows(self, errors: Value, *rows: Value) -> None:
        if not self.kind.adds_rows:
            return
        builder, simd, held = self.builder, self.simd, self.held_sums
        weights = [simd.spread(errors, len(rows), k) for k in range(len(rows))]

        def add(chunk: Any, mask: Value) -> None:
            is_held = chunk in held
            total = builder.load(held[chunk]) if is_held else self.row.load(self.out, chunk, mask)
            for weight, row in zip(weights, rows, strict=True):
                total = simd.multiply_add(weight, self.row.load(row, chunk), total)
            if is_held:
                builder.store(total, held[chunk])
            else:
                self.row.store(total, self.out, chunk, mask)

        self.row.each_chunk(add)
