"""Solves for one λ, growing the operating rank until it no longer binds."""

import math
from dataclasses import dataclass

from ...errors import warn
from ...matrix.factors import SVD
from ..options import FitOptions, checked_rank
from .convergence import Convergence
from .driver import Run, Step
from .stopping import StoppingRule
from .workspace import Workspace

_RANK_STEP = 16  # one vector of float32: the ranks in between cost the same


@dataclass(frozen=True)
class Solution:
    """What a solver found for one λ. `binds` says that the optimum has a higher rank."""

    svd: SVD
    lam: float
    objective: float
    converged: bool
    history: list[Step]
    operating_rank: int
    binds: bool = False

    @property
    def squared_error(self) -> float:
        """‖P_Ω(X − M)‖², from the objective."""
        return max(2 * (self.objective - self.lam * float(self.svd.d.sum())), 0.0)


def roomier(rank: int) -> int:
    """Return an operating rank with room above the given rank."""
    return (rank + rank // 3 + 4) // _RANK_STEP * _RANK_STEP + _RANK_STEP


def solve(
    space: Workspace,
    settings: FitOptions,
    lam: float,
    rank: int | None,
    warm: SVD | None = None,
    is_settled: bool = False,
    grows: bool = False,
    is_rough: bool = False,
    seconds: float = math.inf,
    history: list[Step] | None = None,
    asks_if_bound: bool = True,
) -> Solution:
    """Solve at `rank`; if it is None or `grows`, start lower and treat it as a cap.

    With `is_rough`, the change is only estimated. No iteration is begun that would pass `seconds`.
    A `history` is continued. A caller that finds out itself whether the rank binds need not ask.
    """
    x = space.x
    cap = rank or min(x.shape)
    if lam > 0 and (grows or rank is None):
        rank = checked_rank(min(roomier(len(warm.d) if warm else _RANK_STEP // 2), cap), x.shape)
    rank = rank or cap
    history = [] if history is None else history
    at_zero = settings.objective.value_at_zero(x)
    zero = Solution(SVD.zero(x.shape), lam, at_zero, True, history, rank)
    if space.zero_is_optimal(lam, cheaply=True):
        return zero
    while True:
        run = Run(space, settings, lam, rank, warm, is_settled, history)
        run.is_rough = is_rough
        del warm
        rule = StoppingRule(settings.tol, settings.max_iter, seconds)
        convergence = Convergence(run, rule, can_grow=rank < cap)
        converged, state = convergence.finish(), convergence.state
        estimate, objective, binds = (
            state.estimate,
            state.objective,
            asks_if_bound and state.rank_binds(),
        )
        del run, convergence, state
        if not binds or rank == cap or len(history) >= settings.max_iter:
            break
        rank = checked_rank(min(roomier(rank), cap), x.shape) or cap
        warm, is_settled = estimate, False
    if objective >= zero.objective * (1 - 1e-12) and space.zero_is_optimal(lam):
        return zero
    converged = converged and not (binds and rank < cap)
    return Solution(estimate, lam, objective, converged, history, rank, binds)


def warn_if_unfinished(
    solutions: list[Solution], settings: FitOptions, may_bind: bool = False
) -> None:
    bound = [s for s in solutions if s.binds and (s.converged or not settings.tol)]
    if bound and not may_bind:
        warn(
            f"rank={bound[0].operating_rank} binds at lam={bound[0].lam:.6g}, so the "
            "convex problem is not solved; raise rank or lam, or leave rank out"
        )
    late = [s for s in solutions if not s.converged]
    if late and settings.tol and not settings.plugin.budgeted:
        warn(
            f"not converged after max_iter={settings.max_iter} iterations at "
            f"lam={late[0].lam:.6g}, with a last change of {late[0].history[-1].change:.2g}; "
            "raise max_iter, tol or lam, and centre data that have a large mean"
        )
