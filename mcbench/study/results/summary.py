"""Times to target, and the medians and bands that the charts draw."""

import math
import statistics
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr

from ..columns import EXCESS, NAMES
from ..metrics import METRICS, Metric
from ..outcomes import FAILURES, Status, was_kept_waiting
from .manifest import ProblemRecord

TARGETS = (1e-2, 1e-4, 1e-6)
EXCESS_TARGETS = (0.05, 0.01)
LOG_FLOOR = 1e-16  # a logarithmic axis cannot show the zero of the best run
_REMEDY = "Stop other work or lower threads, and run the study again with --retry-busy."
_BAND_POINTS = 40
_GOAL = ["problem", "measure", "target"]
_LEAST_WAIT = 0.05  # seconds; one hiccup in a run of milliseconds is no busy machine
_SUMMARY_COLUMNS = (
    "problem solver measure target seconds least most reached repeats success low high "
    "is_upper_bound"
)

Curve = Mapping[str, Any]  # one run's points, as an array for each column
Runs = dict[tuple[int, int], Curve]  # by instance and repeat


class Spread(NamedTuple):
    median: float
    low: float
    high: float


def median_with_interval(values: Iterable[float], instances: Iterable[int]) -> Spread:
    """Return the median, and order statistics that hold the true one with 95% confidence.

    Fewer than six values give only their range. Repeats on one instance are not independent, so
    where there are several instances, each counts once, by its own median.
    """
    grouped: dict[int, list[float]] = {}
    for value, instance in zip(values, instances, strict=True):
        grouped.setdefault(instance, []).append(value)
    samples = list(grouped.values())
    ordered = sorted(map(statistics.median, samples) if len(samples) > 1 else samples[0])
    outside = _outside_the_interval(len(ordered))
    return Spread(statistics.median(ordered), ordered[outside], ordered[-1 - outside])


@cache
def _outside_the_interval(count: int) -> int:
    tails = bdtr(np.arange(count), count, 0.5)
    return max(int(np.count_nonzero(tails <= 0.025)) - 1, 0)


def final_spread(runs: pd.DataFrame, metric: Metric, column: str) -> Spread | None:
    """Return the median of how runs ended. One that failed counts as the worst."""
    worst = -math.inf if metric.is_higher_better else math.inf
    values = np.where([status in FAILURES for status in runs.status], worst, runs[column])
    kept = ~np.isnan(values := values.astype(float))
    return (
        median_with_interval(values[kept], runs.instance.to_numpy()[kept]) if kept.any() else None
    )


def goals(problem: ProblemRecord, metrics: dict[str, Metric]) -> list[tuple[str, float]]:
    """Return the measures and levels at which a problem's runs are compared, the last tightest."""
    measure, stop = problem.measure, problem.level
    if metrics[measure].needs == "a reference":
        if problem.solution_rank is None:  # there was no reference solve to measure against
            return []
        if measure != "suboptimality":
            return [*(("suboptimality", level) for level in TARGETS), (measure, stop)]
    if not stop and problem.objective.is_tuned:
        return [(EXCESS, level) for level in EXCESS_TARGETS]
    is_relative = measure in METRICS and metrics[measure].is_log
    levels = {level for level in TARGETS if is_relative and level >= stop} | ({stop} - {0})
    return [(measure, level) for level in sorted(levels, reverse=True)]


def _arrivals(curve: Curve, metric: Metric, level: float) -> np.ndarray:
    """Return the positions of the points at which a run has reached a level.

    A user can watch the objective, and stop at any iterate. Nobody can watch the test set or the
    truth, so such a level is reached only from where the run stays within it to its end.
    """
    values = np.asarray(curve[metric.name], float)
    is_met = metric.is_met(values, level)
    if metric.needs != "a reference":
        misses = np.flatnonzero(~is_met & ~np.isnan(values))
        is_met[: misses.max(initial=0)] = False
    return np.flatnonzero(is_met)


def time_to(curve: Curve, metric: Metric, level: float) -> float:
    """Return when a run reached the level, or infinity.

    Where iterations before that point were not evaluated, the first one to reach it is estimated
    on a straight line. That goes through the logarithm of a measure that falls by factors, unless
    it has fallen to zero, which says nothing of its rate.
    """
    values, seconds, iterations = (
        np.asarray(curve[name]) for name in (metric.name, "seconds", "iteration")
    )
    hits = _arrivals(curve, metric, level)
    if not len(hits):
        return math.inf
    k = hits[0]
    quickest = float(seconds[hits].min())  # of separate calls, a longer one can be quicker
    if k == 0 or np.isnan(values[k - 1]):
        return quickest
    ends = [values[k - 1], values[k], level]
    falls_by_factors = metric.is_log or metric.needs == "a reference"
    before, after, goal = map(math.log, ends) if falls_by_factors and min(ends) > 0 else ends
    skipped = iterations[k] - iterations[k - 1]
    share = math.ceil(skipped * min(abs(before - goal) / max(abs(before - after), 1e-300), 1))
    return min(quickest, seconds[k - 1] + (seconds[k] - seconds[k - 1]) * max(share, 1) / skipped)


def _is_upper_bound(curve: Curve, metric: Metric, level: float) -> bool:
    """Say whether a run's first budget met the level, where a smaller one might have too."""
    return 0 in _arrivals(curve, metric, level) and curve["iteration"][0] > 1


def curves_by_solver(points: pd.DataFrame) -> dict[tuple[str, str], Runs]:
    columns = {name: points[name].to_numpy(float) for name in points.select_dtypes("number")}
    grouped: dict[tuple[str, str], Runs] = {}
    groups = points.groupby(["problem", "solver", "instance", "repeat"], sort=False).indices
    for (problem, solver, instance, repeat), at in groups.items():
        curve = {name: column[at] for name, column in columns.items()}
        grouped.setdefault((problem, solver), {})[instance, repeat] = curve
    return grouped


def _with_excess(
    points: pd.DataFrame, runs: pd.DataFrame, limits: dict[str, float]
) -> pd.DataFrame:
    """Measure each point against the best that a run of its instance had when its time was up.

    A run's last point stands for its result. One that failed has none.
    """
    names, instance = list(NAMES), ["problem", "instance"]
    ended = points[names].join(runs.set_index(names)[["iterations", "final_test_rmse"]], names)
    final = ended.final_test_rmse.astype(float)
    rmse = final.where(points.iteration == ended.iterations).fillna(points.test_rmse)
    counts = final.notna() & (points.seconds <= points.problem.map(limits).astype(float))
    last_in_time = points[names].assign(best=rmse)[counts].groupby(names).tail(1)
    best = points[instance].join(last_in_time.groupby(instance).best.min(), instance).best
    return points.assign(**{EXCESS: (rmse / best - 1).mask(rmse == best, 0.0)})


def _times(
    curves: list[Curve | None], statuses: Iterable[str], metric: Metric, level: float, limit: float
) -> list[float]:
    """Return each run's time to a level, which is infinite if it never arrived."""
    times = []
    for curve, status in zip(curves, statuses, strict=True):
        has_no_result = status in FAILURES and metric.needs != "a reference"
        time = math.inf if curve is None or has_no_result else time_to(curve, metric, level)
        # A call that overran must not beat a solver that was stopped at the limit.
        times.append(time if time <= limit else math.inf)
    return times


def time_to_targets(
    points: pd.DataFrame,
    all_runs: pd.DataFrame,
    described: list[ProblemRecord],
    metrics: dict[str, Metric],
) -> pd.DataFrame:
    limits = {problem.problem: problem.seconds_limit for problem in described}
    curves, rows = curves_by_solver(_with_excess(points, all_runs, limits)), []
    each: list[tuple[int, int, str, float]] = []
    metrics = metrics | {EXCESS: Metric(EXCESS, EXCESS)}
    problems = {problem.problem: problem for problem in described}
    ran = all_runs[all_runs.status != Status.SKIPPED]
    for (problem, solver), runs in ran.groupby(["problem", "solver"], sort=False):
        own, limit = curves.get((problem, solver), {}), limits[problem]
        found = [own.get(run) for run in zip(runs.instance, runs["repeat"], strict=True)]
        for measure, level in goals(problems[problem], metrics):
            metric = metrics[measure]
            times = _times(found, runs.status, metric, level, limit)
            median, *interval = median_with_interval(times, runs.instance)
            reached = sum(map(math.isfinite, times))
            counts = reached, len(times), reached / len(times)
            spread = median, min(times), max(times)
            is_bound = any(_is_upper_bound(one, metric, level) for one in found if one)
            rows.append((problem, solver, measure, level, *spread, *counts, *interval, is_bound))
            each += [
                (len(rows) - 1, *run) for run in zip(runs.instance, runs.cpu, times, strict=True)
            ]
    table = pd.DataFrame(rows, columns=_SUMMARY_COLUMNS.split())
    table = table.astype({"seconds": float, "is_upper_bound": bool})
    costs = table.seconds
    if len({cpu for _, _, cpu, _ in each if cpu}) > 1:
        costs = _within_instances(
            table, pd.DataFrame(each, columns=["row", "instance", "cpu", "time"])
        )
    fastest = costs.groupby([table[key] for key in _GOAL]).transform("min")
    trusted = table.problem.map(lambda name: problems[name].trusted_to or 0.0).astype(float)
    # A time that shares its instance and CPU with no other has no ratio.
    is_alone = costs.isna() & np.isfinite(table.seconds)
    return table.drop(columns="is_upper_bound").assign(
        ratio=(costs / fastest).fillna(math.inf).mask(is_alone),
        below_trusted=(table.measure == "suboptimality") & (table.target < trusted),
        is_upper_bound=table.is_upper_bound & np.isfinite(table.seconds),
    )


def _within_instances(table: pd.DataFrame, runs: pd.DataFrame) -> pd.Series:
    """Return each row's median time as a multiple of the fastest on the same instance and CPU."""
    runs, race = runs.join(table[_GOAL], "row"), [*_GOAL, "instance"]
    runs = runs[runs.groupby(race).cpu.transform(lambda cpus: len({*cpus} - {""})) <= 1]
    times = runs.groupby([*race, "row"]).time.median()
    ratios = (times / times.groupby(race).transform("min")).fillna(math.inf)
    return ratios.groupby("row").agg(statistics.median).reindex(table.index).astype(float)


def tightest(summary: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of each problem's last target, which is the one that means success."""
    return summary.groupby(["problem", "solver"], sort=False).tail(1)


def busy_warning(runs: pd.DataFrame, trials: pd.DataFrame) -> str:
    """Return a warning if any solver's runs, on one problem or on all, waited long for a core."""
    columns = ["problem", "solver", "waited", "seconds"]
    timed = pd.concat([runs[columns], *[trials[columns]] * bool(len(trials))]).dropna()
    sums = (
        timed.groupby(by)[["waited", "seconds"]].sum() for by in ("solver", ["problem", "solver"])
    )
    if not any(
        (was_kept_waiting(s.waited, s.seconds) & (s.waited > _LEAST_WAIT)).any() for s in sums
    ):
        # The scheduler may favour the worker, which still shares caches and memory with the crowd.
        crowded = runs.crowded[runs.status != Status.SKIPPED]
        return (
            f"The machine was busy, so these times may mislead: during {crowded.sum():,} of "
            f"{len(crowded):,} runs, more processes wanted a core than there are. {_REMEDY}"
        ) * bool(crowded.mean() > 0.5)
    late = timed[was_kept_waiting(timed.waited, timed.seconds)]
    return (
        f"The machine was busy, so these times cannot be trusted: {len(late):,} of {len(timed):,} "
        f"runs waited for a core, for {late.waited.sum() / late.seconds.sum():.0%} of their time. "
        + _REMEDY
    )


def band(curves: Iterable[Curve], x: str, y: str, is_log: bool) -> np.ndarray:
    """Return rows of x with the median, least and greatest y over the runs."""
    lines = []
    for curve in curves:
        across, values = np.asarray(curve[x], float), np.asarray(curve[y], float)
        order = np.argsort(across, kind="stable")
        if len(order := order[np.isfinite(values[order])]):
            lines.append((across[order], values[order]))
    if not lines:
        return np.zeros((0, 4))
    # The points of the run that took the median time, so that the line ends where it did.
    grid = sorted(lines, key=lambda line: line[0][-1])[len(lines) // 2][0]
    grid = grid[np.unique(np.geomspace(1, len(grid), _BAND_POINTS).round().astype(int) - 1)]
    lines = [(across, np.log(v.clip(LOG_FLOOR)) if is_log else v) for across, v in lines]
    table = np.array([np.interp(grid, *line) for line in lines])
    spread = np.column_stack([np.median(table, axis=0), table.min(axis=0), table.max(axis=0)])
    return np.column_stack([grid, np.exp(spread) if is_log else spread])


def performance_profile(summary: pd.DataFrame) -> list[tuple[str, float, float]]:
    """Return each solver's share of its problems solved within each ratio of the fastest."""
    solved = summary[np.isfinite(summary.seconds)]
    if solved.empty:
        return []
    order = summary.groupby(["problem", "solver"], sort=False).cumcount()[solved.index]
    level = solved.loc[order.sort_values(kind="stable").index].groupby("problem").tail(1)[_GOAL]
    raced = summary.merge(level).dropna(subset="ratio")
    widest = max(2.0, 1.2 * raced.ratio[np.isfinite(raced.ratio)].max())
    return [
        (str(solver), float(ratio), float((rows.ratio <= ratio).mean()))
        for solver, rows in raced.groupby("solver", sort=False)
        for ratio in sorted({1.0, widest, *rows.ratio[np.isfinite(rows.ratio)]})
    ]
