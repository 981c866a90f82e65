"""Sets two studies' times to target side by side."""

import math
from typing import Any

from ...errors import InputError
from ..metrics import Metric
from ..results.folder import Results, shown_metrics
from ..results.summary import EXCESS, busy_warning
from .tables import UNTRUSTED, UNTRUSTED_NOTE, Table, duration, goal_text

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
    manifest = results.manifest
    found = {name: manifest[name] for name in ("hardware", "threads", "blas", "versions")}
    found |= {name: manifest["config"][name] for name in ("timing", "backend", "seed")}
    for run in results.runs.drop_duplicates("solver").itertuples():
        found[f"what {run.solver} is"] = f"{run.plugin} {run.options}"
    return found


def compared(a: Results, b: Results) -> list[Table]:
    """Return a table for each problem, with a caution if one is due."""
    keys = ["problem", "solver", "measure", "target"]
    joined = a.summary().merge(b.summary(), "outer", keys, suffixes=("_a", "_b"))
    if joined[["seconds_a", "seconds_b"]].dropna().empty:
        raise InputError(
            "the two folders have no time to target in common; they need a problem and a solver "
            "of the same names, and a reference solve"
        )
    joined = joined.sort_values(["solver", "target"], ascending=[True, False])
    tables, metrics = [], shown_metrics(a) | shown_metrics(b)
    for name, rows in joined.groupby("problem"):
        cells = [_cells(row, metrics) for row in rows.itertuples()]
        is_marked = any(UNTRUSTED in time for row in cells for time in row[2:4])
        own_best = "Each folder is measured against its own best." * (EXCESS in set(rows.measure))
        notes = filter(None, [_caution(a, b, name), own_best, UNTRUSTED_NOTE * is_marked])
        tables.append(Table(str(name), _HEAD, cells, "\n".join(notes)))
    return tables


def _cells(row: Any, metrics: dict[str, Metric]) -> list[str]:
    ratio = ""
    if math.isfinite(row.seconds_a + row.seconds_b):
        overlaps = row.low_a <= row.high_b and row.low_b <= row.high_a
        ratio = f"{row.seconds_b / row.seconds_a:.2f}" + " (ranges overlap)" * overlaps
    goal = goal_text(row.measure, row.target, metrics)
    times = _time(row.seconds_a, row.below_trusted_a), _time(row.seconds_b, row.below_trusted_b)
    return [row.solver, goal, *times, ratio]


def _time(seconds: float, is_untrusted: bool) -> str:
    if math.isnan(seconds):
        return "not run"
    return (
        "not reached" if math.isinf(seconds) else duration(seconds) + UNTRUSTED * bool(is_untrusted)
    )


def _caution(a: Results, b: Results, name: Any) -> str:
    problems = [*a.manifest["problems"], *b.manifest["problems"]]
    sizes = [problem["at_zero"] for problem in problems if problem["problem"] == name]
    return (
        "" if math.isclose(sizes[0], sizes[-1]) else "The data differ, though the name is the same."
    )
