"""Emits the products of one block of a tall array a: out[part] = aᵀb, or out[block] = a b.

The arguments are `(a, b, out, blocks)`. BLAS copies its operands before it multiplies them. For
the Gram matrix of narrow arrays that takes as long as the arithmetic, so it has its own kernel.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .runtime.native import F64, I8, I32, I64, Frame, Value
from .vectors import Vectors

_TILE_ROWS = 6  # of two vectors each: with the operands, that fills sixteen registers
_CACHED_BYTES = 24_000  # of the rows of a and b that are read again for each tile


@dataclass(frozen=True)
class GramTiles:
    """Adds Σ_t a[t, u] · b[t, q] to out[u, q], for u below `height`, a tile at a time."""

    simd: Vectors
    a: Value
    b: Value
    rank: Value  # the distance between a's rows
    width: Value  # the length of the rows of b and out
    height: Value
    across: Value | int = 1  # the distance between a's columns, for an a that is stored transposed

    def each_sum(self, first: Value, last: Value, use: Callable[..., None]) -> None:
        """Emit use(u, q, sums, mask) for each vector of sums over rows first:last.

        The last u may come several times.
        """
        builder, lanes = self.simd.builder, self.simd.lanes

        def visit(rows: list[Value], column: Value, masks: list[Value]) -> None:
            for u, line in zip(rows, self._sums(rows, first, last, column, masks), strict=True):
                for k, (total, mask) in enumerate(zip(line, masks, strict=True)):
                    use(u, builder.add(column, I64(k * lanes)), total, mask)

        self._each_tile(False, visit)

    def add_to(self, out: Value, kind: Vectors, first: Value, last: Value, is_upper: bool) -> None:
        """Add rows first:last to `out`, of this kind; if `is_upper`, only from the diagonal on."""
        builder, simd = self.simd.builder, self.simd
        vector = ir.VectorType(kind.scalar, simd.lanes)

        def add(rows: list[Value], column: Value, masks: list[Value]) -> None:
            sums, stores = self._sums(rows, first, last, column, masks), []
            for u, line in zip(rows, sums, strict=True):
                corner = simd.offset(simd.offset(out, u, self.width), column)
                for k, (total, mask) in enumerate(zip(line, masks, strict=True)):
                    place = simd.offset(corner, k, simd.lanes)
                    mask = mask or simd.first_lanes(I64(simd.lanes), simd.lanes)
                    total = builder.fadd(kind.load(place, mask), builder.fpext(total, vector))
                    stores.append((total, place, mask))
            for stored in stores:
                kind.store(*stored)

        self._each_tile(is_upper, add)

    def _each_tile(self, is_upper: bool, body: Any) -> None:
        builder, simd, lanes = self.simd.builder, self.simd, I64(self.simd.lanes)
        with cgutils.for_range_slice(builder, I64(0), self.height, I64(_TILE_ROWS)) as (top, _):
            # A tile that overhangs repeats the last row, and stores the same numbers again.
            bottom = builder.sub(self.height, I64(1))
            rows = [simd.minimum(builder.add(top, I64(k)), bottom) for k in range(_TILE_ROWS)]
            start = builder.sub(top, builder.urem(top, lanes)) if is_upper else I64(0)
            for vectors in (2, 1):
                step, rest = I64(vectors * simd.lanes), builder.sub(self.width, start)
                stop = builder.sub(self.width, builder.urem(rest, step))
                with cgutils.for_range_slice(builder, start, stop, step) as (column, _):
                    body(rows, column, [None] * vectors)
                start = stop
            with builder.if_then(builder.icmp_signed("<", start, self.width)):
                body(rows, start, [simd.first_lanes(builder.sub(self.width, start), simd.lanes)])

    def _sums(
        self, rows: list[Value], first: Value, last: Value, column: Value, masks: list[Value]
    ) -> list[list[Value]]:
        builder, simd = self.simd.builder, self.simd
        lefts = [simd.offset(self.a, u, self.across) for u in rows]
        slots = [[simd.slot(simd.vector(None)) for _ in masks] for _ in lefts]
        with cgutils.for_range(builder, last, start=first) as loop:
            line = simd.offset(simd.offset(self.b, loop.index, self.width), column)
            rights = [simd.load(simd.offset(line, k, simd.lanes), m) for k, m in enumerate(masks)]
            for left, row in zip(lefts, slots, strict=True):
                weight = builder.load(simd.offset(left, loop.index, self.rank))
                for slot, right in zip(row, rights, strict=True):
                    simd.accumulate(slot, simd.splat(weight, simd.lanes), right)
        return [[builder.load(slot) for slot in row] for row in slots]


def emit_gram(frame: Frame, scalar_bytes: int, is_symmetric: bool) -> None:
    """`out` is float64 and starts at zero, so only a few rows are summed in a's precision."""
    builder, simd = frame.builder, Vectors(frame.builder, scalar_bytes)
    (a, (_, rank)), (b, (_, width)) = (frame.array(k, simd.scalar, 2) for k in (0, 1))
    tiles, (begin, end) = GramTiles(simd, a, b, rank, width, rank), frame.rows(3)
    out = simd.offset(frame.array(2, F64).data, frame.part, builder.mul(rank, width))
    read = rank if is_symmetric else builder.add(rank, width)
    batch = builder.add(builder.udiv(I64(_CACHED_BYTES // scalar_bytes), read), I64(48))
    with cgutils.for_range_slice(builder, begin, end, batch) as (first, _):
        last = simd.minimum(builder.add(first, batch), end)
        tiles.add_to(out, Vectors(builder, 8), first, last, is_symmetric)
    if is_symmetric:
        with cgutils.for_range(builder, rank) as i, cgutils.for_range(builder, i.index) as j:
            upper = builder.load(simd.offset(simd.offset(out, j.index, rank), i.index))
            builder.store(upper, simd.offset(simd.offset(out, i.index, rank), j.index))


def emit_blas(frame: Frame, scalar_bytes: int, is_gram: bool) -> None:
    """Call BLAS for either product. A fifth argument is the address of `gemm`."""
    builder, simd = frame.builder, Vectors(frame.builder, scalar_bytes)
    (a, (_, rank)), (b, (_, width)) = (frame.array(k, simd.scalar, 2) for k in (0, 1))
    out, (first, last) = frame.array(2, simd.scalar).data, frame.rows(3)
    a, rows = simd.offset(a, first, rank), builder.sub(last, first)
    if is_gram:
        b, sizes = simd.offset(b, first, width), (width, rank, rows)
        out = simd.offset(out, frame.part, builder.mul(rank, width))
    else:
        out, sizes = simd.offset(out, first, width), (width, rows, rank)

    def integer(number: Value) -> Value:
        return simd.slot(builder.trunc(number, I32))

    # Fortran takes everything by reference, and sees each array transposed.
    arguments = [
        *(simd.slot(I8(ord(flag))) for flag in ("NT" if is_gram else "NN")),
        *map(integer, sizes),
        *(simd.slot(simd.scalar(1)), b, integer(width), a, integer(rank)),
        *(simd.slot(simd.scalar(0)), out, integer(width)),
    ]
    gemm = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(frame.scalar(4, gemm.as_pointer()), arguments)
