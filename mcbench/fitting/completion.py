"""`complete` and `lambda_max`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels import threads as kernel_threads
from ..matrix.base import Entries
from ..matrix.biscale import fit_scaling
from ..matrix.factors import SVD
from ..matrix.labels import UNSEEN, Axes
from ..matrix.observed import Observed
from ..matrix.scaling import Recipe
from ..matrix.spectrum import top_singular
from ..matrix.tables import as_incomplete
from .doubts import warn_if_triplets, warn_if_units_differ
from .fit import Fit
from .selection import Selection, select
from .settings import Settings, checked_rank
from .solve import solve, warn_if_unfinished
from .workspace import Workspace

DEFAULT_SOLVER = "accelerated-als"
TYPICAL_RANK = 32


def complete(
    x: Any,
    lam: float | None = None,
    rank: int | None = None,
    solver: str = DEFAULT_SOLVER,
    center: str | None = None,
    scale: str | None = None,
    tol: float = 1e-5,
    max_iter: int = 1000,
    warm_start: Fit | None = None,
    dtype: Any = None,
    seed: int = 0,
    threads: int | None = None,
    *,
    shrink: float = 0.0,
    options: Mapping[str, Any] | None = None,
    trace: bool = False,
) -> Fit:
    """Minimise ½‖P_Ω(X − M)‖² + λ‖M‖* over M, for the observed entries Ω of x.

    x: an `Incomplete`, an array or DataFrame with NaN, a masked array or a sparse matrix.
    lam: the penalty λ; by default it is chosen on held-out entries.
    rank: the operating rank; by default it grows until the solution's rank lies below it.
    center, scale: None, "rows", "columns" or "both"; see `biscale`, also for `shrink`.
    tol: stop when ‖M_new − M_old‖² / ‖M_old‖² is below this; 0 runs `max_iter` iterations.
    warm_start: an earlier fit, matched by label.
    dtype: the working precision; by default float32, then float64 if `tol` needs it.
    options: the solver's own keyword options.
    trace: also record each iteration's objective and rank in `history`, which takes time.
    """
    settings = Settings.checked(solver, options, tol, max_iter, dtype, seed, threads, trace)
    recipe, entries = Recipe(center, scale, shrink), as_incomplete(x)
    observed, rank = Observed(entries._csr), checked_rank(rank, entries.shape)
    lam = settings.checked_lam(task_of(observed, settings), lam)
    warn_if_triplets(x)
    with kernel_threads.use(settings.threads, entries.nnz * (rank or TYPICAL_RANK)):
        if lam is None and not recipe.scales("columns"):  # who gives λ knows the scale
            warn_if_units_differ(observed)
        fit = fit_entries(observed, entries._axes, recipe, settings, lam, rank, warm_start)
    fit._pattern = entries._pattern
    return fit


def task_of(x: Entries, settings: Settings) -> str:
    """With nothing missing, completion is the SVD's problem, and either kind of solver will do."""
    return settings.solver.solves if x.nnz == x.shape[0] * x.shape[1] else "completion"


def fit_entries(
    x: Entries,
    axes: Axes,
    recipe: Recipe,
    settings: Settings,
    lam: float | None,
    rank: int | None,
    warm_start: Fit | None,
) -> Fit:
    """Fit checked arguments, wherever the entries are stored."""
    warm = None if warm_start is None else _aligned(warm_start, axes)
    is_settled = warm_start is not None and warm_start.lam == lam and not warm_start._solution.binds
    scaling = fit_scaling(x, recipe)
    selection, grows = None, rank is None
    if lam is None or (lam == 0 and rank is None and settings.solver.solves != "svd"):
        lam, rank, found, selection = select(x, recipe, settings, lam, rank)
        warm, grows = warm or found, True
    space = Workspace(scaling.apply(x))
    if warm_start and warm and space.objective(warm, lam) > 0.5 * space.x.energy:
        warm = None  # worse than zero, and under a small λ its columns would take long to die
    solution = solve(space, settings, lam, rank, warm, is_settled, grows)
    warn_if_unfinished([solution], settings)
    if rank is None:
        grown = f"the operating rank grew to {solution.operating_rank}"
        earlier = selection or Selection("λ was given")
        selection = Selection(f"{earlier.reason}; {grown}", earlier.holdout_rmse, earlier.tried)
    fit = Fit(solution, scaling, axes, settings.solver.name, selection)
    fit._is_whole = settings.solver.solves == "svd"
    return fit


def _aligned(warm_start: Fit, axes: Axes) -> SVD:
    """Return the earlier solution in this matrix's order, with zeros for new labels."""
    if not isinstance(warm_start, Fit):
        raise InputError(f"warm_start must be a Fit; got {type(warm_start).__name__}")
    u, d, v = warm_start._solution.svd
    try:
        rows, cols = warm_start._axes.match(axes)
    except InputError as error:
        raise InputError(f"warm_start does not fit: {error}") from None
    if all(np.array_equal(at, np.arange(len(side))) for at, side in ((rows, u), (cols, v))):
        return SVD(u, d, v)
    a, b = (side[at] * (at != UNSEEN)[:, None] for at, side in ((rows, u * d), (cols, v)))
    return SVD.of(a, b).trimmed(1e-12)


def lambda_max(
    x: Any, center: str | None = None, scale: str | None = None, *, shrink: float = 0.0
) -> float:
    """Return the least λ whose solution is zero: the spectral norm of the zero-filled matrix."""
    recipe, entries = Recipe(center, scale, shrink), as_incomplete(x)
    with kernel_threads.use(None, entries.nnz * 8):
        observed = Observed(entries._csr)
        return top_singular(fit_scaling(observed, recipe).apply(observed)).value
