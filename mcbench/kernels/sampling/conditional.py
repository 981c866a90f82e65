"""Draws each row of a factor from its Gaussian conditional: a weighted ridge regression with noise.

One Gram matrix of the rows (b_j, e_ij) holds the system, its right side and the squared error. The
systems of a vector's worth of rows are then solved together, one in each lane.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.core import cgutils

from .. import sweeps
from ..aligned import empty, padded, row_layout
from ..layout import Csr
from ..runtime import native
from ..runtime.native import F64, I32, I64, Frame, Value
from ..runtime.threaded import launch
from ..tall_products import GramTiles
from ..vectors import VECTOR_BYTES, Row, RowLayout, Vectors

_WILD = 4  # times the outlier's limit
_GATHERED = 96  # rows that are multiplied while they are in the level-1 cache


class Conditional(NamedTuple):
    mean: np.ndarray
    draw: np.ndarray
    squares: np.ndarray  # each row's Σ p_ij e_ij², at the draw


def draw_rows(
    x: Csr,
    a: np.ndarray,
    b: np.ndarray,
    roots: tuple[np.ndarray, np.ndarray],
    precision: np.ndarray,
    gradient: np.ndarray,
    normal: np.ndarray,
    outlier: float,
) -> Conditional:
    """Redraw all but the last column of a, where x_ij = a_i · b_j + noise of precision p_ij.

    `roots` has a number for each row and for each column, whose product is √p_ij. An entry that a
    misses by z > `outlier` deviations has its precision divided by (z / outlier)², as under
    Student's t. Far beyond that its square fades too, or it would make its whole row seem noisy.
    The prior of a_i has this `precision`, and gradient_i = precision @ (its mean − a_i).
    `normal` holds standard normal numbers, in the shape of `gradient`.
    """
    dtype, (rows, size) = x.values.dtype, a.shape
    if x.tiles != 1 or not gradient.shape == normal.shape == (rows, size - 1):
        raise ValueError(
            f"a gradient of shape {gradient.shape} does not fit a factor of shape {a.shape}"
        )
    if tuple(map(len, roots)) != x.shape or precision.shape != (size - 1, size - 1):
        raise ValueError(f"the precisions do not fit a {x.shape} matrix and {size - 1} unknowns")
    a, errors, b = np.ascontiguousarray(a, dtype), sweeps.residuals(x, a, b), padded(b, dtype)
    cuts, width, lanes = x.cuts(), b.shape[1], VECTOR_BYTES // dtype.itemsize
    scratch = empty((len(cuts) - 1, (_GATHERED + width + (size + 4) * lanes) * width), dtype)
    result = Conditional(empty(a.shape, dtype), empty(a.shape, dtype), np.empty(rows))
    given = [np.ascontiguousarray(array, dtype) for array in (*roots, precision, gradient, normal)]
    kernel = native.address(_emit, row_layout(dtype, width))
    arguments = x.indptr, x.indices, errors, cuts, a, b, *given, *result, scratch, float(outlier)
    launch(kernel, len(scratch), *arguments)
    return result


def _emit(frame: Frame, layout: RowLayout) -> None:
    rows, builder = _Rows(frame, layout), frame.builder
    (begin, end), lanes = frame.rows(3), I64(rows.simd.lanes)
    with cgutils.for_range_slice(builder, begin, end, lanes) as (first, _):
        count = rows.simd.minimum(builder.sub(end, first), lanes)
        with rows.loop(count) as lane:
            rows.sum_gram(builder.add(first, lane.index))
            rows.enter_lane(builder.add(first, lane.index), lane.index)
        rows.factorise()
        rows.substitute()
        squares = rows.squares_at_draw()
        with rows.loop(count) as lane:
            rows.leave_lane(builder.add(first, lane.index), lane.index, squares)


class _Rows:
    """`system` holds the Gram matrix from its diagonal up, and the Cholesky factor below."""

    def __init__(self, frame: Frame, layout: RowLayout) -> None:
        self.builder = builder = frame.builder
        self.simd = simd = Vectors(builder, layout.bytes)
        self.indptr, self.indices = frame.array(0, I64).data, frame.array(1, I32).data
        self.a, (_, self.size) = frame.array(4, simd.scalar, 2)
        self.b, (_, width) = frame.array(5, simd.scalar, 2)
        self.errors, self.row_roots, self.col_roots, self.precision, self.gradient, self.normal = (
            frame.array(k, simd.scalar).data for k in (2, 6, 7, 8, 9, 10)
        )
        self.mean, self.draw = (frame.array(k, simd.scalar).data for k in (11, 12))
        self.squares, self.outlier = frame.array(13, F64).data, frame.scalar(15, F64)
        self.row, self.free = Row(simd, layout, width), builder.sub(self.size, I64(1))
        scratch, (_, length) = frame.array(14, simd.scalar, 2)
        self.gathered = simd.offset(scratch, frame.part, length)
        self.clear(self.gathered, length)  # lanes that hold no row must stay finite
        self.gram = self.row.of_padded(self.gathered, I64(_GATHERED))
        self.system = self.row.of_padded(self.gram, self.row.width)
        # Four more lines of the system.
        self.inverses, self.to_mean, self.to_draw, self.noise = (
            builder.add(self.size, I64(k)) for k in range(4)
        )

    def clear(self, start: Value, count: Value) -> None:
        cgutils.memset(self.builder, start, self.builder.mul(count, I64(self.simd.bytes)), 0)

    def loop(self, stop: Value, start: Value | None = None) -> Any:
        return cgutils.for_range(self.builder, stop, start=start)

    def at(self, array: Value, i: Value, k: Value | int = 0, stride: Value | int = 1) -> Value:
        return self.simd.offset(self.simd.offset(array, i, stride), k)

    def place(self, p: Value, q: Value, lane: Value | int = 0) -> Value:
        cell = self.builder.add(self.builder.mul(p, self.size), q)
        return self.at(self.system, cell, lane, self.simd.lanes)

    def get(self, p: Value, q: Value) -> Value:
        return self.simd.load(self.place(p, q))

    def sum_gram(self, i: Value) -> None:
        builder, simd, row = self.builder, self.simd, self.row
        start, stop = (builder.load(self.at(self.indptr, i, k)) for k in (0, 1))
        self.clear(self.gram, builder.mul(self.size, row.width))
        tiles = GramTiles(simd, self.gathered, self.gathered, row.width, row.width, self.size)
        with cgutils.for_range_slice(builder, start, stop, I64(_GATHERED)) as (first, _):
            held = simd.minimum(builder.sub(stop, first), I64(_GATHERED))
            with self.loop(held) as k:
                self.gather(i, builder.add(first, k.index), row.of_padded(self.gathered, k.index))
            tiles.add_to(self.gram, simd, I64(0), held, is_upper=True)

    def gather(self, i: Value, entry: Value, target: Value) -> None:
        builder, simd, row = self.builder, self.simd, self.row
        j = builder.zext(builder.load(self.at(self.indices, entry)), I64)
        roots = builder.load(self.at(self.row_roots, i)), builder.load(self.at(self.col_roots, j))
        root, error = simd.slot(builder.fmul(*roots)), builder.load(self.at(self.errors, entry))
        size = builder.fmul(builder.load(root), simd.at_least(error, builder.fneg(error)))
        outlier = builder.fptrunc(self.outlier, simd.scalar)
        with builder.if_then(builder.fcmp_ordered(">", size, outlier), likely=False):
            share, one = builder.fdiv(outlier, size), simd.scalar(1)
            fading = builder.fdiv(
                one, simd.at_least(builder.fdiv(simd.scalar(1 / _WILD), share), one)
            )
            builder.store(builder.fmul(builder.load(root), builder.fmul(share, fading)), root)
        weight, source = simd.splat(builder.load(root), simd.lanes), row.of_padded(self.b, j)
        row.each_chunk(lambda k, _: row.store(builder.fmul(weight, row.load(source, k)), target, k))
        builder.store(builder.fmul(builder.load(root), error), self.at(target, self.free))

    def enter_lane(self, i: Value, lane: Value) -> None:
        builder = self.builder
        with self.loop(self.size) as p, self.loop(self.size, p.index) as q:
            number = builder.load(self.at(self.gram, p.index, q.index, self.row.width))
            builder.store(number, self.place(p.index, q.index, lane))
        with self.loop(self.free) as p:
            for source, line in ((self.gradient, self.to_mean), (self.normal, self.noise)):
                number = builder.load(self.at(source, i, p.index, self.free))
                builder.store(number, self.place(line, p.index, lane))

    def less_products(self, total: Value, p: Value, q: Value, count: Value) -> Value:
        """Return the total less Σ_k system[p, k] · system[q, k], over the first `count`."""
        slot = self.simd.slot(total)
        with self.loop(count) as k:
            left = self.builder.fneg(self.get(p, k.index))
            self.simd.accumulate(slot, left, self.get(q, k.index))
        return self.builder.load(slot)

    def factorise(self) -> None:
        """Factor Gram + prior, a column at a time, and substitute forwards into `to_mean`."""
        builder, simd = self.builder, self.simd
        rounding = simd.broadcast(F64(16 * float(np.finfo(f"f{simd.bytes}").eps)))

        def with_prior(p: Value, q: Value) -> Value:
            prior = builder.load(self.at(self.precision, p, q, self.free))
            return builder.fadd(self.get(p, q), simd.splat(prior, simd.lanes))

        with self.loop(self.free) as column:
            q = column.index
            diagonal = with_prior(q, q)
            pivot = self.less_products(diagonal, q, q, q)
            pivot = simd.at_least(pivot, builder.fmul(rounding, diagonal))
            inverse = builder.fdiv(simd.broadcast(F64(1)), simd.sqrt(pivot))
            simd.store(inverse, self.place(self.inverses, q))
            with self.loop(self.free, builder.add(q, I64(1))) as p:
                rest = self.less_products(with_prior(q, p.index), p.index, q, q)
                simd.store(builder.fmul(rest, inverse), self.place(p.index, q))
            side = builder.fadd(self.get(q, self.free), self.get(self.to_mean, q))
            solved = builder.fmul(self.less_products(side, self.to_mean, q, q), inverse)
            simd.store(solved, self.place(self.to_mean, q))
            simd.store(builder.fadd(solved, self.get(self.noise, q)), self.place(self.to_draw, q))

    def substitute(self) -> None:
        """Substitute backwards, which leaves the steps from a to the mean and to the draw."""
        builder, simd, lines = self.builder, self.simd, (self.to_mean, self.to_draw)
        with self.loop(self.free) as back:
            p = builder.sub(builder.sub(self.free, I64(1)), back.index)
            steps = [builder.fmul(self.get(line, p), self.get(self.inverses, p)) for line in lines]
            for line, step in zip(lines, steps, strict=True):
                simd.store(step, self.place(line, p))
            with self.loop(p) as k:
                below = builder.fneg(self.get(p, k.index))
                for line, step in zip(lines, steps, strict=True):
                    rest = simd.multiply_add(below, step, self.get(line, k.index))
                    simd.store(rest, self.place(line, k.index))

    def squares_at_draw(self) -> Value:
        """Return the Gram matrix's quadratic form at (step, −1)."""
        builder, simd = self.builder, self.simd
        simd.store(simd.broadcast(F64(-1)), self.place(self.to_draw, self.free))
        total = simd.slot(simd.vector(None))
        with self.loop(self.size) as line:
            p, half = line.index, simd.slot(simd.vector(None))
            with self.loop(self.size, builder.add(p, I64(1))) as q:
                simd.accumulate(half, self.get(p, q.index), self.get(self.to_draw, q.index))
            step, both = self.get(self.to_draw, p), builder.fadd(*[builder.load(half)] * 2)
            simd.accumulate(total, step, simd.multiply_add(step, self.get(p, p), both))
        return simd.at_least(builder.load(total), simd.vector(None))

    def leave_lane(self, i: Value, lane: Value, squares: Value) -> None:
        builder = self.builder
        for out, line in ((self.mean, self.to_mean), (self.draw, self.to_draw)):
            with self.loop(self.size) as p:
                step = builder.load(self.place(line, p.index, lane))
                is_free = builder.icmp_signed("<", p.index, self.free)
                own = builder.load(self.at(self.a, i, p.index, self.size))
                moved = builder.select(is_free, builder.fadd(own, step), own)
                builder.store(moved, self.at(out, i, p.index, self.size))
        number = builder.fpext(builder.extract_element(squares, lane), F64)
        builder.store(number, self.at(self.squares, i))
