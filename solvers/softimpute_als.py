"""Algorithm "Rank-Restricted Efficient Maximum-Margin Matrix Factorization" of the paper.

Here d holds the paper's D², the singular values of the estimate. The driver does step 1, the
start; step 4, the stopping; and step 5, the final SVD.
"""

from collections.abc import Iterator

import numpy as np

import mcbench
from mcbench.plugin import Matrix, multiply, tall_svd


@mcbench.solver("softimpute-als", final_svd=True, distributed=True)
def softimpute_als(problem: mcbench.Problem) -> Iterator[mcbench.Factors]:
    """The paper's main algorithm: one ridge regression for all rows of the filled-in matrix.

    Its steps shrink with the share of observed cells, so it is slow on very sparse data.
    """
    x, lam = problem.matrix, problem.lam
    u, d, v = problem.start_svd
    while True:
        v, d, u = update(x.T, v, d, u, lam)  # step 2
        u, d, v = update(x, u, d, v, lam)  # step 3
        yield mcbench.Factors(u, v * d)


def update(
    x: Matrix, u: np.ndarray, d: np.ndarray, v: np.ndarray, lam: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Given B = V D, solve for A."""
    ud = u * d
    filled_v = x.residual_product(ud, v) + ud  # (a) X* V, with X* as sparse plus low rank
    a_d = filled_v * (d / (d + lam))  # (b) Ã D = X* V D² (D² + λI)⁻¹
    u, d, rotation = tall_svd(a_d)  # (c) back to SVD form, which must rotate V too
    return u, d, multiply(v, rotation)
