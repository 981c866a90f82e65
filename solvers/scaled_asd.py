"""ScaledASD. Tanner and Wei, "Low rank matrix completion by alternating steepest descent methods",
Applied and Computational Harmonic Analysis 40(2), 2016.
"""

from collections.abc import Iterator

import numpy as np

import mcbench
from mcbench.plugin import Matrix, over_gram, sampled_squares


@mcbench.solver("scaled-asd", shrinks=False)
def scaled_asd(problem: mcbench.Problem) -> Iterator[mcbench.Factors]:
    """Alternating steepest descent, scaled by the inverse Gram matrix, with exact line searches.

    It is a poor choice for an ill-conditioned matrix with few entries, and it overfits noisy data.
    """
    x, (m, n) = problem.matrix, problem.shape
    u, d, v = problem.start_svd if problem.is_warm else problem.spectral_start
    a, b = u * (d if problem.is_warm else d * (x.nnz / m / n)), v  # of P_Ω(X), not divided by p
    while True:
        a = descend(x, a, b)
        b = descend(x.T, b, a)
        yield mcbench.Factors(a, b)


def descend(x: Matrix, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    gradient = x.residual_product(a, b)  # G = R B
    direction = over_gram(gradient, b)  # D = G (BᵀB)⁻¹
    bend = sampled_squares(x, direction, b)  # zero at an exact fit
    return a + float(np.vdot(gradient, direction)) / bend * direction if bend else a
