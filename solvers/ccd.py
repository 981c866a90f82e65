"""CCD++. Yu, Hsieh, Si and Dhillon, "Scalable Coordinate Descent Approaches to Parallel Matrix
Factorization for Recommender Systems", IEEE International Conference on Data Mining, 2012.

The penalty is the paper's, (λ/2)(‖A‖² + ‖B‖²), and not weighted by counts as in LIBPMF. Two
safeguards let it reach the convex optimum: a sweep that ends early is taken up where it ended,
and a pair of columns that fades is kept just large enough to come back.
"""

from collections.abc import Iterator

import numpy as np

import mcbench
from mcbench.plugin import StoredResidual

IDLE_COLUMNS = 5  # that end at their first inner step, after which the sweep ends


@mcbench.solver("ccd", final_svd=True)
def ccd(
    problem: mcbench.Problem, *, inner_steps: int = 5, inner_tolerance: float = 1e-3
) -> Iterator[mcbench.Factors]:
    """Cyclic coordinate descent, which refits one pair of columns at a time.

    It solves no linear system, but passes over the entries several times for each column, so it
    is a poor choice at a high rank. Correlated columns converge slowly.
    """
    if inner_steps < 1 or not 0 <= inner_tolerance < 1:
        raise mcbench.InputError("inner_steps must be at least 1, and inner_tolerance in [0, 1)")
    x, lam, rank, (m, n) = problem.matrix, problem.lam, problem.rank, problem.shape
    if problem.is_warm:
        a, b = (np.asfortranarray(side) for side in problem.start)
    else:
        a, b = 0.1 * problem.rng.random((rank, m), x.dtype).T, np.zeros((rank, n), x.dtype).T
    faint, k = float(np.finfo(x.dtype).eps) * x.energy**0.25, -1
    while True:
        rows, cols = StoredResidual(x, a, b), StoredResidual(x.T, b, a)
        largest, idle = 0.0, 0
        for _ in range(rank):
            k = (k + 1) % rank
            a_k, b_k = a[:, k], b[:, k]
            rows.add(a_k, b_k)  # E = R + P_Ω(a bᵀ)
            cols.add(b_k, a_k)
            if (size := float(np.linalg.norm(a_k))) < faint:
                a_k = a_k / size if size else problem.rng.standard_normal(m, x.dtype) / m**0.5
                a_k *= faint
            for step in range(inner_steps):
                new_b, b_curvature = cols.regress(a_k, lam)
                new_a, a_curvature = rows.regress(new_b, lam)
                decrease = b_curvature @ (new_b - b_k) ** 2 + a_curvature @ (new_a - a_k) ** 2
                a_k, b_k, largest = new_a, new_b, max(largest, decrease)
                if decrease < inner_tolerance * largest:
                    idle += step == 0
                    break
            a[:, k], b[:, k] = a_k, b_k
            rows.add(-a_k, b_k)  # R = E − P_Ω(a bᵀ)
            cols.add(-b_k, a_k)
            if idle == IDLE_COLUMNS:
                break
        yield mcbench.Factors(a, b)
