"""Low-rank matrices: as any two factors, and in SVD form."""

from typing import NamedTuple

import numpy as np

from .orthogonal import basis, small_svd


class SVD(NamedTuple):
    """The matrix (u * d) @ v.T, with orthonormal u and v and falling d."""

    u: np.ndarray
    d: np.ndarray
    v: np.ndarray

    @classmethod
    def zero(cls, shape: tuple[int, int]) -> "SVD":
        return cls(np.zeros((shape[0], 0)), np.zeros(0), np.zeros((shape[1], 0)))

    @classmethod
    def of(cls, a: np.ndarray, b: np.ndarray) -> "SVD":
        """Return a @ b.T in SVD form, in float64."""
        left, right = (basis(np.ascontiguousarray(side, np.float64)) for side in (a, b))
        u, d, v = small_svd(left.r @ right.r.T)
        return cls(left.times(u, keep=a), d, right.times(v, keep=b))

    def factors(self) -> "Factors":
        u, d, v = self
        return Factors(u, v * d) if len(u) > len(v) else Factors(u * d, v)

    def leading(self, count: int) -> "SVD":
        if count >= len(self.d):
            return self
        return SVD(self.u[:, :count].copy(), self.d[:count], self.v[:, :count].copy())

    def among(self, chosen: np.ndarray) -> "SVD":
        """Return the triplets that a mask or an array of positions picks."""
        at = np.arange(len(self.d))[chosen]
        return SVD(self.u.take(at, 1), self.d[at], self.v.take(at, 1))

    def trimmed(self, share: float = 0.0) -> "SVD":
        """Drop the values that are at most this share of the largest."""
        return self.leading(int(np.count_nonzero(self.d > share * self.d[:1])))


class Factors(NamedTuple):
    """The estimate a @ b.T, with a of shape (m, r) and b of shape (n, r)."""

    a: np.ndarray
    b: np.ndarray
