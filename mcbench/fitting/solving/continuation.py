"""Continuation: solves a falling sequence of λ, or a rising one of ranks, with warm starts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ... import progress
from ...kernels.clock import solving_time
from ...matrix.base import Entries
from ...matrix.factors import SVD
from ...matrix.scaling import Scaling
from ..options import FitOptions, checked_rank
from .driver import Step
from .margin import Margin
from .solve import Solution, roomier, solve, solve_at_rank
from .workspace import Workspace

_MOST_DOUBTS = 6  # a value that is still undecided after as many corrections is as good as tied


class PathPoint(NamedTuple):
    solution: Solution
    seconds: float
    validation_rmse: float | None


def rmse(x: Entries, svd: SVD, scaling: Scaling) -> float:
    """Return the error on x: on the original scale, unless one side has its own units."""
    estimate = svd.factors()
    if scaling.recipe.has_own_units:
        return math.sqrt(scaling.apply(x).squared_error(*estimate) / x.nnz)
    return scaling.rmse(x, estimate)


def growing_ranks(cap: int) -> Iterator[int]:
    rank = 1
    while rank < cap:
        yield rank
        rank += 1 + rank // 5
    yield cap


def walk(
    space: Workspace,
    settings: FitOptions,
    stops: Sequence[tuple[float, int | None]],
    scaling: Scaling,
    validation: Entries | None,
) -> Iterator[PathPoint]:
    """Yield a solution for each λ and rank cap, each started from the one before."""
    warm, margin = None, None
    for done, (lam, cap) in enumerate(stops):
        began = solving_time()
        with progress.stage("path", done, len(stops)):
            if settings.objective.is_convex(lam):
                solution, margin = _with_final_rank(space, settings, lam, cap, margin)
            else:
                solution = solve(space, settings, lam, cap, warm, grows=True)
        seconds, warm = solving_time() - began, solution.svd
        error = None if validation is None else rmse(validation, warm, scaling)
        yield PathPoint(solution, seconds, error)


def _with_final_rank(
    space: Workspace, settings: FitOptions, lam: float, cap: int | None, margin: Margin | None
) -> tuple[Solution, Margin]:
    """Solve, and correct the weakest triplets, until the correction is too small to be wrong."""
    cap = cap or min(space.x.shape)
    history: list[Step] = []
    doubts = 0
    while True:
        start = margin.start(lam) if margin else None
        width = len(start.d) if start else min(roomier(0), cap)
        checked_rank(width, space.x.shape)
        solution = solve_at_rank(space, settings, lam, width, start, history, can_grow=width < cap)
        margin = Margin(space, solution.svd, lam, cap, margin)
        is_full = len(solution.svd.d) == width and margin.rank >= width
        needs_room = solution.binds or (is_full and margin.width > width)
        if is_full and not needs_room:  # there are no more columns to give it
            return replace(solution, binds=margin.rank > cap), margin
        if not history:  # zero is optimal
            return solution, margin
        if len(history) >= settings.max_iter:
            return replace(solution, converged=solution.converged and not needs_room), margin
        if needs_room:
            continue
        if margin.is_trusted or doubts == _MOST_DOUBTS:
            return _corrected(solution, margin, space, settings), margin
        if doubts:  # so a mere new start was not enough
            settings = replace(settings, tol=settings.tol / 10)
        doubts += 1


def _corrected(
    solution: Solution, margin: Margin, space: Workspace, settings: FitOptions
) -> Solution:
    """Return the solution with the margin's weak triplets in place of its own."""
    if margin.rank == len(margin.strong.d) == len(solution.svd.d):  # nothing is near λ
        return solution
    svd = margin.estimate()
    objective = settings.objective.value(space.x, svd, solution.lam)
    width = max(solution.operating_rank, len(svd.d))
    return replace(solution, svd=svd, objective=objective, operating_rank=width)
