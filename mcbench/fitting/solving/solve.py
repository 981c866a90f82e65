"""Solves for one λ, growing the operating rank until it no longer binds."""

from dataclasses import dataclass

from ...errors import warn
from ...matrix.factors import SVD
from ...matrix.spectrum import Outside, top_singular
from ..options import FitOptions, checked_rank
from .driver import Run, Step
from .workspace import Workspace

_RANK_STEP = 16  # one vector of float32: the ranks in between cost the same
_LEAST_TOLERANCE = 1e-18
_EARLY_TOLERANCE = 1e-3  # a rank that is too low already shows at this change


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
) -> Solution:
    """Solve at `rank`; if it is None or `grows`, start lower and treat it as a cap."""
    x = space.x
    cap = rank or min(x.shape)
    if lam > 0 and (grows or rank is None):
        rank = checked_rank(min(roomier(len(warm.d) if warm else _RANK_STEP // 2), cap), x.shape)
    rank = rank or cap
    history: list[Step] = []
    at_zero = settings.objective.value_at_zero(x)
    zero = Solution(SVD.zero(x.shape), lam, at_zero, True, history, rank)
    if space.zero_is_optimal(lam, cheaply=True):
        return zero
    while True:
        run = Run(space, settings, lam, rank, warm, is_settled, history)
        del warm
        tol = max(settings.tol, _EARLY_TOLERANCE * (rank < cap))
        while True:
            converged, estimate = run.converge(tol), run.finish()
            binds, objective = _rank_binds(run, estimate), run.value(estimate)
            if not converged or run.is_exhausted or (binds and rank < cap):
                break
            if tol > settings.tol:
                tol = settings.tol
            elif tol > _LEAST_TOLERANCE and not binds and _is_far_off(run, estimate, objective):
                tol = min(tol, run.change) / 100 or _LEAST_TOLERANCE
            else:
                break
        del run
        if not binds or rank == cap or len(history) >= settings.max_iter:
            break
        rank = checked_rank(min(roomier(rank), cap), x.shape) or cap
        warm, is_settled = estimate, False
    if objective >= zero.objective * (1 - 1e-12) and space.zero_is_optimal(lam):
        return zero
    converged = converged and not (binds and rank < cap)
    return Solution(estimate, lam, objective, converged, history, rank, binds)


def _is_far_off(run: Run, estimate: SVD, objective: float) -> bool:
    """Say whether ‖R‖ proves ‖R‖₂ > 2λ, as when a large mean hides all other change."""
    squares = 2 * (objective - run.lam * estimate.d.sum())
    is_convex = run.settings.objective.is_convex(run.lam)
    return is_convex and squares > 4 * run.lam**2 * min(run.space.x.shape)


def _rank_binds(run: Run, estimate: SVD) -> bool:
    """Say whether every column is in use and the residual has another direction above λ."""
    x, unit = run.space.x, run.space.unit
    has_room = len(estimate.d) < run.rank or run.rank == min(x.shape)
    if has_room or not run.settings.objective.is_convex(run.lam):
        return False
    u, d, v = estimate
    residual = run.space.working(run.dtype).residual(*SVD(u, d / unit, v).factors())
    enough = run.lam / unit * (1 + 1e-4)
    top = top_singular(Outside(residual, u, v), 1e-3, enough=enough, rounds=12, is_rough=True)
    return top.value > enough


def warn_if_unfinished(solutions: list[Solution], settings: FitOptions) -> None:
    if bound := [s for s in solutions if s.binds and (s.converged or not settings.tol)]:
        warn(
            f"rank={bound[0].operating_rank} binds at lam={bound[0].lam:.6g}, so the "
            "convex problem is not solved; raise rank or lam, or leave rank out"
        )
    late = [s for s in solutions if not s.converged]
    if late and settings.tol and not settings.plugin.budgeted:
        warn(
            f"not converged after max_iter={settings.max_iter} iterations at "
            f"lam={late[0].lam:.6g}, with a last change of {late[0].history[-1].change:.2g}; "
            "raise max_iter or tol"
        )
