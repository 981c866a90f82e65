"""The separate, tighter solve from which a problem's optimum comes."""

from dataclasses import replace

from ...fitting.options import FitOptions
from ...fitting.solving.driver import Run
from ...fitting.solving.workspace import Workspace
from ...matrix.factors import SVD
from ..config.plan import Stage
from ..outcomes import OptimumKind, Reference
from .tasks import Task

_MAX_ITERATIONS, _NOT_CONVEX_ITERATIONS = 20_000, 2_000
_SEED = 2**31  # not one that a run uses


def solve_reference(
    task: Task, space: Workspace, stage: Stage, warm: SVD | None
) -> tuple[Reference, SVD | None]:
    """Return what is known of the optimum, and the solution for the next stage to start from."""
    stop, objective, x, lam = task.chain.stop, task.chain.data.objective, space.x, stage.lam
    if task.config.reference == "none" or objective.reference_solver is None:
        return Reference(objective.value_at_zero(x)), None
    # Suboptimality is about the change or less, so this leaves several digits to spare.
    tol = min(max(1e-8 * stop.suboptimality, 1e-15), 1e-10)
    rank, found = min(stage.rank, *x.shape), SVD.zero(x.shape)
    converged = space.zero_is_optimal(lam, cheaply=True)
    if not converged:
        most = _MAX_ITERATIONS if objective.has_one_minimum(lam) else _NOT_CONVEX_ITERATIONS
        given = FitOptions(solver=objective.reference_solver, seed=_SEED, threads=task.threads)
        run = Run(space, replace(given, max_iter=most), lam, rank, warm)
        converged = run.converge(tol, stop.reference_seconds)
        run.close()
        found = run.finish()
        del run
    space.release()
    kind, bound, is_full = OptimumKind.BEST_FOUND, None, len(found.d) == rank
    if converged and objective.has_one_minimum(lam) and not (is_full and objective.is_convex(lam)):
        kind = OptimumKind.CONVERGED
    proof = objective.certificate(x, found, lam) if task.config.reference == "certified" else None
    if proof and not (proof.rank_binds and is_full):
        kind, bound = OptimumKind.CERTIFIED, proof.lower_bound
    at_zero, value = objective.value_at_zero(x), objective.value(x, found, lam)
    values = objective.reference_values(found)
    return Reference(at_zero, kind, value, len(found.d), converged, bound, values), found
