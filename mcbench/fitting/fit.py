"""A fitted model, and what users do with one."""

import os
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, check_count
from ..kernels import dense, threads
from ..matrix import moments
from ..matrix.base import Entries, Matrix
from ..matrix.factors import SVD, Factors
from ..matrix.incomplete import Incomplete, Pattern, check_dense
from ..matrix.labels import UNSEEN, Axes, label_array, warn_unseen
from ..matrix.observed import Observed
from ..matrix.scaling import Scaling
from ..matrix.tables import as_incomplete, filled_like
from ..matrix.whole import ZeroFilled
from .certificate import Certificate, certify
from .clipping import Range, clipped
from .debias import refitted_values
from .driver import Step
from .selection import Selection
from .solve import Solution
from .workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd


class Fit:
    """The solution `(u * d) @ v.T` on the standardised scale, with its labels and scaling.

    `selection` records what the fit chose for itself, and is None if λ and the rank were given.
    """

    def __init__(
        self,
        _solution: Solution,
        _scaling: Scaling,
        _axes: Axes,
        solver: str,
        selection: Selection | None = None,
    ) -> None:
        self._solution, self._scaling, self._axes = _solution, _scaling, _axes
        self._pattern: Pattern | None = None
        self._is_whole = False  # an SVD, for which unstored cells are zeros
        self._shrunk_d = _solution.svd.d  # differs from d after `debias`
        self.u, self.d, self.v = _solution.svd
        self.rank, self.shape = len(self.d), _axes.shape
        self.lam, self.objective = _solution.lam, _solution.objective
        self.converged, self.operating_rank = _solution.converged, _solution.operating_rank
        self.solver, self.selection = solver, selection

    @property
    def row_labels(self) -> np.ndarray:
        return self._axes.rows.array().copy()

    @property
    def col_labels(self) -> np.ndarray:
        return self._axes.cols.array().copy()

    @property
    def history(self) -> "pd.DataFrame":
        """A row for each iteration: seconds and change, and with `trace` objective and rank."""
        import pandas as pd

        steps = self._solution.history
        is_traced = bool(steps) and steps[0].objective is not None
        return pd.DataFrame(steps, columns=Step._fields).iloc[:, : 5 if is_traced else 3]

    @cached_property
    def _predictor(self) -> Factors:
        return self._scaling.restore(self._solution.svd.factors())

    def predict(self, rows: Any, cols: Any, *, clip: Range | None = None) -> np.ndarray:
        """Return the estimate at each pair of labels, on the original scale.

        A label that was not in the fit gets the known centres, with one warning.
        """
        i, j = self._axes.rows.find(rows, "row"), self._axes.cols.find(cols, "column")
        if len(i) != len(j) and 1 not in (len(i), len(j)):
            raise InputError(f"rows and cols must be equally long; got {len(i)} and {len(j)}")
        warn_unseen(i, j)
        with threads.use(None, max(len(i), len(j)) * self.rank):
            i, j = (side.copy() for side in np.broadcast_arrays(i, j))
            return clipped(dense.entries(*self._predictor, i, j), clip)

    def fill(self, x: Any, *, clip: Range | None = None) -> Any:
        """Return x with its missing cells estimated and its observed cells untouched.

        An array, masked array or DataFrame gives its own kind. A sparse matrix gives an array,
        and a labelled `Incomplete` a DataFrame.
        """
        entries = as_incomplete(x)
        rows, cols = self._axes.match(entries._axes)
        warn_unseen(rows, cols)
        a, b = self._predictor
        return _filled(x, entries, Factors(a[rows], b[cols]), clip)

    def transform(self, new_rows: Any, *, clip: Range | None = None) -> Any:
        """Fill rows that were not in the fit, each by a ridge regression on the fitted columns."""
        is_one_row = getattr(new_rows, "ndim", 2) == 1 or (
            isinstance(new_rows, list | tuple) and np.ndim(new_rows[:1]) == 1
        )
        if is_one_row and hasattr(new_rows, "to_frame"):
            return self.transform(new_rows.to_frame().T, clip=clip).iloc[0]
        if is_one_row:
            return self.transform(np.asanyarray(new_rows)[None], clip=clip)[0]
        entries = as_incomplete(new_rows)
        cols = self._axes.cols.match(entries._axes.cols, "column")
        warn_unseen(cols[:0], cols)
        with threads.use(None, entries.nnz * self.rank):
            x = self._in_fit_order(entries, np.arange(entries.shape[0]), cols, entries.shape[0])
            scaling = moments.for_new_rows(x, self._scaling)
            size = self._shrunk_d.max(initial=0) or 1.0  # keeps the kernel's numbers near 1
            root = np.sqrt(self._shrunk_d / size)
            u = scaling.apply(x).ridge(self.v * root, self.lam / size) / root / size
        a, b = scaling.restore(Factors(u * self.d, self.v))
        return _filled(new_rows, entries, Factors(a[:-1], b[cols]), clip)

    def top(self, row: Any, n: int = 10, *, exclude: Any = None) -> "pd.Series":
        """Return the row's n highest estimates among its unobserved columns, by label.

        `exclude` lists further columns to leave out.
        """
        import pandas as pd

        if not isinstance(row, Hashable):
            raise InputError(f"top takes one row label; got a {type(row).__name__}")
        n, (i,) = check_count("n", n), self._axes.rows.find([row], "row")
        if self._pattern is None and exclude is None:
            raise InputError("this fit does not hold the observed cells; list them in `exclude`")
        warn_unseen(np.array([i]), np.zeros(0))
        is_open = np.ones(self.shape[1] + 1, bool)
        if self._pattern is not None and i != UNSEEN:
            indptr, indices = self._pattern
            is_open[indices[indptr[i] : indptr[i + 1]]] = False
        if exclude is not None:
            is_open[self._axes.cols.find(label_array(exclude), "column")] = False
        a, b = self._predictor
        cols = np.flatnonzero(is_open[:-1])
        scores = (b @ a[i])[cols]
        best = np.argsort(-scores, kind="stable")[:n]
        return pd.Series(scores[best], self._axes.cols.array()[cols[best]], name=row)

    def debias(self, x: Any) -> "Fit":
        """Return a fit with the same vectors, and values refitted by least squares to x."""
        with threads.use(None):
            data = self._standardised(x)
            values = refitted_values(data, self.u, self.v)
            order = np.argsort(-np.abs(values))[: np.count_nonzero(values)]
            svd = SVD(
                self.u[:, order] * np.sign(values[order]), np.abs(values[order]), self.v[:, order]
            )
            objective = Workspace(data).objective(svd, self.lam)
        solution = replace(self._solution, svd=svd, objective=objective)
        fit = Fit(solution, self._scaling, self._axes, self.solver, self.selection)
        fit._pattern, fit._is_whole = self._pattern, self._is_whole
        fit._shrunk_d = self._shrunk_d[order]
        return fit

    def certify(self, x: Any) -> Certificate:
        """Return the duality gap on x, which bounds how far `objective` is above the optimum."""
        with threads.use(None):
            return certify(self._standardised(x), self._solution.svd, self.lam)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one file, which `mcbench.load` reads."""
        from .storage import write_fit

        write_fit(self, Path(path).expanduser())

    def _standardised(self, x: Any) -> Matrix:
        entries = as_incomplete(x)
        rows, cols = self._axes.match(entries._axes)
        if UNSEEN in rows or UNSEEN in cols or not entries.nnz:
            raise InputError("x is empty or has labels that the fit lacks; pass the fitted data")
        stored = self._in_fit_order(entries, rows, cols, self.shape[0])
        return self._scaling.apply(ZeroFilled(stored) if self._is_whole else stored)

    def _in_fit_order(
        self, entries: Incomplete, rows: np.ndarray, cols: np.ndarray, height: int
    ) -> Entries:
        return Observed(entries._moved(rows, cols, (height, self.shape[1])))

    def __repr__(self) -> str:
        (m, n), iterations = self.shape, len(self._solution.history)
        state = "converged" if self.converged else "stopped"
        text = (
            f"<Fit {m:,} × {n:,}: λ = {self.lam:.6g}, rank {self.rank}, objective "
            f"{self.objective:.8g}; {self.solver} {state} after {iterations} iterations"
        )
        return "; ".join([text, *self._holdout_text()]) + ">"

    def _holdout_text(self) -> list[str]:
        if not self.selection or self.selection.holdout_rmse is None:
            return []
        unit = " standard deviations" * self._scaling.recipe.has_column_units
        return [f"held-out RMSE {self.selection.holdout_rmse:.4g}{unit}"]


def _filled(x: Any, entries: Incomplete, estimate: Factors, clip: Range | None) -> Any:
    check_dense(entries.shape)
    table = clipped(estimate.a @ estimate.b.T, clip)
    table[entries._csr.row_numbers(), entries._csr.indices] = entries._csr.values
    return filled_like(x, table)
