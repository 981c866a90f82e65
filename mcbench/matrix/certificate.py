"""Proves how far an estimate can be from the optimum of the convex problem."""

from dataclasses import dataclass

import numpy as np

from .base import Matrix
from .factors import SVD
from .spectrum import Outside, top_singular

_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Certificate:
    """The optimum lies between `objective − gap` and `objective`.

    With R the residual on the observed entries, `residual_norm` is ‖R‖₂. The paper's optimality
    condition is that R v = λu, Rᵀu = λv and ‖R‖₂ ≤ λ; `optimal` says that it holds to 1e-3.
    `rank_binds` says that R has a direction above λ which the estimate lacks.
    """

    objective: float
    gap: float
    lower_bound: float
    residual_norm: float
    optimal: bool
    rank_binds: bool


def certify(x: Matrix, estimate: SVD, lam: float) -> Certificate:
    u, d, v = estimate
    a, b = estimate.factors()
    residual, squares = x.residual(a, b), x.squared_error(a, b)
    # R's leading values cluster at λ on the estimate's own subspace, where an iteration would
    # settle at once. So the rest of R is searched first, and the two searches are then joined.
    outside = top_singular(Outside(residual, u, v), 1e-7)
    own = u if len(u) < len(v) else v
    norm = top_singular(residual, _TOLERANCE, np.hstack([own, outside.vectors]), rounds=60).bound
    norm = max(norm, outside.bound)
    toward_u, toward_v = residual @ v, residual.T @ u
    with_data = squares + float(np.einsum("ik,ik,k->", u, toward_u, d))  # ⟨R, X⟩ = ⟨R, R + M⟩
    scale = min(1.0, lam / norm) if norm else 1.0
    objective = 0.5 * squares + lam * float(d.sum())
    lower = scale * with_data - 0.5 * scale**2 * squares
    misses = np.linalg.norm(toward_u - lam * u, axis=0), np.linalg.norm(toward_v - lam * v, axis=0)
    slack = 1e-3 * lam + 1e-12 * np.sqrt(x.energy)
    optimal = bool(max(norm - lam, np.max(misses, initial=0)) <= slack)
    gap = max(objective - lower, 0.0)
    return Certificate(objective, gap, objective - gap, norm, optimal, outside.value > lam + slack)
