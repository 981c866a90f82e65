"""The top of an operator's spectrum, by a block method that is safe when values cluster."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..kernels.dense import gram, multiply
from ..streams import norm_probes
from .base import Matrix, Operator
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


def unexplained(x: Matrix, estimate: SVD) -> Outside:
    """Return the part of an estimate's residual in which any further direction must lie."""
    return Outside(x.residual(*estimate.factors()), estimate.u, estimate.v)


def _without(y: np.ndarray, q: np.ndarray) -> np.ndarray:
    return y - multiply(q, gram(q, y)) if q.shape[1] else y


class Top(NamedTuple):
    """The largest singular value lies between `value` and, once converged, `bound`."""

    value: float
    bound: float
    vectors: np.ndarray  # leading singular vectors of the shorter side


class Ritz(NamedTuple):
    """Estimates of leading singular values, from below, with their right vectors."""

    values: np.ndarray
    bounds: np.ndarray  # some singular value lies between each value and its bound
    vectors: np.ndarray


def top_singular(
    x: Operator,
    tolerance: float = 1e-6,
    start: np.ndarray | None = None,
    enough: float = np.inf,
    rounds: int = _MAX_ROUNDS,
    is_rough: bool = False,
) -> Top:
    """Iterate until the residual is within `tolerance` or the value is `enough`.

    If `is_rough`, also stop once the bound is below `enough`.
    """
    if x.shape[0] < x.shape[1]:
        x = x.T
    if start is None:
        start = norm_probes().standard_normal((x.shape[1], _BLOCK))
    for done, ritz in enumerate(itertools.islice(ritz_rounds(x, start), rounds)):
        top = Top(float(ritz.values[0]), float(ritz.bounds.max()), ritz.vectors)
        if top.bound**2 <= (1 + tolerance) * top.value**2 or top.value > enough:
            break
        if is_rough and done >= _LEAST_ROUNDS and top.bound < enough:
            break
    return top


def ritz_rounds(x: Operator, start: np.ndarray) -> Iterator[Ritz]:
    """Yield the rounds of block LOBPCG on XᵀX (Knyazev, 2001). They end only if one is exact."""
    size, block = start.shape
    is_exact = size <= 4 * block
    space = np.eye(size) if is_exact else orthonormal(start)
    images = np.asarray(x.T @ (x @ space), np.float64)
    while True:
        squares, rotation = np.linalg.eigh(gram(space, images))
        squares, rotation = squares[::-1][:block].clip(0), rotation[:, ::-1][:, :block]
        vectors = multiply(space, rotation)
        if is_exact or squares[0] == 0:
            yield Ritz(np.sqrt(squares), np.sqrt(squares), vectors)
            return
        residuals = (multiply(images, rotation) - vectors * squares) / squares[0]
        highest = squares + squares[0] * np.linalg.norm(residuals, axis=0)
        yield Ritz(np.sqrt(squares), np.sqrt(highest), vectors)
        # Keep the new vectors and the last ones, which led the space.
        kept = np.linalg.qr(np.hstack([rotation, np.eye(len(rotation), block)]))[0]
        space, images = multiply(space, kept), multiply(images, kept)
        for _ in range(2):
            residuals = orthonormal(_without(residuals, space))
        if np.abs(gram(space, residuals)).max() > 1e-10:  # some had vanished; take any others
            residuals = np.linalg.qr(np.hstack([space, residuals]))[0][:, space.shape[1] :]
        space, images = np.hstack([space, residuals]), np.hstack([images, x.T @ (x @ residuals)])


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
