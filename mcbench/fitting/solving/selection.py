"""Chooses λ, the rank or both, by the error on held-out entries."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...matrix import moments
from ...matrix.base import Entries
from ...matrix.factors import SVD
from ...matrix.observed import Observed
from ...matrix.scaling import Recipe
from ...streams import Stream, generator
from ..options import FitOptions
from .continuation import growing_ranks
from .held_out import LEAST_HELD_OUT, PATH_RATIO, HeldOut, Trial
from .limited_search import LimitedSearch
from .solve import roomier
from .workspace import Workspace

_LONG_RATIO, _LEAST_LAM = 0.5, 1e-6  # the last is a share of λ_max
_PATIENCE = 2
_PLATEAU = 1e-3  # a model of higher rank must lower the error by this share to count as better
_LEVELS = 2  # singular values that may stand far above the signal: of a mean, or of outliers
_FEW_ENTRIES = 5000
_MANY_HELD_OUT = 2000  # with these, one clear rise in the error is no accident
# Entries times rank, up to which a convex optimum is cheap: its whole search takes about a second.
_CHEAP_WORK = 50_000_000
_LEAST_CHEAP_RANK = 64  # an optimum that predicts best has a higher rank, unless the matrix is thin
# With this many lines for each line of the short side, the short side's factor adds only a fiftieth
# to the error that the long side's makes. And a tenth of these entries measures the error well.
_SAMPLE_ASPECT, _SAMPLE_ENTRIES = 50, 500_000


@dataclass(frozen=True)
class Selection:
    """What a fit chose for itself, and why. `tried` holds λ, rank and held-out RMSE."""

    reason: str
    holdout_rmse: float | None = None
    tried: list[tuple[float, int, float]] = field(default_factory=list, repr=False)


class Choice(NamedTuple):
    """What to fit to all the entries. `is_limited` says that the rank is meant to bind."""

    lam: float
    rank: int | None
    warm: SVD | None
    selection: Selection
    is_limited: bool = False


class _Walk:
    """Fits along a path, and keeps the best model until later ones have stopped being better."""

    def __init__(self, data: HeldOut, rank: int | None) -> None:
        self.data, self.tried, self.space, self.rank = data, data.tried, data.space, rank
        self.worse = 0
        self.best: Trial
        self.last: Trial

    def follow(self, stops: Iterable[tuple[float, int | None]], until_bound: bool = False) -> None:
        for lam, cap in stops:
            self._add(self.data.solve(lam, cap, self.last.svd if self.tried else None))
            if self.worse == _PATIENCE or (until_bound and self.last.binds):
                break

    def _add(self, trial: Trial) -> None:
        if len(self.tried) == 1:
            self.best = self.last = trial
            return
        is_full = trial.rank == min(self.rank or math.inf, *self.space.x.shape)
        is_full = is_full or not trial.lam
        gained, has_many = trial.rank - self.best.rank, self.data.typical.nnz >= _MANY_HELD_OUT
        has_risen = trial.error > self.last.error * (1 + _PLATEAU)
        plateau, self.last = _PLATEAU / (5 if has_many else 1), trial
        if trial.error < self.best.error * (1 - plateau * (gained > 0 or is_full)):
            self.best, self.worse = trial, 0
        elif has_risen and gained > _LEVELS and has_many:
            self.worse = _PATIENCE
        elif has_risen or is_full or gained > _LEVELS:
            self.worse += 1  # otherwise λ may have yet to come down to the signal

    def falling_lams(self, lam_max: float) -> Iterator[tuple[float, int | None]]:
        lam = lam_max
        while True:
            yield lam, self.rank
            if (lam := self._next_lam(lam)) <= lam_max * _LEAST_LAM:
                return

    def _next_lam(self, lam: float) -> float:
        """Hurry through a stretch in which the rank stays, as below a large mean or an outlier."""
        if len(self.tried) < 3 or not 0 < self.tried[-1][1] == self.tried[-3][1]:
            return lam * PATH_RATIO
        entering = self.data.next_value(self.last)
        is_flat = self.tried[-1][2] > (1 - _PLATEAU) * self.tried[-2][2]
        return min(
            lam * PATH_RATIO, max(entering * PATH_RATIO, lam * _LONG_RATIO ** (3 if is_flat else 1))
        )


def select(
    x: Entries, recipe: Recipe, settings: FitOptions, lam: float | None, rank: int | None
) -> Choice:
    """Choose λ if it is None, and otherwise, for λ = 0, the rank."""
    may_limit = lam is None and rank is None and not settings.is_unlimited
    cheap_rank = _CHEAP_WORK // x.nnz
    is_costly = may_limit and cheap_rank < min(_LEAST_CHEAP_RANK, *x.shape)
    sample = _sample(x, settings.seed) if is_costly else x
    holdout = 0.2 if x.nnz < _FEW_ENTRIES else 0.1
    train, held = sample.split(holdout, settings.seed, Stream.OWN_HOLDOUT)
    if min(train.nnz, held.nnz) < LEAST_HELD_OUT:
        return _without_holding_out(x, recipe, lam, rank)
    data, share = HeldOut(train, held, recipe, settings), train.nnz / x.nnz
    del train
    if lam is not None:
        walk = _Walk(data, rank)
        walk.follow((0.0, cap) for cap in growing_ranks(min(x.shape)))
        selection = _record(data, walk.best, "the rank", walk.worse == _PATIENCE)
        return Choice(lam, walk.best.limit, walk.best.svd, selection)

    lam_max = data.space.rough_lambda_max()
    if is_costly:
        start = data.solve(lam_max, min(roomier(0), *x.shape), None)
    else:
        is_capped = may_limit and cheap_rank < min(x.shape)
        walk = _Walk(data, cheap_rank if is_capped else rank)
        walk.follow(walk.falling_lams(lam_max), until_bound=is_capped)
        if not is_capped or walk.worse == _PATIENCE or not walk.last.binds:
            selection = _record(data, walk.best, "λ", walk.worse == _PATIENCE)
            return Choice(_for_all(walk.best, share), rank, walk.best.svd, selection)
        start = walk.last
    best = LimitedSearch(data, start, lam_max * _LEAST_LAM).run()
    selection = _record(data, best, "λ and the limit on the rank", True)
    if sample is x:
        return Choice(_for_all(best, share), best.limit, best.svd, selection, is_limited=True)
    lines = f"{max(sample.shape):,} of the {('rows', 'columns')[int(np.argmax(x.shape))]}"
    selection = replace(selection, reason=f"in a sample of {lines}, {selection.reason}")
    return Choice(_for_all(best, share), best.limit, None, selection, is_limited=True)


def _sample(x: Entries, seed: int) -> Entries:
    """Return enough lines of a long, narrow matrix to choose on. Of any other, return all."""
    long, axis = max(x.shape), int(np.argmax(x.shape))
    size = max(_SAMPLE_ASPECT * min(x.shape), _SAMPLE_ENTRIES * long // x.nnz)
    if 2 * size > long or not isinstance(x, Observed):
        return x
    return x.lines(
        axis, np.sort(generator(seed, Stream.SAMPLED_LINES).choice(long, size, replace=False))
    )


def _for_all(best: Trial, share: float) -> float:
    """Return the λ for all the entries, from the best one for this share of them.

    λ must outweigh the noise, whose spectral norm grows as the root of the entries.
    """
    return float(best.lam / (math.sqrt(share) if best.rank else share))


def _record(data: HeldOut, best: Trial, chosen: str, has_levelled: bool) -> Selection:
    reason = (
        f"{chosen} had the lowest error on {data.typical.nnz:,} held-out entries, among "
        f"{len(data.tried)} values tried until "
        + ("the error stopped falling" if has_levelled else "the path ended")
    )
    if outliers := data.held.nnz - data.typical.nnz:
        reason += f" (outliers left out: {outliers:,})"
    return Selection(reason, data.whole_error(best), data.tried)


def _without_holding_out(x: Entries, recipe: Recipe, lam: float | None, rank: int | None) -> Choice:
    if lam is not None:
        return Choice(lam, 1, None, Selection("too few entries to hold any out, so the rank is 1"))
    lam = Workspace(moments.estimate(x, recipe).apply(x)).rough_lambda_max() / 100
    selection = Selection("too few entries to hold any out, so λ is λ_max / 100")
    return Choice(lam, rank, None, selection)
