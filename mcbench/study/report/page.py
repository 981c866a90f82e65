"""The report: one HTML file that opens offline."""

import re
from html import escape
from itertools import groupby
from pathlib import Path
from string import Template
from typing import Any

import yaml

from ...atomic import write_text
from ...charts import Spec, script_json, vega_bundle
from ..outcomes import FAILURES, Status
from ..results.folder import Results
from ..results.manifest import ProblemRecord
from ..results.summary import busy_warning
from .figures import Figures
from .grids import GridFigures, slices
from .tables import MANY_PROBLEMS, Table, optimum_text, overview, problem_tables


class _Dumper(yaml.SafeDumper):
    """Writes null as ~, since a config that says `label: null` means the word."""


_Dumper.add_representer(
    type(None), lambda dumper, _: dumper.represent_scalar("tag:yaml.org,2002:null", "~")
)


_MEASURES = {
    "suboptimality": "Suboptimality is (f − f*) / (f(0) − f*).",
    "error": "The error is ‖M − truth‖ / ‖truth‖, over all cells.",
}
_ABOUT_CURVES = (
    "A line is the median of the runs and a band is their range. Press a solver's name to hide or "
    "show it."
)


class _Body:
    """The tables and charts of the page. A large study opens on its summary."""

    def __init__(self, results: Results) -> None:
        self.results, self.summary = results, results.summary()
        self.problems = results.record.problems
        self.figures = Figures(results, self.summary, has_legend=False)
        self.specs: list[Spec] = []

    def html(self) -> str:
        answers = list(map(_answer, self.problems, problem_tables(self.results, self.summary)))
        buttons = (_legend_button(k, *item) for k, item in enumerate(self.figures.styles.items()))
        legend = f'<div id="legend">{"".join(buttons)}</div>'
        names = [escape(problem.problem) for problem in self.problems]
        if len(self.problems) > MANY_PROBLEMS:
            top = f"<h2>Summary</h2>{_table(overview(self.results, self.summary))}"
            rest = f"{self._grids()}{self._across()}<h2>Each problem</h2>{self._reading()}"
            for name, answer, problem in zip(names, answers, self.problems, strict=True):
                inside = f"<summary>{name}</summary>{answer}{self._curves(problem)}"
                rest += f'<details class="problem">{inside}</details>'
            return f"{top}<section>{legend}{rest}</section>"
        top = f"{self._races()}<h2>Results</h2>{self._reading()}"
        rest = f"{self._grids()}<h2>More curves</h2>"
        for k, (name, answer, problem) in enumerate(
            zip(names, answers, self.problems, strict=True)
        ):
            top += f'<h3><a href="#p{k}">{name}</a></h3>{answer}'
            rest += f'<h3 id="p{k}">{name}</h3>{self._curves(problem, with_race=False)}'
        return f"<section>{legend}{top}{rest}{self._across()}</section>"

    def _races(self) -> str:
        """Return each problem's race against time, which the page opens on."""
        races = {
            problem.problem: race | {"title": _titled(problem, race)}
            for problem in self.problems
            for race in self.figures.race(problem).values()
        }
        return self._charts(races, "races") + _note(_ABOUT_CURVES) if races else ""

    def _reading(self) -> str:
        measures = dict.fromkeys(problem.measure for problem in self.problems)
        instances = max(problem.instances for problem in self.problems)
        repeats = self.results.record.config["repeats"]
        is_range = (instances if instances > 1 else repeats) < 6
        counted = "the instances' medians" if min(instances, repeats) > 1 else "the runs"
        return _note(
            "A time to a target comes with its ratio to the first solver there. "
            + "".join(f"{_MEASURES[name]} " for name in measures if name in _MEASURES)
            + f"Instances: {instances}. Repeats: {repeats}. The median of {counted} is shown, "
            + f"with {'the range' if is_range else 'a 95% interval for it'} below it."
        )

    def _curves(self, problem: ProblemRecord, with_race: bool = True) -> str:
        grey = " A grey area lies below what the certificate can vouch for."
        about = _about(problem) + grey * bool(problem.trusted_to)
        charts = self.figures.of_problem(problem)
        for name in () if with_race else self.figures.race(problem):
            del charts[name]
        return _note(about) + self._charts(charts)

    def _grids(self) -> str:
        grids, parts = GridFigures(self.figures), []
        for part in slices(self.problems):
            if charts := grids.of_slice(part):
                # Each kind of diagram begins a row, so that the solvers stand side by side.
                kind = (lambda name: name.partition("-")[0]) if part.options[1:] else (lambda _: "")
                rows = ({name: charts[name] for name in same} for _, same in groupby(charts, kind))
                parts.append(f"<h3>{escape(part.title)}</h3>{''.join(map(self._charts, rows))}")
        return f"<h2>Over the grid</h2>{''.join(parts)}" if parts else ""

    def _across(self) -> str:
        charts = self.figures.across_problems()
        return f"<h2>Across problems</h2>{self._charts(charts)}" if charts else ""

    def _charts(self, named: dict[str, Spec], style: str = "") -> str:
        numbers = range(len(self.specs), len(self.specs) + len(named))
        self.specs.extend(named.values())
        boxes = "".join(f'<div class="chart" data-spec="{k}"></div>' for k in numbers)
        return f'<div class="charts {style}">{boxes}</div>'


def write_report(results: Results, path: Path) -> None:
    manifest, body = results.record, _Body(results)
    failed = int(results.runs.status.isin(FAILURES).sum())
    alerts = [escape(busy_warning(results.runs, results.trials))]
    alerts += [f'<a href="#failures">Failed runs: {failed}</a>' * bool(failed)]
    if manifest.planned_runs:
        alerts.append(
            f"This study is unfinished: the page holds {len(results.runs):,} of its "
            f"{manifest.planned_runs:,} runs. Run it again to continue."
        )
    notes = [manifest.config["description"], *manifest.notes]
    page = Template(Path(__file__).with_name("report.html").read_text("utf-8")).substitute(
        name=escape(manifest.name),
        notes="".join(f"<p>{escape(note)}</p>" for note in notes if note),
        alerts="".join(f'<p class="alert">{alert}</p>' for alert in alerts if alert),
        body=body.html(),
        failures=_failures(results),
        machine=_table(_machine(results)),
        config=escape(
            yaml.dump(manifest.config, None, _Dumper, sort_keys=False, allow_unicode=True)
        ),
        specs=script_json(body.specs),
        bundle=vega_bundle(),
    )
    write_text(path, page)


def _titled(problem: ProblemRecord, race: Spec) -> Spec:
    limit = {"expr": "containerSize()[0] - 20"}  # a longer name would squeeze the chart
    return {"text": problem.problem, "subtitle": race["title"], "limit": limit}


def _answer(problem: ProblemRecord, tables: list[Table]) -> str:
    first, *rest = tables
    optimum = optimum_text(problem)
    others = "".join(f"<h4>{escape(table.title)}</h4>{_table(table)}" for table in rest)
    return _table(first) + _note(optimum and f"{_sentence(optimum)}.") + others


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>' * bool(text)


def _table(table: Table) -> str:
    def cell(text: str) -> str:
        main, *spread = re.split(r" (?=\(-?\d[^()]* to [^()]*\)$)", text)
        style = ' class="first"' if main.endswith(", first") else ""
        small = "".join(f" <small>{escape(part)}</small>" for part in spread)
        return f"<td{style}>{escape(main)}{small}</td>"

    head = "".join(f"<th>{escape(name)}</th>" for name in table.head)
    rows = "".join(
        f"<tr><td>{escape(name)}</td>{''.join(map(cell, rest))}</tr>" for name, *rest in table.rows
    )
    parts = f"<thead><tr>{head}</tr></thead><tbody>{rows}</tbody>"
    return f'<div class="scroll"><table>{parts}</table></div>{_note(table.note)}'


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:]


def _about(problem: ProblemRecord) -> str:
    if problem.skipped:
        return f"Skipped: {problem.skipped.rstrip('.')}."
    source = (
        "Simulated data." if problem.simulated else problem.credit and f"Data: {problem.credit}."
    )
    return f"{problem.rows:,} × {problem.cols:,} with {problem.entries:,} entries. {source}"


def _legend_button(number: int, label: str, style: tuple[str, list[int]]) -> str:
    colour, dash = style
    line = (
        f'<line x2="26" y1="4" y2="4" stroke="{colour}" stroke-width="3" '
        f'stroke-dasharray="{" ".join(map(str, dash))}"/>'
    )
    swatch = f'<svg width="26" height="8">{line}</svg>'
    return f'<button data-solver="{number}" aria-pressed="true">{swatch}{escape(label)}</button>'


def _failures(results: Results) -> str:
    columns = ["problem", "solver", "status", "reason"]
    runs = results.runs[results.runs.status.isin([*FAILURES, Status.SKIPPED])]
    # One line for each reason, however many problems share it.
    same = runs.groupby(columns[1:], sort=False).problem.unique()
    rows = [
        [problems[0] + f", and {len(problems) - 1} more" * (len(problems) > 1), *how]
        for how, problems in zip(same.index, same, strict=True)
    ]
    return _table(Table("", columns, rows)) if rows else "<p>None.</p>"


def _machine(results: Results) -> Table:
    manifest = results.record
    if manifest.is_remote:  # the runner's own machine timed nothing
        hosts, cpus = (sorted({*results.runs[name]} - {""}) for name in ("machine", "cpu"))
        facts: dict[str, Any] = {"machines": ", ".join(hosts), "cpu": "; ".join(cpus)}
    else:
        facts = manifest.hardware | {"BLAS": "; ".join(manifest.blas)}
    facts |= {
        "threads": manifest.threads,
        "versions": ", ".join(" ".join(pair) for pair in manifest.versions.items()),
        "date": manifest.date,
    }
    return Table(
        "", ["", ""], [[name.replace("_gb", ", GB"), str(value)] for name, value in facts.items()]
    )
