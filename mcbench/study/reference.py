"""The separate, tighter solve from which a problem's optimum comes."""

from typing import Any

from .. import objectives
from ..fitting.options import FitOptions
from ..fitting.solving.driver import Run
from ..fitting.solving.settings import Settings
from ..fitting.solving.workspace import Workspace
from ..matrix.certificate import certify
from ..matrix.factors import SVD
from .plan import Stage
from .tasks import Task

SOLVERS = {"completion": "accelerated-als", "svd": "svd-als"}
_MAX_ITERATIONS, _NOT_CONVEX_ITERATIONS = 20_000, 2_000
_SEED = 2**31  # not one that a run uses


def solve_reference(
    task: Task, space: Workspace, stage: Stage, warm: SVD | None
) -> tuple[dict[str, Any], SVD | None]:
    """Return the record of the optimum, and the solution for the next stage to start from."""
    stop, solves, x = task.chain.stop, task.chain.data.solves, space.x
    record: dict[str, Any] = {"at_zero": 0.5 * x.energy, "kind": "best found"}
    if task.config.reference == "none":
        return record, None
    # Suboptimality is about the change or less, so this leaves several digits to spare.
    tol = min(max(1e-8 * stop.suboptimality, 1e-15), 1e-10)
    rank, estimate = min(stage.rank, *x.shape), SVD.zero(x.shape)
    converged = space.zero_is_optimal(stage.lam, cheaply=True)
    if not converged:
        most = _MAX_ITERATIONS if stage.lam or solves == "svd" else _NOT_CONVEX_ITERATIONS
        settings = Settings.of(
            FitOptions(solver=SOLVERS[solves], max_iter=most, seed=_SEED, threads=task.threads)
        )
        run = Run(space, settings, stage.lam, rank, warm)
        converged = run.converge(tol, stop.reference_seconds)
        run.close()
        estimate = run.finish()
        del run
    space.release()
    record |= {
        "objective": objectives.get(solves).value(x, estimate, stage.lam),
        "rank": len(estimate.d),
    }
    if solves == "svd":
        record["values"] = estimate.d.tolist()
    # By Theorem 1, the rank-restricted SVD has no other minimum.
    is_convex = solves == "svd" or (stage.lam > 0 and len(estimate.d) < rank)
    if is_convex and converged:
        record["kind"] = "converged"
    if solves != "svd" and stage.lam and task.config.reference == "certified":
        certificate = certify(x, estimate, stage.lam)
        if not (certificate.rank_binds and len(estimate.d) == rank):
            record |= {"kind": "certified", "gap": certificate.gap}
    record |= {"converged": converged, "is_settled": converged and record["kind"] != "best found"}
    return record, estimate
