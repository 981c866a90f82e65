"""BM-Global. Lee, Liang, Tang and Toh, "Accelerating Nuclear-Norm Regularized Low-Rank Matrix
Optimization Through Burer-Monteiro Decomposition", Journal of Machine Learning Research 25, 2024.

The factored phase is polyMF-SS (Wang, Li and Kolter, AAAI 2017). The proximal step has length 1,
which the paper's backtracking always accepts for this loss. Its SVD is seeded with the present
subspace and the leading directions that the last step cut, whatever the number of threads.
"""

from collections.abc import Iterator

import numpy as np

import mcbench
from mcbench.plugin import Matrix, StoredResidual, orthonormal, partial_svd

PROBES = 8
LONGEST = 100  # multiple of a step; a longer one would only magnify its rounding


@mcbench.solver("bm-global", final_svd=True)
def bm_global(
    problem: mcbench.Problem, *, epochs: int = 2, inner_steps: int = 3, svd_rounds: int = 5
) -> Iterator[mcbench.Factors]:
    """Coordinate descent on the factors, with proximal steps that set the rank.

    It needs few iterations, but each passes over the entries several times for each column, so
    it is a poor choice for a rough answer. At λ = 0 nothing lowers the rank.
    """
    if min(epochs, inner_steps, svd_rounds) < 1:
        raise mcbench.InputError("epochs, inner_steps and svd_rounds must each be at least 1")
    x, lam, (m, n) = problem.matrix, problem.lam, problem.shape
    a, b = problem.start if problem.is_warm else (np.zeros((s, 0), x.dtype) for s in (m, n))
    probes = b[:, :0]
    while True:
        fresh = problem.rng.standard_normal((n, PROBES - probes.shape[1]), x.dtype)
        seed = np.hstack([orthonormal(b), probes, fresh])
        u, d, v = partial_svd(x.filled(a, b), seed, svd_rounds)  # of A Bᵀ + R
        k = min(int(np.count_nonzero(d > lam)), problem.rank)
        root, probes = np.sqrt(d[:k] - lam), v[:, k : k + PROBES]
        a, b = np.asfortranarray(u[:, :k] * root), np.asfortranarray(v[:, :k] * root)
        yield mcbench.Factors(a, b)
        for _ in range(epochs):
            epoch(x, a, b, lam, problem.rng.permutation(k), inner_steps)


def epoch(
    x: Matrix, a: np.ndarray, b: np.ndarray, lam: float, order: np.ndarray, inner_steps: int
) -> None:
    """Move each pair of columns, in place, along its coordinate descent step."""
    rows, cols = StoredResidual(x, a, b), StoredResidual(x.T, b, a)
    for k in order:
        a_k, b_k, new_a = a[:, k], b[:, k], a[:, k]
        rows.add(a_k, b_k)
        cols.add(b_k, a_k)
        for _ in range(inner_steps):
            new_b = cols.regress(new_a, lam)[0]
            new_a = rows.regress(new_b, lam)[0]
        move_a, move_b = new_a - a_k, new_b - b_k
        alpha, beta = subspace_search(rows, np.array([a_k, move_a]), np.array([b_k, move_b]), lam)
        a_k += alpha * move_a
        b_k += beta * move_b
        rows.add(-a_k, b_k)
        cols.add(-b_k, a_k)


def subspace_search(
    rows: StoredResidual, a: np.ndarray, b: np.ndarray, lam: float
) -> tuple[float, float]:
    """Return the α and β that minimise the objective of the pair a[0] + α a[1], b[0] + β b[1].

    It is c(β) − α l(β) + α² q(β) / 2 for quadratics c, l and q, so the best β solves a quintic.
    """
    sums, a, b = rows.pair_sums(*b), a.astype(np.float64), b.astype(np.float64)
    # For each row, the coefficients of β², β and 1 in Σ e b_j and in λ + Σ b_j².
    linear = np.hstack([np.zeros((2, 1)), a @ sums[1::-1].T])
    bends = np.array([a[0] ** 2, a[0] * a[1], a[1] ** 2]) @ (
        sums[:1:-1].T * (1, 2, 1) + (0, 0, lam)
    )
    penalty = lam * np.array([b[1] @ b[1] / 2, b[0] @ b[1], 0])
    c, slope, q = bends[0] / 2 - linear[0] + penalty, linear[1] - bends[1], bends[2]
    times, rate = np.convolve, lambda p: p[:2] * (2, 1)
    quintic = 2 * times(times(rate(c), q) - times(rate(slope), slope), q)
    quintic += times(times(slope, slope), rate(q))
    quintic[np.abs(quintic) < 1e-100 * np.abs(quintic).max()] = 0
    betas = np.append(1.0, np.roots(quintic).real).clip(-LONGEST, LONGEST)
    c, slope, q = np.array([c, slope, q]) @ np.vander(betas, 3).T
    alphas = np.divide(slope, q, out=np.ones_like(q), where=q > 0).clip(-LONGEST, LONGEST)
    best = np.argmin(c - alphas * slope + alphas**2 * q / 2)
    return float(alphas[best]), float(betas[best])
