"""The inner loops of every kernel on a table: the residuals of a block, and their products.

The table's rows have the factor `left`, and its columns `right`. A block's residuals are made in
registers and used from the level-1 cache, so the table is read once and nothing its size is
written. The arguments are `(values, row_cuts, col_cuts, left, panels, other, out, losses)`.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from ..row_pass import Pass
from ..runtime.native import F64, I64, Frame, Value
from ..tall_products import GramTiles
from ..vectors import LINE_BYTES, Vectors
from .layout import BLOCK_COLUMNS, BLOCK_ROWS


def emit_panels(frame: Frame, scalar_bytes: int) -> None:
    """Copy each block of rows of `right` to the same place in `panels`, transposed."""
    builder, simd = frame.builder, Vectors(frame.builder, scalar_bytes)
    (right, (_, rank)), panels = frame.array(0, simd.scalar, 2), frame.array(1, simd.scalar).data
    begin, end = frame.rows(2)
    with cgutils.for_range_slice(builder, begin, end, I64(BLOCK_COLUMNS)) as (first, _):
        width = simd.minimum(builder.sub(end, first), I64(BLOCK_COLUMNS))
        source, panel = simd.offset(right, first, rank), simd.offset(panels, first, rank)
        with cgutils.for_range(builder, rank) as k, cgutils.for_range(builder, width) as j:
            number = builder.load(simd.offset(simd.offset(source, j.index, rank), k.index))
            builder.store(number, simd.offset(simd.offset(panel, k.index, width), j.index))


def emit_table_pass(frame: Frame, scalar_bytes: int, kind: Pass, axis: int) -> None:
    _TablePass(frame, Vectors(frame.builder, scalar_bytes), kind, axis).emit()


class _TablePass:
    """Sums for each row of a box, or with an axis of 1 for each column.

    `out` and `losses` have a layer for each box that a line crosses.
    """

    def __init__(self, frame: Frame, simd: Vectors, kind: Pass, axis: int) -> None:
        self.builder = builder = frame.builder
        self.simd, self.kind, self.axis = simd, kind, axis
        self.values, shape = frame.array(0, simd.scalar, 2)
        self.columns = shape[1]
        self.left, (_, self.rank) = frame.array(3, simd.scalar, 2)
        self.panels = frame.array(4, simd.scalar).data
        self.other, (_, self.width) = frame.array(5, simd.scalar, 2)
        self.out, self.losses = frame.array(6, simd.scalar).data, frame.array(7, F64).data

        boxes_across = builder.sub(frame.array(2, I64).shape[0], I64(1))
        box = builder.udiv(frame.part, boxes_across), builder.urem(frame.part, boxes_across)
        self.spans = frame.rows(1, box[0]), frame.rows(2, box[1])
        layer = builder.mul(box[1 - axis], shape[axis])
        self.losses = simd.offset(self.losses, layer)
        if kind.adds_rows:
            self.out = simd.offset(self.out, layer, self.width)
        self.errors = cgutils.alloca_once(builder, simd.scalar, BLOCK_ROWS * BLOCK_COLUMNS)
        self.errors.align = LINE_BYTES

    def emit(self) -> None:
        builder, simd = self.builder, self.simd
        (top, bottom), (begin, end) = self.spans
        self.clear()
        with (
            cgutils.for_range_slice(builder, top, bottom, I64(BLOCK_ROWS)) as (i, _),
            cgutils.for_range_slice(builder, begin, end, I64(BLOCK_COLUMNS)) as (j, _),
        ):
            height = simd.minimum(builder.sub(bottom, i), I64(BLOCK_ROWS))
            length = simd.minimum(builder.sub(end, j), I64(BLOCK_COLUMNS))
            self.find_errors(i, j, height, length)
            if self.kind.adds_rows:
                self.add_products((i, j), (height, length))
            if self.kind.predicts and not self.kind.stores and self.axis == 0:
                self.add_row_squares(i, height, length)
            elif self.kind.predicts and not self.kind.stores:
                self.add_column_squares(j, height, length)

    def clear(self) -> None:
        builder, simd, (first, last) = self.builder, self.simd, self.spans[self.axis]
        lines = builder.sub(last, first)
        cgutils.memset(builder, simd.offset(self.losses, first), builder.mul(lines, I64(8)), 0)
        if self.kind.adds_rows:
            size = builder.mul(builder.mul(lines, self.width), I64(simd.bytes))
            cgutils.memset(builder, simd.offset(self.out, first, self.width), size, 0)

    def error_at(self, row: Value, column: Value) -> Value:
        return self.simd.offset(self.simd.offset(self.errors, row, BLOCK_COLUMNS), column)

    def to_next_block(self, j: Value) -> Value:
        """Return the distance in the table from the block at column j to the one that follows."""
        builder, (begin, end) = self.builder, self.spans[1]
        is_last = builder.icmp_signed(">=", builder.add(j, I64(BLOCK_COLUMNS)), end)
        below = builder.sub(builder.mul(self.columns, I64(BLOCK_ROWS)), builder.sub(j, begin))
        return builder.select(is_last, below, I64(BLOCK_COLUMNS))

    def find_errors(self, i: Value, j: Value, height: Value, length: Value) -> None:
        builder, simd, kind, zero = self.builder, self.simd, self.kind, self.simd.vector(None)
        corner, ahead = builder.add(builder.mul(i, self.columns), j), self.to_next_block(j)

        def subtract(row: Value, column: Value, predicted: Value, mask: Value | None) -> None:
            cell = builder.add(builder.add(corner, builder.mul(row, self.columns)), column)
            place = simd.offset(self.values, cell)
            simd.prefetch(simd.offset(place, ahead), level=2)
            value = simd.load(place, mask)
            error = builder.fsub(value if kind.reads_values else zero, predicted)
            if kind.stores:
                simd.store(error, simd.offset(self.out, cell), mask)
                return
            is_seen = builder.fcmp_ordered("==", value, value)
            is_seen = is_seen if mask is None else builder.and_(is_seen, mask)
            simd.store(builder.select(is_seen, error, zero), self.error_at(row, column))

        left, panel = simd.offset(self.left, i, self.rank), simd.offset(self.panels, j, self.rank)
        tiles = GramTiles(simd, left, panel, I64(1), length, height, across=self.rank)
        tiles.each_sum(I64(0), self.rank if kind.predicts else I64(0), subtract)

    def add_products(self, corner: tuple[Value, Value], sizes: tuple[Value, Value]) -> None:
        """Add the errors times the other side's factor to the lines of `out`."""
        simd, own, others = self.simd, self.axis, 1 - self.axis
        strides = I64(BLOCK_COLUMNS), I64(1)
        other = simd.offset(self.other, corner[others], self.width)
        tiles = GramTiles(
            simd, self.errors, other, strides[others], self.width, sizes[own], across=strides[own]
        )
        out = simd.offset(self.out, corner[own], self.width)
        tiles.add_to(out, simd, I64(0), sizes[others], is_upper=False)

    def add_row_squares(self, i: Value, height: Value, length: Value) -> None:
        builder, simd = self.builder, self.simd
        with cgutils.for_range(builder, height) as row:
            squares = simd.slot(simd.vector(None))
            with cgutils.for_range_slice(builder, I64(0), length, I64(simd.lanes)) as (column, _):
                errors = simd.load(self.error_at(row.index, column))
                simd.accumulate(squares, errors, errors)
            place = simd.offset(self.losses, builder.add(i, row.index))
            builder.store(
                builder.fadd(builder.load(place), simd.total(builder.load(squares))), place
            )

    def add_column_squares(self, j: Value, height: Value, length: Value) -> None:
        builder, simd, wide = self.builder, self.simd, Vectors(self.builder, 8)
        with cgutils.for_range_slice(builder, I64(0), length, I64(simd.lanes)) as (column, _):
            squares = simd.slot(simd.vector(None))
            with cgutils.for_range(builder, height) as row:
                errors = simd.load(self.error_at(row.index, column))
                simd.accumulate(squares, errors, errors)
            total: Any = builder.fpext(builder.load(squares), ir.VectorType(F64, simd.lanes))
            place = simd.offset(self.losses, builder.add(j, column))
            mask = simd.first_lanes(builder.sub(length, column), simd.lanes)
            wide.store(builder.fadd(wide.load(place, mask), total), place, mask)
