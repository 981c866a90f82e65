"""Times to target, and the medians and bands that the charts draw."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ..outcomes import Status

TARGETS = (1e-2, 1e-4, 1e-6)
LOG_FLOOR = 1e-13  # a logarithmic axis cannot show the zero of the best run
_BAND_POINTS = 40
_SUMMARY_COLUMNS = "problem solver measure target seconds least most reached repeats"


def goals(problem: dict[str, Any]) -> list[tuple[str, float]]:
    """Return the measures and levels at which a problem's runs are compared."""
    if problem["solution_rank"] is None:  # there was no reference solve to measure against
        return []
    stop = problem["target"] * (not problem["value_target"])
    levels = {level for level in TARGETS if level >= stop} | ({stop} if stop else set())
    found = [("suboptimality", level) for level in sorted(levels, reverse=True)]
    return found + [("value_error", problem["value_target"])] * bool(problem["value_target"])


def time_to(curve: pd.DataFrame, measure: str, level: float) -> float:
    """Return when a run first reached the level, or infinity.

    Where iterations before that point were not evaluated, the first one to reach it is
    estimated on a straight line through the logarithm of the measure.
    """
    values, seconds, iterations = (
        curve[name].to_numpy() for name in (measure, "seconds", "iteration")
    )
    hits = np.flatnonzero(values <= level)
    if not len(hits):
        return math.inf
    k = hits[0]
    quickest = float(seconds[hits].min())  # of separate calls, a longer one can be quicker
    if k == 0:
        return quickest
    before, after = np.log(np.maximum(values[k - 1 : k + 1], LOG_FLOOR))
    skipped = iterations[k] - iterations[k - 1]
    share = math.ceil(skipped * min((before - math.log(level)) / max(before - after, 1e-300), 1))
    return min(quickest, seconds[k - 1] + (seconds[k] - seconds[k - 1]) * max(share, 1) / skipped)


def curves_by_solver(points: pd.DataFrame) -> dict[tuple[str, str], list[pd.DataFrame]]:
    grouped: dict[tuple[str, str], list[pd.DataFrame]] = {}
    for (problem, solver, _), curve in points.groupby(["problem", "solver", "repeat"], sort=False):
        grouped.setdefault((problem, solver), []).append(curve)
    return grouped


def time_to_targets(
    points: pd.DataFrame, all_runs: pd.DataFrame, described: list[dict[str, Any]]
) -> pd.DataFrame:
    curves, rows = curves_by_solver(points), []
    problems = {problem["problem"]: problem for problem in described}
    ran = all_runs[all_runs.status != Status.SKIPPED]
    for (problem, solver), runs in ran.groupby(["problem", "solver"], sort=False):
        for measure, level in goals(problems[problem]):
            times = [time_to(curve, measure, level) for curve in curves.get((problem, solver), [])]
            # A call that overran must not beat a solver that was stopped at the limit.
            times = [time for time in times if time <= problems[problem]["seconds_limit"]]
            times += [math.inf] * (len(runs) - len(times))
            spread = np.median(times), min(times), max(times)
            rows.append(
                (problem, solver, measure, level, *spread, np.isfinite(times).sum(), len(runs))
            )
    table = pd.DataFrame(rows, columns=_SUMMARY_COLUMNS.split()).astype({"seconds": float})
    fastest = table.groupby(["problem", "measure", "target"]).seconds.transform("min")
    trusted = table.problem.map(lambda name: problems[name]["trusted_to"] or 0.0).astype(float)
    return table.assign(
        ratio=(table.seconds / fastest).fillna(math.inf),
        below_trusted=(table.measure == "suboptimality") & (table.target < trusted),
    )


def band(curves: list[pd.DataFrame], x: str, y: str, is_log: bool) -> np.ndarray:
    """Return rows of x with the median, least and greatest y over the repeats."""
    curves = [curve.dropna(subset=[y]).sort_values(x) for curve in curves if curve[y].notna().any()]
    if not curves:
        return np.zeros((0, 4))
    # The points of the repeat that took the median time, so that the line ends where it did.
    typical = sorted(curves, key=lambda curve: curve[x].iloc[-1])[len(curves) // 2]
    grid = typical[x].to_numpy(float)
    grid = grid[np.unique(np.geomspace(1, len(grid), _BAND_POINTS).round().astype(int) - 1)]
    values = [np.log(curve[y].clip(LOG_FLOOR)) if is_log else curve[y] for curve in curves]
    table = np.array([np.interp(grid, c[x], v) for c, v in zip(curves, values, strict=True)])
    spread = np.column_stack([np.median(table, axis=0), table.min(axis=0), table.max(axis=0)])
    return np.column_stack([grid, np.exp(spread) if is_log else spread])


def performance_profile(summary: pd.DataFrame) -> list[tuple[str, float, float]]:
    """Return each solver's share of its problems solved within each ratio of the fastest."""
    solved = summary[np.isfinite(summary.seconds)]
    if solved.empty:
        return []
    level = (
        solved.sort_values("target").groupby("problem").head(1)[["problem", "measure", "target"]]
    )
    tightest = summary.merge(level)
    widest = max(2.0, 1.2 * tightest.ratio[np.isfinite(tightest.ratio)].max())
    return [
        (str(solver), float(ratio), float((rows.ratio <= ratio).mean()))
        for solver, rows in tightest.groupby("solver", sort=False)
        for ratio in sorted({1.0, widest, *rows.ratio[np.isfinite(rows.ratio)]})
    ]
