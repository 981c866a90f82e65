"""The steps around a fit that commands share: reading, choosing what to standardise, writing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from .. import progress
from ..atomic import check_writable
from ..errors import InputError, warn

if TYPE_CHECKING:
    import numpy as np

    from ..fitting.model.fit import Fit
    from ..io.layout.loaded import Loaded


class Sides(NamedTuple):
    """What a fit is to centre and scale."""

    center: str | None
    scale: str | None


def check_outputs(inputs: list[Path], out: Path | None, save: Path | None, overwrite: bool) -> None:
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


def read(source: Path, options: Any) -> "Loaded":
    """Read the input, and say what it was taken to be."""
    from ..io.reader import load

    loaded = load(source, options)
    x = loaded.entries
    size = f"{x.shape[0]:,} × {x.shape[1]:,} with {x.nnz:,} entries"
    if not x.shape[1]:
        size = f"{x.shape[0]:,} × {len(loaded.columns):,} with text and no measurements"
    print(f"Read {size}: {x.source}", flush=True)
    return loaded.noting_empty_columns()


def check_size(loaded: "Loaded", out: Path, most_cells: int) -> None:
    """Refuse, before the fit, a filled table that would be too large to write."""
    from ..io.writer import check_output

    m, n = loaded.entries.shape
    if loaded.is_triplets and m * n > most_cells:
        raise InputError(
            f"the filled table would have {m:,} × {n:,} = {m * n:,} cells, above the limit of "
            f"{most_cells:,}; use --save FIT without -o, then `mcbench predict FIT PAIRS`"
        )
    check_output(out, m, n)


def side(given: str, usual: str | None) -> str | None:
    return {"auto": usual, "none": None}.get(given.lower(), given.lower())


def choose_sides(loaded: "Loaded", center: str, scale: str) -> Sides:
    """Turn the flags --center and --scale into sides, where "auto" suits the data."""
    from ..fitting.sampling.row_units import rows_have_own_units

    usual = Sides("both", None) if loaded.is_triplets else Sides("columns", "columns")
    given = {center.lower(), scale.lower()}
    if "auto" in given and given <= {"auto", "rows"} and rows_have_own_units(loaded.entries.csr):
        print("The rows differ in size as if each had its own unit, so they are scaled by rows.")
        usual = Sides("rows", "rows")
    return Sides(side(center, usual.center), side(scale, usual.scale))


@contextmanager
def watched() -> Iterator[None]:
    with progress.progress_line() as update, progress.watching(update):
        yield


def summarise(fit: "Fit", save: Path | None) -> None:
    from ..fitting.model.fit import holdout_text

    recipe = fit.parts.scaling.recipe
    parts = [f"λ = {fit.lam:.6g}", f"rank {fit.rank}", *holdout_text(fit)]
    parts += [f"centred: {recipe.center or 'no'}", f"scaled: {recipe.scale or 'no'}"]
    print(", ".join([*parts, "converged" if fit.converged else "not converged"]))
    if save:
        fit.save(save)
        print(f"Saved the fit: {save}")


def readable(loaded: "Loaded", clip: Any) -> Callable[..., "np.ndarray"]:
    """Return a function that rounds a table of estimates, or some cells with their columns."""
    import numpy as np

    from ..fitting.model.clipping import clipped
    from ..io.rounding import Digits

    x = loaded.entries
    digits = Digits(x.csr.values[:, None] if loaded.is_triplets else x.to_numpy())

    def rounded(values: np.ndarray, cols: np.ndarray | slice = slice(None)) -> np.ndarray:
        return clipped(digits.rounded(values, slice(None) if loaded.is_triplets else cols), clip)

    return rounded


def with_estimates(loaded: "Loaded", estimates: Any, clip: Any) -> "np.ndarray":
    """Return the matrix with readable estimates in its gaps."""
    import numpy as np

    table = loaded.entries.to_numpy()
    i, j = np.nonzero(np.isnan(table))
    table[i, j] = readable(loaded, clip)(np.asarray(estimates, np.float64)[i, j], j)
    return table


def write_filled(
    loaded: "Loaded",
    estimates: Any,
    out: Path,
    sides: Sides,
    clip: Any,
    ordered: str | None = None,
    others: "dict[int, np.ndarray] | None" = None,
    has_category: "np.ndarray | None" = None,
) -> "np.ndarray":
    """Write the user's table with its gaps filled, say what remains, and return its matrix.

    estimates: the full matrix, in the order of `loaded.entries`.
    ordered: the side that the fit took as steps in time, if any.
    others: what goes into the gaps of the columns that are no part of the matrix.
    has_category: which rows gave the fit a name, and so are not unknown to it without a value.
    """
    import numpy as np

    from ..io import filled
    from . import summary

    x, table = loaded.entries, with_estimates(loaded, estimates, clip)
    if ordered != "columns":
        table[:, list(x.axes.cols.empty)] = np.nan  # the fit has warned of them
    is_empty = x.csr.counts == 0
    if has_category is not None and sides.scale != "rows":
        is_empty &= ~has_category
    if len(empty := np.flatnonzero(is_empty)):
        outcome = "they get only the columns' typical values"
        if ordered == "rows":
            outcome = "they are filled from the neighbouring rows"
        if sides.scale == "rows":
            table[empty], outcome = np.nan, "their units are unknown and they stay empty"
        names = ", ".join(repr(x.axes.rows.name(k)) for k in empty[:5].tolist())
        warn(
            f"rows with no value: {len(empty):,} ({names}{', …' * (len(empty) > 5)}), so {outcome}"
        )
    count = filled.write_filled(loaded, table, out, others)
    print(f"Filled {count:,} cells: {out}")
    left = summary.gaps_left(loaded, table, others or {})
    for line in filter(None, [left, *summary.hints_of_unseen_gaps(loaded, bool(count or left))]):
        print(line)
    return table


def range_hint(loaded: "Loaded", table: "np.ndarray", sides: Sides) -> str | None:
    """Return advice if estimates fall where no observed value does."""
    import numpy as np

    x = loaded.entries
    low, high = x.csr.values.min(), x.csr.values.max()
    is_by_rows = sides.scale == "rows"
    if loaded.is_triplets and not is_by_rows:
        is_outside = np.nanmin(table) < low or np.nanmax(table) > high
        hint = f"Some lie outside the observed range; --clip {low:g} {high:g} keeps them in."
        return hint if is_outside else None
    is_negative, signed = table < 0, x.csr.values < 0
    if is_by_rows:
        is_negative[x.csr.row_numbers()[signed]] = False
    else:
        is_negative[:, x.csr.indices[signed]] = False
    if not (count := np.count_nonzero(is_negative)):
        return None
    line = "row" if is_by_rows else "column"
    hint = f"Estimates that are negative, though no value in their {line} is: {count:,}. "
    if low < 0:
        return hint + f"Fill those {line}s by themselves with --clip 0 inf to prevent that."
    hint += "--clip 0 inf prevents that."
    if not is_by_rows:
        hint += (
            " If rows differ in size, as intensities do, --center rows --scale rows fits better."
        )
    return hint
