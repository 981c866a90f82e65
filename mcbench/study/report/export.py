"""A study's figures and its table as files for a paper."""

import re
from pathlib import Path

import pandas as pd

from ...atomic import write_text
from ...charts import Spec, save_chart
from ..results.folder import Results
from .figures import Figures
from .grids import GridFigures, slices
from .tables import MANY_PROBLEMS, Table, overview, problem_tables

KINDS = ("svg", "pdf", "png", "md", "tex")


def export(results: Results, folder: Path, kinds: list[str]) -> list[Path]:
    """Write every figure, or every table, in each of the given formats."""
    summary, written = results.summary(), []
    folder.mkdir(parents=True, exist_ok=True)
    for kind, render in (("md", markdown), ("tex", latex)):
        if kind in kinds:
            written.append(folder / f"table.{kind}")
            write_text(written[-1], render(_tables(results, summary)))
    figures = Figures(results, summary, has_legend=True)
    named = figures.across_problems()
    for k, problem in enumerate(results.record.problems, 1):
        for name, spec in figures.of_problem(problem).items():
            named[f"{k}-{name}"] = _subtitled(spec, problem.problem)
    grids = GridFigures(figures)
    for k, part in enumerate(slices(results.record.problems), 1):
        for name, spec in grids.of_slice(part).items():
            named[f"grid-{k}-{name}"] = _subtitled(spec, part.title)
    for kind in kinds:
        for name, spec in named.items() if kind in ("svg", "pdf", "png") else ():
            written.append(folder / f"{name.replace('_', '-')}.{kind}")
            save_chart(spec, written[-1])
    return written


def _subtitled(spec: Spec, text: str) -> Spec:
    title = spec["title"] if isinstance(spec["title"], dict) else {"text": spec["title"]}
    return spec | {"title": title | {"subtitle": [*filter(None, [title.get("subtitle")]), text]}}


def _tables(results: Results, summary: pd.DataFrame) -> list[Table]:
    tables = [table for own in problem_tables(results, summary) for table in own]
    if planned := results.record.planned_runs:
        note = f"This study is unfinished, with {len(results.runs):,} of {planned:,} runs."
        tables = [table._replace(note=f"{note} {table.note}".strip()) for table in tables]
    is_large = len(results.record.problems) > MANY_PROBLEMS
    return [overview(results, summary), *tables] if is_large else tables


def markdown(tables: list[Table]) -> str:
    def plain(text: str) -> str:
        return re.sub(r"([\\|<>*_`\[\]&#~$])", r"\\\1", text).replace("\n", " ")

    lines = []
    for title, head, rows, note in tables:
        body = ["| " + " | ".join(map(plain, row)) + " |" for row in (head, *rows)]
        lines += [f"**{plain(title)}**", "", body[0], "|---" * len(head) + "|", *body[1:], ""]
        lines += [plain(note), ""] * bool(note)
    return "\n".join(lines)


_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": "$<$", ">": "$>$", "|": "$|$", "×": r"$\times$", "λ": r"$\lambda$",
    "†": r"$^\dagger$", "≤": r"$\le$",
    "[": "{[}", "*": "{*}",  # after a row's end, [ and * would be its options
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
}  # fmt: skip


def latex(tables: list[Table]) -> str:
    def line(row: list[str]) -> str:
        cells = (cell.translate(str.maketrans(_LATEX)) for cell in row)
        return re.sub("-(?=-)", "-{}", " & ".join(cells)) + r" \\"  # or -- would become a dash

    lines = []
    for title, head, rows, note in tables:
        caption = rf"\multicolumn{{{len(head)}}}{{l}}{{{line([title])[:-3]}}} \\"
        lines += [
            rf"\begin{{tabular}}{{{'l' * len(head)}}}",
            caption,
            r"\hline",
            line(head),
            r"\hline",
        ]
        lines += [*map(line, rows), r"\end{tabular}", ""]
        lines += [rf"{{\footnotesize {line([note])[:-3]}}}", ""] * bool(note)
    return "\n".join(lines)
