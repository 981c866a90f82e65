"""The matrix of a fit, with what its runs can share: working copies and bounds on λ_max."""

import math

import numpy as np

from ...matrix.base import Entries
from ...matrix.spectrum import top_singular
from ...objectives.base import Objective

_PLAIN_EXPONENT = 10  # data between 2^-10 and 2^10 in size reach the solver as they are


class Workspace:
    """A float64 matrix, with what the runs of one fit or path can share.

    `objective` is what a study asks of the solvers. Without one, each is asked for its own.
    """

    def __init__(self, x: Entries, objective: Objective | None = None) -> None:
        self.x, self.objective = x, objective
        exponent = math.frexp(math.sqrt(x.energy / x.nnz))[1]
        self.unit = 1.0 if abs(exponent) <= _PLAIN_EXPONENT else 4.0 ** (exponent // 2)
        self._working: Entries | None = None
        self._norm_bounds = 0.0, math.sqrt(x.energy)

    def working(self, dtype: np.dtype | None = None) -> Entries:
        """Return the matrix as a solver gets it: by default, in the precision of the last run."""
        if dtype is None:
            dtype = np.dtype(np.float32) if self._working is None else self._working.dtype
        if self._working is None or self._working.dtype != dtype:
            self.release()
            self._working = self.x.working_copy(dtype, self.unit)
        return self._working

    def release(self) -> None:
        self._working = None

    def rough_lambda_max(self) -> float:
        """Return λ_max, or up to a thousandth more."""
        top = top_singular(self.x, tolerance=2e-3)
        self._norm_bounds = top.value, top.bound
        return top.bound

    def zero_is_optimal(self, lam: float, cheaply: bool = False) -> bool:
        """Say whether λ ≥ λ_max. The cheap answer may be a wrong no."""
        lam *= 1 + 1e-9
        low, high = self._norm_bounds
        if low <= lam < high and not cheaply:
            value = top_singular(self.x, enough=lam).value
            self._norm_bounds = low, high = value, (high if value > lam else value)
        return lam >= high
