"""`impute`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError, check_count
from ..fitting.options import FitOptions
from . import column_flags, filling
from .matrices import MAX_DENSE_CELLS, Clip, Out, Overwrite, Save, Source, Threads
from .reading import with_reader_flags


def _file(text: str) -> Any:
    return typer.Option(help=text, metavar="FILE")


@with_reader_flags
def impute(
    source: Source,
    out: Out = None,
    intervals: Annotated[Path | None, _file("List each filled cell with its interval.")] = None,
    level: Annotated[float, typer.Option(help="The share that the intervals should hold.")] = 0.9,
    draws: Annotated[
        int | None, typer.Option(metavar="N", help="Also write N random fillings, beside OUT.")
    ] = None,
    row_features: Annotated[Path | None, _file("Row labels, then what is known of each.")] = None,
    col_features: Annotated[Path | None, _file("Likewise for the columns.")] = None,
    ordered: Annotated[
        str | None,
        typer.Option(
            help="rows or columns, if those are steps in time; or no. By default it is tried."
        ),
    ] = None,
    group: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="It divides the rows into separate series.")
    ] = None,
    kind: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN=KIND",
            help="number, log, count, ordinal, category or label; repeat for more.",
        ),
    ] = None,
    below: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN=LIMIT",
            help="Its gaps lie below this limit of detection, or its 'least' value. Or: all.",
        ),
    ] = None,
    is_rounded: Annotated[
        bool, typer.Option("--round", help="Give only whole numbers and seen codes, where due.")
    ] = False,
    save: Save = None,
    report: Annotated[Path | None, _file("Check the fit on hidden cells, as an HTML page.")] = None,
    rank: Annotated[int | None, typer.Option(help="By default it suits the data.")] = None,
    sweeps: Annotated[int | None, typer.Option(help="By default, until it has settled.")] = None,
    clip: Clip = None,
    seed: Annotated[int, typer.Option(help="The seed of the sampler.")] = FitOptions.seed,
    threads: Threads = None,
    overwrite: Overwrite = False,
    reader: Any = None,
) -> None:
    """Fill the missing cells with a Bayesian model's estimates, and say how sure it is."""
    from ..fitting.api.assessment import assess
    from ..fitting.api.imputation import checked_request
    from ..fitting.model.clipping import checked_range
    from ..fitting.posterior.posterior import Posterior, checked_level
    from ..io.features import read_features
    from .file_table import FileTable
    from .imputation_page import write_page
    from .imputed_files import ImputedFiles

    checked_level(level), checked_range(clip)
    feature_files, copies = (row_features, col_features), _draw_files(out, draws)
    inputs = [source, *filter(None, feature_files)]
    _check_outputs(inputs, [out, intervals, *copies], [save, report], overwrite)
    kinds, limits = column_flags.kinds(kind), column_flags.limits(below)
    reader = replace(reader, takes_text=True, as_text=column_flags.named_as_text(kinds))
    loaded = filling.read(source, reader)
    for file in filter(None, (out, intervals)):
        filling.check_size(loaded, file, MAX_DENSE_CELLS)
    table = FileTable(loaded, column_flags.named_columns(loaded, kinds, limits))
    rows, cols = (
        file and read_features(file, labels)
        for file, labels in zip(feature_files, loaded.entries.axes, strict=True)
    )
    with filling.watched():
        request = checked_request(
            table.x,
            rank,
            rows,
            cols,
            ordered,
            threads,
            kinds=column_flags.by_label(table, kinds),
            below=column_flags.by_label(table, limits),
            group=column_flags.groups(table, group),
            sweeps=sweeps,
            seed=seed,
            described=table.description or True,
        )
        fit = request.sampled()
    print(f"Chose {'; '.join(fit.record.choices)}.")
    if save:
        Posterior(table.as_stored(fit)).save(save)
        print(f"Saved the fit: {save}")
    files = ImputedFiles(table, fit, clip, is_rounded)
    for k, file in enumerate(copies):
        files.write_draw(k, len(copies), file)
    if intervals:
        files.write_intervals(level, intervals)
    if report:
        with filling.watched():
            assessment = assess(request, level)
        write_page(report, source.name, files.query.entries, fit, assessment, level)
        print(f"Report: {report}")
    if out:
        files.write_table(out, request.task.ordered)
    request.warn_of_extrapolation()


def _draw_files(out: Path | None, draws: int | None) -> list[Path]:
    if draws is None:
        return []
    if out is None:
        raise InputError("the draws are named after the filled table; give -o OUT too")
    from ..io.writer import output_kind

    cut = out.name.lower().rindex(output_kind(out))
    names = (
        f"{out.name[:cut]}-{k + 1}{out.name[cut:]}" for k in range(check_count("draws", draws))
    )
    return [out.with_name(name) for name in names]


def _check_outputs(
    inputs: list[Path], tables: list[Path | None], others: list[Path | None], overwrite: bool
) -> None:
    outputs = [*filter(None, tables + others)]
    if not outputs:
        raise InputError("nothing would be written; give -o OUT, --intervals, --save or --report")
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError("two of the outputs name the same file; give each its own")
    for path in outputs:
        table, other = (path, None) if path in tables else (None, path)
        filling.check_outputs(inputs, table, other, overwrite)
