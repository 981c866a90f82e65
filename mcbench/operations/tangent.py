"""The tangent space of the matrices of rank r, on which Riemannian and Newton methods work."""

import math
from functools import cached_property

import numpy as np

from ..kernels.aligned import padded
from ..kernels.dense import gram, multiply
from ..matrix.base import Matrix
from ..matrix.factors import SVD, Factors
from ..matrix.orthogonal import basis, small_svd
from .gradients import downhill, on_this_machine


class TangentSpace:
    """The matrices a vᵀ + u bᵀ with vᵀb = 0, for orthonormal u (m × r) and v (n × r).

    A tangent vector is the (m + n, r) array of a above b. Vectors add as arrays do, and `np.vdot`
    of two is the inner product of their matrices. P_T is the projection on the space.
    """

    def __init__(self, x: Matrix, u: np.ndarray, v: np.ndarray) -> None:
        self.x, self.u, self.v = x, *(np.ascontiguousarray(side, x.dtype) for side in (u, v))

    @property
    def rounding(self) -> float:
        """The norm below which a projected residual is rounding error."""
        density = self.x.nnz / len(self.u) / len(self.v)
        return float(np.finfo(self.x.dtype).eps) * math.sqrt(self.x.energy * density)

    def split(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return views of a and b.

        vector: a tangent vector.
        """
        return vector[: len(self.u)], vector[len(self.u) :]

    def blocks(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return K, U_p and V_p, with uᵀU_p = 0, for which the matrix is uKvᵀ + U_p vᵀ + uV_pᵀ.

        vector: a tangent vector.
        """
        a, b = self.split(vector)
        core = gram(self.u, a)
        return core, a - multiply(self.u, core), b

    def factors(self, vector: np.ndarray, core: np.ndarray | None = None) -> Factors:
        """Return the vector's matrix, plus u core vᵀ, as factors of 2r columns.

        vector: a tangent vector.
        core: an r × r array, or None for zero.
        """
        a, b = self.split(vector)
        a = a if core is None else a + multiply(self.u, core)
        return Factors(np.hstack([a, self.u]), np.hstack([self.v, b]))

    def project(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return P_T(abᵀ).

        a, b: factors of shapes (m, k) and (n, k).
        """
        return self._joined(multiply(a, gram(b, self.v)), multiply(b, gram(a, self.u)))

    def residual(self, core: np.ndarray) -> tuple[np.ndarray, float]:
        """Return P_T(R), which is the negated Riemannian gradient, and ‖R‖².

        core: the r × r array for which R = P_Ω(X − u core vᵀ).
        """
        toward_v, error = downhill(self.x, multiply(self.u, core), self.v)
        toward_u = self.x.T.residual_product(multiply(self.v, core.T), self.u)
        return self._joined(toward_v, toward_u), error

    def sampled(self, vector: np.ndarray) -> np.ndarray:
        """Return P_T P_Ω of the vector, by one fused pass of each side: the Gauss–Newton product.

        vector: a tangent vector.
        """
        (left, right), r = self._buffers, self.u.shape[1]
        left[:, :r], right[:, r : 2 * r] = self.split(-vector)  # the pass negates it again
        left_out = on_this_machine(self.x).negated_sampled_product(left, right)
        right_out = on_this_machine(self.x.T).negated_sampled_product(right, left)
        return self._joined(left_out[:, :r], right_out[:, r : 2 * r])

    def retract(self, core: np.ndarray, vector: np.ndarray) -> SVD:
        """Return the best approximation of rank r to u core vᵀ plus the vector.

        core: an r × r array.
        vector: a tangent vector.
        """
        (step, u_p, v_p), r = self.blocks(vector), len(core)
        q_u, q_v, middle = basis(u_p), basis(v_p), np.zeros((2 * r, 2 * r))
        middle[:r, :r], middle[:r, r:], middle[r:, :r] = core + step, q_v.r.T, q_u.r
        left, d, right = small_svd(middle)
        # Rounding would build up in u and v, and where U_p is deficient its basis may overlap u.
        new_u = basis(multiply(self.u, left[:r, :r]) + q_u.times(left[r:, :r]))
        new_v = basis(multiply(self.v, right[:r, :r]) + q_v.times(right[r:, :r]))
        left, d, right = small_svd(new_u.r * d[:r] @ new_v.r.T)
        return SVD(new_u.times(left), d.astype(self.x.dtype), new_v.times(right))

    @cached_property
    def _buffers(self) -> tuple[np.ndarray, ...]:
        """Room for [a, u] and [v, b], laid out as the passes gather them."""
        return tuple(padded(np.hstack([side, side]), self.x.dtype) for side in (self.u, self.v))

    def _joined(self, toward_v: np.ndarray, toward_u: np.ndarray) -> np.ndarray:
        """Return P_T(Z) from Z v and Zᵀu."""
        vector = np.concatenate([toward_v, toward_u], dtype=self.x.dtype)
        b = self.split(vector)[1]
        b -= multiply(self.v, gram(self.v, b))
        return vector
