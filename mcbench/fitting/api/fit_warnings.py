"""Warns of fits that solved their problem, where the answer is hardly the one that was wanted."""

import numpy as np

from ...errors import warn
from ...matrix.base import Affine, Entries
from ...matrix.scaling import Recipe
from ...matrix.spectrum import top_singular
from ..solving.solve import Solution

_LEAST_DENSITY = 0.3  # in sparser data, such as ratings, every line has gaps
_MOST_UNEXPLAINED = 0.5
_UNEVEN = 4  # the mean square over the median line's; normal noise gives at most 2.2
_LEAST_BLOCK, _BLOCK_CHANCE = 3, 0.5


def warn_if_zero(x: Entries, solution: Solution) -> None:
    if solution.lam and not len(solution.svd.d) and x.energy:
        warn(
            f"lam={solution.lam:.6g} is at least λ_max = {top_singular(x, 1e-3).value:.4g}, so the "
            "solution has rank 0 and only the centres are left; lower lam, or leave it out"
        )


def warn_if_large_lines_chose_zero(x: Entries) -> None:
    """The first directions fit such lines and predict nothing, which ends the search for λ."""
    for side, lines in ((x, "rows"), (x.T, "columns")):
        m, n = side.shape
        counts, *_, squares = side.moments(np.zeros(m), Affine(np.zeros(n), np.ones(n))).T
        typical = np.median(squares[counts > 0] / counts[counts > 0])
        if x.energy / x.nnz > _UNEVEN * typical > 0:
            warn(
                "no model predicted the held-out entries better than rank 0, so only the centres "
                f"are left. Some {lines} are far larger than the rest, and may hide a structure; "
                f"remove them if they are wrong, set scale to '{lines}', or use impute"
            )
            return


def warn_if_offsets_are_biased(x: Entries, solution: Solution, recipe: Recipe) -> None:
    """Where gaps lie in blocks, the observed cells' means are not the lines' own."""
    cells, squares = x.shape[0] * x.shape[1], solution.squared_error
    # Offsets alone are estimated without bias, whichever cells are missing.
    has_interactions = squares < _MOST_UNEXPLAINED * x.energy
    if (
        recipe.center
        and has_interactions
        and _LEAST_DENSITY * cells <= x.nnz < cells
        and _has_blocks(x)
    ):
        warn(
            "the gaps lie in blocks, as in a staggered panel. The centres come from the observed "
            "cells alone, so the estimates there are biased, and worse than the held-out error "
            "says. Fit the offsets with the rest: turn centring off, or use impute"
        )


def _has_blocks(x: Entries) -> bool:
    """Say whether the rows with gaps tend to lack the same several columns."""
    (m, n), gaps = x.shape, x.shape[0] * x.shape[1] - x.nnz
    in_rows, in_cols = (n - x.counts).astype(float), (m - x.T.counts).astype(float)
    # The share of gaps among the cells where a gap's row and another gap's column cross.
    crossing = (in_rows @ in_rows) * (in_cols @ in_cols) / gaps**3
    is_wide = min(in_rows @ in_rows, in_cols @ in_cols) >= _LEAST_BLOCK * gaps
    return bool(is_wide and crossing >= max(_BLOCK_CHANCE, 1.8 * gaps / (m * n)))
