"""`svd`: the rank-restricted soft SVD of a complete matrix, R's `svd.als`."""

from collections.abc import Mapping
from typing import Any

from ... import progress
from ...kernels import threads as kernel_threads
from ...matrix.incomplete import Incomplete, as_incomplete, pattern_of
from ...matrix.tables import as_complete, is_sparse
from ...objectives.svd import OBJECTIVE as SOFT_SVD
from ..model.fit import Fit
from ..options import SVD_TOL, FitOptions, checked_rank, documents_options
from .completion import fit_entries


@documents_options
def svd(
    x: Any,
    rank: int = 10,
    lam: float = 0.0,
    center: str | None = None,
    scale: str | None = None,
    *,
    solver: str = "svd-als",
    tol: float = SVD_TOL,
    max_iter: int = FitOptions.max_iter,
    warm_start: Fit | None = None,
    dtype: Any = None,
    seed: int = FitOptions.seed,
    threads: int | None = None,
    options: Mapping[str, Any] | None = None,
    trace: bool = False,
) -> Fit:
    """Return the leading `rank` singular triplets as `u`, `d` and `v`, with `lam` taken off d.

    x: a table with no missing cell. The unstored cells of a sparse matrix or an `Incomplete` are
        zeros, and centring keeps it sparse.
    rank: the number of singular triplets.
    lam: the soft threshold λ. Values that it takes to zero are dropped.
    """
    settings = FitOptions.among(locals(), rank=10 if rank is None else rank)
    penalty = settings.checked_lam(SOFT_SVD, lam)
    if is_sparse(x) or isinstance(x, Incomplete):
        entries = as_incomplete(x, duplicates="sum")
        matrix, axes, size = SOFT_SVD.matrix(entries.csr), entries.axes, entries.nnz
        pattern = pattern_of(entries)
    else:
        table, axes = as_complete(x)
        matrix, size, pattern = SOFT_SVD.matrix(table), table.size, None
    work = size * (checked_rank(settings.rank, axes.shape) or 1)
    with kernel_threads.use(settings.threads, work), progress.shown():
        return fit_entries(matrix, axes, pattern, settings, penalty)
