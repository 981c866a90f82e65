"""Fits rough models to some of the entries, and scores them on the others."""

import math
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ... import progress
from ...matrix import moments
from ...matrix.base import Entries, seen_shares
from ...matrix.factors import SVD, Factors
from ...matrix.scaling import Recipe
from ...matrix.spectrum import top_singular, unexplained
from ..options import FitOptions
from .continuation import rmse
from .driver import Run
from .optimality import variation
from .solve import Solution, solve
from .workspace import Workspace

LEAST_HELD_OUT = 3
PATH_RATIO = 0.8  # of each λ to the one before, on the convex path
_LEAST_TOL, _MOST_TOL, _NOISE_TOL = 1e-5, 6e-4, 1e-4
LEAST_GAIN = 2e-4  # of the error; less is not worth a further fit, nor a higher rank
_DECIDED = 0.2  # of the distance to a rival's error: a move that is unlikely to add up to it
_LEAST_LAM = 1e-6  # of λ_max
_MOST_ITERATIONS = 200
_OUTLIER = 8.0  # times the root mean square of the training entries


class Trial(NamedTuple):
    lam: float
    svd: SVD
    limit: int  # the operating rank
    binds: bool
    error: float

    @property
    def rank(self) -> int:
        return len(self.svd.d)


class Cut(NamedTuple):
    rank: int
    gain: float  # the share of the error that it promises to save


class HeldOut:
    """The training entries, the held-out ones, and the λ, rank and error of each trial so far."""

    def __init__(self, train: Entries, held: Entries, recipe: Recipe, settings: FitOptions) -> None:
        self.scaling = moments.estimate(train, recipe)
        self.space = Workspace(self.scaling.apply(train))
        train.release()
        self.held, self.typical = held, self._without_outliers(held)
        self.tried: list[tuple[float, int, float]] = []
        self._settings = replace(settings, max_iter=_MOST_ITERATIONS, trace=False)
        self._sketching = FitOptions(
            dtype=settings.dtype, seed=settings.seed, threads=settings.threads
        )
        self._last: Solution | None = None

    @cached_property
    def lam_max(self) -> float:
        return self.space.rough_lambda_max()

    @property
    def least_lam(self) -> float:
        return _LEAST_LAM * self.lam_max

    def solve(self, lam: float, cap: int | None, warm: SVD | None) -> Trial:
        """Try the solution for a λ, with an operating rank that grows to `cap` as needed."""
        settings = replace(self._settings, tol=self._tolerance())
        with self._stage(lam):
            found = self._last = solve(
                self.space, settings, lam, cap, warm, grows=True, is_rough=True
            )
        return self._scored(lam, found.svd, found.operating_rank, found.binds)

    def sketch(self, lam: float, limit: int, warm: SVD, rival: Trial) -> Trial:
        """Try a λ and a limit on the rank, for only as long as it takes to compare with the rival.

        Where a limit binds, the weakest directions turn for many iterations and the error stays.
        The default solver is used, as no other's error settles so soon.
        """
        run = Run(self.space, self._sketching, lam, limit, warm)
        errors: list[float] = []
        to_beat = self._standard_error(rival.svd.factors())
        with self._stage(lam):
            while len(errors) < _MOST_ITERATIONS and not _has_settled(errors, to_beat):
                run.step()
                progress.report(lam, limit, len(run.history), run.change)
                errors.append(self._standard_error(run.factors()))
        svd = run.finish()
        return self._scored(lam, svd, limit, len(svd.d) == limit)

    def _stage(self, lam: float) -> AbstractContextManager[None]:
        return progress.stage(f"choosing {'λ' if lam else 'the rank'}, model {len(self.tried) + 1}")

    def _scored(self, lam: float, svd: SVD, limit: int, binds: bool) -> Trial:
        trial = Trial(lam, svd, limit, binds, rmse(self.typical, svd, self.scaling))
        self.tried.append((lam, trial.rank, trial.error))
        return trial

    def _standard_error(self, estimate: Factors) -> float:
        return math.sqrt(self._standardised.squared_error(*estimate) / self.typical.nnz)

    def whole_error(self, trial: Trial) -> float:
        """Return the error on all the held-out entries, outliers included."""
        if self.typical.nnz == self.held.nnz:
            return trial.error
        return rmse(self.held, trial.svd, self.scaling)

    def next_value(self, trial: Trial) -> float:
        """Return about the λ below which a direction that the model lacks would enter it."""
        return top_singular(unexplained(self.space.x, trial.svd), 0.05, rounds=4).value

    def best_cut(self, trial: Trial) -> Cut:
        """Return the leading triplets that predict best, without fitting again.

        With R the held-out residual, to drop the triplet d u vᵀ adds 2 d uᵀR v + d² ‖P(uvᵀ)‖² to
        the squared error. The triplets are nearly orthogonal on the held-out cells, so these add.
        """
        (u, d, v), x = trial.svd, self._standardised
        slopes = np.einsum("ik,ik->k", u, x.residual_product(u * d, v))
        seen = seen_shares(x, u, v)
        kept = np.cumsum(2 * d * slopes + d**2 * seen)
        squares = x.squared_error(u * d, v)
        gain = (kept.max() - kept[-1]) / squares / 2 if squares else 0.0
        return Cut(int(np.argmax(kept)) + 1, float(gain))

    @cached_property
    def _standardised(self) -> Entries:
        return self.scaling.apply(self.typical)

    def _tolerance(self) -> float:
        """The search needs only to rank the models, so a change far below the noise will do."""
        least = max(self._settings.tol, _LEAST_TOL)  # `tol=0` is meant for the final fit
        if self._last is None or not self._last.lam:
            return least
        x, last, d = self.space.x, self._last, self._last.svd.d
        noise = last.squared_error * math.prod(x.shape) / x.nnz
        return max(min(_NOISE_TOL * noise / max(variation(d) or d @ d, 1e-300), _MOST_TOL), least)

    def _without_outliers(self, held: Entries) -> Entries:
        """No model predicts a wild value, and its error alone would decide between them."""
        limit = _OUTLIER * math.sqrt(self.space.x.energy / self.space.x.nnz)
        typical = held.within(limit, self.scaling.rows.affine, self.scaling.cols.affine)
        return typical if typical.nnz >= max(held.nnz / 2, LEAST_HELD_OUT) else held


def _has_settled(errors: list[float], to_beat: float) -> bool:
    """Say whether the last two iterations moved the error too little to change the comparison."""
    if len(errors) < 3:
        return False
    moved = abs(errors[-1] - errors[-2]) + abs(errors[-2] - errors[-3])
    return moved <= max(LEAST_GAIN * errors[-1], _DECIDED * abs(errors[-1] - to_beat))
