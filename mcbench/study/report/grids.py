"""Figures over a grid of a dataset's options: lines for one option, and phase diagrams for two."""

import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from ...charts import STYLE, Spec
from ..metrics import Metric
from ..results.manifest import ProblemRecord
from ..results.summary import LOG_FLOOR, final_spread, tightest
from .figures import Figures, axis, banded_line, line
from .tables import duration, goal_text, score_text

_NOTHING = "#e3e5e8"


class Slice(NamedTuple):
    """Problems that differ only in one or two options. The first option runs horizontally."""

    title: str
    options: list[str]
    problems: list[ProblemRecord]


def slices(problems: list[ProblemRecord]) -> list[Slice]:
    """Cut each family along its two longest axes, for each value of any others."""
    families: dict[str, list[ProblemRecord]] = {}
    for problem in (problem for problem in problems if problem.grid):
        families.setdefault(problem.family, []).append(problem)
    found: dict[str, Slice] = {}
    for family, members in families.items():
        names = sorted(members[0].grid, key=lambda name: len(_values(members, name)))[::-1]
        for problem in members:
            title = ", ".join([family, *(f"{n}={_text(problem.grid[n])}" for n in names[2:])])
            found.setdefault(title, Slice(title, names[:2], [])).problems.append(problem)
    return list(found.values())


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _values(problems: list[ProblemRecord], option: str) -> list[Any]:
    """Return an option's distinct values: rising if they are numbers, or else as given."""
    values = list({_text(p.grid[option]): p.grid[option] for p in problems}.values())
    return sorted(values) if all(map(_is_number, values)) else values


def _text(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


class Cell(NamedTuple):
    """One solver on one problem. `goal` is its row of the summary, if it has a target."""

    solver: str
    place: dict[str, Any]
    goal: Any
    final: tuple[float, float, float]


class GridFigures:
    def __init__(self, figures: Figures) -> None:
        self.figures = figures
        self._goals = {(r.problem, r.solver): r for r in tightest(figures.summary).itertuples()}
        self._runs = dict(list(figures.results.runs.groupby(["problem", "solver"])))

    def of_slice(self, part: Slice) -> dict[str, Spec]:
        first = part.problems[0]
        metric = self.figures.metrics[first.measure]
        cells = list(self._cells(part, metric))
        goal = next((cell.goal for cell in cells if cell.goal), None)
        aim = goal and goal_text(goal.measure, goal.target, self.figures.metrics, is_named=True)
        # Being near the best solver of the study is no success in itself.
        counts = bool(goal) and bool(first.level or not first.objective.is_tuned)
        draw = self._lines if len(part.options) == 1 else self._diagrams
        return {name: chart for name, chart in draw(part, cells, metric, aim, counts) if chart}

    def _cells(self, part: Slice, metric: Metric) -> Iterator[Cell]:
        for label in self.figures.labels:
            for problem in part.problems:
                runs: pd.DataFrame | None = self._runs.get((problem.problem, label))
                final = None if runs is None else final_spread(runs, metric, metric.name)
                goal = self._goals.get((problem.problem, label))
                if goal or final:
                    yield Cell(label, problem.grid, goal, final or (math.nan,) * 3)

    def _lines(
        self, part: Slice, cells: list[Cell], metric: Metric, aim: str | None, counts: bool
    ) -> Iterator[tuple[str, Spec | None]]:
        (option,), spec = part.options, self.figures.spec
        horizontal, position = _option_axis(option, _values(part.problems, option))
        raced = [(c.solver, position[_text(c.place[option])], c.goal) for c in cells if c.goal]
        if counts:
            vertical = axis("y", _share(part, aim)) | {"scale": {"domain": [0, 1]}}
            vertical["axis"] = {"format": "%", "tickCount": 5}
            rows: list[tuple[Any, ...]] = [(*at, goal.success) for *at, goal in raced]
            yield "success", spec(f"Success against {option}", rows, [line(horizontal, vertical)])
        limit = part.problems[0].seconds_limit
        rows = [(*at, g.seconds, g.low, min(g.high, limit)) for *at, g in raced]
        layers = banded_line(horizontal, axis("y", f"seconds to {aim}", is_log=True))
        yield "time", spec(f"Time against {option}", _with_gaps(rows), layers)
        floor = LOG_FLOOR if metric.is_log else -math.inf
        rows = [
            (c.solver, position[_text(c.place[option])], *(max(v, floor) for v in c.final))
            for c in cells
        ]
        layers = banded_line(horizontal, axis("y", metric.label, metric.is_log))
        yield metric.name, spec(f"Last {metric.label} against {option}", _with_gaps(rows), layers)

    def _diagrams(
        self, part: Slice, cells: list[Cell], metric: Metric, aim: str | None, counts: bool
    ) -> Iterator[tuple[str, Spec | None]]:
        raced = [cell for cell in cells if cell.goal]
        kinds = []
        if counts:
            shares = [(c, c.goal.success, f"{c.goal.success:.0%}") for c in raced]
            kinds.append(("phase", _share(part, aim), shares, "linear", [0.0, 1.0]))
        else:
            finals = [(c, c.final[0], score_text(c.final[0], metric, 3)) for c in cells]
            scale = "log" if metric.is_log else "linear"
            kinds.append(("phase", f"last {metric.label}", finals, scale, _extent(finals)))
        times = [(c, c.goal.seconds, duration(c.goal.seconds, 2)) for c in raced]
        kinds.append(("time", f"median time to {aim}", times, "log", _extent(times)))
        for name, subtitle, marks, scale, extent in kinds:
            colours = {
                "type": scale,
                "domain": extent,
                "scheme": "blues" if name == "phase" else "oranges",
            }
            for number, label in enumerate(self.figures.labels, 1):
                if own := [mark for mark in marks if mark[0].solver == label]:
                    title = {"text": label, "subtitle": subtitle}
                    yield f"{name}-{number}", _diagram(part, title, own, colours)


def _share(part: Slice, aim: str | None) -> str:
    return f"share that reached {aim} in {duration(part.problems[0].seconds_limit)}"


def _with_gaps(rows: list[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    """Break a line where the median never arrived. With no point at all, there is no figure."""
    rows = [row if math.isfinite(row[2]) else (*row[:2], *[math.nan] * 3) for row in rows]
    rows = [(*row[:3], *(v if math.isfinite(v) else row[2] for v in row[3:])) for row in rows]
    return rows if any(math.isfinite(row[2]) for row in rows) else []


def _option_axis(option: str, values: list[Any]) -> tuple[Spec, dict[str, float]]:
    """Return the horizontal axis of an option, and where each value lies on it."""
    texts = list(map(_text, values))
    if all(map(_is_number, values)):
        found = axis("x", option, is_log=0 < 20 * values[0] <= values[-1])
        found["scale"] |= {"domain": [values[0], values[-1]], "nice": False, "padding": 8}
        found["axis"] = {"values": values, "format": ",.6~g", "labelOverlap": True}
        return found, dict(zip(texts, values, strict=True))
    places = list(range(len(values)))
    found = axis("x", option) | {"scale": {"domain": [-0.3, len(values) - 0.7], "nice": False}}
    found["axis"] = {"values": places, "labelExpr": f"{json.dumps(texts)}[datum.value]"}
    return found, dict(zip(texts, places, strict=True))


def _extent(marks: list[tuple[Cell, float, str]]) -> list[float]:
    """Return the range of colours, which all solvers' diagrams share."""
    values = [max(value, LOG_FLOOR) for _, value, _ in marks if math.isfinite(value)] or [1.0]
    return [min(values), max(max(values), 1.01 * min(values))]


def _diagram(part: Slice, title: Spec, marks: list[tuple[Cell, float, str]], colours: Spec) -> Spec:
    """Return a heat map. Its cells carry their numbers, unless they are too small for them."""
    (across, up), scaled = part.options, math.log if colours["type"] == "log" else float
    low, high = map(scaled, colours["domain"])
    rows = []
    for cell, value, text in marks:
        shade = max(value, colours["domain"][0]) if math.isfinite(value) else None
        is_dark = shade is not None and scaled(shade) - low > 0.6 * (high - low)
        place = {"x": _text(cell.place[across]), "y": _text(cell.place[up])}
        rows.append(
            place | {"value": shade, "text": "–" if shade is None else text, "dark": is_dark}
        )
    sides = {"x": _values(part.problems, across), "y": _values(part.problems, up)[::-1]}
    encoding = {
        side: {
            "field": side,
            "type": "ordinal",
            "title": option,
            "scale": {"domain": list(map(_text, sides[side])), "paddingInner": 0.04},
            "axis": {"labelAngle": 0, "labelOverlap": True, "ticks": False, "domain": False},
        }
        for side, option in (("x", across), ("y", up))
    }
    has_room = len(sides["x"]) <= 7 and len(sides["y"]) <= 12
    legend = None if has_room else {"title": None, "gradientThickness": 10, "format": ".3~g"}
    tooltip = [{"field": "x", "title": across}, {"field": "y", "title": up}]
    colour = {"field": "value", "type": "quantitative", "scale": colours, "legend": legend}
    ink = {"condition": {"test": "datum.dark", "value": "white"}, "value": "#1b1f24"}
    layers = [
        {"mark": {"type": "rect", "color": _NOTHING}},
        {
            "mark": {"type": "rect"},
            "encoding": {
                "color": colour,
                "tooltip": [*tooltip, {"field": "text", "title": title["subtitle"]}],
            },
        },
        {
            "mark": {"type": "text", "fontSize": 11},
            "encoding": {"text": {"field": "text"}, "color": ink},
        },
    ]
    return {
        "title": title,
        "config": STYLE,
        "width": 380,
        "height": 240,
        "params": [{"name": "hidden", "value": []}],  # the page sets it in every chart
        "data": {"values": rows},
        "encoding": encoding,
        "layer": layers if has_room else layers[:2],
    }
