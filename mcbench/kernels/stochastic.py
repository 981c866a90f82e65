"""Stochastic gradient steps, one for each entry, on blocks that share no row or column.

The blocks depend on the matrix alone, and each belongs to one thread, so the thread count changes
no bit. See Gemulla, Nijkamp, Haas and Sismanis, "Large-Scale Matrix Factorization with Distributed
Stochastic Gradient Descent" (2011), who call a set of such blocks a stratum.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from .aligned import empty, row_layout
from .layout import Csr
from .runtime import native
from .runtime.native import I32, I64, Frame, Value
from .runtime.threaded import Kernel, launch
from .vectors import LINE_BYTES, MOST_UNROLLED, VECTOR_BYTES, Row, RowLayout, Vectors

# A line's record begins with one vector, whose last four lanes hold these. The factor's row begins
# in the last of them, so that its other coordinates fill whole, aligned vectors.
_FIRST_SUM, _REST_SUM, _PENALTY, _FIRST = range(-4, 0)
_AHEAD = 6  # entries, whose steps take about as long as a fetch from memory


class Blocks(NamedTuple):
    """The entries, cut into a square grid. Block (p, q) is starts[p, q] : starts[p, q + 1]."""

    starts: np.ndarray
    cells: np.ndarray  # each entry's row and column
    values: np.ndarray


class Records:
    """All that a step reads and writes of each row of a factor, in cache lines of its own."""

    def __init__(self, factor: np.ndarray, penalties: np.ndarray, initial_sum: float) -> None:
        lines, self.rank = factor.shape
        self._head = head = VECTOR_BYTES // factor.itemsize
        per_line = LINE_BYTES // factor.itemsize
        width = head + max(self.rank - 1, 1)
        self.table = empty((lines, -(-width // per_line) * per_line), factor.dtype)
        self.table[:] = 0
        self.table[:, [head + _FIRST_SUM, head + _REST_SUM]] = initial_sum
        self.table[:, head + _PENALTY] = penalties
        self.factor[:] = factor

    @property
    def factor(self) -> np.ndarray:
        """The factor, as a view."""
        first = self._head + _FIRST
        return self.table[:, first : first + self.rank]


def shuffled_blocks(
    x: Csr, row_groups: np.ndarray, col_groups: np.ndarray, size: int, draws: np.ndarray
) -> Blocks:
    """Return the size × size blocks of these groups, each shuffled by a uint32 for each entry."""
    cells, values = np.empty((len(x.values), 2), np.int32), np.empty_like(x.values)
    starts, filled = np.zeros((size, size + 1), np.int64), np.zeros((size, size), np.int64)
    arguments = x.indptr, x.indices, x.values, row_groups, col_groups, draws
    _deal(size, *arguments, starts, filled, cells, values, False)
    starts[:, 1:] = filled.cumsum().reshape(size, size)
    starts[1:, 0] = starts[:-1, -1]
    filled[:] = 0
    _deal(size, *arguments, starts, filled, cells, values, True)
    return Blocks(starts, cells, values)


@Kernel
def _deal(
    group: int, indptr: np.ndarray, indices: np.ndarray, values: np.ndarray,
    row_groups: np.ndarray, col_groups: np.ndarray, draws: np.ndarray, starts: np.ndarray,
    filled: np.ndarray, cells: np.ndarray, new_values: np.ndarray, writes: bool,
) -> None:  # fmt: skip
    for i in range(len(row_groups)):
        if row_groups[i] != group:
            continue
        for segment in range(i, len(indptr) - 1, len(row_groups)):
            for entry in range(indptr[segment], indptr[segment + 1]):
                j = indices[entry]
                block = group, col_groups[j]
                filled[block] += 1
                if writes:  # Fisher and Yates's shuffle, inside out
                    last = starts[block] + filled[block] - 1
                    place = starts[block] + (np.int64(draws[entry]) * filled[block] >> 32)
                    cells[last, 0], cells[last, 1] = cells[place, 0], cells[place, 1]
                    new_values[last] = new_values[place]
                    cells[place, 0], cells[place, 1] = i, j
                    new_values[place] = values[entry]


def descend(
    blocks: Blocks, strata: np.ndarray, a: Records, b: Records, rates: tuple[float, float]
) -> None:
    """Take a step for each entry, in place. Stratum s is the blocks (p, strata[s, p]).

    The first coordinate of a_i is one learner, and the rest are another, as are those of b_j. With
    e = x_ij − a_i·b_j, a learner u of k coordinates, whose counterpart across the entry is v, takes

        g = λu − ev,   G ← G + ‖g‖² / k,   h_u = 1 / (√G / η + λ),   u ← u − h_u g + ½ h_u h_v e² u,

    where λ is its line's penalty, G is its own sum, and η is the first of `rates` or the second.
    The λ in h_u makes the penalty's step implicit, so that it never carries u past zero. The last
    term is the second-order one of the flow u′ = h_u e v, v′ = h_v e u. Without it, the steps act
    as if λ were larger by ½ h_v e², and small singular values that the optimum has fade away.
    """
    dtype, rest = blocks.values.dtype, max(a.rank - 1, 1)
    lanes = VECTOR_BYTES // dtype.itemsize
    width = -(-rest // lanes) * lanes  # the records' padding is zero, and no step changes that
    kernel = native.address(_emit_block, row_layout(dtype, width))
    inverses = (1 / np.array([[1, rest], rates])).repeat(2, axis=1).astype(dtype)
    arguments = blocks.cells, blocks.values, a.table, b.table, np.int64(width), inverses
    groups = np.arange(len(blocks.starts))
    for stratum in strata:
        starts, stops = blocks.starts[groups, stratum], blocks.starts[groups, stratum + 1]
        launch(kernel, len(groups), starts, stops, *arguments)


def _emit_block(frame: Frame, layout: RowLayout) -> None:
    builder, step = frame.builder, _Step(frame, layout)
    starts, stops = frame.array(0, I64).data, frame.array(1, I64).data
    start, stop = (builder.load(builder.gep(ends, [frame.part])) for ends in (starts, stops))
    final = builder.sub(stop, I64(1))
    with cgutils.for_range(builder, stop, start=start) as loop:
        step.prefetch(step.simd.minimum(builder.add(loop.index, I64(_AHEAD)), final))
        step.emit(loop.index)


class _Step:
    """Emits one entry's step.

    Its four learners are the lanes of a short vector, so that they share one root and one division:
    the first coordinates of a_i and of b_j, and then the rest of each.
    """

    def __init__(self, frame: Frame, layout: RowLayout) -> None:
        self.builder = frame.builder
        self.simd = simd = Vectors(frame.builder, layout.bytes)
        self.four = ir.VectorType(simd.scalar, 4)
        self.cells, self.values = frame.array(2, I32).data, frame.array(3, simd.scalar).data
        self.tables = [frame.array(k, simd.scalar, 2) for k in (4, 5)]
        self.row = Row(simd, layout, frame.scalar(6, I64))
        inverses = frame.array(7, simd.scalar).data
        self.inverse_sizes = self.load_four(inverses)
        self.inverse_rates = self.load_four(simd.offset(inverses, 4))

    def load_four(self, place: Value) -> Value:
        place = self.builder.bitcast(place, self.four.as_pointer())
        return self.builder.load(place, align=self.simd.bytes)

    def rest_of(self, entry: Value, side: int) -> Value:
        """Return the place of the second coordinate of the entry's a_i, or for side 1 its b_j."""
        builder, simd, table = self.builder, self.simd, self.tables[side]
        line = builder.load(simd.offset(simd.offset(self.cells, entry, 2), side))
        record = simd.offset(table.data, builder.zext(line, I64), table.shape[1])
        return simd.offset(record, simd.lanes)

    def prefetch(self, entry: Value) -> None:
        simd, line = self.simd, LINE_BYTES // self.simd.bytes
        records = [simd.offset(self.rest_of(entry, side), -simd.lanes) for side in (0, 1)]
        # Of a row that is too wide to unroll, the processor's own prefetcher gets the later lines.
        vectors = 1 + (self.row.chunks or MOST_UNROLLED)
        for start in range(0, vectors * simd.lanes, line):
            for record in records:
                simd.prefetch(simd.offset(record, start))

    def emit(self, entry: Value) -> None:
        builder, simd = self.builder, self.simd
        a, b = self.rest_of(entry, 0), self.rest_of(entry, 1)
        places = [simd.offset(rest, _FIRST_SUM) for rest in (a, b)]
        a_head, b_head = (self.load_four(place) for place in places)

        def gathered(first: int, rest: int) -> Value:
            """Return these fields of the two heads, which count from a head's end."""
            return simd.shuffle(a_head, b_head, [first + 4, first + 8, rest + 4, rest + 8])

        firsts, penalties = gathered(_FIRST, _FIRST), gathered(_PENALTY, _PENALTY)
        squares, products = self.inner_products(a, b, firsts)
        value = simd.splat(builder.load(simd.offset(self.values, entry)), 4)
        error = builder.fsub(value, builder.fadd(products, self.pick(products, 2, 3, 0, 1)))
        gradient_squares = self.gradient_squares(error, penalties, squares, products)
        sums = gathered(_FIRST_SUM, _REST_SUM)
        sums = simd.multiply_add(gradient_squares, self.inverse_sizes, sums)
        steps = self.steps(sums, penalties)
        # The step is u ← u + pull · v + growth · u.
        pulls = builder.fmul(steps, error)
        halves = builder.fmul(pulls, self.four([0.5] * 4))
        decays = builder.fneg(builder.fmul(steps, penalties))
        growths = simd.multiply_add(halves, self.counterparts(pulls), decays)
        self.move_rest(a, b, pulls, growths)
        firsts = self.moved(firsts, self.counterparts(firsts), pulls, growths)
        for side, place in enumerate(places):
            ends = simd.shuffle(penalties, firsts, [side, side + 4] * 2)  # a head's last two
            simd.store(simd.shuffle(sums, ends, [side, side + 2, 4, 5]), place)

    def pick(self, vector: Value, *lanes: int) -> Value:
        return self.simd.shuffle(vector, vector, lanes)

    def counterparts(self, vector: Value) -> Value:
        """Return v's number in the lane of each u."""
        return self.pick(vector, 1, 0, 3, 2)

    def inner_products(self, a: Value, b: Value, firsts: Value) -> tuple[Value, Value]:
        """Return each learner's ‖u‖² and u·v."""
        builder, simd, row = self.builder, self.simd, self.row
        aa, bb, ab = (simd.slot(simd.vector(None)) for _ in range(3))

        def multiply(chunk: Any, _: Value) -> None:
            a_part, b_part = row.load(a, chunk), row.load(b, chunk)
            simd.accumulate(aa, a_part, a_part)
            simd.accumulate(bb, b_part, b_part)
            simd.accumulate(ab, a_part, b_part)

        row.each_chunk(multiply)
        of_rest = self.pick(simd.lane_sums([builder.load(s) for s in (aa, bb, ab, ab)]), *range(4))
        of_firsts = builder.fmul(firsts, self.pick(firsts, 0, 1, 1, 0))
        squares = simd.shuffle(of_firsts, of_rest, [0, 1, 4, 5])
        return squares, simd.shuffle(of_firsts, of_rest, [2, 3, 6, 7])

    def gradient_squares(self, error: Value, lam: Value, squares: Value, products: Value) -> Value:
        """Return ‖λu − ev‖² = λ²‖u‖² + e (e‖v‖² − 2λ u·v), which needs no pass of its own."""
        builder, simd = self.builder, self.simd
        cross = builder.fmul(builder.fmul(self.four([-2.0] * 4), lam), products)
        linear = simd.multiply_add(error, self.counterparts(squares), cross)
        total = simd.multiply_add(error, linear, builder.fmul(builder.fmul(lam, lam), squares))
        return simd.at_least(total, self.four(None))  # rounding must not lower a sum

    def steps(self, sums: Value, penalties: Value) -> Value:
        """Return 1 / (√G / η + λ)."""
        builder, simd = self.builder, self.simd
        signature = ir.FunctionType(self.four, [self.four])
        name = f"llvm.sqrt.v4f{8 * simd.bytes}"
        sqrt = cgutils.get_or_insert_function(builder.module, signature, name)
        divisors = simd.multiply_add(builder.call(sqrt, [sums]), self.inverse_rates, penalties)
        return builder.fdiv(self.four([1.0] * 4), divisors)

    def moved(self, u: Value, v: Value, pull: Value, growth: Value) -> Value:
        return self.simd.multiply_add(pull, v, self.simd.multiply_add(growth, u, u))

    def move_rest(self, a: Value, b: Value, pulls: Value, growths: Value) -> None:
        row, lanes = self.row, self.simd.lanes
        of_a = [self.pick(numbers, *[2] * lanes) for numbers in (pulls, growths)]
        of_b = [self.pick(numbers, *[3] * lanes) for numbers in (pulls, growths)]

        def move(chunk: Any, _: Value) -> None:
            a_part, b_part = row.load(a, chunk), row.load(b, chunk)
            row.store(self.moved(a_part, b_part, *of_a), a, chunk)
            row.store(self.moved(b_part, a_part, *of_b), b, chunk)

        row.each_chunk(move)
