"""Times the fused kernel against a loop that only reads the same entries and factor rows.

python experiments/kernel_floor.py [PRESET] [RANK]
"""

import sys
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, prange, types
from numba.core import cgutils
from numba.extending import intrinsic
from timing import race

import mcbench
from mcbench.kernels import sweeps, threads
from mcbench.kernels.layout import Csr, padded
from mcbench.kernels.vectors import I64, LINE_BYTES, VECTOR_BYTES, Vectors
from mcbench.matrix.observed import Observed


@intrinsic
def read_row(
    _: Any, width: Any, ahead: Any, indices: Any, values: Any, start: Any, stop: Any, b: Any
) -> Any:
    """Add up the values and the gathered rows. The tuples' lengths are compile-time counts."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        simd = Vectors(context, builder, values.dtype)
        (index, (entries,)), (value, _), (rows, _) = (
            simd.array(signature.args[k], args[k]) for k in (2, 3, 6)
        )

        def chunks(entry: Any) -> list[Any]:
            column = builder.zext(builder.load(simd.offset(index, entry)), I64)
            row = simd.offset(rows, column, width.count * simd.lanes)
            return [simd.offset(row, k, simd.lanes) for k in range(width.count)]

        # Integer sums: they have no latency that could slow the loads.
        bits = ir.VectorType(I64, VECTOR_BYTES // 8)
        sums, total = [simd.slot(bits(None)) for _ in range(width.count)], simd.slot(I64(0))
        with cgutils.for_range(builder, args[5], start=args[4]) as loop:
            if ahead.count:
                later = builder.add(loop.index, I64(ahead.count))
                row = chunks(simd.minimum(later, builder.sub(entries, I64(1))))
                for pointer in row[:: LINE_BYTES // VECTOR_BYTES]:
                    simd.prefetch(pointer)
            for slot, pointer in zip(sums, chunks(loop.index), strict=True):
                loaded = builder.bitcast(simd.load(pointer), bits)
                builder.store(builder.add(builder.load(slot), loaded), slot)
            word = builder.bitcast(builder.load(simd.offset(value, loop.index)), ir.IntType(32))
            builder.store(builder.add(builder.load(total), builder.zext(word, I64)), total)
        result = builder.load(total)
        merged = reduce(builder.add, map(builder.load, sums))
        for lane in range(bits.count):
            result = builder.add(result, builder.extract_element(merged, I64(lane)))
        return result

    return types.int64(width, ahead, indices, values, types.int64, types.int64, b), generate


@njit(parallel=True)
def read_all(
    width: Any, ahead: Any, indptr: Any, indices: Any, values: Any, cuts: Any, b: Any
) -> int:
    total = 0
    for part in prange(len(cuts) - 1):
        for tile in range(0, len(indptr) - 1, cuts[-1]):
            for i in range(tile + cuts[part], tile + cuts[part + 1]):
                total += read_row(width, ahead, indices, values, indptr[i], indptr[i + 1], b)
    return total


def compare(name: str, x: Csr, rank: int) -> None:
    rng = np.random.default_rng(0)
    a, b = (rng.standard_normal((size, rank), np.float32) for size in x.shape)
    aligned = padded(b, b.dtype)
    width = (0,) * (aligned[0].nbytes // VECTOR_BYTES)
    reads = {
        f"read {ahead}": partial(read_all, width, (0,) * ahead, *x.arrays(), aligned)
        for ahead in (0, 8, 12, 16)
    }
    kernel = partial(sweeps._residual_product, *x.arrays(), a, aligned, np.zeros_like(a))
    seconds = race({"fused": kernel, **reads}, 21)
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
