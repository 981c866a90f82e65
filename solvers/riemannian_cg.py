"""LRGeomCG. Vandereycken, "Low-Rank Matrix Completion by Riemannian Optimization", SIAM Journal on
Optimization 23(2), 2013.

Here g is the negated gradient, so it and the direction both point downhill. Vectors are moved as in
the author's code, which ends nearer the truth at a large κ than the paper's projection does.
"""

from collections.abc import Iterator

import numpy as np

import mcbench
from mcbench.plugin import TangentSpace, gram, has_risen, multiply, sampled_squares

ARMIJO = 1e-4  # the share of the slope's promise that a step must keep, as in the author's code
MOST_CUTS = 20  # halvings of a step, to a millionth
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
        slope = inner(g, direction)
        bend = sampled_squares(x, *space.factors(direction))
        step = slope / bend if bend else 0.0  # the exact minimiser on the tangent space
        for _ in range(MOST_CUTS):
            u, new_d, v = space.retract(np.diag(d), step * direction)
            new_space = TangentSpace(x, u, v)
            new_g, new_error = new_space.residual(np.diag(new_d))
            if not has_risen(x, new_error, error - 2 * ARMIJO * step * slope):
                break
            step /= 2
        yield mcbench.Factors(u * new_d, v)
        squares, overlap = inner(new_g, new_g), inner(new_g, transport(g, space, new_space))
        conjugate = new_g
        if abs(overlap) < RESTART * squares and slope:
            beta = (squares - overlap) / inner(g, g)  # Polak–Ribière
            conjugate = new_g + beta * transport(direction, space, new_space)
        direction = conjugate if inner(conjugate, new_g) > 0 else new_g
        space, d, g, error = new_space, new_d, new_g, new_error


def transport(vector: np.ndarray, old: TangentSpace, new: TangentSpace) -> np.ndarray:
    """Move each block alone, and multiply by the old squared length over the new.

    K′ = (U′ᵀU) K (VᵀV′), U_p′ = (I − U′U′ᵀ) U_p (VᵀV′) and V_p′ = (I − V′V′ᵀ) V_p (UᵀU′).
    """
    k, u_p, v_p = old.blocks(vector)
    turn_u, turn_v = gram(old.u, new.u), gram(old.v, new.v)
    a, b = multiply(u_p, turn_v), multiply(v_p, turn_u)
    a += multiply(new.u, turn_u.T @ k @ turn_v - gram(new.u, a))
    b -= multiply(new.v, gram(new.v, b))
    moved = np.concatenate([a, b])
    squares = inner(moved, moved)
    return moved * (inner(vector, vector) / squares) if squares else moved


def inner(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.vdot(first, second))
