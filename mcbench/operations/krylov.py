"""Krylov methods: conjugate gradients, and a partial SVD."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas

from ..kernels.dense import gram, multiply
from ..matrix.base import Operator
from ..matrix.factors import SVD
from ..matrix.orthogonal import basis, orthonormal, small_svd, tall_svd


def conjugate_gradients(
    product: Callable[[np.ndarray], np.ndarray],
    target: np.ndarray,
    steps: int,
    tolerance: float,
    floor: float = 0.0,
) -> np.ndarray:
    """Return the y with product(y) = target, from zero. Of many such, it has the least norm.

    product: a symmetric, positive semidefinite map of arrays shaped like `target`.
    target: the right-hand side.
    steps: the most products to take.
    tolerance, floor: stop when the residual's norm is below tolerance · ‖target‖, or `floor`.
    """
    add, dot = blas.get_blas_funcs(("axpy", "dot"), (target,))
    eps = float(np.finfo(target.dtype).eps)
    residual = target.flatten()
    solution, direction = np.zeros_like(residual), residual.copy()
    squares, stiffest = dot(residual, residual), 0.0
    enough = max(max(tolerance, 16 * eps) ** 2 * squares, floor**2)
    for _ in range(steps):
        if not squares > enough:
            break
        image = product(direction.reshape(target.shape)).ravel()
        bend = dot(direction, image)
        stiffest = max(stiffest, bend / squares)
        if not bend > eps * stiffest * squares:  # only rounding is left, in the null space
            break
        solution = add(direction, solution, a=squares / bend)
        residual = add(image, residual, a=-squares / bend)
        before, squares = squares, dot(residual, residual)
        direction *= squares / before
        direction += residual
    return solution.reshape(target.shape)


def partial_svd(x: Operator, start: np.ndarray, rounds: int, tolerance: float = 0.0) -> SVD:
    """Return at least k leading singular triplets, by restarted block Lanczos bidiagonalisation.

    Up to k rougher ones follow them. No value is overstated, and as xᵀx is never formed, small
    values are as accurate as the products. It keeps at most 3k vectors of each side.

    x: an operator, such as `Matrix.filled` returns.
    start: an (n, k) guess at the right singular vectors, in the working precision.
    rounds: the most products with x to take. One fewer are taken with its transpose.
    tolerance: stop when ‖xᵀu − dv‖ is below this share of the k-th value, for the first k.
    """
    (m, n), k, dtype = x.shape, start.shape[1], start.dtype
    if min(m, n) <= 3 * k:  # the whole of the shorter side is no wider than the search space
        long, d, short = tall_svd((x if m >= n else x.T) @ np.eye(min(m, n), dtype=dtype))
        return (SVD(long, d, short) if m >= n else SVD(short, d, long)).leading(2 * k)
    v = orthonormal(start)
    u, d, rotation = tall_svd(x @ v)
    v = multiply(v, rotation)
    for _ in range(rounds - 1):
        misses = x.T @ u[:, :k]
        misses -= v[:, :k] * d[:k]
        allowed = tolerance * d[k - 1] + 8 * np.finfo(dtype).eps * d[0]
        if (np.einsum("ik,ik->k", misses, misses) <= allowed**2).all():
            break
        new_v = _extension(v, misses)
        image = x @ new_v
        both_u = np.hstack([u, _extension(u, image)])
        core = np.hstack([np.eye(len(d) + k, len(d)) * d, gram(both_u, image)])
        left, values, right = small_svd(core)
        u, d = multiply(both_u, left[:, : 2 * k]), values[: 2 * k].astype(dtype)
        v = multiply(np.hstack([v, new_v]), right[:, : 2 * k])
    return SVD(u, d, v)


def _extension(q: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return as many orthonormal columns as y has, orthogonal to q, that with q span y."""
    y, limit = y - multiply(q, gram(q, y)), 30 * np.finfo(y.dtype).eps
    for _ in range(3):
        found = basis(y)
        y = multiply(found.columns, found.to_q)
        overlap = gram(q, y)
        if np.abs(overlap).max() <= limit:
            return y
        y -= multiply(q, overlap)
        if np.vdot(overlap, overlap) <= limit:  # which is what that cost of y's orthonormality
            return y
    return np.ascontiguousarray(np.linalg.qr(np.hstack([q, y]))[0][:, q.shape[1] :])
