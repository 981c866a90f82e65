"""The residual that coordinate descent keeps, and refits one pair of columns against."""

import numpy as np

from ..kernels import rank_one, sweeps
from ..matrix.base import Matrix
from .gradients import on_this_machine


class StoredResidual:
    """E = P_Ω(X − abᵀ), stored by rows, which takes rank-one updates.

    Coordinate descent keeps a second one for the columns, `StoredResidual(x.T, b, a)`. Updates
    gather rounding, so make both anew for each sweep, which costs less than one column does.
    """

    def __init__(self, x: Matrix, a: np.ndarray, b: np.ndarray) -> None:
        entries = on_this_machine(x).csr
        self._e = entries.with_values(sweeps.residuals(entries, a, b))
        self._pending: list[tuple[np.ndarray, np.ndarray]] = []

    def add(self, a: np.ndarray, b: np.ndarray) -> None:
        """Add P_Ω(abᵀ) to E. Up to two such terms wait, and ride on the next pass.

        a, b: vectors of m and n numbers.
        """
        if len(self._pending) == 2:
            self._sums(b)
        self._pending.append((self._vector(a, 0).copy(), self._vector(b, 1).copy()))

    def regress(self, b: np.ndarray, lam: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the a that minimises ‖E − P_Ω(abᵀ)‖² + λ‖a‖², and each row's λ + Σ b_j².

        b: a vector of n numbers.
        lam: the ridge penalty λ. If it is zero, a row that b does not reach gets zero.
        """
        products, curvature = self._sums(b)
        curvature += max(lam, float(np.finfo(curvature.dtype).tiny))
        return products / curvature, curvature

    def pair_sums(self, b: np.ndarray, c: np.ndarray) -> np.ndarray:
        """Return the (5, m) array of each row's Σ e b, Σ e c, Σ b², Σ b c and Σ c².

        They give the loss anywhere in the plane of b and c, for a subspace search.

        b, c: vectors of n numbers.
        """
        if self._pending:
            self._sums(b)
        return rank_one.pair_sums(self._e, self._vector(b, 1), self._vector(c, 1))

    def _sums(self, b: np.ndarray) -> np.ndarray:
        b = self._vector(b, 1)
        if not self._pending:
            return rank_one.sums(self._e, b)
        if len(self._pending) == 1:
            self._pending.append((np.zeros_like(self._pending[0][0]), b))
        (own, other), self._pending = zip(*self._pending, strict=True), []
        return rank_one.updated_sums(self._e, own, (*other, b))

    def _vector(self, given: np.ndarray, axis: int) -> np.ndarray:
        vector, shape = np.ascontiguousarray(given, self._e.values.dtype), self._e.shape
        if vector.shape != (shape[axis],):
            raise ValueError(f"a vector of shape {vector.shape} does not fit a {shape} matrix")
        return vector
