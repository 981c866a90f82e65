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

_LONG_RATIO = 0.5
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

    @property
    def has_levelled(self) -> bool:
        return self.worse == _PATIENCE

    def follow(self, stops: Iterable[tuple[float, int | None]], until_bound: bool = False) -> None:
        for lam, cap in stops:
            self._add(self.data.solve(lam, cap, self.last.svd if self.tried else None))
            if self.has_levelled or (until_bound and self.last.binds):
                break

    def _add(self, trial: Trial) -> None:
        if len(self.tried) == 1:
            self.best = self.last = trial
            return
        is_full = trial.rank == min(self.rank or math.inf, *self.space.x.shape)
        is_full = is_full or not trial.lam
        gained, has_many = trial.rank - self.best.rank, self.data.typical.nnz >= _MANY_HELD_OUT
        has_risen = trial.error > self.last.error * (1 + _PLATEAU)
        # Over a long step, rough fits gain a little just by catching up with their optimum.
        is_short_step = trial.lam >= _LONG_RATIO * self.last.lam
        plateau = _PLATEAU / 5 if has_many and is_short_step else _PLATEAU
        self.last = trial
        if trial.error < self.best.error * (1 - plateau * (gained > 0 or is_full)):
            self.best, self.worse = trial, 0
        elif has_risen and gained > _LEVELS and has_many:
            self.worse = _PATIENCE
        elif has_risen or is_full or gained > _LEVELS:
            self.worse += 1  # otherwise λ may have yet to come down to the signal

    def falling_lams(self) -> Iterator[tuple[float, int | None]]:
        lam = self.data.lam_max
        while True:
            yield lam, self.rank
            if (lam := self._next_lam(lam)) <= self.data.least_lam:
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
    cheap_rank = min(x.shape)  # the convex path is followed up to this rank
    if lam is None and rank is None and not settings.is_unlimited:
        cheap_rank = min(_CHEAP_WORK // x.nnz, cheap_rank)
    is_costly = cheap_rank < min(_LEAST_CHEAP_RANK, *x.shape)  # too low to be worth following
    sample = _sample(x, settings.seed) if is_costly else x
    holdout = 0.2 if x.nnz < _FEW_ENTRIES else 0.1
    train, held = sample.split(holdout, settings.seed, Stream.OWN_HOLDOUT)
    if min(train.nnz, held.nnz) < LEAST_HELD_OUT:
        return _without_holding_out(x, recipe, lam, rank)
    data, share = HeldOut(train, held, recipe, settings), train.nnz / x.nnz
    del train
    if lam is not None:
        return _rank_without_penalty(data)
    if is_costly:
        choice = _limited(data, None)
    elif cheap_rank < min(x.shape):
        choice = _convex_while_cheap(data, cheap_rank)
    else:
        choice = _convex(data, rank)
    # λ must outweigh the noise, whose spectral norm grows as the root of the entries.
    is_zero = choice.warm is None or not len(choice.warm.d)
    choice = choice._replace(lam=float(choice.lam / (share if is_zero else math.sqrt(share))))
    if sample is x:
        return choice
    lines = f"{max(sample.shape):,} of the {('rows', 'columns')[int(np.argmax(x.shape))]}"
    reason = f"in a sample of {lines}, {choice.selection.reason}"
    return choice._replace(warm=None, selection=replace(choice.selection, reason=reason))


def _rank_without_penalty(data: HeldOut) -> Choice:
    walk = _Walk(data, None)
    walk.follow((0.0, cap) for cap in growing_ranks(min(data.space.x.shape)))
    selection = _record(data, walk.best, "the rank", walk.has_levelled)
    return Choice(0.0, walk.best.limit, walk.best.svd, selection)


def _convex(data: HeldOut, rank: int | None) -> Choice:
    walk = _Walk(data, rank)
    walk.follow(walk.falling_lams())
    selection = _record(data, walk.best, "λ", walk.has_levelled)
    return Choice(walk.best.lam, rank, walk.best.svd, selection)


def _convex_while_cheap(data: HeldOut, cheap_rank: int) -> Choice:
    walk = _Walk(data, cheap_rank)
    walk.follow(walk.falling_lams(), until_bound=True)
    if walk.last.binds and not walk.has_levelled:
        return _limited(data, walk.last)
    selection = _record(data, walk.best, "λ", walk.has_levelled)
    return Choice(walk.best.lam, None, walk.best.svd, selection)


def _limited(data: HeldOut, start: Trial | None) -> Choice:
    start = start or data.solve(data.lam_max, min(roomier(0), *data.space.x.shape), None)
    search = LimitedSearch(data, start)
    best = search.run()
    selection = _record(data, best, "λ and the limit on the rank", search.has_levelled)
    return Choice(best.lam, best.limit, best.svd, selection, is_limited=True)


def _sample(x: Entries, seed: int) -> Entries:
    """Return enough lines of a long, narrow matrix to choose on. Of any other, return all."""
    long, axis = max(x.shape), int(np.argmax(x.shape))
    size = max(_SAMPLE_ASPECT * min(x.shape), _SAMPLE_ENTRIES * long // x.nnz)
    if 2 * size > long or not isinstance(x, Observed):
        return x
    lines = generator(seed, Stream.SAMPLED_LINES).choice(long, size, replace=False)
    return x.lines(axis, np.sort(lines))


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
