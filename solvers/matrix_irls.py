"""MatrixIRLS. Kümmerle and Mayrink Verdun, "A Scalable Second Order Method for Ill-Conditioned
Matrix Completion from Few Samples", International Conference on Machine Learning, 2021.

The iterate M agrees with every observed entry, and is kept as sparse plus low rank. What is
yielded is its truncation to rank r.

The paper lowers ε to σ_{r+1}(M) at once. With few entries, that can freeze a false direction which
lives on a few rows and columns, and hundreds of iterations then creep. So here ε keeps at least
the share min(`decay`, ε / σ_r) of itself. The second term leaves the quadratic rate at the end.
"""

from collections.abc import Iterator

import numpy as np

import mcbench
from mcbench.plugin import (
    Operator,
    TangentSpace,
    conjugate_gradients,
    gram,
    multiply,
    partial_svd,
)

SPARE = 2  # singular triplets sought beyond those that were above ε


@mcbench.solver("matrix-irls", shrinks=False, float64=True)
def matrix_irls(
    problem: mcbench.Problem,
    *,
    inner_steps: int = 200,
    inner_tolerance: float = 1e-5,
    svd_rounds: int = 20,
    svd_tolerance: float = 1e-2,
    widest: int = 3,
    decay: float = 0.7,  # at 0.5, a quarter of the runs at κ = 1e5 and oversampling 2 still creep
) -> Iterator[mcbench.Factors]:
    """Reweighted least squares on a smoothed log-determinant, for ill-conditioned matrices.

    Its iterations are dear, so it is a poor choice when entries are ample and the matrix is well
    conditioned. On noisy data it does not minimise the squared error at rank r, and would lift
    ever more singular values above ε, so at most `widest` times r of them count. With `decay`
    at 0, ε falls as in the paper, which saves iterations if entries are ample.
    """
    are_tolerances = 0 <= inner_tolerance < 1 and svd_tolerance >= 0
    if min(inner_steps, svd_rounds, widest) < 1 or not are_tolerances:
        raise mcbench.InputError(
            "inner_steps, svd_rounds and widest must be at least 1, inner_tolerance in [0, 1), "
            "and svd_tolerance at least 0"
        )
    if not 0 <= decay < 1:
        raise mcbench.InputError(f"decay must be in [0, 1); got {decay}")
    x, r, n = problem.matrix, problem.rank, problem.shape[1]
    iterate: Operator = x.filled(*problem.start) if problem.is_warm else x
    v = problem.start_svd.v if problem.is_warm else np.zeros((n, 0), x.dtype)
    epsilon, least, k, most = np.inf, 0.0, r, widest * r
    while True:
        while True:  # widen the SVD until a value falls to ε
            fresh = problem.rng.standard_normal((n, max(k + SPARE - v.shape[1], 0)), x.dtype)
            start = np.hstack([v[:, : k + SPARE], fresh])
            u, d, v = partial_svd(iterate, start, svd_rounds, svd_tolerance)
            floor = max(least, 4 * np.finfo(x.dtype).eps * d[0])
            epsilon = max(min(epsilon, d[r] if r < len(d) else 0), floor)
            sought, k = k + SPARE, min(int(np.count_nonzero(d > epsilon * (1 + 1e-6))), most)
            if k < sought:
                break
        yield mcbench.Factors(u[:, :r] * d[:r], v[:, :r])
        if not k:  # no value stands out, so the weights are equal and M stays as it is
            return
        least = epsilon * min(decay, epsilon / max(d[:r].min(), epsilon))
        if k < r:  # while a wanted value lies below ε the estimate stands still, so do not creep
            least = min(least, d[k])
        space = TangentSpace(x, u[:, :k], v[:, :k])
        step = reweighted_step(space, d[:k], epsilon, inner_steps, inner_tolerance)
        iterate = x.filled(*space.factors(step, np.diag(d[:k])))  # M = γ + P_Ω(X − γ)


def reweighted_step(
    space: TangentSpace, d: np.ndarray, epsilon: float, steps: int, tolerance: float
) -> np.ndarray:
    """Solve (Λ + P_T P_Ω) γ = P_T P_Ω X from γ = u d vᵀ, and return the step from there."""
    ratios = d.astype(np.float64) / epsilon
    on_sides, on_core = 1 / (ratios - 1), 1 / (np.outer(ratios, ratios) - 1)  # Λ
    on_columns = np.tile(on_sides.astype(d.dtype), (sum(space.x.shape), 1))

    def weighted(vector: np.ndarray) -> np.ndarray:
        image, core = space.sampled(vector), gram(space.u, space.split(vector)[0])
        image += vector * on_columns
        image[: len(space.u)] += multiply(space.u, core * (on_core - on_sides))
        return image

    target = space.residual(np.diag(d))[0]
    target[: len(space.u)] -= space.u * (d * on_core.diagonal())
    return conjugate_gradients(weighted, target, steps, tolerance, space.rounding)
