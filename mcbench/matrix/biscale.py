"""Centring and scaling by themselves: R's `biScale`."""

from typing import Any

import numpy as np

from ..errors import warn
from ..kernels import threads
from . import moments
from .assembly import check_has_entries
from .base import Entries
from .frames.empty_columns import warn_of_categorical_columns
from .frames.table_kinds import entries_like, on_row_or_table
from .incomplete import Incomplete, as_incomplete
from .labels import Axes, warn_unseen
from .observed import Observed
from .scaling import Recipe, Scaling


def fit_scaling(x: Entries, recipe: Recipe) -> Scaling:
    """Estimate the scaling, with the checks and the warning that every entry point needs."""
    check_has_entries(x.nnz)
    scaling = moments.estimate(x, recipe)
    x.release()
    if not scaling.converged:
        warn(
            "centring and scaling did not converge, as happens when rows or columns have few "
            "entries. The result is usable, but means and variances are not exactly 0 and 1; "
            "standardising one side only always converges"
        )
    return scaling


class Standardiser:
    """Fitted centres and scales: x_ij = row_center_i + col_center_j + row_scale_i col_scale_j z_ij.

    A scale of zero marks a constant line, whose centre alone is its value.
    """

    def __init__(self, _scaling: Scaling, _axes: Axes) -> None:
        self._scaling, self._axes = _scaling, _axes
        self.row_center, self.row_scale = _scaling.rows.center[:-1], _scaling.rows.scale[:-1]
        self.col_center, self.col_scale = _scaling.cols.center[:-1], _scaling.cols.scale[:-1]
        self.converged = _scaling.converged

    def _aligned(self, x: Any) -> tuple[Incomplete, Scaling]:
        entries = as_incomplete(x)
        recipe, positions = self._scaling.recipe, []
        for side, own, given in zip(("row", "column"), self._axes, entries.axes, strict=True):
            # A side that is not standardised is the same everywhere, so any lines will do.
            is_used = recipe.centers(f"{side}s") or recipe.scales(f"{side}s")
            positions.append(own.match(given, side) if is_used else np.zeros(given.size, int))
        rows, cols = positions
        warn_unseen(rows, cols, near=self._axes.near_matches(entries.axes, rows, cols))
        return entries, self._scaling.at(rows, cols)

    def transform(self, x: Any) -> Any:
        """Return the standardised table, of the same kind and with the same missing cells.

        x: a table of any kind that `biscale` takes, matched by label.
        """
        return on_row_or_table(self._standardised, x)

    def _standardised(self, x: Any) -> Any:
        entries, scaling = self._aligned(x)
        standardised = Observed(entries.csr).standardised(scaling.rows.affine, scaling.cols.affine)
        return entries_like(x, Incomplete(standardised.csr, entries.axes))

    def inverse_transform(self, z: Any) -> Any:
        """Return the table on the original scale.

        z: a standardised table, matched by label.
        """
        return on_row_or_table(self._restored, z)

    def _restored(self, z: Any) -> Any:
        entries, scaling = self._aligned(z)
        csr = entries.csr
        values = scaling.unscaled(csr.values, csr.row_numbers(), csr.indices)
        return entries_like(z, Incomplete(csr.with_values(values), entries.axes))


def biscale(
    x: Any, center: str | None = None, scale: str | None = None, *, shrink: float = 0.0
) -> Standardiser:
    """Estimate row and column centres and scales by the paper's method of moments.

    x: an `Incomplete`, an array or DataFrame with NaN, a masked array or a sparse matrix.
    center: "rows", "columns" or "both", the lines whose means are estimated, or None.
    scale: likewise, the lines whose spreads are estimated.
    shrink: pull each centre towards the overall mean, as this many more entries there would.
    """
    recipe, entries = Recipe(center, scale, shrink), as_incomplete(x)
    warn_of_categorical_columns(entries.axes.cols)
    with threads.use(None, entries.nnz):
        return Standardiser(fit_scaling(Observed(entries.csr), recipe), entries.axes)
