"""A study's tables, in words that the console, HTML, Markdown and LaTeX share."""

import math
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..columns import EXCESS
from ..metrics import Metric
from ..outcomes import FAILURES, OptimumKind, Status, suboptimality
from ..results.folder import Results, shown_metrics
from ..results.manifest import ProblemRecord
from ..results.summary import final_spread, tightest

MANY_PROBLEMS = 8  # a larger study opens on its overview
_BEATEN = 1e-7  # a smaller lead over the reference is rounding
UNTRUSTED = "†"
UNTRUSTED_NOTE = (
    f"{UNTRUSTED} The target is below the level that the certificate vouches for, so the true "
    "time to reach it may be longer."
)
UPPER_BOUND = "≤ "
UPPER_BOUND_NOTE = (
    f"{UPPER_BOUND}The solver met the target with its first budget, so it may need less time, and "
    "ratios to it are bounds too. Give it a smaller budget to find out."
)


class Table(NamedTuple):
    title: str
    head: list[str]
    rows: list[list[str]]
    note: str = ""


def duration(seconds: float, digits: int = 3) -> str:
    if not math.isfinite(seconds):
        return "not reached"
    rounded = float(f"{seconds:.{digits}g}")
    return f"{rounded * 1e3:g} ms" if rounded < 1 else f"{rounded:,g} s"


def score_text(score: float, metric: Metric, digits: int = 4) -> str:
    if not math.isfinite(score):
        return "failed"
    return level_text(score) if metric.is_log and score else f"{score:.{digits}g}"


def ratio_text(ratio: float) -> str:
    return f"{ratio:.1f}×" if ratio < 9.95 else f"{ratio:,.0f}×"


def level_text(level: float) -> str:
    return re.sub(r"\.0e|e", "e", f"{level:.1e}").replace("e-0", "e-")


def goal_text(
    measure: str, level: float, metrics: dict[str, Metric], is_named: bool = False
) -> str:
    """Return a target as a column's head or, if `is_named`, for use in a phrase."""
    if measure == EXCESS:
        return f"within {level:.0%} of the best"
    metric = metrics[measure]
    text = level_text(level) if metric.is_log or 0 < level < 0.01 else f"{level:g}"
    if is_named:
        return f"{metric.label} {text}"
    return f"{metric.label} to " * (measure != "suboptimality") + text


def marked_time(seconds: float, is_untrusted: bool, is_upper_bound: bool) -> str:
    before, after = UPPER_BOUND if is_upper_bound else "", UNTRUSTED if is_untrusted else ""
    return f"{before}{duration(seconds)}{after}"


def notes_on_marks(rows: list[list[str]]) -> list[str]:
    """Explain the marks among the cells of a table, whose first column holds names."""
    cells = [cell for row in rows for cell in row[1:]]
    meanings = {UNTRUSTED: UNTRUSTED_NOTE, UPPER_BOUND: UPPER_BOUND_NOTE}
    return [note for mark, note in meanings.items() if any(mark in cell for cell in cells)]


def _cell(row: Any, with_range: bool) -> str:
    if not math.isfinite(row.seconds):
        return "not reached" if not row.reached else f"reached in {row.reached} of {row.repeats}"
    text = marked_time(row.seconds, row.below_trusted, row.is_upper_bound)
    if row.ratio == 1:
        text += ", first"
    elif math.isfinite(row.ratio):  # it is not where no instance stayed on one CPU
        text += f", {UPPER_BOUND if row.is_upper_bound else ''}{ratio_text(row.ratio)}"
    if with_range and row.repeats > 1:
        text += f" ({duration(row.low)} to {duration(row.high)})"
    return text


def _status(runs: pd.DataFrame, metric: Metric) -> str:
    parts, statuses, scores = [], runs.status.to_numpy(), runs[metric.name].to_numpy(float)
    for status in dict.fromkeys(statuses):
        own = scores[statuses == status]
        count, ended = f"{len(own)} " * (len(own) < len(runs)), own[~np.isnan(own)]
        is_short = status != Status.REACHED and len(ended) and metric.is_log
        parts.append(
            f"{count}{status}" + (f" at {level_text(np.median(ended))}" if is_short else "")
        )
    return ", ".join(parts)


class ProblemTables:
    """The tables of one problem. Each has a row for each solver."""

    def __init__(
        self,
        results: Results,
        problem: ProblemRecord,
        runs: pd.DataFrame,
        summary: pd.DataFrame,
        with_range: bool,
    ) -> None:
        self.results, self.problem, self.runs, self.summary = results, problem, runs, summary
        self.metrics, self.objective = shown_metrics(results), problem.objective
        self.solvers = {str(label): own for label, own in runs.groupby("solver", sort=False)}
        self.with_range = with_range or problem.instances > 1

    def all(self) -> list[Table]:
        """The first one answers the problem's question, and bears its name and the statuses."""
        has_finals = self.summary.empty or self.results.record.metrics
        tables = [self._times(), self._finals() if has_finals else None]
        if self.objective.is_tuned:
            tables = [self._finals(), tables[0], self._tuning()]
        first, *rest = filter(None, tables)
        measure = self.problem.measure
        raced = self.metrics["suboptimality" if self.problem.value_target else measure]
        rows = [[*row, _status(self.solvers[row[0]], raced)] for row in first.rows]
        return [Table(self.problem.problem, [*first.head, "status"], rows, first.note), *rest]

    def _times(self) -> Table | None:
        if (own := self.summary).empty:
            return None
        goals = dict.fromkeys(zip(own.measure, own.target, strict=True))
        head = [goal_text(*goal, self.metrics) for goal in goals]
        is_counted = self.problem.instances > 1 and (
            self.problem.level or not self.objective.is_tuned
        )
        head += ["success"] * bool(is_counted)
        found, rows = list(own.itertuples()), []
        for solver in self.solvers:
            raced: list[Any] = [row for row in found if row.solver == solver]
            cells = [_cell(row, self.with_range) for row in raced]
            cells += [f"{last.success:.0%} of {last.repeats}" for last in raced[-1:] if is_counted]
            rows.append([solver, *(cells or [""] * len(head))])
        return Table("Time to target", ["solver", *head], rows, " ".join(notes_on_marks(rows)))

    def _finals(self) -> Table:
        shown = [
            metric
            for metric in self.metrics.values()
            if metric.is_tabled and self.runs[f"final_{metric.name}"].notna().any()
        ]
        if self.objective.is_tuned:  # its question first; not every entrant has a rank
            shown = [metric for metric in shown if metric.name not in ("rank", "train_rmse")]
        rows = []
        for solver, runs in self.solvers.items():
            ran = runs[runs.iterations > 0]
            work = [duration(ran.seconds.median()), f"{ran.iterations.median():g}"]
            scores = [self._final(runs, metric) for metric in shown]
            rows.append([solver, *scores, *(work if len(ran) else ["", ""])])
        head = ["solver", *(metric.label for metric in shown), "time", "iterations"]
        return Table("At the end of each run", head, rows)

    def _final(self, runs: pd.DataFrame, metric: Metric) -> str:
        if (spread := final_spread(runs, metric, f"final_{metric.name}")) is None:
            return ""
        median, low, high = (score_text(value, metric) for value in spread)
        return median + f" ({low} to {high})" * (self.with_range and low != high)

    def _tuning(self) -> Table | None:
        trials, rows = self.results.trials, []
        trials = trials[trials.problem == self.problem.problem]
        for solver, runs in self.solvers.items():
            tried = trials[(trials.solver == solver) & (trials.status != Status.SKIPPED)]
            if len(tried):
                choices = tried.choice[tried.is_chosen.astype(bool)].value_counts()
                count = f" ({{}} of {tried.instance.nunique()})" * (len(choices) > 1)
                chosen = "; ".join(f"{text}{count.format(n)}" for text, n in choices.items())
                costs = runs.tuning_seconds, runs.tuning_seconds + runs.seconds.fillna(0)
                times = [duration(cost.median()) for cost in costs]
                edges = ", ".join(tried.edges[tried.is_chosen.astype(bool)]).split(", ")
                on_edge = ", ".join(filter(None, dict.fromkeys(edges)))
                size = str(tried.choice.nunique())
                rows.append([solver, size, *times, chosen or "none", on_edge])
        if not rows:
            return None
        head = ["solver", "settings tried", "tuning", "with the final fit", "chosen", "grid's edge"]
        names = trials.tuned_for[trials.is_chosen.astype(bool)].unique()
        aims = " or ".join(self.metrics[name].label.removeprefix("test ") for name in names)
        note = f"Settings were chosen by their {aims} on a validation split." if aims else ""
        return Table("The cost of tuning", head, rows, note)


def problem_tables(
    results: Results, summary: pd.DataFrame, with_range: bool = True
) -> list[list[Table]]:
    """Return each problem's tables."""
    runs, goals = (dict(list(table.groupby("problem"))) for table in (results.runs, summary))
    return [
        ProblemTables(results, one, runs[name], goals.get(name, summary[:0]), with_range).all()
        for one in results.record.problems
        for name in [one.problem]
    ]


def overview(results: Results, summary: pd.DataFrame) -> Table:
    """Return a row for each solver over all problems, each at its tightest target."""
    raced, rows = dict(list(tightest(summary).groupby("solver"))), []
    for solver, runs in results.runs.groupby("solver", sort=False):
        ran = runs[runs.status != Status.SKIPPED]
        cells = [""] * 3
        if (own := raced.get(solver)) is not None:
            ratio = own.ratio[own.ratio < math.inf].median()
            cells = [
                f"{own.reached.sum() / own.repeats.sum():.0%} of {own.repeats.sum():,}",
                f"{(own.ratio == 1).sum():,}",
                ratio_text(ratio) if math.isfinite(ratio) else "",
            ]
        rows.append(
            [
                str(solver),
                f"{ran.problem.nunique():,}",
                *cells,
                f"{ran.status.isin(FAILURES).sum():,}",
            ]
        )
    head = ["solver", "problems", "success", "fastest on", "median ratio", "failed runs"]
    note = (
        "A success is a run that reached its problem's tightest target. The ratio is of the time "
        "to that target over the fastest solver's, on the problems where most runs did."
    )
    if tightest(summary).is_upper_bound.any():
        note += " Some times are upper bounds, as the problems' own tables show."
    return Table(f"All {len(results.record.problems):,} problems", head, rows, note)


def optimum_text(problem: ProblemRecord) -> str:
    """Say what is known of the optimum, where runs are measured against one."""
    if problem.objective.reference_solver is None or problem.skipped:
        return ""
    return "in the first instance, " * (problem.instances > 1) + _optimum(problem)


def _optimum(problem: ProblemRecord) -> str:
    value, rank = f"{problem.optimum:.10g}", problem.solution_rank
    text = f"best found {value}, with no certificate"
    if problem.optimum_kind == OptimumKind.CERTIFIED and problem.trusted_to:
        trust = level_text(problem.trusted_to)
        text = (
            f"optimum {value} at rank {rank}, certified: the curves can be trusted down to {trust}"
        )
    elif problem.optimum_kind == OptimumKind.CONVERGED:
        text = f"optimum {value}, from a tighter solve"
    if (reference := problem.reference_objective) is None:
        return text
    if rank == 0:
        text += "; λ is so large that the solution is zero, so lower it for a real race"
    if not problem.reference_converged:
        text += "; the reference solve ended at a limit"
    if suboptimality(reference, problem.optimum, problem.at_zero) > _BEATEN:
        text += f"; a run beat the reference's {reference:.10g}"
    return text
