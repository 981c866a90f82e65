"""LRGeomCG. Vandereycken, "Low-Rank Matrix Completion by Riemannian Optimization", SIAM Journal on
Optimization 23(2), 2013.

Here g is the negated gradient, so it and the direction both point downhill.
"""

from collections.abc import Iterator

import numpy as np

import mcbench
from mcbench.plugin import TangentSpace, has_risen, sampled_squares

ARMIJO, MOST_CUTS = 1e-4, 20
RESTART = 0.1  # the overlap of successive gradients at which the old direction is dropped


@mcbench.solver("riemannian-cg", shrinks=False)
def riemannian_cg(problem: mcbench.Problem) -> Iterator[mcbench.Factors]:
    """Nonlinear conjugate gradients on the manifold of matrices of one rank.

    It needs the right rank, and is a poor choice for an ill-conditioned matrix. With too few
    entries its estimate ends further from the truth than zero is.
    """
    x, (m, n) = problem.matrix, problem.shape
    u, d, v = problem.start_svd if problem.is_warm else problem.spectral_start
    d = d if problem.is_warm else d * (x.nnz / m / n)  # of P_Ω(X), not divided by p
    space = TangentSpace(x, u, v)
    g, error = space.residual(np.diag(d))
    direction = g
    while True:
        along, slope = space.factors(direction), inner(g, direction)
        bend = sampled_squares(x, *along)
        step = slope / bend if bend else 0.0  # the exact minimiser on the tangent space
        for _ in range(MOST_CUTS):
            u, new_d, v = space.retract(np.diag(d), step * direction)
            new_space = TangentSpace(x, u, v)
            new_g, new_error = new_space.residual(np.diag(new_d))
            if not has_risen(x, new_error, error - 2 * ARMIJO * step * slope):
                break
            step /= 2
        yield mcbench.Factors(u * new_d, v)
        squares, overlap = inner(new_g, new_g), inner(new_g, new_space.project(*space.factors(g)))
        direction = new_g
        if abs(overlap) < RESTART * squares and slope:  # Polak–Ribière, on the moved vectors
            conjugate = new_g + (squares - overlap) / inner(g, g) * new_space.project(*along)
            direction = conjugate if inner(conjugate, new_g) > 0 else new_g
        space, d, g, error = new_space, new_d, new_g, new_error


def inner(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.vdot(first, second))
