"""The report: one HTML file that opens offline."""

import re
from html import escape
from pathlib import Path
from string import Template
from typing import Any

import yaml

from ...atomic import write_text
from ...charts import Spec, script_json, vega_bundle
from ..outcomes import FAILURES, Status
from ..results.folder import Results
from .figures import Figures
from .tables import Table, optimum_text, target_tables


class _Dumper(yaml.SafeDumper):
    """Writes null as ~, since a config that says `label: null` means the word."""


_Dumper.add_representer(
    type(None), lambda dumper, _: dumper.represent_scalar("tag:yaml.org,2002:null", "~")
)


def write_report(results: Results, path: Path) -> None:
    manifest, summary = results.manifest, results.summary()
    figures = Figures(results, summary, has_legend=False)
    specs: list[Spec] = []

    def charts(named: dict[str, Spec]) -> str:
        first = len(specs)
        specs.extend(named.values())
        boxes = "".join(
            f'<div class="chart" data-spec="{k}"></div>' for k in range(first, len(specs))
        )
        return f'<div class="charts">{boxes}</div>'

    problems, tables = manifest["problems"], target_tables(results, summary)
    answers = [
        f'<h3><a href="#p{k}">{escape(table.title)}</a></h3>{_table(table)}'
        f'<p class="note">{escape(_sentence(optimum_text(problem)))}.</p>'
        for k, (problem, table) in enumerate(zip(problems, tables, strict=True))
    ]
    curves = [
        f'<h3 id="p{k}">{escape(problem["problem"])}</h3>'
        f'<p class="note">{escape(_about(problem))}</p>' + charts(figures.of_problem(problem))
        for k, problem in enumerate(problems)
    ]
    failed = int(results.runs.status.isin(FAILURES).sum())
    notes = [manifest["config"]["description"], *manifest["notes"]]
    page = Template(Path(__file__).with_name("report.html").read_text("utf-8")).substitute(
        name=escape(manifest["name"]),
        notes="".join(f"<p>{escape(note)}</p>" for note in notes if note),
        alert=f'<p class="alert"><a href="#failures">Failed runs: {failed}</a></p>' * bool(failed),
        repeats=manifest["config"]["repeats"],
        answers="".join(answers),
        legend="".join(_legend_button(k, *item) for k, item in enumerate(figures.styles.items())),
        curves="".join(curves),
        across=charts(figures.across_problems()),
        failures=_failures(results),
        machine=_table(_machine(manifest)),
        config=escape(
            yaml.dump(manifest["config"], None, _Dumper, sort_keys=False, allow_unicode=True)
        ),
        specs=script_json(specs),
        bundle=vega_bundle(),
    )
    write_text(path, page)


def _table(table: Table) -> str:
    def cell(text: str) -> str:
        main, *spread = re.split(r" (?=\(\d[^()]* to [^()]*\)$)", text)
        style = ' class="first"' if main.endswith(", first") else ""
        small = "".join(f" <small>{escape(part)}</small>" for part in spread)
        return f"<td{style}>{escape(main)}{small}</td>"

    head = "".join(f"<th>{escape(name)}</th>" for name in table.head)
    rows = "".join(
        f"<tr><td>{escape(name)}</td>{''.join(map(cell, rest))}</tr>" for name, *rest in table.rows
    )
    parts = f"<thead><tr>{head}</tr></thead><tbody>{rows}</tbody>"
    note = f'<p class="note">{escape(table.note)}</p>' * bool(table.note)
    return f'<div class="scroll"><table>{parts}</table></div>{note}'


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:]


def _about(problem: dict[str, Any]) -> str:
    source = (
        "Simulated data."
        if problem["simulated"]
        else problem["credit"] and f"Data: {problem['credit']}."
    )
    return (
        f"{problem['rows']:,} × {problem['cols']:,} with {problem['entries']:,} entries. {source}"
    )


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
    rows = runs[columns].drop_duplicates().to_numpy().tolist()
    return _table(Table("", columns, rows)) if rows else "<p>None.</p>"


def _machine(manifest: dict[str, Any]) -> Table:
    facts = manifest["hardware"] | {
        "threads": manifest["threads"],
        "BLAS": "; ".join(manifest["blas"]),
        "versions": ", ".join(" ".join(pair) for pair in manifest["versions"].items()),
        "date": manifest["date"],
    }
    return Table(
        "", ["", ""], [[name.replace("_gb", ", GB"), str(value)] for name, value in facts.items()]
    )
