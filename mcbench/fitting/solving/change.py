"""The paper's stopping measure, ‖M_new − M_old‖² / ‖M_old‖², at little cost."""

from functools import lru_cache

import numpy as np

from ...errors import NonFiniteError
from ...kernels.dense import gram, precise_gram
from ...matrix.factors import Factors
from ...streams import probes

_SAMPLE = 256
_FLOAT32_RESOLUTION = 1e-5
_EXACT_RESOLUTION = 1e-12  # the exact formula cancels below this; the sampled one does not


@lru_cache(16)
def _sample(shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    cells = shape[0] * shape[1]
    if cells <= _SAMPLE:
        return np.divmod(np.arange(cells), shape[1])
    return np.divmod(probes().integers(cells, size=_SAMPLE), shape[1])


def inner(x: Factors, y: Factors, tol: float) -> float:
    """Return the Frobenius inner product of two estimates, with an error far below `tol`."""
    products = precise_gram if tol < _FLOAT32_RESOLUTION else gram
    return float(np.vdot(products(x.a, y.a), products(x.b, y.b)))


class ChangeMeter:
    """Estimates the change on a fixed sample of cells, and computes it exactly near `tol`."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._rows, self._cols = _sample(shape)
        self._cells = np.zeros(len(self._rows))
        self._kept: Factors | None = None
        self._kept_size: float | None = None
        self.size = self.peak_size = 0.0  # squared norms of the sample

    def release(self) -> None:
        """Free the copy of the last estimate. The next change then comes from the sample."""
        self._kept = self._kept_size = None

    def update(self, new: Factors, tol: float, is_rough: bool = False) -> float:
        """Return the change from the last estimate; it is infinite from zero.

        If `is_rough`, the sample decides, unless it is all zero.
        """
        left, right = new.a[self._rows], new.b[self._cols]
        cells = np.einsum("ij,ij->i", left, right).astype(np.float64)
        step, last_size = cells - self._cells, self.size
        self._cells, self.size = cells, float(cells @ cells)
        if not self.size < np.inf:
            raise NonFiniteError("the factors hold NaN or infinity")
        self.peak_size = max(self.peak_size, self.size)
        change = float(step @ step) / last_size if last_size else np.inf
        if tol < _EXACT_RESOLUTION or (is_rough and last_size):
            self.release()
            return change
        old, old_size = self._kept, self._kept_size
        self.release()
        if old is not None and (change < 2 * tol or not last_size):
            old_size = inner(old, old, tol) if old_size is None else old_size
            self._kept_size = inner(new, new, tol)
            difference = abs(old_size + self._kept_size - 2 * inner(old, new, tol))
            change = difference / old_size if old_size else np.inf
        elif tol / 8 < change < tol:
            change = tol  # too close to call from the sample; the next one is exact
        del old
        if change < 50 * tol or not self.size:
            self._kept = Factors(new.a.copy(), new.b.copy())  # a solver may overwrite its arrays
        return change
