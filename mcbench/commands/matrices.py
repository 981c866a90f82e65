"""`complete`, `predict` and `svd`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import progress
from ..atomic import check_writable
from ..errors import InputError
from ..fitting.options import MEANINGS, FitOptions
from .display import progress_line
from .plugins import load_plugins
from .reading import with_reader_flags

if TYPE_CHECKING:
    from ..fitting.model.fit import Fit
    from ..io.layout.loaded import Loaded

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
    rank: Annotated[int | None, typer.Option(help=MEANINGS["rank"])] = None,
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
    """
    import numpy as np

    from ..fitting.api.completion import complete as fit_matrix
    from ..fitting.model.clipping import checked_range
    from ..io import writer

    if out is None and save is None:
        raise InputError("nothing would be written; give -o OUT, --save FIT or both")
    _check_outputs([source], out, save, overwrite)
    checked_range(clip)
    if plugin:
        load_plugins(plugin)
    loaded = _read(source, reader)
    x, (m, n) = loaded.entries, loaded.entries.shape
    if out and loaded.is_triplets and m * n > MAX_DENSE_CELLS:
        raise InputError(
            f"the filled table would have {m:,} × {n:,} = {m * n:,} cells, above the limit of "
            f"{MAX_DENSE_CELLS:,}; use --save FIT without -o, then `mcbench predict FIT PAIRS`"
        )
    if out:
        writer.check_output(out, m, n)
    if shrink is None:
        shrink = _RATINGS_SHRINK if loaded.is_triplets and center == "auto" else 0.0
    usual = ("both", None) if loaded.is_triplets else ("columns", "columns")
    sides = _side(center, usual[0]), _side(scale, usual[1])
    with _watched():
        fit = fit_matrix(
            x, lam, rank, solver, *sides, tol, max_iter, seed=seed, threads=threads, shrink=shrink
        )
    _summarise(fit, save)
    if out:
        table = np.asarray(fit.fill(x, clip=clip))
        writer.write(writer.filled_sheet(loaded, table), out)
        print(f"Filled {m * n - x.nnz:,} cells: {out}")
        low, high = x.csr.values.min(), x.csr.values.max()
        if loaded.is_triplets and not clip and (table.min() < low or table.max() > high):
            print(f"Some lie outside the observed range; --clip {low:g} {high:g} keeps them in.")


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
    from ..io import writer
    from ..io.pairs import read_pairs

    _check_outputs([fit_file, pairs_file], out, None, overwrite)
    fit = load(fit_file)
    pairs = read_pairs(pairs_file, reader, fit.parts.axes)
    scores = fit.predict(pairs.rows, pairs.cols, clip=clip)
    sheet = writer.Sheet([pairs.rows, pairs.cols, scores], [*pairs.names, "prediction"])
    if out:
        writer.write(sheet, out)
    else:
        writer.write_text(sheet, sys.stdout, ",")
    summary = f"Scored {len(scores):,} pairs with λ = {fit.lam:.6g}, rank {fit.rank}"
    summary += "; rows from {!r}, columns from {!r}".format(*pairs.names)
    if pairs.values is not None and not np.isnan(pairs.values).all():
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

    _check_outputs([source], out, save, overwrite)
    loaded = _read(source, reader)
    x, usual = loaded.entries, None if loaded.is_triplets else "columns"
    if not loaded.is_triplets and (gaps := x.shape[0] * x.shape[1] - x.nnz):
        raise InputError(
            f"{source} has {gaps:,} missing cells; fill them with `mcbench complete` first"
        )
    with _watched():
        table = x if loaded.is_triplets else x.to_pandas()
        fit = decompose(
            table, rank, lam, _side(center, usual), _side(scale, usual), seed=seed, threads=threads
        )
    _summarise(fit, save)
    print("Singular values:", " ".join(f"{value:.6g}" for value in fit.d))
    if out:
        names = ["", *(f"component {k + 1}" for k in range(fit.rank))]
        writer.write(writer.Sheet([x.row_labels, *(fit.u * fit.d).T], names), out)
        print(f"Scores: {out}")


def _side(given: str, usual: str | None) -> str | None:
    return {"auto": usual, "none": None}.get(given.lower(), given.lower())


def _check_outputs(
    inputs: list[Path], out: Path | None, save: Path | None, overwrite: bool
) -> None:
    from ..io.writer import check_output

    if out and save and out.resolve() == save.resolve():
        raise InputError("-o and --save name the same file; give two")
    for output in filter(None, (out, save)):
        check_writable(output)
        is_input = output.exists() and any(i.exists() and output.samefile(i) for i in inputs)
        if is_input and not overwrite:
            raise InputError(f"{output} is an input; choose another name, or add --overwrite")
    if out:
        check_output(out)


def _read(source: Path, options: Any) -> "Loaded":
    from ..io.reader import load

    loaded = load(source.expanduser(), options)
    x = loaded.entries
    print(f"Read {x.shape[0]:,} × {x.shape[1]:,} with {x.nnz:,} entries: {x.source}", flush=True)
    return loaded


@contextmanager
def _watched() -> Iterator[None]:
    with progress_line() as update:

        def show(lam: float, rank: int, iteration: int, change: float) -> None:
            text = f"λ = {lam:.4g}, operating rank {rank}, iteration {iteration}"
            update(f"{text}, change {change:.1e}" if iteration > 1 else text, 0, 0)

        with progress.watching(show):
            yield


def _summarise(fit: "Fit", save: Path | None) -> None:
    from ..fitting.model.fit import holdout_text

    recipe = fit.parts.scaling.recipe
    parts = [f"λ = {fit.lam:.6g}", f"rank {fit.rank}", *holdout_text(fit)]
    parts += [f"centred: {recipe.center or 'no'}", f"scaled: {recipe.scale or 'no'}"]
    print(", ".join([*parts, "converged" if fit.converged else "not converged"]))
    if save:
        fit.save(save)
        print(f"Saved the fit: {save}")
