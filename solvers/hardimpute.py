"""hardImpute: softImpute's iteration with a truncated SVD in place of the thresholded one."""

from collections.abc import Iterator

import mcbench
from mcbench.plugin import orthonormal


@mcbench.solver("hardimpute", shrinks=False, distributed=True)
def hardimpute(problem: mcbench.Problem) -> Iterator[mcbench.Factors]:
    """The best rank-r approximation of the filled-in matrix, again and again.

    Nothing is shrunk, so it overfits sooner than softImpute, and the problem is not convex.
    """
    x = problem.matrix
    u, d, v = problem.start_svd
    a = u * d
    while True:
        filled = x.filled(a, v)
        v = orthonormal(filled.T @ orthonormal(a))  # one warm round of subspace iteration
        a = filled @ v
        yield mcbench.Factors(a, v)
