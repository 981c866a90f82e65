"""Turns the outcomes of a study's tasks into its tables."""

import json
from dataclasses import asdict
from itertools import groupby
from typing import Any

import pandas as pd

from ... import registry
from ..config.plan import SolverVariant, Stage
from ..metrics import METRICS
from ..outcomes import OptimumKind, Outcome, Point, Reference, Status, suboptimality
from ..results.folder import Results
from .tasks import Performed, Task

Row = dict[str, Any]


def tabulate(done: list[Performed], manifest: dict[str, Any]) -> Results:
    """Return the results in the config's order, whatever the order in which the tasks ran."""
    points: list[Row] = []
    runs: list[Row] = []
    problems: dict[str, Row] = {}
    by_chain = (list(same) for _, same in groupby(done, lambda run: id(run[0].chain)))
    for task, outcomes in (run for same in by_chain for run in sorted(same, key=_place)):
        assert task.variant is not None
        stages = zip(task.chain.stages, task.references, outcomes, strict=True)
        for stage, reference, outcome in stages:
            names = {"problem": stage.label, "solver": task.variant.label, "repeat": task.repeat}
            points += [names | _point(point) for point in outcome.points]
            runs.append(names | _run(task.variant, outcome))
            problems.setdefault(stage.label, _describe(task, stage, reference))
    _measure_against_optima(points, runs, problems)
    plugins = {run["solver"]: run["plugin"] for run in runs}
    kinds = {"problem": str, "solver": str, "repeat": int, "iteration": int, "seconds": float}
    kinds |= dict.fromkeys(METRICS, float) | {"rank": int}
    columns = ["problem", "solver", "repeat", "status", "reason", "iterations", "seconds", *METRICS]
    columns += [*(f"final_{name}" for name in METRICS), "peak_mb", "plugin", "options", "dtype"]
    return Results(
        pd.DataFrame(points, columns=list(kinds)).astype(kinds),
        pd.DataFrame(runs, columns=columns),
        manifest | {"problems": list(problems.values()), "solvers": plugins},
    )


def _place(run: Performed) -> tuple[int, int]:
    task: Any = run[0]
    return task.chain.variants.index(task.variant), task.repeat


def _point(point: Point) -> Row:
    return {"iteration": point.iteration, "seconds": point.seconds, **point.scores}


def _run(variant: SolverVariant, outcome: Outcome) -> Row:
    """Return the last point's scores and, as `final_`, those of what a user would get."""
    last = _point(outcome.points[-1]) if outcome.points else {}
    return {
        "status": outcome.status.value,
        "reason": outcome.reason,
        "iterations": last.get("iteration", 0),
        "peak_mb": outcome.peak_mb,
        "plugin": variant.solver,
        "options": json.dumps(variant.options, default=str),
        "dtype": variant.dtype,
        **last,
        **{f"final_{name}": score for name, score in outcome.final.items()},
    }


def _measure_against_optima(points: list[Row], runs: list[Row], problems: dict[str, Row]) -> None:
    """Add each suboptimality. No curve may fall below the optimum, so a run can lower it."""
    scored = [
        (row, prefix, problems[row["problem"]])
        for row in points + runs
        for prefix in ("", "final_")
        if f"{prefix}objective" in row
    ]
    for row, prefix, problem in scored:
        problem["optimum"] = min(problem["optimum"], row[f"{prefix}objective"])
    for row, prefix, problem in scored:
        if problem["reference_objective"] is not None:  # else the best run would plunge to zero
            row[f"{prefix}suboptimality"] = _distance(row[f"{prefix}objective"], problem)
    for run in runs:
        problem = problems[run["problem"]]
        is_short = not problem["value_target"] and run.get("suboptimality", 0) > problem["target"]
        is_unproven = problem["optimum_kind"] == OptimumKind.BEST_FOUND
        if run["status"] == Status.REACHED and is_short and is_unproven:
            run["status"] = Status.STALLED.value
    for problem in problems.values():
        bound = problem["lower_bound"]
        problem["trusted_to"] = None if bound is None else max(-_distance(bound, problem), 1e-15)


def _distance(objective: float, problem: Row) -> float:
    return suboptimality(objective, problem["optimum"], problem["at_zero"])


def _describe(task: Task, stage: Stage, reference: Reference) -> Row:
    chain, dataset = task.chain, registry.datasets.get(task.chain.data.dataset)
    return {
        "problem": stage.label,
        "path": chain.label if len(chain.stages) > 1 else None,
        "dataset": dataset.name,
        "options": json.loads(json.dumps(chain.data.options, default=str)),
        **asdict(chain.data.recipe),
        "holdout": chain.data.holdout,
        "digest": task.data.digest,
        "credit": dataset.credit,
        "simulated": dataset.simulated,
        "solves": chain.data.objective.name,
        "rows": task.data.shape[0],
        "cols": task.data.shape[1],
        "entries": task.data.entries,
        "lam": stage.lam,
        "operating_rank": stage.rank,
        "solution_rank": reference.rank,
        "at_zero": reference.at_zero,
        "optimum": reference.at_zero if reference.objective is None else reference.objective,
        "reference_objective": reference.objective,
        "reference_converged": reference.converged,
        "optimum_kind": reference.kind.value,
        "lower_bound": reference.lower_bound,
        "target": chain.stop.suboptimality,
        "value_target": dict([chain.target]).get("value_error", 0.0),
        "seconds_limit": chain.stop.seconds,
    }
