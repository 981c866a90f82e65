"""Algorithm "Rank-Restricted Soft SVD" of the paper.

Here d holds the paper's D². The driver does steps 1, 6 and 7.
"""

from collections.abc import Iterator

import numpy as np

import mcbench
from mcbench.plugin import multiply, orthonormal, tall_svd


@mcbench.solver("svd-als", solves="svd", distributed=True)
def svd_als(problem: mcbench.Problem, *, extra: float = 0.6) -> Iterator[mcbench.Factors]:
    """Alternating ridge regressions on a complete matrix, for its thresholded SVD.

    It carries `extra` times the rank in spare columns, which widens the spectral gap that
    sets its speed. The paper has none.
    """
    x, lam, rank = problem.matrix, problem.lam, problem.rank
    u, d, _ = problem.start_svd
    spare = min(max(round(extra * rank), 8) if extra > 0 else 0, min(x.shape) - rank)
    if spare:
        u = orthonormal(np.hstack([u, problem.rng.random((len(u), spare), u.dtype) - 0.5]))
        d = np.append(d, [d.min()] * spare)
    while True:
        v, d, _ = tall_svd(x.T @ u * (d / (d + lam)))  # steps 2 and 3
        u, d, rotation = tall_svd(x @ v * (d / (d + lam)))  # steps 4 and 5, which rotates V too
        yield mcbench.Factors(u[:, :rank], multiply(v, rotation[:, :rank] * d[:rank]))
