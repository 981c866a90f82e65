"""Redraws the latent values of a low-rank model's entries, where only their bounds are known."""

import numpy as np

from ..layout import Csr
from ..runtime.threaded import Kernel
from . import variates
from .cells import EXACT, Cells, bounds


def redraw(
    x: Csr,
    cells: Cells,
    a: np.ndarray,
    b: np.ndarray,
    roots: tuple[np.ndarray, np.ndarray],
    row_keys: np.ndarray,
) -> None:
    """Replace each bounded x_ij by a draw from N(a_i · b_j, 1 / p_ij) within its bounds.

    `cells` has an item for each entry. The product of a row's and a column's `roots` is √p_ij.
    """
    a, b = (np.ascontiguousarray(side, x.values.dtype) for side in (a, b))
    x.run(_redraw, *cells, a, b, *(root.astype(float) for root in roots), row_keys)


@Kernel
def _redraw(
    part: int, indptr: np.ndarray, indices: np.ndarray, z: np.ndarray, cuts: np.ndarray,
    roles: np.ndarray, low: np.ndarray, high: np.ndarray, blocks: np.ndarray, a: np.ndarray,
    b: np.ndarray, row_roots: np.ndarray, col_roots: np.ndarray, row_keys: np.ndarray,
) -> None:  # fmt: skip
    state = np.empty(1, np.uint64)
    for i in range(cuts[part], cuts[part + 1]):
        variates.start(state, row_keys[i], 0)
        for entry in range(indptr[i], indptr[i + 1]):
            if roles[entry] == EXACT:
                continue
            j, mean = indices[entry], 0.0
            for k in range(a.shape[1]):
                mean += a[i, k] * b[j, k]
            first, last = entry + blocks[j, 0] - j, entry + blocks[j, 1] - j
            least, most = bounds(roles, low, high, z, entry, first, last)
            sd = 1 / (row_roots[i] * col_roots[j])
            z[entry] = variates.truncated_normal(state, mean, sd, least, most)
