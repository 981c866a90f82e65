"""`complete` and `lambda_max`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ... import progress
from ...errors import InputError
from ...kernels import threads as kernel_threads
from ...matrix.base import Entries
from ...matrix.biscale import fit_scaling
from ...matrix.factors import SVD
from ...matrix.frames.empty_columns import warn_of_empty_columns
from ...matrix.incomplete import MaskPattern, Pattern, as_incomplete, pattern_of
from ...matrix.labels import UNSEEN, Axes
from ...matrix.masked import laid_out
from ...matrix.scaling import Recipe
from ...matrix.spectrum import top_singular
from ...objectives.base import Objective
from ...objectives.completion import OBJECTIVE as COMPLETION
from ..model.estimate import Parts
from ..model.fit import Fit
from ..model.low_rank import LowRank
from ..options import UNLIMITED, FitOptions, Rank, documents_options
from ..solving.selection import Selection, select
from ..solving.solve import solve, warn_if_unfinished
from ..solving.workspace import Workspace
from .fit_warnings import warn_if_large_lines_chose_zero, warn_if_offsets_are_biased, warn_if_zero
from .outliers import is_swayed_by_outliers
from .table_warnings import warn_if_triplets, warn_if_units_differ

TYPICAL_RANK = 32


@documents_options
def complete(
    x: Any,
    lam: float | None = None,
    rank: Rank = None,
    solver: str = FitOptions.solver,
    center: str | None = None,
    scale: str | None = None,
    tol: float = FitOptions.tol,
    max_iter: int = FitOptions.max_iter,
    warm_start: Fit | None = None,
    dtype: Any = None,
    seed: int = FitOptions.seed,
    threads: int | None = None,
    *,
    shrink: float = FitOptions.shrink,
    options: Mapping[str, Any] | None = None,
    trace: bool = False,
) -> Fit:
    """Minimise ½‖P_Ω(X − M)‖² + λ‖M‖* over M, for the observed entries Ω of x.

    x: an `Incomplete`, an array or DataFrame with NaN, a masked array or a sparse matrix.
    """
    settings, recipe = FitOptions.among(locals()), Recipe(center, scale, shrink)
    with kernel_threads.use(settings.threads), progress.shown():
        entries = as_incomplete(x)
        observed, limit = laid_out(entries.cells), settings.rank_limit(entries.shape)
        lam = settings.checked_lam(objective_of(observed, settings), lam)
        warn_if_triplets(x)
        warn_of_empty_columns(entries.axes.cols)
        with kernel_threads.use_for(observed.nnz * (limit or TYPICAL_RANK)):
            if lam is None and not recipe.scales("columns"):  # who gives λ knows the scale
                warn_if_units_differ(observed)
            return fit_entries(observed, entries.axes, pattern_of(entries), settings, lam)


def objective_of(x: Entries, settings: FitOptions) -> Objective:
    """With nothing missing, completion is the SVD's problem, and either kind of solver will do."""
    return settings.objective if x.nnz == x.shape[0] * x.shape[1] else COMPLETION


def fit_entries(
    x: Entries,
    axes: Axes,
    pattern: Pattern | MaskPattern | None,
    settings: FitOptions,
    lam: float | None,
    remark: str = "",
) -> Fit:
    """Fit a matrix, wherever it is stored. `lam` has been checked. A remark joins the reason."""
    recipe, objective = Recipe(settings.center, settings.scale, settings.shrink), settings.objective
    rank, warm, is_settled = settings.rank_limit(axes.shape), None, False
    if (start := settings.warm_start) is not None:
        warm = _aligned(start, axes)
        is_settled = start.lam == lam and not start.parts.estimate.solution.binds
    scaling = fit_scaling(x, recipe)
    selection, grows, is_limited = None, rank is None, False
    if lam is None or (lam == 0 and rank is None and not objective.uses_every_cell):
        lam, rank, found, selection, is_limited = select(x, recipe, settings, lam, rank)
        warm, grows = warm or found, not is_limited
    space = Workspace(scaling.apply(x))
    if start and warm and objective.value(space.x, warm, lam) > objective.value_at_zero(space.x):
        warm = None  # worse than zero, and under a small λ its columns would take long to die
    solution = solve(space, settings, lam, rank, warm, is_settled, grows)
    if is_limited and solution.binds and is_swayed_by_outliers(space, solution):
        del space, solution, warm, found
        remark = "outliers would sway a model of limited rank, so it is not limited"
        return fit_entries(x, axes, pattern, replace(settings, rank=UNLIMITED), None, remark)
    warn_if_unfinished([solution], settings, is_limited)
    if selection is None:
        warn_if_zero(space.x, solution)
    elif selection.tried and not len(solution.svd.d):
        warn_if_large_lines_chose_zero(space.x)
    warn_if_offsets_are_biased(space.x, solution, recipe)
    if remark:
        selection = _adding(selection, remark)
    if rank is None:
        selection = _adding(selection, f"the operating rank grew to {solution.operating_rank}")
    elif is_limited and solution.binds:
        remedy = f'rank="{UNLIMITED}" gives the convex optimum, whose rank is higher'
        selection = _adding(selection, f"the rank is limited to {rank}, and {remedy}")
    estimate = LowRank(solution, solution.svd.d, objective, settings.plugin.name, selection)
    return Fit(Parts(estimate, scaling, axes, pattern))


def _adding(selection: Selection | None, remark: str) -> Selection:
    selection = selection or Selection("λ was given")
    return replace(selection, reason=f"{selection.reason}; {remark}")


def _aligned(warm_start: Fit, axes: Axes) -> SVD:
    """Return the earlier solution in this matrix's order, with zeros for new labels."""
    if not isinstance(warm_start, Fit):
        raise InputError(f"warm_start must be a Fit; got {type(warm_start).__name__}")
    u, d, v = warm_start.u, warm_start.d, warm_start.v
    try:
        rows, cols = warm_start.parts.axes.match(axes)
    except InputError as error:
        raise InputError(f"warm_start does not fit: {error}") from None
    if all(np.array_equal(at, np.arange(len(side))) for at, side in ((rows, u), (cols, v))):
        return SVD(u, d, v)
    a, b = (side[at] * (at != UNSEEN)[:, None] for at, side in ((rows, u * d), (cols, v)))
    return SVD.of(a, b).trimmed(1e-12)


@documents_options
def lambda_max(
    x: Any,
    center: str | None = None,
    scale: str | None = None,
    *,
    shrink: float = FitOptions.shrink,
) -> float:
    """Return the least λ whose solution is zero: the spectral norm of the zero-filled matrix.

    x: an `Incomplete`, an array or DataFrame with NaN, a masked array or a sparse matrix.
    """
    recipe, entries = Recipe(center, scale, shrink), as_incomplete(x)
    with kernel_threads.use(None, entries.nnz * 8):
        observed = laid_out(entries.cells)
        return top_singular(fit_scaling(observed, recipe).apply(observed)).value
