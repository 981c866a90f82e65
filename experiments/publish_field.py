"""Publishes a finished run of the study `field`, and rewrites the table of times in its page.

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
from mcbench.study.results.summary import tightest

ROOT = Path(__file__).parents[1]
PAGE, PUBLISHED = ROOT / "docs/solvers.md", ROOT / "results/published/field"
FIGURES = {
    "5-suboptimality-seconds": "movielens-ua",
    "6-error-seconds": "recovery-condition-1",
    "8-error-seconds": "recovery-condition-1e5",
}
COLUMNS = ["300 × 200", "800 × 600", "1200 × 900", "100K", "`ua`", "κ = 1", "κ = 100", "κ = 1e5"]
BUSY = 0.15  # the share of its time for which a study may have waited for a core


def table_of_times(results: Results) -> str:
    problems = [problem.problem for problem in results.record.problems][: len(COLUMNS)]
    seconds = tightest(results.summary()).set_index(["solver", "problem"]).seconds
    iterations = results.runs.groupby(["solver", "problem"]).iterations.max()

    def cell(*key: str) -> str:
        if key not in seconds.index:
            return ""
        time = seconds[key]
        return (
            f"{1000 * time:,.0f} ({iterations[key]:.0f})" if math.isfinite(time) else "not reached"
        )

    lines = ["| Solver | " + " | ".join(COLUMNS) + " |", "|---" * (len(COLUMNS) + 1) + "|"]
    for solver in results.record.solvers:
        cells = [cell(solver, problem) for problem in problems]
        lines.append(f"| `{solver}` | " + " | ".join(cells) + " |")
    note = f"These are single runs on one thread of an {results.record.hardware['cpu']}."
    if results.runs.waited.sum() > BUSY * results.runs.seconds.sum():
        note += " The machine was busy, so they are rough."
    return "\n".join([*lines, "", note])


if __name__ == "__main__":
    results = mcbench.load_results(sys.argv[1] if sys.argv[1:] else "results/field")
    phases = {f"grid-2-phase-{k}": f"phase-{s}" for k, s in enumerate(results.record.solvers, 1)}
    PUBLISHED.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        for file in export(results, Path(scratch), ["png", "md"]):
            if name := (FIGURES | phases | {"table": "table"}).get(file.stem):
                shutil.copy(file, PUBLISHED / f"{name}{file.suffix}")
    marked = f"<!-- times -->\n{table_of_times(results)}\n<!-- /times -->"
    PAGE.write_text(
        re.sub("(?s)<!-- times -->.*<!-- /times -->", marked, PAGE.read_text("utf-8")), "utf-8"
    )
