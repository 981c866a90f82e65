"""softImpute: equations (2) to (4) of the paper."""

from collections.abc import Iterator

import mcbench
from mcbench.plugin import multiply, orthonormal, tall_svd


@mcbench.solver("softimpute", final_svd=True, distributed=True)
def softimpute(problem: mcbench.Problem, *, rounds: int = 1) -> Iterator[mcbench.Factors]:
    """The soft-thresholded SVD of the filled-in matrix, again and again.

    Each SVD takes `rounds` of subspace iteration, started from the last one's vectors.
    """
    if rounds < 1:
        raise mcbench.InputError(f"rounds must be at least 1; got {rounds}")
    x, lam = problem.matrix, problem.lam
    u, d, v = problem.start_svd
    while True:
        filled = x.filled(u, v * d)
        for _ in range(rounds):
            v = orthonormal(filled.T @ u)
            u, d, rotation = tall_svd(filled @ v)
        v, d = multiply(v, rotation), (d - lam).clip(0)
        yield mcbench.Factors(u, v * d)
