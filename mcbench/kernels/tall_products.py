"""Emits the products of one block of a tall array a: out[part] = aᵀb, or out[block] = a b.

The arguments are `(a, b, out, blocks)`. BLAS copies its operands before it multiplies them. For
the Gram matrix of narrow arrays that takes as long as the arithmetic, so it has its own kernel.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .runtime.native import F64, I8, I32, I64, Frame, Value
from .vectors import Vectors

_TILE_ROWS = 6  # of two vectors each: with the operands, that fills sixteen registers
_CACHED_BYTES = 24_000  # of the rows of a and b that are read again for each tile


class _Tiles:
    """Computes out[u, q] = Σ_t a[t, u] · b[t, q], a tile at a time."""

    def __init__(self, frame: Frame, scalar_bytes: int) -> None:
        self.builder, self.simd = frame.builder, Vectors(frame.builder, scalar_bytes)
        self.a, (_, self.rank) = frame.array(0, self.simd.scalar, 2)
        self.b, (_, self.width) = frame.array(1, self.simd.scalar, 2)

    def each_tile(self, is_upper: bool, body: Any) -> None:
        """Emit body(rows, column, masks) for each tile; if `is_upper`, from the diagonal on."""
        builder, simd, lanes = self.builder, self.simd, I64(self.simd.lanes)
        with cgutils.for_range_slice(builder, I64(0), self.rank, I64(_TILE_ROWS)) as (top, _):
            # A tile that overhangs repeats the last row, and stores the same numbers again.
            bottom = builder.sub(self.rank, I64(1))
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

    def sums(
        self, rows: list[Value], first: Value, last: Value, column: Value, masks: Any
    ) -> list[list[Value]]:
        builder, simd = self.builder, self.simd
        lefts = [simd.offset(self.a, u) for u in rows]
        slots = [[simd.slot(simd.vector(None)) for _ in masks] for _ in lefts]
        with cgutils.for_range(builder, last, start=first) as loop:
            line = simd.offset(simd.offset(self.b, loop.index, self.width), column)
            rights = [simd.load(simd.offset(line, k, simd.lanes), m) for k, m in enumerate(masks)]
            for left, row in zip(lefts, slots, strict=True):
                weight = simd.splat(
                    builder.load(simd.offset(left, loop.index, self.rank)), simd.lanes
                )
                for slot, right in zip(row, rights, strict=True):
                    simd.accumulate(slot, weight, right)
        return [[builder.load(slot) for slot in row] for row in slots]

    def places(self, out: Value, rows: list[Value], column: Value, count: int) -> list[list[Value]]:
        simd = self.simd
        corners = [simd.offset(simd.offset(out, u, self.width), column) for u in rows]
        return [[simd.offset(corner, k, simd.lanes) for k in range(count)] for corner in corners]


def emit_gram(frame: Frame, scalar_bytes: int, is_symmetric: bool) -> None:
    """`out` is float64 and starts at zero, so only a few rows are summed in a's precision."""
    tiles, builder = _Tiles(frame, scalar_bytes), frame.builder
    simd, wide, (begin, end) = tiles.simd, Vectors(builder, 8), frame.rows(3)
    out = simd.offset(frame.array(2, F64).data, frame.part, builder.mul(tiles.rank, tiles.width))
    vector = ir.VectorType(F64, simd.lanes)
    read = tiles.rank if is_symmetric else builder.add(tiles.rank, tiles.width)
    batch = builder.add(builder.udiv(I64(_CACHED_BYTES // scalar_bytes), read), I64(48))
    with cgutils.for_range_slice(builder, begin, end, batch) as (first, _):
        last = simd.minimum(builder.add(first, batch), end)

        def add(rows: list[Value], column: Value, masks: list[Value]) -> None:
            sums = tiles.sums(rows, first, last, column, masks)
            masks = [mask or simd.first_lanes(I64(simd.lanes), simd.lanes) for mask in masks]
            stores = [
                (builder.fadd(wide.load(place, mask), builder.fpext(total, vector)), place, mask)
                for pair in zip(sums, tiles.places(out, rows, column, len(masks)), strict=True)
                for total, place, mask in zip(*pair, masks, strict=True)
            ]
            for stored in stores:
                wide.store(*stored)

        tiles.each_tile(is_symmetric, add)
    if is_symmetric:
        with cgutils.for_range(builder, tiles.rank) as i, cgutils.for_range(builder, i.index) as j:
            upper = builder.load(simd.offset(simd.offset(out, j.index, tiles.rank), i.index))
            builder.store(upper, simd.offset(simd.offset(out, i.index, tiles.rank), j.index))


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
