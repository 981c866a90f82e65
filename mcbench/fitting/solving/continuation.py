"""Continuation: solves a falling sequence of λ, or a rising one of ranks, with warm starts."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from ...kernels.clock import solving_time
from ...matrix.base import Entries
from ...matrix.scaling import Scaling
from ..options import FitOptions
from .solve import Solution, solve
from .workspace import Workspace


class PathPoint(NamedTuple):
    solution: Solution
    seconds: float
    validation_rmse: float | None


def rmse(x: Entries, solution: Solution, scaling: Scaling) -> float:
    """Return the error on x: on the original scale, unless one side has its own units."""
    estimate = solution.svd.factors()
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
    stops: Iterable[tuple[float, int | None]],
    scaling: Scaling,
    validation: Entries | None,
    settles_rank: bool = False,
    tolerance: Callable[[], float] | None = None,
) -> Iterator[PathPoint]:
    """Yield a solution for each λ and rank cap, each started from the one before.

    `tolerance` is asked before each solve, and replaces that of the settings.
    """
    warm = None
    for lam, cap in stops:
        began = solving_time()
        settings = replace(settings, tol=tolerance()) if tolerance else settings
        solution = solve(
            space,
            settings,
            lam,
            cap,
            warm,
            grows=True,
            settles_rank=settles_rank,
            is_rough=bool(tolerance),
        )
        seconds, warm = solving_time() - began, solution.svd
        error = None if validation is None else rmse(validation, solution, scaling)
        yield PathPoint(solution, seconds, error)
