"""Continuation: solves a falling sequence of λ, or a rising one of ranks, with warm starts."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ... import progress
from ...kernels.clock import solving_time
from ...matrix.base import Entries
from ...matrix.factors import SVD
from ...matrix.scaling import Scaling
from ..options import FitOptions
from .solve import Solution, solve
from .workspace import Workspace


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
    warm = None
    for done, (lam, cap) in enumerate(stops):
        began = solving_time()
        with progress.stage("path", done, len(stops)):
            solution = solve(space, settings, lam, cap, warm, grows=True, settles_rank=True)
        seconds, warm = solving_time() - began, solution.svd
        error = None if validation is None else rmse(validation, warm, scaling)
        yield PathPoint(solution, seconds, error)
