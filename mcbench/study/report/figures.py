"""The report's charts, as Vega-Lite definitions that serve the page and the exports alike."""

import math
from collections import Counter
from typing import Any

import pandas as pd

from ...charts import STYLE, Spec
from ..metrics import METRICS, Metric
from ..results.folder import Results, shown_metrics
from ..results.manifest import ProblemRecord
from ..results.summary import LOG_FLOOR, band, curves_by_solver, performance_profile
from .styles import solver_styles

_HORIZONTAL = {"seconds": ("seconds", "time"), "iteration": ("iterations", "iterations")}
_BRIEF_ABOVE = 60  # problems; beyond this, each gets only its race against time


class Figures:
    """The data hold a solver's number, not its name, which keeps a large report small."""

    def __init__(self, results: Results, summary: pd.DataFrame, has_legend: bool) -> None:
        self.results, self.summary, self.has_legend = results, summary, has_legend
        self.styles, self.curves = solver_styles(results), curves_by_solver(results.curves)
        self.labels, self.metrics = list(self.styles), shown_metrics(results)

    def race(self, problem: ProblemRecord) -> dict[str, Spec]:
        """Return the chart of a problem's own metric against time, if it has one."""
        raced = self.metrics[problem.measure]
        candidates = [raced] if raced.against else []
        for metric in [*candidates, self.metrics["suboptimality"], self.metrics["objective"]]:
            if chart := self._curves(problem, "seconds", metric):
                return {f"{metric.name}-seconds": chart}
        return {}

    def of_problem(self, problem: ProblemRecord) -> dict[str, Spec]:
        raced = self.metrics[problem.measure]
        if len(self.results.record.problems) > _BRIEF_ABOVE:
            return self.race(problem)
        # The race comes first. Instances have objectives of different sizes, which no line joins.
        shown = sorted(
            self.metrics.values(), key=lambda y: (y is not raced, not y.is_log, y.name == "rank")
        )
        shown = [y for y in shown if y.name != "objective" or problem.instances == 1]
        charts: dict[str, Spec | None] = {**self.race(problem)}
        charts |= {f"{y.name}-{x}": self._curves(problem, x, y) for y in shown for x in y.against}
        charts["memory"] = self._memory(problem.problem)
        return {name: chart for name, chart in charts.items() if chart}

    def across_problems(self) -> dict[str, Spec]:
        charts = {"profile": self._profile(), **self._scaling()}
        charts |= {f"path-{x}": self._path(x) for x in ("rank", "train_rmse")}
        return {name: chart for name, chart in charts.items() if chart}

    def spec(self, title: str, rows: list[tuple[Any, ...]], layers: list[Spec]) -> Spec | None:
        if not rows:
            return None
        fields = ["s", "x", "y", "low", "high"][: len(rows[0])]
        lines = [
            ",".join(
                [str(self.labels.index(row[0])), *(f"{v:.7g}".replace("nan", "") for v in row[1:])]
            )
            for row in rows
        ]
        present = [label for label in self.labels if any(row[0] == label for row in rows)]
        legend = {
            "title": None,
            "orient": "bottom",
            "columns": 2,
            "labelLimit": 300,
            "symbolType": "stroke",
            "symbolSize": 400,
        }
        for layer in layers:
            if "data" in layer:
                continue
            for k, channel in enumerate(("color", "strokeDash")):
                if k == 0 or layer["mark"]["type"] == "line":
                    layer["encoding"][channel] = {
                        "field": "solver",
                        "scale": {"domain": present, "range": [self.styles[s][k] for s in present]},
                        "legend": legend if self.has_legend and layer is layers[-1] else None,
                    }
        return {
            "title": title,
            "config": STYLE,
            "width": 380,
            "height": 240,
            "params": [{"name": "hidden", "value": []}, {"name": "labels", "value": self.labels}],
            "data": {
                "values": "\n".join([",".join(fields), *lines]),
                "format": {"type": "csv", "parse": dict.fromkeys(fields, "number")},
            },
            "transform": [
                {"filter": "indexof(hidden, datum.s) < 0"},
                {"calculate": "labels[datum.s]", "as": "solver"},
            ],
            "layer": layers,
            "resolve": {"legend": {"color": "independent", "strokeDash": "independent"}},
        }

    def _curves(self, problem: ProblemRecord, x: str, metric: Metric) -> Spec | None:
        y, is_log, name = metric.name, metric.is_log, metric.label
        rows: list[tuple[Any, ...]] = [
            (label, *row)
            for label in self.labels
            for row in band(self.curves.get((problem.problem, label), {}).values(), x, y, is_log)
        ]
        if not rows:
            return None
        lowest, highest = min(row[3] for row in rows), max(row[4] for row in rows)
        if lowest == highest and y != problem.measure:  # a flat line, which the tables give
            return None
        # Within one decade, a logarithmic axis would show a flat line along its edge.
        has_decades = y == problem.measure or y == "suboptimality" or highest > 10 * lowest
        vertical = axis("y", name, is_log and has_decades)
        if y in ("suboptimality", "error") and has_decades:
            level = problem.target if y == "suboptimality" else problem.level
            lowest = max(lowest, level / 100 * (y in ("suboptimality", problem.measure)), LOG_FLOOR)
            ends = math.floor(math.log10(lowest)), min(math.ceil(math.log10(highest) + 1e-9), 1)
            vertical["scale"]["domain"] = [10.0 ** min(ends[0], ends[1] - 1), 10.0 ** ends[1]]
        elif y == "objective":  # a wild first iterate would flatten everything else
            span = (problem.at_zero - problem.optimum) or 1
            top = min(highest, problem.at_zero + 0.2 * span)
            vertical["scale"]["domain"] = [problem.optimum - 0.02 * span, top]
        elif not is_log and problem.measure == "test_rmse" and y != "rank":
            vertical["scale"]["domain"] = _around_the_ends(rows)
        horizontal = axis("x", _HORIZONTAL[x][0], is_log=True)
        horizontal["scale"]["padding"] = 6
        layers = banded_line(horizontal, vertical)
        # A solver that yields once has no line, so its point must stand out.
        counts = Counter(self.labels.index(row[0]) for row in rows)
        if lone := [number for number, count in counts.items() if count == 1]:
            dot = line(horizontal, vertical)
            dot["mark"] = {"type": "circle", "size": 90, "opacity": 1, "clip": True}
            layers.insert(1, dot | {"transform": [{"filter": {"field": "s", "oneOf": lone}}]})
        trusted = problem.trusted_to
        if y == "suboptimality" and trusted and trusted > vertical["scale"]["domain"][0]:
            layers.insert(0, _untrusted(trusted, vertical))
        return self.spec(f"{name[0].upper()}{name[1:]} against {_HORIZONTAL[x][1]}", rows, layers)

    def _memory(self, problem: str) -> Spec | None:
        runs = self.results.runs
        peaks = runs[runs.problem == problem].groupby("solver", sort=False).peak_mb.max().dropna()
        bars = {
            "mark": {"type": "bar", "tooltip": True},
            "encoding": {
                "x": {
                    "field": "x",
                    "type": "quantitative",
                    "title": "MB, with the data and Python",
                    "axis": {"tickCount": 4},
                },
                "y": {"field": "solver", "type": "nominal", "title": None, "sort": None},
            },
        }
        return self.spec("Peak memory", list(peaks.items()), [bars])

    def _profile(self) -> Spec | None:
        vertical = axis("y", "share of its problems solved") | {"scale": {"domain": [0, 1]}}
        drawn = line(axis("x", "time, as a multiple of the fastest", is_log=True), vertical)
        drawn["mark"] = {"type": "line", "interpolate": "step-after", "tooltip": True}
        title = "Performance profile, at the tightest target reached"
        return self.spec(title, list(performance_profile(self.summary)), [drawn])

    def _finished_runs(self) -> pd.DataFrame:
        facts = "problem", "path", "dataset", "operating_rank", "entries", "rows", "cols", "grid"
        runs = self.results.runs.merge(
            self.results.problems[list(facts)], on="problem", suffixes=("_metric", "")
        )
        return runs[runs.iterations > 0]

    def _scaling(self) -> dict[str, Spec | None]:
        """Return a chart for each dataset and rank that was run at several sizes."""
        charts: dict[str, Spec | None] = {}
        for (dataset, rank), runs in self._finished_runs().groupby(["dataset", "operating_rank"]):
            # A grid over the sampling of one shape has figures of its own.
            is_sampling = (
                runs.grid.map(bool).all() and runs.rows.nunique() == runs.cols.nunique() == 1
            )
            if runs.entries.nunique() > 1 and not is_sampling:
                each = (
                    (runs.seconds / runs.iterations).groupby([runs.solver, runs.entries]).median()
                )
                drawn = line(
                    axis("x", "observed entries", True), axis("y", "seconds an iteration", True)
                )
                rows = [(*key, value) for key, value in each.items()]
                title = f"Scaling on {dataset}, at rank {rank:g}"
                charts[f"scaling-{len(charts) + 1}"] = self.spec(title, rows, [drawn])
        return charts

    def _path(self, x: str) -> Spec | None:
        runs = self._finished_runs().dropna(subset=["path", "final_test_rmse"])
        columns = [f"final_{x}", "final_test_rmse"]
        stages = runs.groupby(["solver", "problem"], sort=False)[columns].median()
        rows = [
            (solver, *values)
            for (solver, _), values in zip(stages.index, stages.to_numpy(), strict=True)
        ]
        name = METRICS[x].label
        drawn = line(axis("x", name), axis("y", "test RMSE"))
        if runs.groupby("solver").path.nunique().max() > 1:  # no line may join different paths
            drawn["mark"] = {"type": "point", "filled": True, "tooltip": True}
        return self.spec(f"Test RMSE against {name}, along the path", rows, [drawn])


def axis(field: str, title: str, is_log: bool = False) -> Spec:
    scale = {"type": "log", "nice": False} if is_log else {"zero": False}
    ticks = (
        {"format": "~g" if field == "x" else "~e", "tickCount": 5} if is_log else {"tickCount": 6}
    )
    return {"field": field, "type": "quantitative", "title": title, "scale": scale, "axis": ticks}


def line(horizontal: Spec, vertical: Spec) -> Spec:
    mark = {"type": "line", "point": {"size": 16, "clip": True}, "clip": True, "tooltip": True}
    return {"mark": mark, "encoding": {"x": horizontal, "y": vertical}}


def banded_line(horizontal: Spec, vertical: Spec) -> list[Spec]:
    area = {
        "mark": {"type": "area", "opacity": 0.18, "clip": True},
        "encoding": {"x": horizontal, "y": vertical | {"field": "low"}, "y2": {"field": "high"}},
    }
    return [area, line(horizontal, vertical)]


def _around_the_ends(rows: list[tuple[Any, ...]]) -> list[float]:
    """Return a range that shows how the solvers differ in the end, not how wildly they began."""
    ends = list({row[0]: row[2] for row in rows}.values())
    reach = max(max(ends) - min(ends), 0.1 * max(map(abs, ends))) or 1.0
    low = max(min(row[3] for row in rows), min(ends) - reach)
    high = min(max(row[4] for row in rows), max(ends) + reach)
    return [low - 0.05 * reach, high + 0.05 * reach]


def _untrusted(level: float, vertical: Spec) -> Spec:
    return {
        "data": {"values": [{"y": level, "bottom": vertical["scale"]["domain"][0]}]},
        "mark": {"type": "rect", "color": "#888", "opacity": 0.2, "clip": True},
        "encoding": {"y": vertical, "y2": {"field": "bottom"}},
    }
