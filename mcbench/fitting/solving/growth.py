"""The option `grow`: any solver starts at rank 1, and gets a column more whenever it stalls.

From a start of the full rank, the columns that should find an ill-conditioned matrix's small
singular values fit the sampling error of its large ones instead. One column at a time, each is
fitted to a residual from which the larger values have gone. See Mishra and Sepulchre, "R3MC: A
Riemannian three-factor algorithm for low-rank matrix completion" (2014), on rank updates.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

from ...matrix.factors import SVD, Factors
from .problem import Problem

# An iteration that keeps more than this share of the squared error has stalled at its rank.
_STALLED = 0.99


def with_growing_rank(
    iterate: Callable[[Problem], Iterator[Factors]], problem: Problem
) -> Iterator[Factors]:
    """Yield a solver's iterates at rising ranks, up to the problem's. Each begins at the last."""
    x, warm, count = problem.matrix, problem._warm, 0
    first_rank = 1 if warm is None else min(len(warm.d), problem.rank)
    for rank in range(first_rank, problem.rank + 1):
        stage = replace(problem, rank=rank, budget=problem.budget - count, _warm=warm)
        stage.rng = problem.rng
        if rank == problem.rank:
            yield from iterate(stage)
            return
        before = x.energy
        for estimate in iterate(stage):
            count += 1
            yield estimate
            error = x.squared_error(*estimate)
            if error > _STALLED * before:
                break
            before = error
        warm = SVD.of(*estimate).trimmed()
