"""`run`, `report` and `compare`."""

import errno
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError, check_choice, check_count
from ..progress import progress_line
from .display import show_table

if TYPE_CHECKING:
    from ..study.config.study import Study
    from ..study.results import Results

_RESUME = "Finished runs are stored, and the same command continues from them."


def run(
    config: Annotated[
        str, typer.Argument(help="A YAML file, or a bundled one such as quickstart.")
    ],
    out: Annotated[
        Path | None, typer.Option(help="The results folder; results/NAME by default.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List the runs and bound their time.")
    ] = False,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Run stored failures again.")
    ] = False,
    retry_busy: Annotated[
        bool, typer.Option("--retry-busy", help="Run again those that had to wait for a core.")
    ] = False,
    jobs: Annotated[
        int | None, typer.Option(help="Run this many local jobs, in place of `parallel`.")
    ] = None,
) -> None:
    """Run a study, or continue it, and write its curves and report."""
    from ..study.config.bundled import locate
    from ..study.config.schema import Parallel
    from ..study.config.study import Study
    from ..study.outcomes import FAILURES
    from ..study.run.runner import Runner

    study = Study(locate(config))
    if jobs is not None:
        parallel = Parallel(jobs=check_count("--jobs", jobs))
        study.config = study.config.model_copy(update={"parallel": parallel})
    if dry_run:
        _show_plan(study)
        return
    folder = out.expanduser() if out else study.default_folder()
    try:
        with progress_line() as progress:
            runner = Runner(study, folder, progress, retry_failed, retry_busy)
            results = runner.run()
    except KeyboardInterrupt:
        print(f"Interrupted. {_RESUME} `mcbench report {folder}` shows them.", file=sys.stderr)
        raise typer.Exit(130) from None
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise InputError(
            f"cannot write to {folder}: {error.strerror}. Make room. {_RESUME}"
        ) from None
    _show_results(results)
    failed = results.runs.status.isin(FAILURES).sum()
    print(
        f"\nRuns: {len(results.runs)} ({runner.reused} reused, {failed} failed): "
        f"{folder / 'report.html'}"
    )
    raise typer.Exit(1 if failed or runner.failed_references else 0)


def _show_results(results: "Results") -> None:
    from ..study.report.tables import MANY_PROBLEMS, optimum_text, overview, problem_tables
    from ..study.results.summary import busy_warning

    problems, summary = results.record.problems, results.summary()
    if len(problems) > MANY_PROBLEMS:
        show_table(*overview(results, summary))
    else:
        tables = problem_tables(results, summary, with_range=False)
        for problem, (first, *rest) in zip(problems, tables, strict=True):
            note = f"{optimum_text(problem)}\n{first.note}".strip()
            for table in (first._replace(note=note), *rest):
                show_table(*table)
    explained = results.runs[results.runs.reason != ""][["solver", "status", "reason"]]
    notes = [
        f"{solver} ({status}): {why}"
        for solver, status, why in explained.drop_duplicates().to_numpy()
    ]
    for note in [*results.record.notes, *notes]:
        print(f"\n{note}")
    if warning := busy_warning(results.runs, results.trials):
        print(f"\nwarning: {warning}", file=sys.stderr)


def _show_plan(study: "Study") -> None:
    from .. import registry
    from ..study.run.measure import BUDGETED_TOTAL, GRACE_SECONDS
    from ..study.run.runner import needs_reference, obstacle

    config, rows, total, count = study.config, [], 0.0, 0
    for chain in (chain for choice in study.choices for chain in choice.chains):
        stop, stages = chain.stop, len(chain.stages)
        total += chain.instances * stages * stop.reference_seconds * needs_reference(study, chain)
        for variant in chain.variants:
            is_calls = config.timing == "calls" or registry.solvers.get(variant.solver).budgeted
            calls = len(variant.budgets) if variant.budgets else BUDGETED_TOTAL + 1
            each = stop.seconds * (calls if is_calls else 1) + GRACE_SECONDS
            runs, trials = (chain.instances * n for n in (config.repeats, len(variant.candidates)))
            reason, bound = obstacle(study, chain, variant), (runs + trials) * each
            count += stages * runs
            total += 0 if reason else stages * bound + stop.seconds + stop.compile_seconds
            limit = f"skipped: {reason}" if reason else f"{bound:,.0f} s"
            work = str(runs) + f", after {trials} trials" * bool(trials)
            rows += [[stage.label, variant.label, work, limit] for stage in chain.stages]
    show_table(study.name, ["problem", "solver", "runs", "at most"], rows)
    needed = [chain.data for c in study.choices if not c.otherwise for chain in c.chains]
    paths = {value for data in needed for value in data.options.values() if isinstance(value, Path)}
    for path in sorted(path for path in paths if not path.exists()):
        print(f"warning: there is no {path}", file=sys.stderr)
    print(
        f"\nRuns: {count:,}. At most {math.ceil(total / 60):,} min of "
        "solving, with references and warm-ups; loading and evaluation come on top."
    )


def report(
    folder: Annotated[Path, typer.Argument(help="A results folder.")],
    export: Annotated[
        list[str] | None, typer.Option(help="svg, pdf, png, md or tex; repeat it, or use commas.")
    ] = None,
) -> None:
    """Rebuild a study's report, and export its figures and its table."""
    from ..study.report import export as exports
    from ..study.report.page import write_report
    from ..study.results.journal import results_so_far

    kinds = [kind.strip().lower() for given in export or [] for kind in given.split(",")]
    for kind in kinds:
        check_choice("--export", kind, exports.KINDS)
    results = results_so_far(folder)
    write_report(results, folder / "report.html")
    _say_if_unfinished(folder, results)
    print(folder / "report.html")
    if kinds:
        files = exports.export(results, folder / "export", kinds)
        print(f"{len(files)} files in {folder / 'export'}")


def _say_if_unfinished(folder: Path, results: "Results") -> None:
    if planned := results.record.planned_runs:
        print(
            f"warning: {folder} is unfinished, with {len(results.runs):,} of {planned:,} runs",
            file=sys.stderr,
        )


def compare(
    first: Annotated[Path, typer.Argument(metavar="A")],
    second: Annotated[Path, typer.Argument(metavar="B")],
) -> None:
    """Set the times to target of two results folders side by side."""
    from ..study.report.comparison import compared, differences
    from ..study.results.journal import results_so_far

    a, b = results_so_far(first), results_so_far(second)
    tables = compared(a, b)
    print(f"A: {first}", f"B: {second}", *differences(a, b), sep="\n")
    _say_if_unfinished(first, a)
    _say_if_unfinished(second, b)
    for table in tables:
        show_table(*table)
