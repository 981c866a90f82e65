"""`Fit`: a model whose estimate is a solver's solution."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError
from ...kernels import threads
from ...matrix.base import Matrix
from ...matrix.certificate import Certificate, certify
from ...matrix.factors import SVD
from ...matrix.incomplete import as_incomplete, moved
from ...matrix.labels import UNSEEN
from ..solving.driver import Step
from . import storage
from .debias import refitted_values
from .estimate import Arrays, Parts, Record
from .factor_model import FactorModel
from .low_rank import LowRank

if TYPE_CHECKING:
    import pandas as pd


class Fit(FactorModel[LowRank]):
    """The solution `(u * d) @ v.T` on the standardised scale, with its labels and scaling.

    `selection` records what the fit chose for itself, and is None if λ and the rank were given.
    """

    __module__ = "mcbench"  # the name under which it is pickled

    def __init__(self, parts: Parts[LowRank]) -> None:
        super().__init__(parts)
        self._solution = solution = parts.estimate.solution
        self.u, self.d, self.v = solution.svd
        self.rank, self.lam, self.objective = len(self.d), solution.lam, solution.objective
        self.converged, self.operating_rank = solution.converged, solution.operating_rank
        self.solver, self.selection = parts.estimate.solver, parts.estimate.selection

    def __setstate__(self, state: tuple[Record, Arrays]) -> None:
        storage.check_version(state[0], "the pickle")
        type(self).__init__(self, storage.decode(LowRank, *state))

    @property
    def history(self) -> "pd.DataFrame":
        """A row for each iteration: seconds and change, and with `trace` objective and rank."""
        import pandas as pd

        steps = self._solution.history
        is_traced = bool(steps) and steps[0].objective is not None
        return pd.DataFrame(steps, columns=Step._fields).iloc[:, : 5 if is_traced else 3]

    def debias(self, x: Any) -> "Fit":
        """Return a fit with the same vectors, and singular values refitted by least squares.

        x: the fitted data.
        """
        old = self.parts.estimate
        with threads.use(None):
            data = self._standardised(x)
            values = refitted_values(data, self.u, self.v)
            order = np.argsort(-np.abs(values))[: np.count_nonzero(values)]
            signed_u = self.u[:, order] * np.sign(values[order])
            svd = SVD(signed_u, np.abs(values[order]), self.v[:, order])
            objective = old.objective.value(data, svd, self.lam)
        solution = replace(self._solution, svd=svd, objective=objective)
        estimate = replace(old, solution=solution, shrunk_d=old.shrunk_d[order])
        return Fit(replace(self.parts, estimate=estimate))

    def certify(self, x: Any) -> Certificate:
        """Return the duality gap, which bounds how far `objective` is above the optimum.

        x: the fitted data.
        """
        with threads.use(None):
            return certify(self._standardised(x), self._solution.svd, self.lam)

    def _standardised(self, x: Any) -> Matrix:
        entries, parts = as_incomplete(x), self.parts
        rows, cols = parts.axes.match(entries.axes)
        if UNSEEN in rows or UNSEEN in cols or not entries.nnz:
            raise InputError("x is empty or has labels that the fit lacks; pass the fitted data")
        stored = moved(entries.csr, rows, cols, self.shape)
        return parts.scaling.apply(parts.estimate.objective.matrix(stored))

    def __repr__(self) -> str:
        (m, n), iterations = self.shape, len(self._solution.history)
        state = "converged" if self.converged else "stopped"
        text = (
            f"<Fit {m:,} × {n:,}: λ = {self.lam:.6g}, rank {self.rank}, objective "
            f"{self.objective:.8g}; {self.solver} {state} after {iterations} iterations"
        )
        return "; ".join([text, *holdout_text(self)]) + ">"


def holdout_text(fit: Fit) -> list[str]:
    """Return the phrase that gives the held-out error, if there is one."""
    if not fit.selection or fit.selection.holdout_rmse is None:
        return []
    unit = " standard deviations" * fit.parts.scaling.recipe.has_own_units
    return [f"held-out RMSE {fit.selection.holdout_rmse:.4g}{unit}"]
