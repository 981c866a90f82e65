"""Publishes a finished run of the study `field`, and rewrites the tables of times in its page.

mcbench run field
python experiments/publish_field.py [results/field]
"""

import math
import re
import shutil
import sys
import tempfile
from pathlib import Path

import mcbench
from mcbench.study.report.export import export
from mcbench.study.results.folder import Results
from mcbench.study.results.summary import busy_warning, tightest

ROOT = Path(__file__).parents[1]
PAGE, PUBLISHED = ROOT / "docs/solvers.md", ROOT / "results/published/field"
# Each table's columns, which name the study's problems in their order.
TABLES = {
    "nuclear norm": [
        *("300 × 200", "800 × 600", "1200 × 900", "100K", "`ua`"),
        *("Items", "4000 × 100", "600 × 500"),
    ],
    "recovery": ["κ = 1", "κ = 100", "κ = 1e5", "κ = 1e5, thin", "2000 × 200"],
}
FIGURES = {"5-suboptimality-seconds": "movielens-ua", "11-error-seconds": "recovery-condition-1e5"}
PHASE_DIAGRAMS = {
    "accelerated-als": "phase-accelerated-als",
    "scaled-asd": "phase-scaled-asd",
    "scaled-asd (grow=True)": "phase-scaled-asd-growing",
    "r3mc (grow=True)": "phase-r3mc-growing",
    "matrix-irls": "phase-matrix-irls",
}


def table_of_times(results: Results, columns: dict[str, str]) -> str:
    """Return a row for each solver that ran. `columns` gives the head of each problem."""
    goals = tightest(results.summary()).set_index(["solver", "problem"])
    arrived = results.runs[results.runs.status == "reached"]
    iterations = arrived.groupby(["solver", "problem"]).iterations.median()

    def cell(solver: str, problem: str) -> str:
        goal = goals.loc[solver, problem]
        if not math.isfinite(goal.seconds):
            return f"{goal.reached} of {goal.repeats}" if goal.reached else "–"
        text = f"{1000 * goal.seconds:,.0f} ({iterations[solver, problem]:,.0f})"
        text = f"**{text}**" if goal.ratio == 1 else text
        return text if goal.success == 1 else f"{text}, {goal.reached} of {goal.repeats}"

    lines = ["| Solver | " + " | ".join(columns.values()) + " |", "|---" * (len(columns) + 1) + "|"]
    for solver, plugin in results.record.solvers.items():
        if all((solver, problem) in goals.index for problem in columns):
            name = f"`{plugin}`" + (", growing" if "grow=True" in solver else "")
            cells = [cell(solver, problem) for problem in columns]
            lines.append(f"| {name} | " + " | ".join(cells) + " |")
    return "\n".join(lines)


def publish_files(results: Results) -> None:
    names = FIGURES | {"table": "table"}
    for number, solver in enumerate(results.record.solvers, 1):
        if solver in PHASE_DIAGRAMS:
            names[f"grid-2-phase-{number}"] = PHASE_DIAGRAMS[solver]
    shutil.rmtree(PUBLISHED, ignore_errors=True)
    PUBLISHED.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        for file in export(results, Path(scratch), ["png", "md"]):
            if name := names.get(file.stem):
                shutil.copy(file, PUBLISHED / f"{name}{file.suffix}")


def rewrite_page(results: Results) -> None:
    page, problems = PAGE.read_text("utf-8"), iter(results.record.problems)
    for mark, heads in TABLES.items():
        table = table_of_times(results, {next(problems).problem: head for head in heads})
        marked = f"<!-- {mark} -->\n{table}\n<!-- /{mark} -->"
        page, count = re.subn(f"(?s)<!-- {mark} -->.*<!-- /{mark} -->", marked, page)
        if not count:
            sys.exit(f"{PAGE} lacks the marks <!-- {mark} --> and <!-- /{mark} -->")
    PAGE.write_text(page, "utf-8")


if __name__ == "__main__":
    results = mcbench.load_results(sys.argv[1] if sys.argv[1:] else "results/field")
    if any("was skipped" in note for note in results.record.notes):
        sys.exit("a problem was skipped; install the extra `data`, and run the study again")
    if warning := busy_warning(results.runs, results.trials):
        sys.exit(warning)
    rewrite_page(results)
    publish_files(results)
