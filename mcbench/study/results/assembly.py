"""Turns the records of a study's runs into its tables."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from ..columns import TRIAL_COLUMNS, curve_columns, run_columns
from ..metrics import METRICS
from ..outcomes import OptimumKind, Point, Scores, Status, suboptimality
from .folder import Results
from .manifest import Manifest, ProblemRecord
from .placement import placement_notes, sharing_a_machine
from .records import RunRecord

Row = dict[str, Any]
Instances = dict[tuple[str, int], ProblemRecord]  # by the problem's label and the instance
_LEAST_GAP = 1e-15  # a smaller duality gap is rounding


def assemble(manifest: Manifest, records: list[RunRecord], trials: list[Row]) -> Results:
    """Return the results in the config's order, whatever the order in which the runs ended."""
    records = sorted(records, key=lambda record: record.order)
    instances = _with_optima(records)
    shared = sharing_a_machine([record.outcome for record in records])
    points: list[Row] = []
    runs: list[Row] = []
    for record in records:
        problem = instances[record.problem.problem, record.instance]
        points += [_names(record) | _point(point, problem) for point in record.outcome.points]
        runs.append(_run(record, problem) | {"shared_machine": id(record.outcome) in shared})
    metrics = list(dict.fromkeys([*METRICS, *(metric.name for metric in manifest.metrics)]))
    kinds: dict[str, type] = dict.fromkeys(curve_columns(metrics), float)
    kinds |= {"problem": str, "solver": str, "repeat": int, "instance": int, "iteration": int}
    if all("rank" in point for point in points):
        kinds["rank"] = int
    manifest = replace(
        manifest,
        notes=[*manifest.notes, *placement_notes(records, len(shared))],
        problems=_problems(instances),
        solvers={record.solver: record.plugin for record in records},
    )
    times = dict.fromkeys(["seconds", "waited", "tuning_seconds"], float)
    return Results(
        pd.DataFrame(points, columns=list(kinds)).astype(kinds),
        pd.DataFrame(runs, columns=run_columns(metrics)).astype(times),
        manifest.as_stored(),
        pd.DataFrame(trials, columns=TRIAL_COLUMNS),
    )


def _with_optima(records: list[RunRecord]) -> Instances:
    """No curve may fall below the optimum, so a run that beats the reference lowers it."""
    instances: Instances = {}
    for record in records:
        key = record.problem.problem, record.instance
        problem = instances.setdefault(key, record.problem)
        lowest = min(_objectives(record), default=problem.optimum)
        if lowest < problem.optimum:
            instances[key] = replace(problem, optimum=lowest)
    return instances


def _objectives(record: RunRecord) -> Iterator[float]:
    for scores in [*(point.scores for point in record.outcome.points), record.outcome.final]:
        if "objective" in scores:
            yield scores["objective"]


def _problems(instances: Instances) -> list[ProblemRecord]:
    """Describe each problem by its first instance, and trust it only as far as all its others."""
    by_label: dict[str, list[ProblemRecord]] = {}
    for (label, _), instance in instances.items():
        by_label.setdefault(label, []).append(instance)
    problems = []
    for own in by_label.values():
        gaps = [
            max(-suboptimality(one.lower_bound, one.optimum, one.at_zero), _LEAST_GAP)
            for one in own
            if one.lower_bound is not None
        ]
        optima = [one.optimum for one in own]
        problems.append(replace(own[0], optima=optima, trusted_to=max(gaps, default=None)))
    return problems


def _against_the_optimum(scores: Scores, problem: ProblemRecord) -> Scores:
    # Without a reference solve, the best run would plunge to zero.
    if "objective" not in scores or problem.reference_objective is None:
        return scores
    distance = suboptimality(scores["objective"], problem.optimum, problem.at_zero)
    return scores | {"suboptimality": distance}


def _names(record: RunRecord) -> Row:
    return {
        "problem": record.problem.problem,
        "solver": record.solver,
        "instance": record.instance,
        "repeat": record.repeat,
    }


def _point(point: Point, problem: ProblemRecord) -> Row:
    scores = _against_the_optimum(point.scores, problem)
    return {"iteration": point.iteration, "seconds": point.seconds, **scores}


def _run(record: RunRecord, problem: ProblemRecord) -> Row:
    """Return the last point's scores and, as `final_`, those of what a user would get."""
    outcome = record.outcome
    last = _point(outcome.points[-1], problem) if outcome.points else {}
    final = _against_the_optimum(outcome.final, problem)
    return _names(record) | {
        "status": _status(outcome.status, last, problem).value,
        "reason": outcome.reason,
        "iterations": last.get("iteration", 0),
        "peak_mb": outcome.peak_mb,
        "plugin": record.plugin,
        "options": record.options,
        "dtype": record.dtype,
        "waited": outcome.waited,
        "machine": outcome.machine,
        "cpu": outcome.cpu,
        "crowded": outcome.was_crowded,
        "choice": record.choice,
        "tuning_seconds": record.tuning_seconds,
        **last,
        **{f"final_{name}": score for name, score in final.items()},
    }


def _status(status: Status, last: Row, problem: ProblemRecord) -> Status:
    """A run that reached the reference's value has only stalled if another then beat that."""
    is_short = problem.measure == "suboptimality" and last.get("suboptimality", 0) > problem.target
    is_unproven = problem.optimum_kind == OptimumKind.BEST_FOUND
    return Status.STALLED if status == Status.REACHED and is_short and is_unproven else status
