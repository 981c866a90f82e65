"""`svd`: the rank-restricted soft SVD of a complete matrix, R's `svd.als`."""

from collections.abc import Mapping
from typing import Any

from ..kernels import threads as kernel_threads
from ..matrix.incomplete import Incomplete
from ..matrix.observed import Observed
from ..matrix.scaling import Recipe
from ..matrix.tables import as_complete, as_incomplete, is_sparse
from ..matrix.whole import Dense, ZeroFilled
from .completion import fit_entries
from .fit import Fit
from .settings import Settings, checked_rank

DEFAULT_TOL = 1e-9  # close singular values converge slowly, so the change must be small


def svd(
    x: Any,
    rank: int = 10,
    lam: float = 0.0,
    center: str | None = None,
    scale: str | None = None,
    *,
    solver: str = "svd-als",
    tol: float = DEFAULT_TOL,
    max_iter: int = 1000,
    warm_start: Fit | None = None,
    dtype: Any = None,
    seed: int = 0,
    threads: int | None = None,
    options: Mapping[str, Any] | None = None,
    trace: bool = False,
) -> Fit:
    """Return the leading `rank` singular triplets as `u`, `d` and `v`, with `lam` taken off d.

    The unstored cells of a sparse matrix or an `Incomplete` are zeros, and centring keeps it
    sparse. A dense table must have no missing cell. The other arguments are those of `complete`.
    """
    settings = Settings.checked(solver, options, tol, max_iter, dtype, seed, threads, trace)
    recipe, penalty = Recipe(center, scale), settings.checked_lam("svd", lam)
    matrix: Dense | ZeroFilled
    pattern = None
    if is_sparse(x) or isinstance(x, Incomplete):
        entries = as_incomplete(x, duplicates="sum")
        matrix, axes, size = ZeroFilled(Observed(entries._csr)), entries._axes, entries.nnz
        pattern = entries._pattern
    else:
        table, axes = as_complete(x)
        matrix, size = Dense(table), table.size
    width = checked_rank(10 if rank is None else rank, axes.shape)
    with kernel_threads.use(settings.threads, size * (width or 1)):
        fit = fit_entries(matrix, axes, recipe, settings, penalty, width, warm_start)
    fit._pattern = pattern
    return fit
