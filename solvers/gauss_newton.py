"""GNMR. Zilber and Nadler, "GNMR: A provable one-line algorithm for low rank matrix recovery",
SIAM Journal on Mathematics of Data Science 4(2), 2022.

The paper asks LSQR for the least-norm (Ã, B̃) that minimises ‖P_Ω(AB̃ᵀ + ÃBᵀ − αABᵀ − X)‖. The
same pair comes here in two parts: conjugate gradients find the best matrix L of the tangent space,
and a formula splits L + αABᵀ.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

import mcbench
from mcbench.plugin import TangentSpace, conjugate_gradients, gram, multiply, tall_svd

# The start's singular values, as a share of X's. The paper's are 1 in any unit, which is this
# share for entries of unit size at 1000 × 1000 and rank 5. A larger start fails at a large κ.
START = 0.002
CLOSE = 1e-5  # the relative residual below which the authors' code tightens its tolerance
MARGIN = 100  # times the tolerance: a residual that the search from zero is sure to reach


@mcbench.solver("gauss-newton", shrinks=False, float64=True)
def gauss_newton(
    problem: mcbench.Problem,
    *,
    alpha: float = 1.0,
    inner_steps: int = 2000,
    inner_tolerance: float = 1e-11,  # normal equations cannot reach LSQR's 1e-15
) -> Iterator[mcbench.Factors]:
    """Solves the linearised least-squares problem in each iteration, of which it needs few.

    `alpha` is 1 for the paper's setting variant, 0 for averaging and −1 for updating. There is no
    line search, so it is a poor choice for noisy data or an overstated rank, where it can wander.
    An `inner_tolerance` of 1e-5 is faster, and serves at a small κ, with `grow` or with few
    `inner_steps`.
    """
    if inner_steps < 1 or not 0 <= inner_tolerance < 1 or not math.isfinite(alpha):
        raise mcbench.InputError(
            "inner_steps must be at least 1, inner_tolerance in [0, 1), and alpha finite"
        )
    x, (m, n) = problem.matrix, problem.shape
    if problem.is_warm:
        a, b = problem.start
    else:  # the singular vectors alone
        u, _, v = problem.spectral_start
        size = math.sqrt(START * math.sqrt(x.energy / x.nnz * m * n / problem.rank))
        a, b = u * size, v * size
    best = estimate = mcbench.Factors(a, b)
    least_error = math.inf
    for iteration in itertools.count(1):
        (u, d_a, w_a), (v, d_b, w_b) = tall_svd(a), tall_svd(b)
        space, core = TangentSpace(x, u, v), (w_a * d_a).T @ (w_b * d_b)  # A Bᵀ = u core vᵀ
        linear = best_fit(space, d_a, d_b, estimate, inner_steps, inner_tolerance)  # L
        k, u_p, v_p = space.blocks(linear)
        y = (k + alpha * core) * inverse(np.add.outer(d_a**2, d_b**2))
        new_a = multiply(u, y * d_b @ w_b.T) + multiply(u_p, (w_b * inverse(d_b)).T)  # Ã
        new_b = multiply(v, y.T * d_a @ w_a.T) + multiply(v_p, (w_a * inverse(d_a)).T)  # B̃
        a, b = (1 - alpha) / 2 * a + new_a, (1 - alpha) / 2 * b + new_b
        estimate = space.retract(0 * core, linear).factors()  # L, cut to rank r
        if (error := x.squared_error(*estimate)) < least_error:
            least_error, best = error, estimate
        yield best if iteration == problem.budget else estimate  # the last need not be the best


def best_fit(
    space: TangentSpace,
    d_a: np.ndarray,
    d_b: np.ndarray,
    last: mcbench.Factors,
    steps: int,
    tolerance: float,
) -> np.ndarray:
    """Return the tangent vector that fits the entries best.

    The search begins at zero, with lengths measured on the factors, as LSQR's does. That leaves
    the least determined directions for last, and so keeps spikes out of the small singular values.
    It cannot resolve those values fully, so from a close estimate it goes on in the plain metric.
    """
    target, guess = space.residual(np.zeros((len(d_a),) * 2))[0], space.project(*last)
    rest = target - space.sampled(guess)
    if np.linalg.norm(rest) < max(CLOSE, MARGIN * tolerance) * np.linalg.norm(target):
        # The rest is a small difference, so a tight search would only chase its rounding errors.
        loose = max(CLOSE, tolerance)
        return guess + conjugate_gradients(space.sampled, rest, steps, loose, space.rounding)
    on_rows = np.repeat([d_b, d_a], space.x.shape, axis=0)
    on_core = np.hypot.outer(d_a, d_b) - d_b

    def scaled(vector: np.ndarray) -> np.ndarray:
        """Multiply by (J Jᵀ)^½, where J maps (Ã, B̃) to AB̃ᵀ + ÃBᵀ."""
        image, core = vector * on_rows, gram(space.u, space.split(vector)[0])
        image[: len(space.u)] += multiply(space.u, core * on_core)
        return image

    def product(vector: np.ndarray) -> np.ndarray:
        return scaled(space.sampled(scaled(vector)))

    return scaled(conjugate_gradients(product, scaled(target), steps, tolerance))


def inverse(values: np.ndarray) -> np.ndarray:
    """Return 1 / values, with zero for those that are lost in rounding."""
    is_sound = values > np.finfo(values.dtype).eps * values.max()
    return np.divide(1, values, out=np.zeros_like(values), where=is_sound)
