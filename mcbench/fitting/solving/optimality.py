"""Says whether an estimate is near the optimum. A small step alone does not show that.

With R the residual, each singular triplet of the optimum has R v = λu and Rᵀu = λv. How far a
triplet misses that, over the objective's curvature, estimates how far it has yet to move.
"""

import math
from functools import cached_property

import numpy as np

from ...matrix.base import Matrix
from ...matrix.factors import SVD
from ...matrix.spectrum import top_singular, unexplained
from .driver import Run

_SHRINKING = 0.05  # of λ; a column that the residual supports this much too little is spurious
_LEVELS = 2  # singular values that may be the means of rows and of columns
_OUTGROWN = 2  # times the data's energy; the excess, an error, is then as large as the signal


def variation(d: np.ndarray) -> float:
    """Return Σ d², but for the two largest values if they look like levels of rows and columns."""
    return float(np.sum(np.minimum(d, 3 * d[2]) ** 2)) if len(d) > 2 else 0.0


class Optimality:
    """The optimality conditions at a run's result, in the solver's own units and precision.

    `estimate` and `objective` are in the data's units.
    """

    def __init__(self, run: Run) -> None:
        estimate = self.estimate = run.finish()
        objective = self.objective = run.value(estimate)
        unit, self.rank = run.space.unit, run.rank
        self.x, self.lam = run.space.working(run.dtype), run.lam / unit
        self.svd = SVD(estimate.u, estimate.d / unit, estimate.v)
        self.squares = max(2 * (objective / unit**2 - self.lam * self.svd.d.sum()), 0)  # ‖R‖²
        self.density = self.x.nnz / self.x.shape[0] / self.x.shape[1]
        self.is_convex = run.settings.objective.is_convex(run.lam)
        self.has_room = len(estimate.d) < run.rank or run.rank == min(self.x.shape)
        self.is_growing = run.grows and len(estimate.d) < run.rank

    @cached_property
    def _misses(self) -> tuple[np.ndarray, np.ndarray]:
        """Each triplet's ‖R v − λu‖² + ‖Rᵀu − λv‖², and its λ − uᵀR v."""
        u, d, v = self.svd
        (misses, _), (more, deficits) = self._miss(self.x, u, d, v), self._miss(self.x.T, v, d, u)
        return misses + more, deficits

    def _miss(self, x: Matrix, *triplets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One side's part of that, with only two tall arrays alive at a time."""
        own, d, other = triplets
        scaled = np.multiply(own, d, dtype=x.dtype)
        miss = x.residual_product(scaled, other)
        miss -= np.multiply(own, self.lam, out=scaled, dtype=x.dtype)
        squares = np.einsum("ik,ik->k", miss, miss, dtype=np.float64)
        return squares, -np.einsum("ik,ik->k", miss, own, dtype=np.float64)

    def is_stationary(self, tol: float) -> bool:
        """Say whether a plain gradient step would change the estimate by less than `tol`."""
        return bool(self._misses[0].sum() <= tol * self.density**2 * np.sum(self.svd.d**2))

    def is_near(self, tol: float) -> bool:
        """Say whether the distance that is left is small beside the data's variation."""
        d, share = self.svd.d, math.sqrt(tol)
        if self.is_convex and self.has_room and self.squares > 4 * self.lam**2 * min(self.x.shape):
            return False  # ‖R‖₂ must then be above 2λ, and a spare column would lower it
        if not len(d):
            return not self.is_convex or not self.lacks_direction
        if self.is_growing and self.is_convex and self.lacks_direction:
            return False
        signal = variation(d)
        noise = self.squares / self.density
        misses, deficits = self._misses
        if not self.is_convex:  # a missing block has no one answer here, so only the loss counts
            if len(d) < self.rank:  # a spare column would lower any loss that is not rounding
                return bool(noise <= 1e-15 * d[0] ** 2)
            if self._outgrows_the_data():
                return False
            step = misses.sum() / self.density**2
            return bool(step <= share * noise / 3 or step <= tol * share * max(signal, d[-1] ** 2))
        # Where cells are missing in blocks, only the penalty bends the objective, by λ / d.
        distance = misses @ np.maximum(d / self.lam, 1) ** 2
        return distance <= share * (signal + noise) and deficits.max() <= _SHRINKING * self.lam

    def _outgrows_the_data(self) -> bool:
        """Say whether the estimate is far larger in the gaps than the observed entries are.

        Without a penalty, a column can run off to infinity in the gaps while its gradient fades.
        A large mean would hide that, so both sides are also compared without their levels.
        """
        d = self.svd.d
        for levels in range(min(_LEVELS + 1, len(d))):
            leading = self.svd.leading(levels).factors()
            observed = self.x.squared_error(*leading) if levels else self.x.energy
            if d[levels:] @ d[levels:] > _OUTGROWN * observed / self.density:
                return True
        return False

    def rank_binds(self) -> bool:
        """Say whether every column is in use, and the optimum has more."""
        return self.is_convex and not self.has_room and self.lacks_direction

    @cached_property
    def lacks_direction(self) -> bool:
        """Whether the residual has a singular value above λ outside the estimate's subspaces."""
        d, enough = self.svd.d, self.lam * (1 + 1e-4)
        # ‖R‖² is at most ‖R v‖² + ‖Rᵀu‖² plus the squared values outside. That may settle it.
        most = enough**2 * (min(self.x.shape) + 4 * len(d))
        if len(d) and self.squares > most and self.squares > most + 2 * self._misses[0].sum():
            return True
        outside = unexplained(self.x, self.svd)
        return top_singular(outside, 1e-3, enough=enough, rounds=12, is_rough=True).value > enough
