"""Algorithm "Rank-Restricted Soft SVD" of the paper.

Here d holds the paper's D². The driver does steps 1, 6 and 7.
"""

from collections.abc import Iterator

import numpy as np

import mcbench
from mcbench.plugin import multiply, orthonormal, tall_svd


@mcbench.solver("svd-als", solves="svd", distributed=True)
def svd_als(
    problem: mcbench.Problem, *, extra: float = 0.6, shift: float = 0.45
) -> Iterator[mcbench.Factors]:
    """Alternating ridge regressions on a complete matrix, for its thresholded SVD.

    Two things widen the spectral gap that sets its speed: `extra` times the rank in spare
    columns, and a `shift` of XXᵀ by that share of the least d². The paper has both at 0.
    """
    if extra < 0 or not 0 <= shift < 0.5:
        raise mcbench.InputError("extra must be at least 0, and shift from 0 to below 0.5")
    x, lam, rank = problem.matrix, problem.lam, problem.rank
    u, d, _ = problem.start_svd
    spare = min(max(round(extra * rank), 8) if extra else 0, min(x.shape) - rank)
    if spare:
        u = orthonormal(np.hstack([u, problem.rng.random((len(u), spare), u.dtype) - 0.5]))
        d = np.append(d, [d.min()] * spare)
    while True:
        v, d, rotation = tall_svd(x.T @ u * (d / (d + lam)))  # steps 2 and 3
        u = multiply(u, rotation)
        yield mcbench.Factors(u[:, :rank], v[:, :rank] * d[:rank])
        pull = shift * (d[-1] / (d + lam)) ** 2
        a_d = x @ v  # step 4
        u *= pull * (d + lam)
        a_d -= u
        a_d *= d / (d + lam) / (1 - pull)
        u, d, _ = tall_svd(a_d)  # step 5
