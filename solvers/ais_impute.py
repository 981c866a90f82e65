"""AIS-Impute. Yao and Kwok, "Accelerated Inexact Soft-Impute for Fast Large-Scale Matrix
Completion", International Joint Conference on Artificial Intelligence, 2015.

The paper seeds its power method only with the last two iterates, so the rank can stall below the
optimum's. Here the leading directions that were cut stay in the seed too.
"""

import itertools
from collections.abc import Iterator

import numpy as np

import mcbench
from mcbench.plugin import Operator, gram, multiply, orthonormal, tall_svd

FIRST_STEPS = 5  # of the power method, for the start
PROBES = 4
KNOWN = 1e-6  # the squared distance from the new span within which an old vector is dropped


@mcbench.solver("ais-impute", final_svd=True)
def ais_impute(
    problem: mcbench.Problem, *, decay: float = 0.8, power_steps: int = 10
) -> Iterator[mcbench.Factors]:
    """softImpute with Nesterov's momentum, an inexact SVD and continuation in λ.

    `decay` is the share of its distance from the problem's λ that the threshold keeps in each
    iteration. Its step is 1 whatever is observed, so it is a poor choice for very sparse data.
    """
    if not 0 <= decay < 1 or power_steps < 1:
        raise mcbench.InputError("decay must lie in [0, 1), and power_steps be at least 1")
    x, lam, n = problem.matrix, problem.lam, problem.shape[1]
    if problem.is_warm:
        (u, d, v), excess = problem.start_svd, 0.0
    else:
        u, d, v = power_svd(x, problem.rng.standard_normal((n, 1), x.dtype), FIRST_STEPS, 0)
        excess = max(float(d[0]) - lam, 0.0)  # λ_max − λ
    a, old_a, old_v, probes = u * d, u * d, v, v[:, :0]
    count, before = 1, np.inf
    for t in itertools.count(1):
        theta = (count - 1) / (count + 2)
        ahead = np.hstack([(1 + theta) * a, -theta * old_a]), np.hstack([v, old_v])
        z = x.filled(*ahead) if theta else x.filled(a, v)
        fresh = problem.rng.standard_normal((n, PROBES - probes.shape[1]), x.dtype)
        seed = seed_block(np.hstack([v, probes]), old_v, fresh)[:, : min(x.shape)]
        u, values, right = power_svd(z, seed, power_steps, max(1e-6, 0.95**t))
        threshold = lam + excess * decay**t
        k = min(int(np.count_nonzero(values > threshold)), problem.rank)
        d, probes = values[:k] - threshold, right[:, k : k + PROBES]
        old_a, old_v, a, v = a, v, u[:, :k] * d, right[:, :k].copy()
        yield mcbench.Factors(a, v)
        objective = x.squared_error(a, v) / 2 + lam * float(d.sum(dtype=np.float64))
        count, before = 1 if objective > before else count + 1, objective


def seed_block(v: np.ndarray, old_v: np.ndarray, fresh: np.ndarray) -> np.ndarray:
    """Return v, what the old vectors add to its span, and the fresh ones."""
    novel = old_v - multiply(v, gram(v, old_v))
    return np.hstack([v, novel[:, np.einsum("ik,ik->k", novel, novel) > KNOWN], fresh])


def power_svd(
    z: Operator, seed: np.ndarray, steps: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the SVD of QQᵀZ, after power steps on Q until its first column settles."""
    q = orthonormal(z @ seed)
    for _ in range(steps):
        last, q = q[:, 0], orthonormal(z @ orthonormal(z.T @ q))
        if np.linalg.norm(q[:, 0] - np.copysign(1, q[:, 0] @ last) * last) < tolerance:
            break
    v, d, rotation = tall_svd(z.T @ q)
    return multiply(q, rotation), d, v
