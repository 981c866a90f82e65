"""Times the fused kernel against a loop that only reads the same entries and factor rows.

python experiments/kernel_floor.py [PRESET] [RANK]
"""

import sys
from functools import partial, reduce

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from timing import race

import mcbench
from mcbench.kernels import sweeps, threads
from mcbench.kernels.layout import Csr
from mcbench.kernels.row_pass import Sweep
from mcbench.kernels.runtime import cache
from mcbench.kernels.runtime.native import F64, I32, I64, Frame, Value
from mcbench.kernels.vectors import LINE_BYTES, VECTOR_BYTES, RowLayout
from mcbench.matrix.observed import Observed

cache.folder = lambda: None  # it would not notice an edit to this file


def emit_reading(frame: Frame, layout: RowLayout, ahead: int) -> None:
    """Add up the values and the gathered rows, as integers, whose sums delay no load."""
    sweep, builder = Sweep(frame, layout), frame.builder
    simd, (entries,) = sweep.simd, frame.array(1, I32).shape
    bits = ir.VectorType(I32, simd.lanes)
    sums, total = [simd.slot(bits(None)) for _ in range(layout.chunks)], simd.slot(I32(0))

    def chunks(entry: Value) -> list[Value]:
        column = builder.zext(builder.load(simd.offset(sweep.indices, entry)), I64)
        row = sweep.row.of_padded(sweep.b, column)
        return [simd.offset(row, k, simd.lanes) for k in range(layout.chunks)]

    def add(slot: Value, number: Value) -> None:
        builder.store(
            builder.add(builder.load(slot), builder.bitcast(number, slot.type.pointee)), slot
        )

    def read(_: Value, start: Value, stop: Value) -> None:
        with cgutils.for_range(builder, stop, start=start) as loop:
            later = simd.minimum(builder.add(loop.index, I64(ahead)), builder.sub(entries, I64(1)))
            for pointer in chunks(later)[:: LINE_BYTES // VECTOR_BYTES] if ahead else ():
                simd.prefetch(pointer)
            for slot, pointer in zip(sums, chunks(loop.index), strict=True):
                add(slot, simd.load(pointer))
            add(total, builder.load(simd.offset(sweep.values, loop.index)))

    sweep.each_segment(*sweep.part, read)
    merged = reduce(builder.add, map(builder.load, sums))
    lanes = [builder.extract_element(merged, I64(lane)) for lane in range(simd.lanes)]
    builder.store(
        builder.sitofp(reduce(builder.add, lanes, builder.load(total)), F64), sweep.losses
    )


def compare(name: str, x: Csr, rank: int) -> None:
    rng = np.random.default_rng(0)
    a, b = (rng.standard_normal((size, rank), np.float32) for size in x.shape)
    reads = {
        f"read {ahead}": partial(sweeps._sweep, x, a, b, a, emit_reading, ahead)
        for ahead in (0, 8, 12, 16)
    }
    seconds = race({"fused": partial(sweeps.residual_product, x, a, b), **reads}, 21)
    fused, floor = seconds.pop("fused"), min(seconds.values())
    each = 1e9 / len(x.values)
    print(
        f"{name}: fused {fused * each:.2f} ns, reading {floor * each:.2f} ns, {fused / floor:.2f}×"
    )


def main(preset: str = "movielens-10m", rank: str = "48") -> None:
    entries = mcbench.load_dataset("ratings", preset=preset)
    with threads.use(None):
        x = Observed(entries.csr).working_copy(np.dtype(np.float32), 1)
        compare("by rows", x.csr, int(rank))
        compare("by columns", x.T.csr, int(rank))


if __name__ == "__main__":
    main(*sys.argv[1:])
