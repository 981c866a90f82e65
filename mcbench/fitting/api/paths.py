"""`path`: a sequence of fits, from strong regularisation to weak."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path as FilePath
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import progress
from ...errors import InputError, check_choice, check_count, check_number
from ...kernels import threads as kernel_threads
from ...matrix.biscale import fit_scaling
from ...matrix.factors import SVD
from ...matrix.frames.empty_columns import warn_of_empty_columns
from ...matrix.incomplete import Incomplete, as_incomplete, moved, pattern_of
from ...matrix.labels import warn_unseen
from ...matrix.masked import laid_out
from ...matrix.observed import Observed
from ...matrix.scaling import Recipe, Scaling
from ...objectives.completion import OBJECTIVE as COMPLETION
from ...streams import Stream
from ..model.estimate import Parts
from ..model.fit import Fit
from ..model.low_rank import LowRank
from ..options import FitOptions, Rank, documents_options
from ..solving.continuation import rmse, walk
from ..solving.solve import Solution, warn_if_unfinished
from ..solving.workspace import Workspace
from .completion import TYPICAL_RANK

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = "lam rank train_rmse validation_rmse seconds iterations objective converged"


@dataclass(frozen=True, repr=False)
class Path:
    """`table` has a row for each model; `best` has the least validation error, or is the last."""

    table: "pd.DataFrame"
    fits: list[Fit]
    best: Fit

    def plot(self, file: str | os.PathLike[str] | None = None) -> Any:
        """Return an Altair chart of the errors.

        file: where to write the chart too, as HTML, SVG, PNG or PDF.
        """
        from ...charts import path_chart, save_chart

        chart = path_chart(self.table)
        if file is not None:
            save_chart(chart.to_dict(), FilePath(file).expanduser())
        return chart

    def __repr__(self) -> str:
        return self.table.to_string()


@documents_options
def path(
    x: Any,
    lams: Sequence[float] | None = None,
    rank: Rank = None,
    solver: str = FitOptions.solver,
    center: str | None = None,
    scale: str | None = None,
    *,
    steps: int = 20,
    min_ratio: float = 0.1,
    holdout: float = 0.1,
    validation: Any = None,
    keep: str = "all",
    shrink: float = FitOptions.shrink,
    tol: float = FitOptions.tol,
    max_iter: int = FitOptions.max_iter,
    dtype: Any = None,
    seed: int = FitOptions.seed,
    threads: int | None = None,
    options: Mapping[str, Any] | None = None,
) -> Path:
    """Fit each λ in falling order, with warm starts and an operating rank that grows to `rank`.

    x: an `Incomplete`, an array or DataFrame with NaN, a masked array or a sparse matrix.
    lams: the values of λ. By default they are evenly spaced in log λ, from λ_max down.
    steps: how many values that is. For a solver that does not shrink, the path runs over up to
        this many ranks instead.
    min_ratio: the last of those values, as a share of λ_max.
    rank: the most that a model's rank may be. By default it grows as needed.
    holdout: the share of entries that is left out of the fits, to measure the validation error.
    validation: a matrix of other entries to measure it on; then nothing is left out.
    keep: "all" keeps every fit in `fits`, and "best" only that one.
    """
    settings = FitOptions.among(locals())
    recipe = Recipe(center, scale, shrink)
    with kernel_threads.use(settings.threads):
        entries = as_incomplete(x)
    limit, steps = settings.rank_limit(entries.shape), check_count("steps", steps)
    check_choice("keep", keep, ("all", "best"))
    if not check_number("min_ratio", min_ratio, below=1):
        raise InputError("min_ratio must be above 0; to end the path at 0, give lams")
    given = np.ravel(np.asarray([] if lams is None else lams, object))
    penalties = [settings.checked_lam(COMPLETION, lam) or 0.0 for lam in given]
    settings.checked_lam(COMPLETION, None)
    warn_of_empty_columns(entries.axes.cols)
    with kernel_threads.use(settings.threads, entries.nnz * TYPICAL_RANK), progress.shown():
        train, held = _split(entries, validation, holdout, settings.seed)
        scaling = fit_scaling(train, recipe)
        space = Workspace(scaling.apply(train))
        stops = _stops(space, settings, penalties, limit, steps, min_ratio)
        fits: list[Fit] = []
        rows, outcomes, lowest = [], [], np.inf
        for solution, seconds, error in walk(space, settings, stops, scaling, held):
            estimate = LowRank(solution, solution.svd.d, COMPLETION, settings.plugin.name)
            fit = Fit(Parts(estimate, scaling, entries.axes, pattern_of(entries)))
            if error is None or error < lowest:
                best, lowest = fit, np.inf if error is None else error
            fits = [*fits, fit] if keep == "all" else [best]
            outcomes.append(replace(solution, svd=SVD.zero((0, 0))))
            errors = _train_rmse(train, solution, scaling), error
            ending = len(solution.history), fit.objective, fit.converged
            rows.append((fit.lam, fit.rank, *errors, seconds, *ending))
    warn_if_unfinished(outcomes, settings)
    import pandas as pd

    table = pd.DataFrame(rows, columns=_COLUMNS.split())
    return Path(table.drop(columns=["validation_rmse"] * (held is None)), fits, best)


def _train_rmse(train: Observed, solution: Solution, scaling: Scaling) -> float:
    if scaling.recipe.scale == "both":  # only then is the error not on the objective's scale
        return rmse(train, solution.svd, scaling)
    return math.sqrt(solution.squared_error / train.nnz)


def _stops(
    space: Workspace,
    settings: FitOptions,
    lams: list[float],
    rank: int | None,
    steps: int,
    min_ratio: float,
) -> list[tuple[float, int | None]]:
    """Return the λ and the cap on the rank of each model."""
    if not settings.plugin.shrinks:
        ranks = np.linspace(1, rank or min(steps, *space.x.shape), steps).round().astype(int)
        return [(0.0, int(cap)) for cap in np.unique(ranks)]
    lams = lams or list(space.rough_lambda_max() * np.geomspace(1, min_ratio, steps))
    return [(float(lam), rank) for lam in sorted(lams, reverse=True)]


def _split(
    entries: Incomplete, validation: Any, holdout: float, seed: int
) -> tuple[Observed, Observed | None]:
    train = laid_out(entries.cells)
    if validation is not None:
        other = as_incomplete(validation)
        rows, cols = entries.axes.match(other.axes)
        warn_unseen(rows, cols, outcome="their entries are left out of the validation error")
        held = Observed(moved(other.csr, rows, cols, entries.shape))
    elif check_number("holdout", holdout, below=1):
        train, held = train.split(holdout, seed, Stream.OWN_HOLDOUT)
    else:
        return train, None
    if not held.nnz:
        raise InputError("there is no entry to validate on; raise holdout, or set it to 0")
    return train, held
