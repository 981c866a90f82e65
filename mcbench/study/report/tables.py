"""The table of times to target, in words that the console, HTML, Markdown and LaTeX share."""

import math
import re
from typing import Any, NamedTuple

import pandas as pd

from ..metrics import METRICS, Metric
from ..outcomes import OptimumKind, Status, suboptimality
from ..results.folder import Results

_BEATEN = 1e-7  # a smaller lead over the reference is rounding
UNTRUSTED = "†"
UNTRUSTED_NOTE = (
    f"{UNTRUSTED} The target is below the level that the certificate vouches for, so the true "
    "time to reach it may be longer."
)


class Table(NamedTuple):
    title: str
    head: list[str]
    rows: list[list[str]]
    note: str = ""


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{float(f'{seconds:.3g}'):,g} s"


def ratio_text(ratio: float) -> str:
    return f"{ratio:.1f}×" if ratio < 9.95 else f"{ratio:,.0f}×"


def level_text(level: float) -> str:
    return re.sub(r"\.0e|e", "e", f"{level:.1e}").replace("e-0", "e-")


def goal_text(measure: str, level: float) -> str:
    return f"{METRICS[measure].label} to " * (measure != "suboptimality") + level_text(level)


def _cell(row: Any, with_range: bool) -> str:
    if not math.isfinite(row.seconds):
        return "not reached" if not row.reached else f"reached in {row.reached} of {row.repeats}"
    time = duration(row.seconds) + UNTRUSTED * bool(row.below_trusted)
    text = f"{time}, {'first' if row.ratio == 1 else ratio_text(row.ratio)}"
    if with_range and row.repeats > 1:
        most = duration(row.most) if math.isfinite(row.most) else "not reached"
        text += f" ({duration(row.least)} to {most})"
    return text


def _final_cells(repeats: pd.DataFrame, metrics: list[Metric]) -> list[str]:
    """Describe how runs ended, for a study that has no targets."""
    ran = repeats[repeats.final_objective.notna()]
    if ran.empty:
        return [""] * (2 + len(metrics))
    finals = [ran[f"final_{metric.name}"].dropna() for metric in metrics]
    scores = [f"{final.median():.4g}" if len(final) else "" for final in finals]
    return [duration(ran.seconds.median()), f"{ran.iterations.median():g}", *scores]


def _status(repeats: pd.DataFrame) -> str:
    parts = []
    for status, runs in repeats.groupby("status", sort=False):
        count = f"{len(runs)} " * (len(runs) < len(repeats))
        ended = runs.suboptimality.dropna()
        where = (
            f" at {level_text(ended.median())}" if status != Status.REACHED and len(ended) else ""
        )
        parts.append(f"{count}{status}{where}")
    return ", ".join(parts)


def target_tables(results: Results, summary: pd.DataFrame, with_range: bool = True) -> list[Table]:
    """Return a table for each problem: a row for each solver, a column for each target."""
    tables, by_problem = [], dict(list(summary.groupby("problem")))
    metrics = [m for m in METRICS.values() if m.is_tabled and m.name in results.runs]
    final_head = ["time", "iterations", *(metric.label for metric in metrics)]
    for problem, runs in results.runs.groupby("problem", sort=False):
        own = by_problem.get(problem, summary.iloc[:0])
        goals = [
            goal_text(*goal) for goal in dict.fromkeys(zip(own.measure, own.target, strict=True))
        ]
        rows = []
        for solver, repeats in runs.groupby("solver", sort=False):
            cells = [_cell(row, with_range) for row in own[own.solver == solver].itertuples()]
            cells = (cells or [""] * len(goals)) if goals else _final_cells(repeats, metrics)
            rows.append([str(solver), *cells, _status(repeats)])
        note = UNTRUSTED_NOTE * bool((own.below_trusted & (own.seconds < math.inf)).any())
        tables.append(Table(str(problem), ["solver", *(goals or final_head), "status"], rows, note))
    return tables


def optimum_text(problem: dict[str, Any]) -> str:
    value, rank = f"{problem['optimum']:.10g}", problem["solution_rank"]
    text = f"best found {value}, with no certificate"
    if problem["optimum_kind"] == OptimumKind.CERTIFIED:
        trust = level_text(problem["trusted_to"])
        text = (
            f"optimum {value} at rank {rank}, certified: the curves can be trusted down to {trust}"
        )
    elif problem["optimum_kind"] == OptimumKind.CONVERGED:
        text = f"optimum {value}, from a tighter solve"
    if (reference := problem["reference_objective"]) is None:
        return text
    if rank == 0:
        text += "; λ is so large that the solution is zero, so lower it for a real race"
    if not problem["reference_converged"]:
        text += "; the reference solve ended at a limit"
    if suboptimality(reference, problem["optimum"], problem["at_zero"]) > _BEATEN:
        text += f"; a run beat the reference's {reference:.10g}"
    return text
