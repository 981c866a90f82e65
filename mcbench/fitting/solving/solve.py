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
) -> Solution:
    """Solve at `rank`; if it is None or `grows`, start lower and treat it as a cap.

    With `is_rough`, the change is only estimated. No iteration is begun that would pass `seconds`.
    """
    x = space.x
    cap = rank or min(x.shape)
    if lam > 0 and (grows or rank is None):
        rank = checked_rank(min(roomier(len(warm.d) if warm else _RANK_STEP // 2), cap), x.shape)
    rank = rank or cap
    history: list[Step] = []
    if space.zero_is_optimal(lam, cheaply=True):
        return _zero(space, settings, lam, rank, history)
    rule = StoppingRule(settings.tol, settings.max_iter, seconds)
    while True:
        run = Run(space, settings, lam, rank, warm, is_settled, history)
        run.is_rough = is_rough
        del warm
        solution = _finished(run, rule, can_grow=rank < cap, asks_if_bound=True)
        del run
        if not solution.binds or rank == cap or len(history) >= settings.max_iter:
            return solution
        rank = checked_rank(min(roomier(rank), cap), x.shape) or cap
        warm, is_settled = solution.svd, False
        del solution


def solve_at_rank(
    space: Workspace,
    settings: FitOptions,
    lam: float,
    rank: int,
    warm: SVD | None,
    history: list[Step],
    can_grow: bool,
) -> Solution:
    """Solve at one operating rank, and continue the history, for a caller that widens it itself.

    With `can_grow`, the solver stops as soon as that rank is seen to bind. Without it, nothing is
    spent on finding out whether it does.
    """
    if space.zero_is_optimal(lam, cheaply=True):
        return _zero(space, settings, lam, rank, history)
    run = Run(space, settings, lam, rank, warm, history=history)
    return _finished(run, StoppingRule(settings.tol, settings.max_iter), can_grow, can_grow)


def _finished(run: Run, rule: StoppingRule, can_grow: bool, asks_if_bound: bool) -> Solution:
    convergence = Convergence(run, rule, can_grow)
    has_stopped, state = convergence.finish(), convergence.state
    zero = _zero(run.space, run.settings, run.lam, run.rank, run.history)
    if state.objective >= zero.objective * (1 - 1e-12) and run.space.zero_is_optimal(run.lam):
        return zero
    binds = asks_if_bound and state.rank_binds()
    converged = has_stopped and not (binds and can_grow)
    return Solution(
        state.estimate, run.lam, state.objective, converged, run.history, run.rank, binds
    )


def _zero(
    space: Workspace, settings: FitOptions, lam: float, rank: int, history: list[Step]
) -> Solution:
    objective = settings.objective.value_at_zero(space.x)
    return Solution(SVD.zero(space.x.shape), lam, objective, True, history, rank)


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
