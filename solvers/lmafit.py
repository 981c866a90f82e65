"""LMaFit. Wen, Yin and Zhang, "Solving a low-rank factorization model for matrix completion by a
nonlinear successive over-relaxation algorithm", Mathematical Programming Computation 4(4), 2012.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.linalg

import mcbench
from mcbench.plugin import Matrix, basis, downhill, gram, multiply, orthonormal

SLOW = 0.7  # the ratio of residuals above which ω grows
CLEAR_JUMP = 10  # times the mean of the other ratios of successive pivots


@mcbench.solver("lmafit", shrinks=False)
def lmafit(problem: mcbench.Problem, *, cuts_rank: bool = False) -> Iterator[mcbench.Factors]:
    """One power step on the filled-in matrix, whose residual is over-relaxed by an adaptive ω.

    It is a poor choice for an ill-conditioned matrix. With `cuts_rank` it lowers an overstated
    rank once, where the pivots of a QR jump; that also cuts off small true singular values.
    """
    is_flipped = problem.shape[0] > problem.shape[1]
    x = problem.matrix.T if is_flipped else problem.matrix
    if problem.is_warm:
        u, d, v = problem.start_svd
        a, b = (v, u * d) if is_flipped else (u, v * d)
    else:
        a, b = first_columns(x, problem.rank)
    omega, delta = 1.0, 1.0
    toward_b, error = downhill(x, a, b)
    while True:
        z_b = multiply(a, gram(b)) + omega * toward_b  # Z B, with Z = A Bᵀ + ω R
        new_a = orthonormal(z_b)
        if cuts_rank and (kept := before_jump(z_b)) is not None:
            new_a, cuts_rank, error = orthonormal(z_b[:, kept]), False, math.inf
        new_b = multiply(b, gram(a, new_a)) + omega * (x.T.residual(b, a) @ new_a)  # Zᵀ A
        new_toward_b, new_error = downhill(x, new_a, new_b)
        if omega > 1 and not new_error < error:  # take the step back; ω = 1 cannot fail
            omega, delta = 1.0, 0.1 * max(omega - 1, delta)
            continue
        if SLOW**2 * error < new_error < error:
            delta = max(delta, (omega - 1) / 4)
            omega += delta
        a, b, toward_b, error = new_a, new_b, new_toward_b, new_error
        yield mcbench.Factors(b, a) if is_flipped else mcbench.Factors(a, b)


def first_columns(x: Matrix, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """Return A = 0 and columns of the identity as B, passing over X's columns of zeros."""
    m, n = x.shape
    is_blank = (x.T @ np.linspace(1, 2, m, dtype=x.dtype)[:, None])[:, 0] == 0
    b = np.zeros((n, rank), x.dtype)
    b[np.argsort(is_blank, kind="stable")[:rank], np.arange(rank)] = 1
    return np.zeros((m, rank), x.dtype), b


def before_jump(y: np.ndarray) -> np.ndarray | None:
    """Return the columns that come before a clear jump in the pivots of y's QR, if there is one."""
    r, order = scipy.linalg.qr(basis(y).r, mode="r", pivoting=True)
    pivots = np.abs(r.diagonal())
    if len(pivots) < 3 or not pivots[0]:
        return None
    pivots = pivots.clip(np.finfo(y.dtype).eps * pivots[0])
    ratios = pivots[:-1] / pivots[1:]
    at = int(ratios.argmax())
    return order[: at + 1] if ratios[at] > CLEAR_JUMP * np.delete(ratios, at).mean() else None
