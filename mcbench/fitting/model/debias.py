"""Refits the singular values by least squares, undoing their shrinkage."""

import numpy as np

from ...kernels.dense import gram
from ...matrix.base import Matrix
from ...matrix.observed import Observed

_BLOCK = 1 << 16  # entries at a time, so that the design matrix is never held whole


def refitted_values(matrix: Matrix, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Return the d that minimises ‖P_Ω(X − (u * d) vᵀ)‖; its signs and order are free."""
    if not isinstance(matrix, Observed):  # every cell counts, so the terms are orthonormal
        return np.einsum("ik,ik->k", u, matrix @ v)
    x = matrix.csr
    rows, rank = x.row_numbers(), u.shape[1]
    normal, side = np.zeros((rank, rank)), np.zeros(rank)
    for first in range(0, len(rows), _BLOCK):
        block = slice(first, first + _BLOCK)
        design = u[rows[block]] * v[x.indices[block]]
        normal += gram(design)
        side += x.values[block] @ design
    return np.linalg.lstsq(normal, side)[0]
