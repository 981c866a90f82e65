"""Chooses λ, or the rank where λ = 0, by the error on held-out entries."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from ...matrix import moments
from ...matrix.base import Entries
from ...matrix.factors import SVD
from ...matrix.scaling import Recipe, Scaling
from ...matrix.spectrum import Outside, top_singular
from ...streams import Stream
from ..options import FitOptions
from .continuation import growing_ranks, rmse, walk
from .optimality import variation
from .solve import Solution
from .workspace import Workspace

_LAM_RATIO, _LONG_RATIO, _LEAST_LAM = 0.8, 0.5, 1e-6  # the last is a share of λ_max
_PATIENCE = 2
_PLATEAU = 1e-3  # a model of higher rank must lower the error by this share to count as better
_LEVELS = 2  # singular values that may stand far above the signal: of a mean, or of outliers
_FEW_ENTRIES, _LEAST_HELD_OUT = 5000, 3
_MANY_HELD_OUT = 2000  # with these, one clear rise in the error is no accident
_LEAST_TOL, _MOST_TOL, _NOISE_TOL = 1e-5, 6e-4, 1e-4
_OUTLIER = 8.0  # times the root mean square of the training entries


@dataclass(frozen=True)
class Selection:
    """What a fit chose for itself, and why. `tried` holds λ, rank and held-out RMSE."""

    reason: str
    holdout_rmse: float | None = None
    tried: list[tuple[float, int, float]] = field(default_factory=list, repr=False)


class _Search:
    """Keeps the best model so far, and says when later ones have stopped being better."""

    def __init__(self, space: Workspace, rank: int | None, held_out: int, tol: float) -> None:
        self.space, self.rank, self.held_out = space, rank, held_out
        self.least_tol = max(tol, _LEAST_TOL)  # `tol=0` is meant for the final fit
        self.tried: list[tuple[float, int, float]] = []
        self.lowest, self.worse = math.inf, 0
        self.best: Solution
        self.last: Solution

    def add(self, model: Solution, error: float) -> None:
        rank, self.last = len(model.svd.d), model
        is_full = rank == min(self.rank or math.inf, *self.space.x.shape) or not model.lam
        gained = rank - len(self.best.svd.d) if self.tried else 0
        has_risen = bool(self.tried) and error > self.tried[-1][2] * (1 + _PLATEAU)
        self.tried.append((model.lam, rank, error))
        plateau = _PLATEAU / (5 if self.held_out >= _MANY_HELD_OUT else 1)
        if error < self.lowest * (1 - plateau * (gained > 0 or is_full)):
            self.best, self.lowest, self.worse = model, error, 0
        elif has_risen and gained > _LEVELS and self.held_out >= _MANY_HELD_OUT:
            self.worse = _PATIENCE
        elif has_risen or is_full or gained > _LEVELS:
            self.worse += 1  # otherwise λ may have yet to come down to the signal

    def tolerance(self) -> float:
        """The search needs only to rank the models, so a change far below the noise will do."""
        if not self.tried or not self.last.lam:
            return self.least_tol
        x, d = self.space.x, self.last.svd.d
        noise = 2 * (self.last.objective - self.last.lam * d.sum()) * math.prod(x.shape) / x.nnz
        return max(
            min(_NOISE_TOL * noise / max(variation(d) or d @ d, 1e-300), _MOST_TOL), self.least_tol
        )

    def falling_lams(self) -> Iterator[tuple[float, int | None]]:
        lam = self.space.rough_lambda_max()
        least = lam * _LEAST_LAM
        while True:
            yield lam, self.rank
            if (lam := self._next_lam(lam)) <= least:
                return

    def _next_lam(self, lam: float) -> float:
        """Hurry through a stretch in which the rank stays, as below a large mean or an outlier."""
        if len(self.tried) < 3 or not 0 < self.tried[-1][1] == self.tried[-3][1]:
            return lam * _LAM_RATIO
        u, _, v = estimate = self.last.svd
        outside = Outside(self.space.x.residual(*estimate.factors()), u, v)
        entering = top_singular(outside, 0.05, rounds=4).value
        is_flat = self.tried[-1][2] > (1 - _PLATEAU) * self.tried[-2][2]
        return min(
            lam * _LAM_RATIO, max(entering * _LAM_RATIO, lam * _LONG_RATIO ** (3 if is_flat else 1))
        )


def select(
    x: Entries, recipe: Recipe, settings: FitOptions, lam: float | None, rank: int | None
) -> tuple[float, int | None, SVD | None, Selection]:
    """Return λ, the rank, a warm start for all the entries, and the record of the choice."""
    train, held = x.split(0.2 if x.nnz < _FEW_ENTRIES else 0.1, settings.seed, Stream.OWN_HOLDOUT)
    if min(train.nnz, held.nnz) < _LEAST_HELD_OUT:
        if lam is not None:
            return lam, 1, None, Selection("too few entries to hold any out, so the rank is 1")
        lam = Workspace(moments.estimate(x, recipe).apply(x)).rough_lambda_max() / 100
        return lam, rank, None, Selection("too few entries to hold any out, so λ is λ_max / 100")
    scaling, share = moments.estimate(train, recipe), train.nnz / x.nnz
    space = Workspace(scaling.apply(train))
    train.release()
    del train
    typical = _without_outliers(held, scaling, space.x)
    search = _Search(space, rank, typical.nnz, settings.tol)
    ranks = ((0.0, cap) for cap in growing_ranks(min(x.shape)))
    rough = replace(settings, max_iter=200, trace=False)
    stops = search.falling_lams() if lam is None else ranks
    for model, _, error in walk(space, rough, stops, scaling, typical, tolerance=search.tolerance):
        search.add(model, error or 0.0)
        if search.worse == _PATIENCE:
            break
    found, outliers = search.best, held.nnz - typical.nnz
    reason = (
        f"{'λ' if lam is None else 'the rank'} had the lowest error on {typical.nnz:,} held-out "
        f"entries, among {len(search.tried)} values tried until "
        + ("the error stopped falling" if search.worse == _PATIENCE else "the path ended")
        + f" (outliers left out: {outliers:,})" * bool(outliers)
    )
    if lam is None:
        # λ must outweigh the noise, whose spectral norm grows as the root of the entries.
        lam = found.lam / math.sqrt(share) if len(found.svd.d) else found.lam / share
    else:
        rank = found.operating_rank
    error = rmse(held, found, scaling) if outliers else search.lowest
    return float(lam), rank, found.svd, Selection(reason, error, search.tried)


def _without_outliers(held: Entries, scaling: Scaling, train: Entries) -> Entries:
    """No model predicts a wild value, and its error alone would decide between them."""
    limit = _OUTLIER * math.sqrt(train.energy / train.nnz)
    typical = held.within(limit, scaling.rows.affine, scaling.cols.affine)
    return typical if typical.nnz >= max(held.nnz / 2, _LEAST_HELD_OUT) else held
