"""Emits LLVM vector instructions: 64 bytes wide with AVX-512, and otherwise 32."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

from .runtime.cache import target_cpu
from .runtime.native import F32, F64, I32, I64, Value

LINE_BYTES = 64  # of the cache
# Vectors wider than the registers would spill from AVX2's sixteen.
VECTOR_BYTES = 64 if "+avx512f" in target_cpu()[1].split(",") else 32
MOST_UNROLLED = 7 if VECTOR_BYTES == 64 else 8  # vectors in a row; wider rows loop over theirs
_FLAGS = ("contract", "nsz")


class Vectors:
    """Vector arithmetic on one floating-point type."""

    def __init__(self, builder: ir.IRBuilder, scalar_bytes: int) -> None:
        self.builder, self.bytes = builder, scalar_bytes
        self.scalar = F32 if scalar_bytes == 4 else F64
        self.lanes = VECTOR_BYTES // self.bytes
        self.block = 16 // self.bytes  # lanes
        self.vector = ir.VectorType(self.scalar, self.lanes)

    def offset(self, pointer: Value, index: Value | int, stride: Value | int = 1) -> Value:
        index, stride = (I64(n) if isinstance(n, int) else n for n in (index, stride))
        return self.builder.gep(pointer, [self.builder.mul(index, stride)])

    def minimum(self, x: Value, y: Value) -> Value:
        return self.builder.select(self.builder.icmp_signed("<", x, y), x, y)

    def shuffle(self, x: Value, y: Value, lanes: Iterable[int]) -> Value:
        order = list(lanes)
        return self.builder.shuffle_vector(x, y, ir.VectorType(I32, len(order))(order))

    def splat(self, scalar: Value, lanes: int) -> Value:
        first = self.builder.insert_element(ir.VectorType(scalar.type, 1)(None), scalar, I32(0))
        return self.shuffle(first, first, [0] * lanes)

    def broadcast(self, number: Value) -> Value:
        """Return a float64 number in every lane."""
        return self.splat(self.builder.fptrunc(number, self.scalar), self.lanes)

    def at_least(self, x: Value, least: Value) -> Value:
        return self.builder.select(self.builder.fcmp_ordered("<", x, least), least, x)

    def first_lanes(self, count: Value, lanes: int) -> Value:
        """Return the mask of the first `count` lanes."""
        count = self.builder.trunc(self.minimum(count, I64(lanes)), I32)
        numbers = ir.VectorType(I32, lanes)(list(range(lanes)))
        return self.builder.icmp_signed("<", numbers, self.splat(count, lanes))

    def _call(self, name: str, result: ir.Type, *arguments: Value) -> Value:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, arguments)

    def load(self, pointer: Value, mask: Value | None = None) -> Value:
        """Load a vector. Lanes outside the mask are zero, and their memory is not touched."""
        vector = self.vector if mask is None else ir.VectorType(self.scalar, mask.type.count)
        pointer = self.builder.bitcast(pointer, vector.as_pointer())
        if mask is None:
            return self.builder.load(pointer, align=self.bytes)
        name = f"llvm.masked.load.v{vector.count}f{8 * self.bytes}.p0"
        return self._call(name, vector, pointer, I32(self.bytes), mask, vector(None))

    def store(self, value: Value, pointer: Value, mask: Value | None = None) -> None:
        pointer = self.builder.bitcast(pointer, value.type.as_pointer())
        if mask is None:
            self.builder.store(value, pointer, align=self.bytes)
        else:
            name = f"llvm.masked.store.v{value.type.count}f{8 * self.bytes}.p0"
            self._call(name, ir.VoidType(), value, pointer, I32(self.bytes), mask)

    def prefetch(self, pointer: Value, level: int = 1) -> None:
        """Fetch a line into the cache of this level. An address out of range does no harm."""
        pointer = self.builder.bitcast(pointer, ir.IntType(8).as_pointer())
        self._call("llvm.prefetch.p0", ir.VoidType(), pointer, I32(0), I32(4 - level), I32(1))

    def sqrt(self, x: Value) -> Value:
        return self._call(f"llvm.sqrt.v{self.lanes}f{8 * self.bytes}", self.vector, x)

    def multiply_add(self, x: Value, y: Value, total: Value) -> Value:
        return self.builder.fadd(total, self.builder.fmul(x, y, flags=_FLAGS), flags=_FLAGS)

    def accumulate(self, slot: Value, x: Value, y: Value) -> None:
        self.builder.store(self.multiply_add(x, y, self.builder.load(slot)), slot)

    def slot(self, value: Value) -> Value:
        """Return a variable, which LLVM keeps in a register."""
        return cgutils.alloca_once_value(self.builder, value)

    def lane_sums(self, vectors: list[Value]) -> Value:
        """Return a vector whose lane l is the sum of the lanes of vectors[l % len(vectors)].

        They are folded together first within 128-bit blocks, where shuffles are the quickest.
        """
        lanes, run = vectors[0].type.count, 1  # `run` adjacent lanes belong to different sums
        while len(vectors) > 1:
            block = max(self.block, 2 * run)
            low = [
                first + start + source + k
                for first in range(0, lanes, block)
                for start in range(0, block // 2, run)
                for source in (0, lanes)
                for k in range(run)
            ]
            high = [lane + block // 2 for lane in low]
            vectors = [
                self.builder.fadd(self.shuffle(x, y, low), self.shuffle(x, y, high))
                for x, y in zip(vectors[::2], vectors[1::2], strict=True)
            ]
            run *= 2
        (total,) = vectors
        while run < lanes:
            swapped = self.shuffle(total, total, (lane ^ run for lane in range(lanes)))
            total, run = self.builder.fadd(total, swapped), 2 * run
        return total

    def total(self, vector: Value) -> Value:
        """Return the sum of the lanes, as a float64 number."""
        return self.builder.fpext(
            self.builder.extract_element(self.lane_sums([vector]), I64(0)), F64
        )

    def repeated(self, vector: Value) -> Value:
        """Return a short vector again and again, to the full width."""
        return self.shuffle(
            vector, vector, (lane % vector.type.count for lane in range(self.lanes))
        )

    def spread(self, vector: Value, period: int, k: int) -> Value:
        """Return lane k in every lane, from the nearest of its copies `period` lanes apart."""
        reach = max(period, self.block)
        return self.shuffle(vector, vector, (lane - lane % reach + k for lane in range(self.lanes)))


class RowLayout(NamedTuple):
    """What is known of a factor's rows when a kernel is compiled."""

    bytes: int  # of one number
    chunks: int  # the vectors in a row, or 0 for any number
    is_whole: bool  # the last vector is full, and needs no mask


class Row:
    """Visits a factor's rows, a vector at a time."""

    def __init__(self, simd: Vectors, layout: RowLayout, rank: Value) -> None:
        self.simd, self.chunks = simd, layout.chunks
        builder, lanes = simd.builder, I64(simd.lanes)
        self.rank = I64(layout.chunks * simd.lanes) if layout.is_whole else rank
        if layout.chunks:
            self.last_chunk = I64(layout.chunks - 1)
        else:
            self.last_chunk = builder.udiv(builder.sub(rank, simd.minimum(rank, I64(1))), lanes)
        before = builder.mul(self.last_chunk, lanes)
        self.width = builder.add(before, lanes)
        self.tail = None
        if not layout.is_whole:
            self.tail = simd.first_lanes(builder.sub(rank, before), simd.lanes)

    def of(self, factor: Value, i: Value) -> Value:
        return self.simd.offset(factor, i, self.rank)

    def of_padded(self, factor: Value, i: Value) -> Value:
        return self.simd.offset(factor, i, self.width)

    def each_chunk(self, body: Callable[[Any, Value], None]) -> None:
        """Emit body(chunk, mask) for each vector of a row: unrolled, or as a loop."""
        if self.chunks:
            for chunk in range(self.chunks):
                body(chunk, self.tail if chunk == self.chunks - 1 else None)
        else:
            with cgutils.for_range(self.simd.builder, self.last_chunk) as loop:
                body(loop.index, None)
            body(self.last_chunk, self.tail)

    def load(self, row: Value, chunk: Any, mask: Value | None = None) -> Value:
        return self.simd.load(self.simd.offset(row, chunk, self.simd.lanes), mask)

    def store(self, value: Value, row: Value, chunk: Any, mask: Value | None = None) -> None:
        self.simd.store(value, self.simd.offset(row, chunk, self.simd.lanes), mask)
