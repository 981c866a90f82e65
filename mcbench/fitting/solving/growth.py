"""The option `grow`: any solver starts at rank 1, and gets a column more whenever it stalls.

From a start of the full rank, the columns that should find an ill-conditioned matrix's small
singular values fit the sampling error of its large ones instead. One column at a time, each is
fitted to a residual from which the larger values have gone. See Mishra and Sepulchre, "R3MC: A
Riemannian three-factor algorithm for low-rank matrix completion" (2014), on rank updates.

The loss here is ‖P_Ω(X − M)‖² + 2λ‖M‖*, which is twice the objective.
"""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...kernels.dense import gram
from ...matrix.base import Operator
from ...matrix.factors import SVD, Factors
from ...matrix.spectrum import Outside
from ...operations.krylov import partial_svd
from .problem import Problem

# A rank is done when the later half of its iterations gains less than this share of the loss. To
# wait longer hardly helps an ill-conditioned matrix, and overfits a well-conditioned one.
_SMALL_GAIN = 0.1
# An iteration that moves the loss by less than this share has converged at its rank.
_NO_GAIN = 1e-4
# A residual within this many rounding errors of each entry is an exact fit.
_ROUNDING_ERRORS = 16
_PROBES = 16  # random vectors, which give a line's norm to within a fifth
_ROUNDS = 8  # of Lanczos for a new column, which the solver then refines


def with_growing_rank(
    iterate: Callable[[Problem], Iterator[Any]], problem: Problem
) -> Iterator[Any]:
    """Yield a solver's iterates at rising ranks, up to the problem's. Each begins at the last."""
    clock = _ReportedTime(problem._on_seconds)
    problem._on_seconds = clock.report
    if problem._warm is not None:
        stage = _stage(problem, problem._warm, len(problem._warm.d))
    elif problem.rank > 1:
        stage = _next_stage(problem, SVD.zero(problem.shape), 0)
    else:
        stage = problem
    count = 0
    while stage.rank < problem.rank:
        best, yields = yield from _until_stalled(iterate, stage, clock)
        if yields and _is_exact(stage, _loss(stage, best)):  # the solver has ended there
            return
        count += yields
        stage = _next_stage(problem, SVD.of(*best).trimmed(), stage.rank)
        stage.budget = max(problem.budget - count, 1)
    for yielded in iterate(stage):
        clock.settle()
        yield yielded


class _ReportedTime:
    """Adds the time that a solver reports for an iterate that is held back to the next one's."""

    def __init__(self, pass_on: Callable[[float], None]) -> None:
        self._pass_on, self._carried, self._last = pass_on, 0.0, 0.0

    def report(self, seconds: float) -> None:
        self._last = self._carried + seconds
        self._pass_on(self._last)

    def carry(self) -> None:
        self._carried = self._last

    def settle(self) -> None:
        self._carried = self._last = 0.0


def _until_stalled(
    iterate: Callable[[Problem], Iterator[Any]], stage: Problem, clock: _ReportedTime
) -> Generator[Any, None, tuple[Factors, int]]:
    """Yield the iterates at one rank. Return the best of them, and how many were yielded.

    The one that stalls is held back, since the driver could take its small change for convergence.
    """
    best, count = stage.start, 0
    before = _loss(stage, best)
    lows = [before]  # the least loss so far, at the start and after each iteration
    for yielded in iterate(stage):
        if _are_factors(yielded, stage.shape):
            # A copy, because a solver may overwrite its arrays.
            estimate = Factors(*(np.array(side, stage.dtype, order="C") for side in yielded))
            loss = _loss(stage, estimate)
            if loss < lows[-1]:
                best = estimate
            lows.append(min(lows[-1], loss))
            has_stalled = abs(before - loss) <= _NO_GAIN * loss or _is_levelling_off(lows)
            if count and has_stalled and np.isfinite(loss) and not _is_exact(stage, lows[-1]):
                clock.carry()
                break
            before = loss
        count += 1
        clock.settle()
        yield yielded
    return best, count


def _is_levelling_off(lows: list[float]) -> bool:
    """Say whether the later half of the iterations gained little, and under half of the earlier's.

    Halves suit a solver of any speed. The second test spares a slow one that is still under way.
    """
    first, middle, last = lows[0], lows[(len(lows) - 1) // 2], lows[-1]
    return middle - last <= min(_SMALL_GAIN * middle, (first - middle) / 2)


def _are_factors(yielded: Any, shape: tuple[int, int]) -> bool:
    """Say whether the kernels can take it. If not, the driver tells the user what is wrong."""
    if not (isinstance(yielded, tuple) and len(yielded) == 2):
        return False
    a, b = np.asarray(yielded[0]), np.asarray(yielded[1])
    fits = a.ndim == 2 and len(a) == shape[0] and b.shape == (shape[1], a.shape[1])
    return fits and a.dtype.kind == b.dtype.kind == "f"


def _loss(problem: Problem, estimate: Factors) -> float:
    if not estimate.a.shape[1]:
        return problem.matrix.energy
    error = problem.matrix.squared_error(*estimate)
    if not problem.lam:
        return error
    return error + 2 * problem.lam * float(SVD.of(*estimate).d.sum())


def _is_exact(problem: Problem, loss: float) -> bool:
    rounding = _ROUNDING_ERRORS * float(np.finfo(problem.dtype).eps)
    return loss <= rounding**2 * problem.matrix.energy


def _stage(problem: Problem, start: SVD, rank: int) -> Problem:
    """Return the problem at a lower rank. It fills any columns that the start lacks."""
    warm = start if len(start.d) else None
    stage = replace(problem, rank=min(rank, problem.rank), _warm=warm)
    stage.rng = problem.rng
    return stage


def _next_stage(problem: Problem, estimate: SVD, rank: int) -> Problem:
    """Return the problem with a column more, or with all of them if no one column helps."""
    wider = _with_new_column(problem, estimate)
    if wider is None:
        stage = _stage(problem, estimate, problem.rank)
    else:
        stage = _stage(problem, wider, max(rank + 1, len(wider.d)))
    stage._is_settled = False
    return stage


def _with_new_column(problem: Problem, estimate: SVD) -> SVD | None:
    """Add the t u vᵀ of least loss, for the residual's leading u and v, if that lowers the loss.

    With R the residual, the loss changes by t² ‖P_Ω(uvᵀ)‖² − 2t (uᵀR v − λ).
    """
    x, (m, n) = problem.matrix, problem.shape
    old_u, d, old_v = (part.astype(problem.dtype) for part in estimate)
    a = old_u * d
    residual = x.residual(a, old_v) if len(d) else x
    error = x.squared_error(a, old_v) if len(d) else x.energy
    if not error:
        return None
    outside = Outside(_equilibrated(residual, problem), old_u, old_v)
    guess = problem.rng.standard_normal((n, 1), problem.dtype)
    u, _, v = partial_svd(outside, guess, _ROUNDS).leading(1)
    slope = gram(u, residual @ v).item()
    if abs(slope) <= problem.lam:
        return None

    def widened(t: float) -> Factors:
        return Factors(np.hstack([a, t * u]), np.hstack([old_v, v]))

    trial = slope * m * n / x.nnz  # the best t if the entries were spread evenly
    bend = (x.squared_error(*widened(trial)) - error + 2 * trial * slope) / trial**2
    bend = max(bend, slope**2 / error)  # by Cauchy–Schwarz; only rounding could break it
    return SVD.of(*widened((slope - math.copysign(problem.lam, slope)) / bend)).trimmed()


class _Weighted(Operator):
    """diag(rows) R diag(cols), for weights that are given as columns."""

    def __init__(self, base: Operator, rows: np.ndarray, cols: np.ndarray) -> None:
        self.base, self.rows, self.cols, self.shape = base, rows, cols, base.shape

    def __matmul__(self, b: np.ndarray) -> np.ndarray:
        return self.rows * (self.base @ (self.cols * b))

    @property
    def T(self) -> "_Weighted":
        return _Weighted(self.base.T, self.cols, self.rows)


def _equilibrated(residual: Operator, problem: Problem) -> Operator:
    """Divide each row and column by √(its squared norm + the mean of those).

    A thin residual's own leading vectors sit on its few heaviest lines, and a column that starts
    there stays there. These weights are those of regularised spectral clustering, with squared
    norms for degrees.
    """

    def weights(side: Operator) -> np.ndarray:
        probes = problem.rng.standard_normal((side.shape[1], _PROBES), problem.dtype)
        squares = np.square(side @ probes, dtype=np.float64).mean(axis=1, keepdims=True)
        return ((squares + squares.mean()) ** -0.5).astype(problem.dtype)

    return _Weighted(residual, weights(residual), weights(residual.T))
