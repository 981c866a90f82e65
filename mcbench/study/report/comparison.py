"""Sets two studies' times to target side by side."""

import math
from typing import Any

from ...errors import InputError
from ..columns import EXCESS
from ..metrics import Metric
from ..results.folder import Results, shown_metrics
from ..results.summary import busy_warning
from .tables import Table, goal_text, marked_time, notes_on_marks

_HEAD = ["solver", "target", "A", "B", "B / A"]


def differences(a: Results, b: Results) -> list[str]:
    """Return a sentence for each thing that can change the times."""
    first, second = _conditions(a), _conditions(b)
    busy = [
        f"{name}: {why}"
        for name, one in (("A", a), ("B", b))
        if (why := busy_warning(one.runs, one.trials))
    ]
    return busy + [
        f"They differ in {name}: {first[name]} and {second[name]}"
        for name in first
        if name in second and first[name] != second[name]
    ]


def _conditions(results: Results) -> dict[str, Any]:
    manifest = results.record
    found: dict[str, Any] = {
        "hardware": sorted({*results.runs.cpu} - {""}) if manifest.is_remote else manifest.hardware,
        "threads": manifest.threads,
        "blas": manifest.blas,
        "versions": manifest.versions,
    }
    found |= {name: manifest.config[name] for name in ("timing", "backend", "seed")}
    for run in results.runs.drop_duplicates("solver").itertuples():
        found[f"what {run.solver} is"] = f"{run.plugin} {run.options}"
    return found


def compared(a: Results, b: Results) -> list[Table]:
    """Return a table for each problem, with a caution if one is due."""
    keys = ["problem", "solver", "measure", "target"]
    joined = a.summary().merge(b.summary(), "outer", keys, suffixes=("_a", "_b"))
    if joined[["seconds_a", "seconds_b"]].dropna().empty:
        raise InputError(f"the two folders have no time to target in common: {_why_not(a, b)}")
    joined = joined.sort_values(["solver", "target"], ascending=[True, False])
    tables, metrics = [], shown_metrics(a) | shown_metrics(b)
    for name, rows in joined.groupby("problem"):
        cells = [_cells(row, metrics) for row in rows.itertuples()]
        own_best = "Each folder is measured against its own best." * (EXCESS in set(rows.measure))
        notes = filter(None, [_caution(a, b, name), own_best, *notes_on_marks(cells)])
        tables.append(Table(str(name), _HEAD, cells, "\n".join(notes)))
    return tables


def _why_not(a: Results, b: Results) -> str:
    """Name the first thing that two folders do not share."""
    timed = {"A": a.summary(), "B": b.summary()}
    for name, results in (("A", a), ("B", b)):
        if timed[name].empty:
            lacks_reference = any(
                problem.objective.reference_solver and problem.solution_rank is None
                for problem in results.record.problems
            )
            cause = "it has no reference solve" if lacks_reference else "no run of it had a target"
            return f"{name} has none, since {cause}"
    first, second = timed.values()
    for column in ("problem", "solver"):
        if not {*first[column]} & {*second[column]}:
            return (
                f"no {column} has the same name in both, as {first[column].iloc[0]!r} and "
                f"{second[column].iloc[0]!r} have not; give those to compare one `label`"
            )
    return "no problem has the same solver and the same target in both; give them the same `stop`"


def _cells(row: Any, metrics: dict[str, Metric]) -> list[str]:
    ratio = ""
    if math.isfinite(row.seconds_a + row.seconds_b):
        overlaps = row.low_a <= row.high_b and row.low_b <= row.high_a
        ratio = f"{row.seconds_b / row.seconds_a:.2f}" + " (ranges overlap)" * overlaps
    goal = goal_text(row.measure, row.target, metrics)
    first = _time(row.seconds_a, row.below_trusted_a, row.is_upper_bound_a)
    second = _time(row.seconds_b, row.below_trusted_b, row.is_upper_bound_b)
    return [row.solver, goal, first, second, ratio]


def _time(seconds: float, is_untrusted: bool, is_upper_bound: bool) -> str:
    if math.isnan(seconds):
        return "not run"
    if math.isinf(seconds):
        return "not reached"
    return marked_time(seconds, is_untrusted, is_upper_bound)


def _caution(a: Results, b: Results, name: Any) -> str:
    problems = [*a.record.problems, *b.record.problems]
    sizes = [problem.at_zero for problem in problems if problem.problem == name]
    return (
        "" if math.isclose(sizes[0], sizes[-1]) else "The data differ, though the name is the same."
    )
