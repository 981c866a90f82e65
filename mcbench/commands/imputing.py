"""`impute`."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError, check_count
from ..fitting.options import FitOptions
from . import filling
from .matrices import MAX_DENSE_CELLS, Clip, Out, Overwrite, Save, Source, Threads
from .reading import with_reader_flags

if TYPE_CHECKING:
    import numpy as np

    from ..fitting.model.posterior import Posterior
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
        str | None, typer.Option(help="rows or columns, if those are steps in time.")
    ] = None,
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
    """Fill the missing cells with the best prediction, and say how sure it is."""
    from ..fitting.api.assessment import assess
    from ..fitting.api.imputation import impute as sample
    from ..fitting.api.imputation import with_fillable_columns
    from ..fitting.model.clipping import checked_range
    from ..fitting.model.posterior import checked_level, each_draw
    from ..io.features import read_features
    from .imputation_page import write_page

    checked_level(level), checked_range(clip)
    feature_files, copies = (row_features, col_features), _draw_files(out, draws)
    inputs = [source, *filter(None, feature_files)]
    _check_outputs(inputs, [out, intervals, *copies], [save, report], overwrite)
    loaded = filling.read(source, reader)
    for table in filter(None, (out, intervals)):
        filling.check_size(loaded, table, MAX_DENSE_CELLS)
    loaded = replace(loaded, entries=with_fillable_columns(loaded.entries, ordered))
    x = loaded.entries
    rows, cols = (
        file and read_features(file.expanduser(), labels)
        for file, labels in zip(feature_files, x.axes, strict=True)
    )
    options: dict[str, Any] = {
        "ordered": ordered,
        "sweeps": sweeps,
        "seed": seed,
        "threads": threads,
    }
    fit: Any = partial(sample, rank=rank, row_features=rows, col_features=cols, **options)
    with filling.watched():
        posterior = fit(x)
    print(f"Chose {'; '.join(posterior.choices)}.")
    if save:
        posterior.save(save)
        print(f"Saved the fit: {save}")
    side = posterior.parts.estimate.units.side
    if out:
        filling.write_filled(
            loaded, posterior.fill(x, clip=clip), out, filling.Sides(side, side), clip, ordered
        )
    for file, drawn in zip(copies, each_draw(posterior, x, draws or 1), strict=False):
        _write_draw(loaded, drawn, file, side, clip)
    if intervals:
        _write_intervals(loaded, posterior, level, clip, intervals)
    if report:
        with filling.watched():
            assessment = assess(x, fit, level, seed)
        write_page(report, source.name, x, posterior.choices, assessment, level)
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


def _fillable(loaded: "Loaded", side: str | None) -> "np.ndarray":
    """Return which cells get an estimate: the gaps, but not in a line whose unit is unknown."""
    import numpy as np

    x = loaded.entries
    gaps = np.isnan(x.to_numpy())
    gaps[:, list(x.axes.cols.empty)] = False
    return gaps & (x.csr.counts > 0)[:, None] if side == "rows" else gaps


def _write_draw(loaded: "Loaded", drawn: Any, file: Path, side: str | None, clip: Any) -> None:
    import numpy as np

    from ..fitting.model.clipping import clipped
    from ..io.filled import write_filled

    table = clipped(np.array(drawn, np.float64), clip)
    write_filled(loaded, np.where(_fillable(loaded, side), table, loaded.entries.to_numpy()), file)
    print(f"Draw: {file}")


def _write_intervals(
    loaded: "Loaded", posterior: "Posterior", level: float, clip: Any, file: Path
) -> None:
    from ..fitting.model.clipping import clipped
    from ..fitting.model.posterior import interval_at
    from ..io import writer

    x, parts = loaded.entries, posterior.parts
    i, j = _fillable(loaded, parts.estimate.units.side).nonzero()
    values = [clipped(v, clip) for v in (parts.predict(i, j), *interval_at(parts, i, j, level))]
    names = [x.axes.rows.title or "row", x.axes.cols.title or "column", "estimate", "low", "high"]
    writer.write(writer.Sheet([x.row_labels[i], x.col_labels[j], *values], names), file)
    print(f"{100 * level:g}% intervals: {file}")
