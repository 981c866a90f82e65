"""Orthonormal bases and SVDs of tall, thin arrays, from their r × r Gram matrices."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..errors import NonFiniteError
from ..kernels.dense import gram, multiply

# Orthogonality is lost as eps times the Gram matrix's condition number.
_TRUSTED_CONDITION = 3e3
_ROWS_AT_A_TIME = 32_768
_EPS = float(np.finfo(np.float64).eps)


class Basis(NamedTuple):
    """An implicit QR: Q = columns @ to_q is orthonormal, and the array was Q @ r."""

    columns: np.ndarray
    to_q: np.ndarray
    r: np.ndarray

    def times(self, small: np.ndarray, keep: np.ndarray | None = None) -> np.ndarray:
        """Return Q @ small. If `keep` is given, any columns but its own may be overwritten."""
        columns, mixing = self.columns, self.to_q @ small
        is_spare = keep is not None and not np.may_share_memory(columns, keep)
        if len(columns) <= _ROWS_AT_A_TIME or not is_spare or len(mixing) != mixing.shape[1]:
            return multiply(columns, mixing)
        for block in np.array_split(columns, -(-len(columns) // _ROWS_AT_A_TIME)):
            block[:] = multiply(block, mixing)
        return columns


def basis(y: np.ndarray, _products: np.ndarray | None = None) -> Basis:
    """Factor y by Cholesky QR, twice if it is ill-conditioned, and by Householder QR if that fails.

    The result's `columns` is y itself unless that is ill-conditioned.

    y: a tall array.
    _products: yᵀy, if that is known.
    """
    columns, before = y, None
    for _ in range(2 if y.shape[1] else 0):
        products = gram(columns) if _products is None or before is not None else _products
        r, failed = lapack.dpotrf(products)
        if failed:
            break
        to_q, _ = lapack.dtrtri(r)
        # Of unit columns: their lengths may differ by any factor without harm.
        condition = np.einsum("ij,i,ij->", to_q, products.diagonal(), to_q)
        r = r if before is None else r @ before
        if condition < _TRUSTED_CONDITION:
            return Basis(columns, to_q, r)
        if not condition * np.finfo(y.dtype).eps <= 0.1:
            break
        columns, before = multiply(columns, to_q), r
    if not np.isfinite(y).all():
        raise NonFiniteError("the factors hold NaN or infinity")
    q, r = np.linalg.qr(y)
    return Basis(q, np.eye(q.shape[1]), r.astype(np.float64))


def orthonormal(y: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span y's.

    y: a tall array.
    """
    found = basis(y)
    return multiply(found.columns, found.to_q)


def small_svd(core: np.ndarray, accuracy: float = 0.0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return u, d and v (not vᵀ) with core = (u * d) @ v.T.

    core: a small array, such as r × r.
    accuracy: the relative error that is allowed in u and d, in return for a third less time.
    """
    if accuracy and len(core) >= core.shape[1] > 0:
        squares, v, failed = lapack.dsyevd(core.T @ core)
        if not failed and accuracy * squares[0] > _EPS * squares[-1]:
            d, v = np.sqrt(squares[::-1]), v[:, ::-1]
            return core @ (v / d), d, v
    if core.size:
        u, d, vt, failed = lapack.dgesdd(core, full_matrices=False)
        if failed:
            u, d, vt, _ = lapack.dgesvd(core, full_matrices=False)
    else:
        u, d, vt = np.linalg.svd(core, full_matrices=False)
    return u, d, vt.T


def tall_svd(y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return u, d and v with y = (u * d) @ v.T, in y's precision.

    No value is below eps² times the largest, so dead columns never decay into denormals.

    y: a tall array.
    """
    products, eps = gram(y), float(np.finfo(y.dtype).eps)
    if 0 < products.trace() < np.inf:
        # An eigendecomposition costs half of what follows, but squares the condition number.
        squares, right, failed = lapack.dsyevd(products)
        squares, right = squares[::-1], right[:, ::-1]
        rounding = (np.sqrt(products.diagonal()) @ np.abs(right)) ** 2 + squares[0] * _EPS / eps
        if not failed and (_TRUSTED_CONDITION * squares > rounding).all():
            d = np.sqrt(squares)
            return multiply(y, right / d), d.astype(y.dtype), right.astype(y.dtype)
    found = basis(y, products)
    left, d, right = small_svd(found.r)
    d = np.maximum(d, eps**2 * d[:1])
    return found.times(left), d.astype(y.dtype), right.astype(y.dtype)
