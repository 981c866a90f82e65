"""A separate ridge regression for each row, by a register-tiled Gram matrix and Cholesky."""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from . import threads
from .aligned import aligned, padded
from .dense import gram
from .layout import Csr
from .runtime import jit
from .runtime.threaded import Kernel
from .vectors import VECTOR_BYTES, Vectors

_TILE_ROWS = 8
_GATHER_ROWS = 64  # gathered rows that are multiplied while they are in the level-1 cache
_FULL = 0.6  # the share of its cells from which a row's Gram matrix is bᵀb less that of its gaps
_LEAST_LEFT = 0.25  # of a diagonal entry of bᵀb; with less, that difference has lost digits


def ridge(x: Csr, b: np.ndarray, lam: float) -> np.ndarray:
    """Return a with a_i = (Σ_j b_j b_jᵀ + λI)⁻¹ Σ_j x_ij b_j, over row i's entries j."""
    if b.ndim != 2 or len(b) != x.shape[1]:
        raise ValueError(f"a factor of shape {b.shape} does not fit a {x.shape} matrix")
    dtype = x.values.dtype
    out = np.zeros((x.shape[0], b.shape[1]), dtype)
    rounding = 16 * float(np.finfo(dtype).eps)
    with threads.use_for(len(x.values) * b.shape[1] ** 2 / 4):
        b = padded(b, dtype)
        has_full_rows = x.counts.max(initial=0) > _FULL * len(b)
        whole = gram(b).astype(dtype) if has_full_rows else np.zeros((0, 0), dtype)
        x.run(_ridge, x.counts, b, whole, float(lam), rounding, out, work=b.shape[1] ** 2)
    return out


def _tile_intrinsic(height: int) -> Any:
    @intrinsic
    def update(
        _: Any, target: Any, row: Any, col: Any, source: Any, first: Any, last: Any, sign: Any
    ) -> Any:
        """target[row + p, col + q] += sign · Σ_e source[e, row + p] · source[e, col + q]."""

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            simd = Vectors(builder, target.dtype.bitwidth // 8)
            system, gathered = (
                context.make_array(signature.args[k])(context, builder, args[k]) for k in (0, 3)
            )
            out, rows, width = system.data, gathered.data, builder.extract_value(system.shape, 1)
            sums = [simd.slot(simd.vector(None)) for _ in range(height)]
            with cgutils.for_range(builder, args[5], start=args[4]) as loop:
                line = simd.offset(rows, loop.index, width)
                right, left = simd.load(simd.offset(line, args[2])), simd.offset(line, args[1])
                for p, total in enumerate(sums):
                    weight = simd.splat(builder.load(simd.offset(left, p)), simd.lanes)
                    simd.accumulate(total, weight, right)
            corner = simd.offset(simd.offset(out, args[1], width), args[2])
            factor = simd.splat(args[6], simd.lanes)
            for p, total in enumerate(sums):
                place = simd.offset(corner, p, width)
                simd.store(simd.multiply_add(factor, builder.load(total), simd.load(place)), place)

        index = types.int64
        return types.void(target, index, index, source, index, index, target.dtype), generate

    return update


_update_tile, _update_row = _tile_intrinsic(_TILE_ROWS), _tile_intrinsic(1)


@jit.inlined
def _add_gram(system: np.ndarray, size: int, source: np.ndarray, count: int) -> None:
    """Add source[:count]ᵀ source[:count] to the upper triangle of the system."""
    lanes = VECTOR_BYTES // system.itemsize
    for row in range(0, size, _TILE_ROWS):
        for col in range(row - row % lanes, size, lanes):
            _update_tile(system, row, col, source, 0, count, 1)


@jit.helper
def _solve(system: np.ndarray, size: int, lam: float, rounding: float, side: np.ndarray) -> None:
    """Overwrite `side` with (system + λI)⁻¹ side, and the system with its Cholesky factor."""
    lanes, real = VECTOR_BYTES // system.itemsize, system.dtype.type
    for k in range(size):
        # Never less than the rounding error, so that λ = 0 with few entries stays solvable.
        system[k, k] += max(lam, rounding * system[k, k], 1e-30)
    for k in range(size):
        block, left = k - k % _TILE_ROWS, k - k % lanes
        floor = max(lam, 1e-30)
        for col in range(left, size, lanes):
            if k == block:
                _update_tile(system, k, col, system, 0, k, -1)
            else:
                _update_row(system, k, col, system, block, k, -1)
        # A pivot that rounding has wiped out marks a dependent column, which is left out.
        inverse = real(1 / np.sqrt(system[k, k]) if system[k, k] > 0.5 * floor else 0)
        solved = side[k] * inverse
        line, rest = system[k, left:], side[left:]
        for q in range(-(-(size - left) // lanes) * lanes):
            line[q] = line[q] * inverse if q > k - left else 0
            rest[q] -= solved * line[q]
        side[k], system[k, k] = solved, inverse
    for k in range(size - 1, -1, -1):
        line, rest, total = system[k, k + 1 : size], side[k + 1 : size], side[k]
        for q in range(len(line)):
            total -= line[q] * rest[q]
        side[k] = total * system[k, k]


@jit.helper
def _from_gaps(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, i: int, rows: int, b: np.ndarray,
    whole: np.ndarray, system: np.ndarray, gathered: np.ndarray, side: np.ndarray, rank: int,
) -> bool:  # fmt: skip
    """Set up row i's equations, which start at zero, from its gaps. Say whether that was exact."""
    width, held, j = b.shape[1], 0, 0
    last = i + len(indptr) - 1 - rows
    for segment in range(i, last + 1, rows):
        end = indptr[segment + 1]
        for entry in range(indptr[segment], end + (segment == last)):
            seen = indices[entry] if entry < end else len(b)
            for gap in range(j, seen):
                for k in range(width):
                    gathered[held, k] = b[gap, k]
                held += 1
                if held == _GATHER_ROWS:
                    _add_gram(system, rank, gathered, held)
                    held = 0
            j = seen + 1
            if entry < end:
                source, value = b[seen], values[entry]
                for k in range(width):
                    side[k] += value * source[k]
    _add_gram(system, rank, gathered, held)
    is_exact = True
    for p in range(rank):
        for q in range(width):
            system[p, q] = whole[p, q] - system[p, q]
        is_exact &= system[p, p] >= _LEAST_LEFT * whole[p, p]
    return is_exact


@Kernel
def _ridge(
    part: int, indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, cuts: np.ndarray,
    counts: np.ndarray, b: np.ndarray, whole: np.ndarray, lam: float, rounding: float,
    out: np.ndarray,
) -> None:  # fmt: skip
    (rows, rank), width = out.shape, b.shape[1]
    height = max(width, _GATHER_ROWS) + _TILE_ROWS  # the last tile may overhang
    work = aligned(np.zeros((3 * height + 1) * width + 16, b.dtype), 3 * height + 1, width)
    system, gathered = work[:height], work[height : 2 * height]
    flipped, side = work[2 * height : 3 * height], work[3 * height]
    for i in range(cuts[part], cuts[part + 1]):
        # With few entries, the count × count system of the dual is the smaller one.
        is_dual = 4 * counts[i] <= 3 * rank
        size = counts[i] if is_dual else rank
        system[: size + _TILE_ROWS] = 0
        side[:] = 0
        if counts[i] > _FULL * len(b) and not is_dual:
            if _from_gaps(indptr, indices, values, i, rows, b, whole, system, gathered, side, rank):
                _solve(system, size, lam, rounding, side)
                for k in range(rank):
                    out[i, k] = side[k]
                continue
            system[: size + _TILE_ROWS] = 0
            side[:] = 0
        held = 0
        for segment in range(i, len(indptr) - 1, rows):
            for entry in range(indptr[segment], indptr[segment + 1]):
                source, target, value = b[indices[entry]], gathered[held], values[entry]
                if is_dual:
                    side[held] = value
                    for k in range(width):
                        target[k] = flipped[k, held] = source[k]
                else:
                    for k in range(width):
                        target[k] = source[k]
                        side[k] += value * source[k]
                held += 1
                if held == _GATHER_ROWS and not is_dual:
                    _add_gram(system, size, gathered, held)
                    held = 0
        _add_gram(system, size, flipped if is_dual else gathered, rank if is_dual else held)
        _solve(system, size, lam, rounding, side)
        solution = out[i]
        if is_dual:
            for entry in range(size):
                source, weight = gathered[entry], side[entry]
                for k in range(rank):
                    solution[k] += weight * source[k]
        else:
            for k in range(rank):
                solution[k] = side[k]
