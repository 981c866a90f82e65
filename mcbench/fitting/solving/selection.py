"""Chooses λ, or the rank where λ = 0, by the error on held-out entries."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ...matrix import moments
from ...matrix.base import Entries
from ...matrix.factors import SVD
from ...matrix.scaling import Recipe
from ..options import FitOptions
from .continuation import PathPoint, growing_ranks, rough_lambda_max, walk
from .workspace import Workspace

_LAM_RATIO, _LAM_STEPS = 0.8, 42  # down to 1e-4 of λ_max
_PATIENCE = 2
_FEW_ENTRIES, _LEAST_HELD_OUT = 5000, 3


@dataclass(frozen=True)
class Selection:
    """What a fit chose for itself, and why. `tried` holds λ, rank and held-out RMSE."""

    reason: str
    holdout_rmse: float | None = None
    tried: list[tuple[float, int, float]] = field(default_factory=list, repr=False)


def select(
    x: Entries, recipe: Recipe, settings: FitOptions, lam: float | None, rank: int | None
) -> tuple[float, int | None, SVD | None, Selection]:
    """Return λ, the rank, a warm start for all the entries, and the record of the choice."""
    train, held = x.split(0.2 if x.nnz < _FEW_ENTRIES else 0.1, settings.seed)
    if min(train.nnz, held.nnz) < _LEAST_HELD_OUT:
        if lam is not None:
            return lam, 1, None, Selection("too few entries to hold any out, so the rank is 1")
        lam = rough_lambda_max(Workspace(moments.estimate(x, recipe).apply(x))) / 100
        return lam, rank, None, Selection("too few entries to hold any out, so λ is λ_max / 100")
    scaling, share = moments.estimate(train, recipe), train.nnz / x.nnz
    space = Workspace(scaling.apply(train))
    train.release()
    del train
    stops: Iterator[tuple[float, int | None]]
    if lam is None:
        highest = rough_lambda_max(space)
        stops = ((highest * _LAM_RATIO**k, rank) for k in range(_LAM_STEPS))
    else:
        stops = ((lam, cap) for cap in growing_ranks(min(x.shape)))
    # The search needs only to rank the models, and `tol=0` is meant for the final fit.
    search = replace(settings, tol=max(settings.tol, 1e-5), max_iter=200, trace=False)
    best, tried, rose = _lowest_error(walk(space, search, stops, scaling, held))
    found, error = best.solution, best.validation_rmse
    reason = (
        f"{'λ' if lam is None else 'the rank'} had the lowest error on {held.nnz:,} held-out "
        f"entries, among {len(tried)} values tried until "
        + ("the error rose" if rose else "the path ended")
    )
    if lam is None:
        # λ must outweigh the noise, whose spectral norm grows as the root of the entries.
        lam = found.lam / np.sqrt(share) if len(found.svd.d) else found.lam / share
    else:
        rank = found.operating_rank
    return float(lam), rank, found.svd, Selection(reason, error, tried)


def _lowest_error(
    models: Iterator[PathPoint],
) -> tuple[PathPoint, list[tuple[float, int, float]], bool]:
    tried: list[tuple[float, int, float]] = []
    lowest, worse = np.inf, 0
    for model in models:
        error = model.validation_rmse or 0.0
        tried.append((model.solution.lam, len(model.solution.svd.d), error))
        if error < lowest:
            best, lowest, worse = model, error, 0
        elif (worse := worse + 1) == _PATIENCE:
            return best, tried, True
    return best, tried, False
