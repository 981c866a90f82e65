"""The inner loop of every sparse kernel: one pass over one row's entries, in registers.

Each intrinsic is called as `(indices, values, start, stop, a, i, b, out, k)`. It visits entries
start:stop, with `a[i]` the row's own factor, and returns Σ e². `b` must come from
`layout.padded`; `a` and `out` are plain C-ordered arrays of any rank.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .vectors import I64, LINE_BYTES, VECTOR_BYTES, Value, Vectors

# Entries taken together, by the number of vectors in a row: no more than the four whose sums
# share a 128-bit block. Wider rows loop over their vectors.
if VECTOR_BYTES == 64:  # 32 registers hold a group's gathered rows from one use to the next
    _GROUP_SIZES, _MOST_KEPT_VECTORS = {1: 4, 2: 4, 3: 4, 4: 4, 5: 2, 6: 2, 7: 2}, 7
else:  # 16 do not, and to read a row again is quicker than to spill it
    _GROUP_SIZES, _MOST_KEPT_VECTORS = dict.fromkeys(range(1, 9), 4), 1
_WIDE_GROUP = 4
_PREFETCH_AHEAD = 12  # entries
_PREFETCH_ABOVE_BYTES = 1 << 20  # a smaller factor stays in the level-2 cache


@dataclass(frozen=True)
class _Pass:
    """e = x − a·b_j for each entry, less the terms that are switched off."""

    reads_values: bool = True
    predicts: bool = True
    adds_rows: bool = False  # out[k] += Σ e b_j
    stores: bool = False  # out[entry] = e


class _Emitter:
    def __init__(self, kind: _Pass, context: Any, builder: Any, signature: Any, args: Any) -> None:
        self.kind, self.builder = kind, builder
        self.simd = simd = Vectors(context, builder, signature.return_type)
        arrays = {k: simd.array(signature.args[k], args[k]) for k in (0, 1, 4, 6, 7)}
        self.indices, (entries,) = arrays[0]
        self.values, _ = arrays[1]
        self.start, self.stop = args[2], args[3]
        a, (_, self.rank) = arrays[4]
        self.b, (b_rows, self.width) = arrays[6]
        self.own = simd.offset(a, args[5], self.rank)
        self.out = simd.offset(arrays[7][0], args[8], self.rank)
        is_large = builder.icmp_signed(
            ">", builder.mul(b_rows, self.width), I64(_PREFETCH_ABOVE_BYTES // simd.bytes)
        )
        in_range = builder.sub(entries, I64(_PREFETCH_AHEAD + max(_GROUP_SIZES.values())))
        self.prefetch_end = builder.select(is_large, in_range, I64(0))
        self.loss = simd.slot(simd.scalar(0))

    def emit(self) -> Value:
        builder = self.builder
        self.chunks = builder.udiv(self.width, I64(self.simd.lanes))
        self.last_chunk = builder.sub(self.chunks, I64(1))
        whole = builder.mul(self.last_chunk, I64(self.simd.lanes))
        self.tail = self.simd.first_lanes(builder.sub(self.rank, whole), self.simd.lanes)
        wide, done = builder.append_basic_block(), builder.append_basic_block()
        switch = builder.switch(self.chunks, wide)
        for chunks, group in [*_GROUP_SIZES.items(), (None, _WIDE_GROUP)]:
            block = wide if chunks is None else builder.append_basic_block()
            if chunks is not None:
                switch.add_case(I64(chunks), block)
            builder.position_at_end(block)
            self.emit_row(chunks, group)
            builder.branch(done)
        builder.position_at_end(done)
        return builder.load(self.loss)

    def each_chunk(self, chunks: int | None, body: Callable[[Any, Value], None]) -> None:
        """Emit body(chunk, mask) for each vector of a row: unrolled, or as a loop if wide."""
        if chunks is None:
            with cgutils.for_range(self.builder, self.last_chunk) as loop:
                body(loop.index, None)
            body(self.last_chunk, self.tail)
        else:
            for chunk in range(chunks):
                body(chunk, self.tail if chunk == chunks - 1 else None)

    def each_held_chunk(self, chunks: int | None, body: Callable[[Any, Value], None]) -> None:
        """Likewise, for those held in registers. A wide row holds its last, as masks are slow."""
        if chunks is None:
            body(self.last_chunk, self.tail)
        else:
            self.each_chunk(chunks, body)

    def chunk(self, row: Value, chunk: Any) -> Value:
        return self.simd.offset(row, chunk, self.simd.lanes)

    def gathered(self, entry: Value, ahead: int, chunks: int | None, clamp: bool = False) -> Value:
        """Return b's row for a later entry; with `clamp`, for the row's last at the most."""
        builder, simd = self.builder, self.simd
        entry = builder.add(entry, I64(ahead))
        if clamp:
            entry = simd.minimum(entry, builder.sub(self.stop, I64(1)))
        column = builder.zext(builder.load(simd.offset(self.indices, entry)), I64)
        return simd.offset(self.b, column, self.width if chunks is None else chunks * simd.lanes)

    def emit_row(self, chunks: int | None, group: int) -> None:
        builder, simd, kind = self.builder, self.simd, self.kind
        own: dict[int, Value] = {}
        sums: dict[int, Value] = {}

        def enter(chunk: int, mask: Value) -> None:
            if kind.predicts:
                own[chunk] = simd.load(self.chunk(self.own, chunk), mask)
            if kind.adds_rows:
                sums[chunk] = simd.slot(simd.load(self.chunk(self.out, chunk), mask))

        def leave(chunk: int, mask: Value) -> None:
            simd.store(builder.load(sums[chunk]), self.chunk(self.out, chunk), mask)

        self.each_held_chunk(chunks, enter)
        squares = simd.slot(ir.VectorType(simd.scalar, group)(None))

        def emit_group(entry: Value, is_partial: bool) -> None:
            self.emit_prefetch(entry, chunks, group)
            rows = [self.gathered(entry, k, chunks, is_partial) for k in range(group)]
            present = simd.first_lanes(
                builder.sub(self.stop, entry) if is_partial else I64(group), group
            )
            # Lane l holds the error of entry l % group.
            errors = zero = simd.vector(None)
            if kind.reads_values:
                errors = simd.repeated(simd.load(simd.offset(self.values, entry), present))
            if kind.predicts:
                errors = builder.fsub(errors, self.emit_predictions(rows, own, chunks))
                errors = builder.select(simd.repeated(present), errors, zero)
            once = simd.shuffle(errors, errors, range(group))
            if kind.predicts:
                simd.accumulate(squares, once, once)
            if kind.adds_rows:
                if chunks is not None and chunks > _MOST_KEPT_VECTORS:
                    rows = [simd.opaque(row) for row in rows]
                self.emit_weighted_rows(errors, rows, sums, chunks)
            if kind.stores:
                simd.store(once, simd.offset(self.out, entry), present)

        # The last group is masked even if it is whole, which saves a branch that would mispredict.
        length = builder.sub(self.stop, self.start)
        early = builder.sub(length, simd.minimum(length, I64(1)))
        rest = builder.add(self.start, builder.sub(early, builder.urem(early, I64(group))))
        with cgutils.for_range_slice(builder, self.start, rest, I64(group)) as (entry, _):
            emit_group(entry, is_partial=False)
        with builder.if_then(builder.icmp_signed("<", rest, self.stop)):
            emit_group(rest, is_partial=True)
        if sums:
            self.each_held_chunk(chunks, leave)
        total = simd.lane_sums([builder.load(squares)])
        builder.store(builder.extract_element(total, I64(0)), self.loss)

    def emit_prefetch(self, entry: Value, chunks: int | None, group: int) -> None:
        with self.builder.if_then(self.builder.icmp_signed("<", entry, self.prefetch_end)):
            rows = [self.gathered(entry, _PREFETCH_AHEAD + k, chunks) for k in range(group)]

            def fetch(chunk: Any) -> None:
                for row in rows:
                    self.simd.prefetch(self.chunk(row, chunk))

            line = LINE_BYTES // VECTOR_BYTES
            if chunks is None:
                with cgutils.for_range_slice(self.builder, I64(0), self.chunks, I64(line)) as loop:
                    fetch(loop[0])
            else:
                for chunk in range(0, chunks, line):
                    fetch(chunk)

    def emit_predictions(
        self, rows: list[Value], own: dict[int, Value], chunks: int | None
    ) -> Value:
        simd = self.simd
        dots = [simd.slot(simd.vector(None)) for _ in rows]

        def multiply(chunk: Any, mask: Value) -> None:
            mine = own[chunk] if chunk in own else simd.load(self.chunk(self.own, chunk), mask)
            for dot, row in zip(dots, rows, strict=True):
                simd.accumulate(dot, mine, simd.load(self.chunk(row, chunk)))

        self.each_chunk(chunks, multiply)
        return simd.lane_sums([self.builder.load(dot) for dot in dots])

    def emit_weighted_rows(
        self, errors: Value, rows: list[Value], sums: dict[int, Value], chunks: int | None
    ) -> None:
        simd = self.simd
        weights = [simd.spread(errors, len(rows), k) for k in range(len(rows))]

        def add(chunk: Any, mask: Value) -> None:
            target = self.chunk(self.out, chunk)
            total = self.builder.load(sums[chunk]) if chunk in sums else simd.load(target, mask)
            for weight, row in zip(weights, rows, strict=True):
                total = simd.multiply_add(weight, simd.load(self.chunk(row, chunk)), total)
            if chunk in sums:
                self.builder.store(total, sums[chunk])
            else:
                simd.store(total, target, mask)

        self.each_chunk(chunks, add)


def _row_intrinsic(kind: _Pass) -> Any:
    @intrinsic
    def row_pass(
        _: Any, indices: Any, values: Any, start: Any, stop: Any,
        a: Any, i: Any, b: Any, out: Any, k: Any,
    ) -> Any:  # fmt: skip
        if any(x.layout != "C" or x.dtype != values.dtype for x in (values, a, b, out)):
            return None
        index = types.int64
        signature = values.dtype(indices, values, index, index, a, index, b, out, index)
        return signature, lambda *generator: _Emitter(kind, *generator).emit()

    return row_pass


add_product = _row_intrinsic(_Pass(predicts=False, adds_rows=True))
add_residual_product = _row_intrinsic(_Pass(adds_rows=True))
store_residuals = _row_intrinsic(_Pass(stores=True))
squared_residuals = _row_intrinsic(_Pass())
squared_predictions = _row_intrinsic(_Pass(reads_values=False))
