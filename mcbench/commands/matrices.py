"""`complete`, `predict` and `svd`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from ..fitting.options import MEANINGS, UNLIMITED, FitOptions, Rank
from . import filling
from .plugins import load_plugins
from .reading import with_reader_flags

MAX_DENSE_CELLS = 50_000_000
_RATINGS_SHRINK = 3.0

Source = Annotated[Path, typer.Argument(metavar="IN", help="Triplets or a table.")]
Out = Annotated[
    Path | None, typer.Option("--out", "-o", help=".csv, .tsv, .xlsx, .parquet or .npy.")
]
Save = Annotated[Path | None, typer.Option(help="Save the fit, for `mcbench predict`.")]
Side = Annotated[str, typer.Option(help="rows, columns, both or none; auto suits the layout.")]
Clip = Annotated[
    tuple[float, float] | None,
    typer.Option(metavar="LOW HIGH", help="Keep estimates in this range."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Allow writing over an input.")]
Threads = Annotated[int | None, typer.Option(help=MEANINGS["threads"])]
Seed = Annotated[int, typer.Option(help=MEANINGS["seed"])]


@with_reader_flags
def complete(
    source: Source,
    out: Out = None,
    save: Save = None,
    lam: Annotated[float | None, typer.Option(help=MEANINGS["lam"])] = None,
    rank: Annotated[str | None, typer.Option(metavar="N|unlimited", help=MEANINGS["rank"])] = None,
    solver: Annotated[str, typer.Option(help=MEANINGS["solver"])] = FitOptions.solver,
    plugin: Annotated[Path | None, typer.Option(help="A file that defines the solver.")] = None,
    center: Side = "auto",
    scale: Side = "auto",
    shrink: Annotated[float | None, typer.Option(help=MEANINGS["shrink"])] = None,
    clip: Clip = None,
    tol: Annotated[float, typer.Option(help=MEANINGS["tol"])] = FitOptions.tol,
    max_iter: Annotated[int, typer.Option(help=MEANINGS["max_iter"])] = FitOptions.max_iter,
    seed: Seed = FitOptions.seed,
    threads: Threads = None,
    overwrite: Overwrite = False,
    reader: Any = None,
) -> None:
    """Fill the missing cells of a table.

    A table's columns are centred and scaled. Triplets are centred both ways, with shrinkage.
    Rows that are in their own units are centred and scaled instead.
    """
    from ..fitting.api.completion import complete as fit_matrix
    from ..fitting.model.clipping import checked_range

    if out is None and save is None:
        raise InputError("nothing would be written; give -o OUT, --save FIT or both")
    filling.check_outputs([source], out, save, overwrite)
    checked_range(clip)
    limit = _rank(rank)
    if plugin:
        load_plugins(plugin)
    loaded = filling.read(source, reader)
    if out:
        filling.check_size(loaded, out, MAX_DENSE_CELLS)
    x, sides = loaded.entries, filling.choose_sides(loaded, center, scale)
    if shrink is None:
        is_usual = loaded.is_triplets and center == "auto" and sides.center == "both"
        shrink = _RATINGS_SHRINK if is_usual else 0.0
    with filling.watched():
        fit = fit_matrix(
            x, lam, limit, solver, *sides, tol, max_iter, seed=seed, threads=threads, shrink=shrink
        )
    filling.summarise(fit, save)
    if out:
        table = filling.write_filled(loaded, fit.fill(x, clip=clip), out, sides, clip)
        if not clip and (hint := filling.range_hint(loaded, table, sides)):
            print(hint)


def _rank(text: str | None) -> Rank:
    if text is None:
        return None
    try:
        return UNLIMITED if text == UNLIMITED else int(text)
    except ValueError:
        problem = f"{text!r} is neither a whole number nor {UNLIMITED!r}"
        raise typer.BadParameter(problem, param_hint="'--rank'") from None


@with_reader_flags
def predict(
    fit_file: Annotated[Path, typer.Argument(metavar="FIT", help="A saved fit.")],
    pairs_file: Annotated[Path, typer.Argument(metavar="PAIRS", help="Row and column labels.")],
    out: Out = None,
    clip: Clip = None,
    overwrite: Overwrite = False,
    reader: Any = None,
) -> None:
    """Score pairs of labels, to OUT or as CSV on standard output."""
    import numpy as np

    from ..fitting.api.loading import load
    from ..fitting.model.fit import Fit
    from ..io import writer
    from ..io.pairs import read_pairs

    filling.check_outputs([fit_file, pairs_file], out, None, overwrite)
    fit = load(fit_file)
    pairs = read_pairs(pairs_file, reader, fit.parts.axes)
    scores = fit.predict(pairs.rows, pairs.cols, clip=clip)
    sheet = writer.Sheet([pairs.rows, pairs.cols, scores], [*pairs.names, "prediction"])
    if out:
        writer.write(sheet, out)
    else:
        writer.write_text(sheet, sys.stdout, ",")
    model = f"λ = {fit.lam:.6g}" if isinstance(fit, Fit) else "a posterior mean"
    summary = f"Scored {len(scores):,} pairs with {model}, rank {fit.rank}"
    summary += "; rows from {!r}, columns from {!r}".format(*pairs.names)
    if pairs.values is not None and scores.dtype != object and not np.isnan(pairs.values).all():
        error = np.sqrt(np.nanmean((scores - pairs.values) ** 2))
        summary += f"; RMSE against the file's values {error:.4g}"
    print(summary, file=sys.stdout if out else sys.stderr)


@with_reader_flags
def svd(
    source: Source,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="Write the rows' scores, u · d.")
    ] = None,
    save: Save = None,
    rank: int = 10,
    lam: float = 0.0,
    center: Side = "auto",
    scale: Side = "auto",
    seed: Seed = FitOptions.seed,
    threads: Threads = None,
    overwrite: Overwrite = False,
    reader: Any = None,
) -> None:
    """Print the leading singular values.

    A table's columns are centred and scaled. In triplets, absent cells are zeros.
    """
    from ..fitting.api.decomposition import svd as decompose
    from ..io import writer

    filling.check_outputs([source], out, save, overwrite)
    loaded = filling.read(source, reader)
    x, usual = loaded.entries, None if loaded.is_triplets else "columns"
    if not loaded.is_triplets and (gaps := x.shape[0] * x.shape[1] - x.nnz):
        raise InputError(
            f"{source} has {gaps:,} missing cells; fill them with `mcbench complete` first"
        )
    sides = filling.side(center, usual), filling.side(scale, usual)
    with filling.watched():
        table = x if loaded.is_triplets else x.to_pandas()
        fit = decompose(table, rank, lam, *sides, seed=seed, threads=threads)
    filling.summarise(fit, save)
    print("Singular values:", " ".join(f"{value:.6g}" for value in fit.d))
    if out:
        names = ["", *(f"component {k + 1}" for k in range(fit.rank))]
        writer.write(writer.Sheet([x.row_labels, *(fit.u * fit.d).T], names), out)
        print(f"Scores: {out}")
