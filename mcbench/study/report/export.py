"""A study's figures and its table as files for a paper."""

import re
from pathlib import Path

from ...atomic import write_text
from ...charts import save_chart
from ..results.folder import Results
from .figures import Figures
from .tables import Table, target_tables

KINDS = ("svg", "pdf", "png", "md", "tex")


def export(results: Results, folder: Path, kinds: list[str]) -> list[Path]:
    """Write every figure, or the table of times, in each of the given formats."""
    summary, written = results.summary(), []
    folder.mkdir(parents=True, exist_ok=True)
    for kind, render in (("md", markdown), ("tex", latex)):
        if kind in kinds:
            written.append(folder / f"table.{kind}")
            write_text(written[-1], render(target_tables(results, summary)))
    figures = Figures(results, summary, has_legend=True)
    named = figures.across_problems()
    for k, problem in enumerate(results.manifest["problems"], 1):
        for name, spec in figures.of_problem(problem).items():
            named[f"{k}-{name}"] = spec | {
                "title": {"text": spec["title"], "subtitle": problem["problem"]}
            }
    for kind in kinds:
        for name, spec in named.items() if kind in ("svg", "pdf", "png") else ():
            written.append(folder / f"{name.replace('_', '-')}.{kind}")
            save_chart(spec, written[-1])
    return written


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
    "†": r"$^\dagger$", "[": "{[}", "*": "{*}",  # after a row's end, [ and * would be its options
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
