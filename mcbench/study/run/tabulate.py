"""Turns the outcomes of a study's tasks into its tables."""

import json
import math
from dataclasses import asdict
from itertools import groupby
from typing import Any

import pandas as pd

from ... import registry
from ..config.plan import SolverVariant, Stage
from ..metrics import METRICS, find_metric
from ..outcomes import OptimumKind, Outcome, Point, Reference, Status, suboptimality
from ..results.folder import TRIAL_COLUMNS, Results, described_metric
from .placement import sharing_a_machine
from .tasks import Performed, Task
from .tuning import Tuning, tuning_of, validation_rmse

Row = dict[str, Any]
_NAMES = {"problem": str, "solver": str, "repeat": int, "instance": int}


def tabulate(
    done: list[Performed], tunings: dict[Any, Tuning], listed: list[str], manifest: dict[str, Any]
) -> Results:
    """Return the results in the config's order, whatever the order in which the tasks ran."""
    points: list[Row] = []
    runs: list[Row] = []
    instances: dict[tuple[str, int], Row] = {}
    shared = sharing_a_machine([outcome for _, outcomes in done for outcome in outcomes])
    by_chain = (list(same) for _, same in groupby(done, lambda run: id(run[0].chain)))
    for task, outcomes in (run for same in by_chain for run in sorted(same, key=_place)):
        assert task.variant is not None
        stages = zip(task.chain.stages, task.references, outcomes, strict=True)
        for stage, reference, outcome in stages:
            names = _names(task, stage) | {"repeat": task.repeat}
            points += [names | _point(point) for point in outcome.points]
            runs.append(names | _run(task.variant, outcome, tunings.get(tuning_of(task))))
            runs[-1]["shared_machine"] = id(outcome) in shared
            if (place := (stage.label, task.instance.number)) not in instances:
                instances[place] = _describe(task, stage, reference)
    _measure_against_optima(points, runs, instances)
    metrics = list(dict.fromkeys([*METRICS, *listed]))
    kinds = _NAMES | {"iteration": int, "seconds": float} | dict.fromkeys(metrics, float)
    if all("rank" in point for point in points):
        kinds["rank"] = int
    measured = ["seconds", *metrics, *(f"final_{name}" for name in metrics), "peak_mb"]
    columns = [*_NAMES, "status", "reason", "iterations", *measured, "plugin", "options", "dtype"]
    columns += ["waited", "choice", "tuning_seconds", "machine", "cpu", "shared_machine", "crowded"]
    described = {
        "problems": _problems(instances),
        "solvers": {run["solver"]: run["plugin"] for run in runs},
        "metrics": [described_metric(find_metric(name)) for name in listed],
    }
    numbers = dict.fromkeys(["seconds", "waited", "tuning_seconds"], float)
    return Results(
        pd.DataFrame(points, columns=list(kinds)).astype(kinds),
        pd.DataFrame(runs, columns=columns).astype(numbers),
        manifest | described,
        pd.DataFrame(
            [row for one in tunings.values() for row in _trials(one)], None, TRIAL_COLUMNS
        ),
    )


def _place(run: Performed) -> tuple[int, int, int]:
    task: Any = run[0]
    labels = [variant.label for variant in task.chain.variants]
    return labels.index(task.variant.label), task.instance.number, task.repeat


def _names(task: Task, stage: Stage) -> Row:
    solver = task.variant and task.variant.label
    return {"problem": stage.label, "solver": solver, "instance": task.instance.number}


def _point(point: Point) -> Row:
    return {"iteration": point.iteration, "seconds": point.seconds, **point.scores}


def _run(variant: SolverVariant, outcome: Outcome, tuning: Tuning | None) -> Row:
    """Return the last point's scores and, as `final_`, those of what a user would get."""
    last = _point(outcome.points[-1]) if outcome.points else {}
    own = variant.setting
    setting = {"lam": own.lam, "rank": own.rank, **asdict(own.recipe)} if own else {}
    return {
        "status": outcome.status.value,
        "reason": outcome.reason,
        "iterations": last.get("iteration", 0),
        "peak_mb": outcome.peak_mb,
        "plugin": variant.solver,
        "options": json.dumps(setting | variant.options, default=str),
        "dtype": variant.dtype,
        "waited": outcome.waited,
        "machine": outcome.machine,
        "cpu": outcome.cpu,
        "crowded": outcome.was_crowded,
        "choice": variant.choice if tuning and tuning.winner else "",
        "tuning_seconds": tuning.seconds if tuning else None,
        **last,
        **{f"final_{name}": score for name, score in outcome.final.items()},
    }


def _trials(tuning: Tuning) -> list[Row]:
    rows = []
    for task, (outcome,) in tuning.trials:
        assert task.variant is not None
        error = validation_rmse(outcome)
        found = {
            "choice": task.variant.choice,
            "status": outcome.status.value,
            "reason": outcome.reason,
            "seconds": outcome.seconds,
            "waited": outcome.waited,
            "validation_rmse": error if error < math.inf else math.nan,
            "is_chosen": task.variant is tuning.winner,
        }
        rows.append(_names(task, task.chain.stages[0]) | found)
    return rows


def _problems(instances: dict[tuple[str, int], Row]) -> list[Row]:
    """Describe each problem by its first instance, and trust it only as far as all its others."""
    problems: dict[str, Row] = {}
    for (label, _), one in instances.items():
        problem = problems.setdefault(label, one | {"optima": []})
        problem["optima"].append(one["optimum"])
        levels = filter(None, (problem["trusted_to"], one["trusted_to"]))
        problem["trusted_to"] = max(levels, default=None)
    return list(problems.values())


def _measure_against_optima(
    points: list[Row], runs: list[Row], problems: dict[tuple[str, int], Row]
) -> None:
    """Add each suboptimality. No curve may fall below the optimum, so a run can lower it."""
    scored = [
        (row, prefix, problems[row["problem"], row["instance"]])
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
        problem = problems[run["problem"], run["instance"]]
        is_short = (
            problem["measure"] == "suboptimality"
            and run.get("suboptimality", 0) > problem["target"]
        )
        is_unproven = problem["optimum_kind"] == OptimumKind.BEST_FOUND
        if run["status"] == Status.REACHED and is_short and is_unproven:
            run["status"] = Status.STALLED.value
    for problem in problems.values():
        bound = problem["lower_bound"]
        problem["trusted_to"] = None if bound is None else max(-_distance(bound, problem), 1e-15)


def _distance(objective: float, problem: Row) -> float:
    return suboptimality(objective, problem["optimum"], problem["at_zero"])


def _describe(task: Task, stage: Stage, reference: Reference) -> Row:
    chain, facts = task.chain, task.instance.facts
    dataset, target = registry.datasets.get(chain.data.dataset), chain.target
    return {
        "problem": stage.label,
        "path": chain.label if len(chain.stages) > 1 else None,
        "family": stage.family,
        "grid": json.loads(
            json.dumps(chain.grid, default=lambda value: getattr(value, "name", str(value)))
        ),
        "instances": chain.instances,
        "dataset": dataset.name,
        "options": json.loads(json.dumps(chain.data.options, default=str)),
        **asdict(chain.data.recipe),
        "holdout": chain.data.holdout,
        "digest": facts.digest,
        "credit": dataset.credit,
        "simulated": dataset.simulated,
        "solves": chain.data.objective.name,
        "rows": facts.shape[0],
        "cols": facts.shape[1],
        "entries": facts.entries,
        "lam": stage.lam,
        "operating_rank": None if chain.data.objective.is_tuned else task.rank(stage),
        "solution_rank": reference.rank,
        "at_zero": reference.at_zero,
        "optimum": reference.at_zero if reference.objective is None else reference.objective,
        "reference_objective": reference.objective,
        "reference_converged": reference.converged,
        "optimum_kind": reference.kind.value,
        "lower_bound": reference.lower_bound,
        "target": chain.stop.suboptimality,
        "value_target": target.level * (target.metric == "value_error"),
        "measure": target.metric,
        "level": target.level,
        "seconds_limit": chain.stop.seconds,
    }
