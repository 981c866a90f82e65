"""The top of an operator's spectrum, by a block method that is safe when values cluster."""

from typing import NamedTuple

import numpy as np

from ..kernels.dense import gram, multiply
from ..streams import probes
from .base import Operator
from .factors import SVD
from .orthogonal import orthonormal, tall_svd

_BLOCK = 8
_LEAST_ROUNDS, _MAX_ROUNDS = 4, 500
_SETTLED, _SUBSPACE_ROUNDS = 1e-4, 50


class Outside(Operator):
    """(I − uuᵀ) R (I − vvᵀ): the part of R that an estimate's subspaces cannot see."""

    def __init__(self, base: Operator, u: np.ndarray, v: np.ndarray) -> None:
        self.base, self.u, self.v, self.shape = base, u, v, base.shape

    def __matmul__(self, b: np.ndarray) -> np.ndarray:
        return _without(self.base @ _without(b, self.v), self.u)

    @property
    def T(self) -> "Outside":
        return Outside(self.base.T, self.v, self.u)


def _without(y: np.ndarray, q: np.ndarray) -> np.ndarray:
    return y - multiply(q, gram(q, y)) if q.shape[1] else y


class Top(NamedTuple):
    """The largest singular value lies between `value` and, once converged, `bound`."""

    value: float
    bound: float
    vectors: np.ndarray  # leading singular vectors of the shorter side


def top_singular(
    x: Operator,
    tolerance: float = 1e-6,
    start: np.ndarray | None = None,
    enough: float = np.inf,
    rounds: int = _MAX_ROUNDS,
    is_rough: bool = False,
) -> Top:
    """Run block LOBPCG on XᵀX until the residual is within `tolerance` or the value is `enough`.

    If `is_rough`, also stop once the bound is below `enough`.
    """
    if x.shape[0] < x.shape[1]:
        x = x.T
    size = x.shape[1]
    if start is None:
        start = probes().standard_normal((size, _BLOCK))
    block = start.shape[1]
    is_exact = size <= 4 * block
    space = np.eye(size) if is_exact else orthonormal(start)
    images = np.asarray(x.T @ (x @ space), np.float64)
    for done in range(rounds):
        squares, rotation = np.linalg.eigh(gram(space, images))
        squares, rotation = squares[::-1][:block].clip(0), rotation[:, ::-1][:, :block]
        vectors = multiply(space, rotation)
        if is_exact or squares[0] == 0:
            return Top(float(np.sqrt(squares[0])), float(np.sqrt(squares[0])), vectors)
        residuals = (multiply(images, rotation) - vectors * squares) / squares[0]
        highest = np.max(squares + squares[0] * np.linalg.norm(residuals, axis=0))
        if highest <= (1 + tolerance) * squares[0] or squares[0] > enough**2:
            break
        if is_rough and done >= _LEAST_ROUNDS and highest < enough**2:
            break
        # Keep the new vectors and the last ones, which led the space.
        kept = np.linalg.qr(np.hstack([rotation, np.eye(len(rotation), block)]))[0]
        space, images = multiply(space, kept), multiply(images, kept)
        for _ in range(2):
            residuals = orthonormal(_without(residuals, space))
        if np.abs(gram(space, residuals)).max() > 1e-10:  # some had vanished; take any others
            residuals = np.linalg.qr(np.hstack([space, residuals]))[0][:, space.shape[1] :]
        space, images = np.hstack([space, residuals]), np.hstack([images, x.T @ (x @ residuals)])
    return Top(float(np.sqrt(squares[0])), float(np.sqrt(highest)), vectors)


def truncated_svd(x: Operator, count: int, rng: np.random.Generator, dtype: np.dtype) -> SVD:
    """Return leading singular triplets, by subspace iteration until their values settle."""
    width = min(count + _BLOCK, *x.shape)
    v, before = rng.standard_normal((x.shape[1], width), dtype), np.zeros(count)
    for _ in range(_SUBSPACE_ROUNDS):
        u = orthonormal(x @ v)
        v, d, rotation = tall_svd(x.T @ u)
        if np.abs(d[:count] - before).max() <= _SETTLED * d[0]:
            break
        before = d[:count]
    return SVD(multiply(u, rotation), d, v).leading(count)


def leading_directions(x: Operator, count: int, rng: np.random.Generator, dtype: np.dtype) -> SVD:
    """Return rough leading singular triplets, from two rounds of subspace iteration."""
    u = x @ rng.standard_normal((x.shape[1], count), dtype)
    v = orthonormal(x.T @ orthonormal(u))
    u = orthonormal(x @ v)
    v, d, rotation = tall_svd(x.T @ u)
    return SVD(multiply(u, rotation), d, v)
