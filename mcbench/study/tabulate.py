"""Turns the outcomes of a study's tasks into its tables."""

from typing import Any

import pandas as pd

from .. import registry
from .plan import Stage
from .results import Results
from .tasks import Outcome, Task, suboptimality

CURVE_COLUMNS = {
    "problem": str, "solver": str, "repeat": int, "iteration": int, "seconds": float,
    "objective": float, "suboptimality": float, "rank": int, "train_rmse": float,
    "test_rmse": float, "value_error": float,
}  # fmt: skip
RUN_COLUMNS = (
    "problem", "solver", "repeat", "status", "reason", "iterations", "seconds", "objective",
    "suboptimality", "rank", "train_rmse", "test_rmse", "peak_mb", "added_mb",
)  # fmt: skip


def tabulate(done: list[tuple[Task, list[Outcome]]], manifest: dict[str, Any]) -> Results:
    points, runs = [], []
    problems: dict[str, dict[str, Any]] = {}
    plugins = {}
    for task, outcomes in done:
        assert task.entrant is not None
        plugins[task.entrant.label] = task.entrant.solver
        for stage, reference, outcome in zip(
            task.chain.stages, task.references, outcomes, strict=True
        ):
            names = {"problem": stage.label, "solver": task.entrant.label, "repeat": task.repeat}
            own = outcome["points"]
            points += [names | point for point in own]
            last = own[-1] if own else {}
            # `final` is the score after the final SVD, which is what a user would get.
            runs.append(
                {"reason": "", "iterations": last.get("iteration", 0)}
                | (names | last | outcome | outcome.get("final", {}))
            )
            problem = problems.setdefault(stage.label, _describe(task, stage, reference))
            # No curve may fall below the optimum, even where the reference was beaten.
            scores = [row["objective"] for row in [*own, runs[-1]] if "objective" in row]
            problem["optimum"] = min([problem["optimum"], *scores])
    for row in points + runs:
        if "objective" in row:
            problem = problems[row["problem"]]
            row["suboptimality"] = suboptimality(
                row["objective"], problem["optimum"], problem["at_zero"]
            )
    for problem in problems.values():
        bound = problem["lower_bound"]
        problem["trusted_to"] = (
            None
            if bound is None
            else max(-suboptimality(bound, problem["optimum"], problem["at_zero"]), 1e-15)
        )
    return Results(
        pd.DataFrame(points, columns=list(CURVE_COLUMNS)).astype(CURVE_COLUMNS),
        pd.DataFrame(runs, columns=RUN_COLUMNS),
        manifest | {"problems": list(problems.values()), "solvers": plugins},
    )


def _describe(task: Task, stage: Stage, reference: dict[str, Any]) -> dict[str, Any]:
    chain, dataset = task.chain, registry.datasets.get(task.chain.data.dataset)
    return {
        "problem": stage.label,
        "path": chain.label if len(chain.stages) > 1 else None,
        "dataset": dataset.name,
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
        "optimum_kind": reference["kind"],
        "lower_bound": reference["objective"] - reference["gap"] if "gap" in reference else None,
        "target": chain.stop.suboptimality,
        "value_target": chain.stop.value_error,
    }
