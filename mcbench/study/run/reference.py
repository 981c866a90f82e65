"""The separate, tighter solve from which a problem's optimum comes."""

import time

from ...fitting.options import FitOptions
from ...fitting.solving.convergence import Convergence
from ...fitting.solving.driver import Run
from ...fitting.solving.stopping import StoppingRule
from ...fitting.solving.workspace import Workspace
from ...matrix.factors import SVD
from ...streams import StudyPart, study_seed
from ..config.plan import Stage
from ..config.schema import Stop
from ..outcomes import OptimumKind, Reference, suboptimality
from .tasks import Task

_MAX_ITERATIONS, _NOT_CONVEX_ITERATIONS = 20_000, 2_000
# The duality gap falls as the root of the change, so each further solve gains two digits of it.
_TIGHTER, _LEAST_TOLERANCE = 1e-4, 1e-24


def solve_reference(
    task: Task, space: Workspace, stage: Stage, warm: SVD | None
) -> tuple[Reference, SVD | None]:
    """Return what is known of the optimum, and the solution for the next stage to start from.

    The solve goes on until its certificate vouches for the study's target, or stops improving.
    """
    stop, objective = task.chain.stop, task.chain.data.objective
    if task.config.reference == "none" or objective.reference_solver is None:
        return Reference(objective.value_at_zero(space.x)), None
    deadline = time.monotonic() + stop.reference_seconds
    # Suboptimality is about the change or less, so this leaves several digits to spare.
    tol = min(max(1e-8 * stop.suboptimality, 1e-15), 1e-10)
    known, found = _solve(task, space, stage, warm, tol, stop.reference_seconds)
    target = stop.suboptimality or Stop().suboptimality
    while _gap(known) > target and known.converged and tol > _LEAST_TOLERANCE:
        tol *= _TIGHTER
        seconds = deadline - time.monotonic()
        tighter, solution = _solve(task, space, stage, found, tol, seconds, is_settled=True)
        if not (tighter.converged and 0 < _gap(tighter) < _gap(known)):
            break
        known, found = tighter, solution
    return known, found


def _gap(known: Reference) -> float:
    """Return the suboptimality that the certificate leaves open, or 0 if there is none."""
    if known.objective is None or known.lower_bound is None:
        return 0.0
    return -suboptimality(known.lower_bound, known.objective, known.at_zero)


def _solve(
    task: Task,
    space: Workspace,
    stage: Stage,
    warm: SVD | None,
    tol: float,
    seconds: float,
    is_settled: bool = False,
) -> tuple[Reference, SVD]:
    objective, x, lam = task.chain.data.objective, space.x, stage.lam
    assert objective.reference_solver is not None
    rank, found = min(stage.rank, *x.shape), SVD.zero(x.shape)
    converged = space.zero_is_optimal(lam, cheaply=True)
    if not converged:
        most = _MAX_ITERATIONS if objective.has_one_minimum(lam) else _NOT_CONVEX_ITERATIONS
        settings = FitOptions(
            solver=objective.reference_solver,
            max_iter=most,
            dtype="float64" if is_settled else None,
            seed=study_seed(task.config.seed, task.instance.number, StudyPart.REFERENCE),
            threads=task.threads,
        )
        run = Run(space, settings, lam, rank, warm, is_settled)
        converged = Convergence(run, StoppingRule(tol, most, seconds)).finish()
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
