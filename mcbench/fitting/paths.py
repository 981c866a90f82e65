"""`path`: a sequence of fits, from strong regularisation to weak."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path as FilePath
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, check_choice, check_count, check_number
from ..kernels import threads as kernel_threads
from ..matrix.biscale import fit_scaling
from ..matrix.factors import SVD
from ..matrix.incomplete import Incomplete
from ..matrix.labels import warn_unseen
from ..matrix.observed import Observed
from ..matrix.scaling import Recipe
from ..matrix.tables import as_incomplete
from .completion import DEFAULT_SOLVER, TYPICAL_RANK
from .descent import rmse, rough_lambda_max, walk
from .fit import Fit
from .settings import Settings, checked_rank
from .solve import warn_if_unfinished
from .workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Path:
    """`table` has a row for each model; `best` has the least validation error, or is the last."""

    table: "pd.DataFrame"
    fits: list[Fit]
    best: Fit

    def plot(self, file: str | os.PathLike[str] | None = None) -> Any:
        """Return an Altair chart of the errors; also write it, as HTML, SVG, PNG or PDF."""
        from ..charts import path_chart, save_chart

        chart = path_chart(self.table)
        if file is not None:
            save_chart(chart.to_dict(), FilePath(file).expanduser())
        return chart

    def __repr__(self) -> str:
        return self.table.to_string()


def path(
    x: Any,
    lams: Sequence[float] | None = None,
    rank: int | None = None,
    solver: str = DEFAULT_SOLVER,
    center: str | None = None,
    scale: str | None = None,
    *,
    steps: int = 20,
    min_ratio: float = 0.1,
    holdout: float = 0.1,
    validation: Any = None,
    keep: str = "all",
    shrink: float = 0.0,
    tol: float = 1e-5,
    max_iter: int = 1000,
    dtype: Any = None,
    seed: int = 0,
    threads: int | None = None,
    options: Mapping[str, Any] | None = None,
) -> Path:
    """Fit each λ in falling order, with warm starts and an operating rank that grows to `rank`.

    lams: by default `steps` values, evenly spaced in log λ from λ_max to `min_ratio` of it.
        For a solver that does not shrink, the path runs over up to `steps` ranks instead.
    holdout: the share of entries that is left out of the fits, to measure the validation error.
    validation: a matrix of other entries to measure it on; then nothing is left out.
    keep: "all" keeps every fit in `fits`, and "best" only that one.
    """
    settings = Settings.checked(solver, options, tol, max_iter, dtype, seed, threads)
    recipe, entries = Recipe(center, scale, shrink), as_incomplete(x)
    rank, steps = checked_rank(rank, entries.shape), check_count("steps", steps)
    check_choice("keep", keep, ("all", "best"))
    if not check_number("min_ratio", min_ratio, below=1):
        raise InputError("min_ratio must be above 0; to end the path at 0, give lams")
    given = np.ravel(np.asarray([] if lams is None else lams, object))
    penalties = [settings.checked_lam("completion", lam) or 0.0 for lam in given]
    settings.checked_lam("completion", None)
    with kernel_threads.use(settings.threads, entries.nnz * TYPICAL_RANK):
        train, held = _split(entries, validation, holdout, settings.seed)
        scaling = fit_scaling(train, recipe)
        space = Workspace(scaling.apply(train))
        stops = _stops(space, settings, penalties, rank, steps, min_ratio)
        fits: list[Fit] = []
        rows, outcomes, lowest = [], [], np.inf
        for solution, seconds, error in walk(space, settings, stops, scaling, held):
            fit = Fit(solution, scaling, entries._axes, settings.solver.name)
            fit._pattern = entries._pattern
            if error is None or error < lowest:
                best, lowest = fit, np.inf if error is None else error
            fits = [*fits, fit] if keep == "all" else [best]
            outcomes.append(replace(solution, svd=SVD.zero((0, 0))))
            rows.append(_row(fit, rmse(train, solution, scaling), error, seconds))
    warn_if_unfinished(outcomes, settings)
    import pandas as pd

    return Path(pd.DataFrame(rows), fits, best)


def _stops(
    space: Workspace,
    settings: Settings,
    lams: list[float],
    rank: int | None,
    steps: int,
    min_ratio: float,
) -> list[tuple[float, int | None]]:
    """Return the λ and the cap on the rank of each model."""
    if not settings.solver.shrinks:
        ranks = np.linspace(1, rank or min(steps, *space.x.shape), steps).round().astype(int)
        return [(0.0, int(cap)) for cap in np.unique(ranks)]
    lams = lams or list(rough_lambda_max(space) * np.geomspace(1, min_ratio, steps))
    return [(float(lam), rank) for lam in sorted(lams, reverse=True)]


def _row(
    fit: Fit, train_rmse: float, validation_rmse: float | None, seconds: float
) -> dict[str, Any]:
    row = {
        "lam": fit.lam,
        "rank": fit.rank,
        "train_rmse": train_rmse,
        "validation_rmse": validation_rmse,
        "seconds": seconds,
        "iterations": len(fit._solution.history),
        "objective": fit.objective,
        "converged": fit.converged,
    }
    return {name: value for name, value in row.items() if value is not None}


def _split(
    entries: Incomplete, validation: Any, holdout: float, seed: int
) -> tuple[Observed, Observed | None]:
    train = Observed(entries._csr)
    if validation is not None:
        other = as_incomplete(validation)
        rows, cols = entries._axes.match(other._axes)
        warn_unseen(rows, cols, outcome="their entries are left out of the validation error")
        held = Observed(other._moved(rows, cols, entries.shape))
    elif check_number("holdout", holdout, below=1):
        train, held = train.split(holdout, seed)
    else:
        return train, None
    if not held.nnz:
        raise InputError("there is no entry to validate on; raise holdout, or set it to 0")
    return train, held
