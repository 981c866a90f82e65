"""`impute`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError, check_count
from ..fitting.options import FitOptions
from . import column_flags, filling
from .matrices import MAX_DENSE_CELLS, Clip, Out, Overwrite, Save, Source, Threads
from .reading import with_reader_flags

if TYPE_CHECKING:
    import numpy as np

    from ..fitting.posterior.query import Query
    from ..io.layout.loaded import Loaded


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
        str | None, typer.Option(help="rows or columns, if those are steps in time; or no.")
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
    import numpy as np

    from ..fitting.api.assessment import assess
    from ..fitting.api.imputation import checked_request
    from ..fitting.model.clipping import checked_range
    from ..fitting.posterior.posterior import Posterior, checked_level, drawn_table
    from ..fitting.posterior.query import Query
    from ..fitting.sampling.predictive import Predictive
    from ..io.features import read_features
    from ..io.filled import write_filled
    from .imputation_page import write_page

    checked_level(level), checked_range(clip)
    feature_files, copies = (row_features, col_features), _draw_files(out, draws)
    inputs = [source, *filter(None, feature_files)]
    _check_outputs(inputs, [out, intervals, *copies], [save, report], overwrite)
    kinds, limits = column_flags.kinds(kind), column_flags.limits(below)
    loaded = filling.read(source, reader)
    for table in filter(None, (out, intervals)):
        filling.check_size(loaded, table, MAX_DENSE_CELLS)
    x = loaded.entries
    rows, cols = (
        file and read_features(file, labels)
        for file, labels in zip(feature_files, x.axes, strict=True)
    )
    options: dict[str, Any] = {"kinds": kinds, "below": limits, "sweeps": sweeps, "seed": seed}
    groups = column_flags.groups(loaded, group)
    request = checked_request(x, rank, rows, cols, ordered, threads, group=groups, **options)
    with filling.watched():
        fit = request.sampled()
    print(f"Chose {'; '.join(fit.record.choices)}.")
    if save:
        Posterior(fit).save(save)
        print(f"Saved the fit: {save}")
    if out or intervals:
        query, side = Query(fit, x, are_new=False), fit.encoding.side
        estimates = query.table(partial(Predictive.estimates, is_rounded=is_rounded), clip)
        fillable = _fillable(loaded, query.is_open, side)
    if out:
        sides = filling.Sides(side, side)
        filling.write_filled(loaded, estimates, out, sides, clip, request.task.ordered)
    for k, file in enumerate(copies):
        drawn = drawn_table(query, k, len(copies), clip)
        write_filled(loaded, np.where(fillable, drawn, x.to_numpy()), file)
        print(f"Draw: {file}")
    if intervals:
        _write_intervals(query, estimates, fillable, level, clip, intervals)
    if report:
        with filling.watched():
            assessment = assess(request, level)
        write_page(report, source.name, x, fit, assessment, level)
        print(f"Report: {report}")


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


def _fillable(loaded: "Loaded", is_open: "np.ndarray", side: str | None) -> "np.ndarray":
    """Return which cells get an estimate: the gaps, but not in a line whose unit is unknown."""
    import numpy as np

    x = loaded.entries
    gaps = np.isnan(x.to_numpy()) & is_open
    return gaps & (x.csr.counts > 0)[:, None] if side == "rows" else gaps


def _write_intervals(
    query: "Query",
    estimates: "np.ndarray",
    cells: "np.ndarray",
    level: float,
    clip: Any,
    file: Path,
) -> None:
    """A category has no interval, so its ends are left empty."""
    import numpy as np

    from ..fitting.model.clipping import clipped
    from ..io import writer
    from ..kernels import threads

    x, fit, (i, j) = query.entries, query.fit, cells.nonzero()
    is_number = np.array([one.kind != "category" for one in fit.declared])[query.cols[j]]
    ends = np.full((2, len(i)), np.nan)
    with threads.use(None):
        at = query.rows[i[is_number]], query.cols[j[is_number]]
        ends[:, is_number] = clipped(fit.fitted.intervals(*at, level), clip)
    names = [x.axes.rows.title or "row", x.axes.cols.title or "column", "estimate", "low", "high"]
    columns = [x.row_labels[i], x.col_labels[j], estimates[i, j], *ends]
    writer.write(writer.Sheet(columns, names, is_records=True), file)
    print(f"{100 * level:g}% intervals: {file}")
