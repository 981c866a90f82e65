"""R3MC. Mishra and Sepulchre, "R3MC: A Riemannian three-factor algorithm for low-rank matrix
completion", IEEE Conference on Decision and Control, 2014.

The estimate is U R Vᵀ, and a direction (ξ_U, ξ_R, ξ_V) has the squared length
‖ξ_U R‖² + ‖ξ_R‖² + ‖ξ_V Rᵀ‖². Rotating the factors changes no iterate, so R is kept as a diagonal
D, for which the paper's Lyapunov equations are solved entry by entry. A direction is stored as one
array, ξ_U D above ξ_R above ξ_V D, so that the metric is the plain inner product.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import mcbench
from mcbench.plugin import (
    Matrix,
    downhill,
    gram,
    has_risen,
    multiply,
    sampled_squares,
    small_svd,
    tall_svd,
)

ARMIJO = 1e-4  # the share of the slope's promise that a step must keep, as in the authors' code
MOST_CUTS = 50  # halvings, after which a step is lost in rounding


class Point(NamedTuple):
    u: np.ndarray
    d: np.ndarray
    v: np.ndarray


@mcbench.solver("r3mc", shrinks=False)
def r3mc(problem: mcbench.Problem) -> Iterator[mcbench.Factors]:
    """Nonlinear conjugate gradients on three factors, in a metric that is scaled to the loss.

    For an ill-conditioned matrix it needs `grow`, which stands for the paper's rank updates. It
    overfits noisy data.
    """
    x, (m, n) = problem.matrix, problem.shape
    u, d, v = problem.start_svd if problem.is_warm else problem.spectral_start
    d = d if problem.is_warm else d * (x.nnz / m / n)  # of P_Ω(X), not divided by p
    point = Point(u, invertible(d), v)
    g, error = negated_gradient(x, point)
    direction = g
    while True:
        slope = inner(g, direction)
        step = linearised_step(x, point, direction, slope)
        for _ in range(MOST_CUTS):
            new_point, left, right = retract(point, step * direction)
            new_g, new_error = negated_gradient(x, new_point)
            if not has_risen(x, new_error, error - 2 * ARMIJO * step * slope):
                break
            step /= 2
        yield mcbench.Factors(new_point.u * new_point.d, new_point.v)
        moved_g = transport(g, point, new_point, left, right)
        beta = inner(new_g, new_g - moved_g) / inner(g, g) if slope else 0.0  # Polak–Ribière
        conjugate = new_g + max(beta, 0.0) * transport(direction, point, new_point, left, right)
        direction = conjugate if inner(conjugate, new_g) > 0 else new_g
        point, g, error = new_point, new_g, new_error


def negated_gradient(x: Matrix, point: Point) -> tuple[np.ndarray, float]:
    """Return the direction of steepest descent and ‖S‖², where S = P_Ω(X − U D Vᵀ)."""
    u, d, v = point
    s_v, error = downhill(x, u * d, v)
    return horizontal(point, s_v, gram(u, s_v), x.T.residual_product(v * d, u)), error


def linearised_step(x: Matrix, point: Point, direction: np.ndarray, slope: float) -> float:
    """Return the exact minimiser along (ξ_U D + U ξ_R) Vᵀ + U D ξ_Vᵀ, the first-order change."""
    on_u, on_r, on_v = parts(direction, point)
    a = np.hstack([on_u + multiply(point.u, on_r), point.u])
    bend = sampled_squares(x, a, np.hstack([point.v, on_v]))  # zero at an exact fit
    return slope / bend if bend else 0.0


def retract(point: Point, step: np.ndarray) -> tuple[Point, np.ndarray, np.ndarray]:
    """Return (uf(U + ξ_U), D + ξ_R, uf(V + ξ_V)), and the two rotations that made it diagonal."""
    u, d, v = point
    on_u, on_r, on_v = parts(step, point)
    left, new_d, right = small_svd(np.diag(d.astype(np.float64)) + on_r)
    new_u = polar_times(u + on_u / d, left)
    new_v = polar_times(v + on_v / d, right)
    return Point(new_u, invertible(new_d.astype(d.dtype)), new_v), left, right


def transport(
    vector: np.ndarray, old: Point, new: Point, left: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """Rotate a direction as `retract` rotated the factors, and project it at the new point."""
    on_u, on_r, on_v = parts(vector, old)
    rescaling = new.d / old.d[:, None]
    new_on_u = multiply(on_u, left * rescaling)
    new_on_v = multiply(on_v, right * rescaling)
    return horizontal(new, new_on_u, left.T @ on_r @ right, new_on_v)


def horizontal(point: Point, on_u: np.ndarray, on_r: np.ndarray, on_v: np.ndarray) -> np.ndarray:
    """Project on the tangent space, and then on the directions that are no mere rotation.

    The first makes Uᵀξ_U and Vᵀξ_V skew. The second keeps K = Uᵀξ_U D + ξ_R + D ξ_VᵀV, the change
    of the estimate within its subspaces, and shares it among the three with the least length.
    """
    u, v, d = point.u, point.v, point.d.astype(np.float64)
    sums = np.add.outer(d**2, d**2)

    def turn(y: np.ndarray) -> np.ndarray:
        """Return the Ω D nearest to y, for a skew Ω: Ω D² + D² Ω = y D − D yᵀ."""
        return (y * d - (y * d).T) / sums * d

    within_u, within_v = gram(u, on_u), gram(v, on_v)
    k = turn(within_u) + on_r + turn(within_v).T
    # The shortest has Uᵀξ_U D = turn(ξ_R) and Vᵀξ_V D = turn(ξ_Rᵀ), so K = 2 ξ_R − c ∘ ξ_Rᵀ.
    c = 2 * np.outer(d, d) / sums
    on_r = (2 * k + c * k.T) / (4 - c**2)
    on_u = on_u + multiply(u, turn(on_r) - within_u)
    on_v = on_v + multiply(v, turn(on_r.T) - within_v)
    return np.concatenate([on_u, on_r, on_v], dtype=u.dtype)


def parts(direction: np.ndarray, point: Point) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return views of ξ_U D, ξ_R and ξ_V D."""
    m, r = point.u.shape
    return direction[:m], direction[m : m + r], direction[m + r :]


def polar_times(y: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """Return uf(y) = y (yᵀy)^(−1/2), times a rotation."""
    left, _, right = tall_svd(y)
    return multiply(left, right.T @ rotation)


def invertible(d: np.ndarray) -> np.ndarray:
    """Raise the values that are lost in rounding, since the metric divides by them."""
    precision = np.finfo(d.dtype)
    return np.maximum(d, max(precision.epsneg * d.max(), np.sqrt(precision.tiny)))


def inner(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.vdot(first, second))
