"""Turns the outcomes of a study's tasks into its tables."""

import json
from typing import Any

import pandas as pd

from .. import registry
from .plan import Entrant, Stage
from .results import Results
from .tasks import Outcome, Task, suboptimality

CURVE_COLUMNS = {
    "problem": str, "solver": str, "repeat": int, "iteration": int, "seconds": float,
    "objective": float, "suboptimality": float, "rank": int, "train_rmse": float,
    "test_rmse": float, "value_error": float,
}  # fmt: skip
_SCORES = ("objective", "suboptimality", "rank", "train_rmse", "test_rmse", "value_error")
RUN_COLUMNS = (
    "problem", "solver", "repeat", "status", "reason", "iterations", "seconds", *_SCORES,
    *(f"final_{name}" for name in _SCORES), "peak_mb", "plugin", "options", "dtype",
)  # fmt: skip

Row = dict[str, Any]


def tabulate(done: list[tuple[Task, list[Outcome]]], manifest: dict[str, Any]) -> Results:
    points: list[Row] = []
    runs: list[Row] = []
    problems: dict[str, Row] = {}
    for task, outcomes in done:
        assert task.entrant is not None
        stages = zip(task.chain.stages, task.references, outcomes, strict=True)
        for stage, reference, outcome in stages:
            names = {"problem": stage.label, "solver": task.entrant.label, "repeat": task.repeat}
            points += [names | point for point in outcome["points"]]
            runs.append(names | _run(task.entrant, outcome))
            problems.setdefault(stage.label, _describe(task, stage, reference))
    _measure_against_optima(points, runs, problems)
    plugins = {run["solver"]: run["plugin"] for run in runs}
    return Results(
        pd.DataFrame(points, columns=list(CURVE_COLUMNS)).astype(CURVE_COLUMNS),
        pd.DataFrame(runs, columns=RUN_COLUMNS),
        manifest | {"problems": list(problems.values()), "solvers": plugins},
    )


def _run(entrant: Entrant, outcome: Outcome) -> Row:
    """Return the last point's scores and, as `final_`, those of what a user would get."""
    last = outcome["points"][-1] if outcome["points"] else {}
    return {
        "reason": "",
        "iterations": last.get("iteration", 0),
        "plugin": entrant.solver,
        "options": json.dumps(entrant.options, default=str),
        "dtype": entrant.dtype,
        **last,
        **outcome,
        **{f"final_{name}": score for name, score in outcome.get("final", {}).items()},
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
        if run["status"] == "reached" and is_short and problem["optimum_kind"] == "best found":
            run["status"] = "stalled"
    for problem in problems.values():
        bound = problem["lower_bound"]
        problem["trusted_to"] = None if bound is None else max(-_distance(bound, problem), 1e-15)


def _distance(objective: float, problem: Row) -> float:
    return suboptimality(objective, problem["optimum"], problem["at_zero"])


def _describe(task: Task, stage: Stage, reference: dict[str, Any]) -> dict[str, Any]:
    chain, dataset = task.chain, registry.datasets.get(task.chain.data.dataset)
    return {
        "problem": stage.label,
        "path": chain.label if len(chain.stages) > 1 else None,
        "dataset": dataset.name,
        "options": json.loads(json.dumps(chain.data.options, default=str)),
        "center": chain.data.center,
        "scale": chain.data.scale,
        "shrink": chain.data.shrink,
        "holdout": chain.data.holdout,
        "digest": task.data.digest,
        "credit": dataset.credit,
        "simulated": dataset.simulated,
        "solves": chain.data.solves,
        "rows": task.data.shape[0],
        "cols": task.data.shape[1],
        "entries": task.data.entries,
        "lam": stage.lam,
        "operating_rank": stage.rank,
        "solution_rank": reference.get("rank"),
        "at_zero": reference["at_zero"],
        "optimum": reference.get("objective", reference["at_zero"]),
        "reference_objective": reference.get("objective"),
        "reference_converged": reference.get("converged"),
        "optimum_kind": reference["kind"],
        "lower_bound": reference["objective"] - reference["gap"] if "gap" in reference else None,
        "target": chain.stop.suboptimality,
        "value_target": chain.stop.value_error if chain.data.solves == "svd" else 0.0,
        "seconds_limit": chain.stop.seconds,
    }
