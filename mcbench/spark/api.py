"""Fits to Spark DataFrames."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from .. import progress
from ..errors import InputError, check_choice, check_count, import_extra
from ..fitting.api.completion import fit_entries, objective_of
from ..fitting.model.fit import Fit
from ..fitting.options import SVD_TOL, FitOptions, Rank, documents_options
from ..fitting.solving.solve import roomier
from ..kernels import threads as kernel_threads
from ..matrix.assembly import DUPLICATES
from ..matrix.biscale import fit_scaling
from ..matrix.labels import Axes
from ..matrix.scaling import Recipe
from ..matrix.spectrum import top_singular
from ..matrix.whole import ZeroFilled
from ..objectives.svd import OBJECTIVE as SOFT_SVD
from . import ingest
from .blocks import Distributed
from .choosing import warn_of_cost
from .memory import check_room
from .reading import triplets
from .session import check_executors


@contextmanager
def _distributed(
    frame: Any, columns: list[str], partitions: int | None, duplicates: str, settings: FitOptions
) -> Iterator[tuple[Distributed, Axes]]:
    """Hold the DataFrame's matrix on the executors. A mistake shows before any data are read."""
    Recipe(settings.center, settings.scale, settings.shrink)
    check_choice("duplicates", duplicates, DUPLICATES)
    import_extra("pyspark", "spark")
    if reason := settings.plugin.refusal_on_spark():
        raise InputError(reason)
    partitions = None if partitions is None else check_count("partitions", partitions)
    entries = triplets(frame, *columns)
    context = frame.sparkSession.sparkContext
    check_executors(context)

    def check_fits(shape: tuple[int, int]) -> None:
        check_room(context, shape, settings.rank_limit(shape) or roomier(0))

    x, axes = ingest.load(entries, partitions, duplicates, settings.threads or 1, check_fits)
    has_ended = False
    try:
        # Idle threads would spin on cores that executors may share.
        with kernel_threads.use(1), progress.shown():
            yield x, axes
        has_ended = True
    finally:
        x.cluster.close(sweeps=has_ended)  # a failed cluster might never finish another round


@documents_options
def complete(
    frame: Any,
    row: str = "row",
    col: str = "col",
    value: str = "value",
    *,
    lam: float | None = None,
    rank: Rank = None,
    solver: str = FitOptions.solver,
    center: str | None = None,
    scale: str | None = None,
    tol: float = FitOptions.tol,
    max_iter: int = FitOptions.max_iter,
    warm_start: Fit | None = None,
    dtype: Any = None,
    seed: int = FitOptions.seed,
    threads: int | None = None,
    shrink: float = FitOptions.shrink,
    options: Mapping[str, Any] | None = None,
    trace: bool = False,
    partitions: int | None = None,
    duplicates: str = "error",
) -> Fit:
    """Minimise ½‖P_Ω(X − M)‖² + λ‖M‖*, as `mcbench.complete` does, on a cluster.

    frame: a Spark DataFrame with a row for each entry.
    row, col, value: the names of its columns of row labels, column labels and values.
    partitions: the number of blocks. By default there is one for each core of the cluster.
    duplicates: "error", "mean", "last" or "sum", for a cell that is given twice.
    threads: the number of threads for each task. By default, one.
    """
    settings = FitOptions.among(locals())
    lam = settings.checked_lam(settings.objective, lam)
    with _distributed(frame, [row, col, value], partitions, duplicates, settings) as (x, axes):
        lam = settings.checked_lam(objective_of(x, settings), lam)
        warn_of_cost(x, settings, lam)
        return fit_entries(x, axes, None, settings, lam)


@documents_options
def svd(
    frame: Any,
    row: str = "row",
    col: str = "col",
    value: str = "value",
    *,
    rank: int = 10,
    lam: float = 0.0,
    center: str | None = None,
    scale: str | None = None,
    tol: float = SVD_TOL,
    max_iter: int = FitOptions.max_iter,
    dtype: Any = None,
    seed: int = FitOptions.seed,
    threads: int | None = None,
    partitions: int | None = None,
    duplicates: str = "error",
) -> Fit:
    """Return the leading singular triplets, as `mcbench.svd` does. Absent cells are zeros.

    frame: a Spark DataFrame with a row for each entry.
    row, col, value: the names of its columns of row labels, column labels and values.
    partitions: the number of blocks. By default there is one for each core of the cluster.
    duplicates: "error", "mean", "last" or "sum", for a cell that is given twice.
    threads: the number of threads for each task. By default, one.
    rank: the number of singular triplets.
    lam: the soft threshold λ, which is taken off the singular values.
    """
    settings = FitOptions.among(locals(), solver=SOFT_SVD.reference_solver)
    penalty = settings.checked_lam(SOFT_SVD, lam)
    with _distributed(frame, [row, col, value], partitions, duplicates, settings) as (x, axes):
        return fit_entries(ZeroFilled(x), axes, None, settings, penalty)


@documents_options
def lambda_max(
    frame: Any,
    row: str = "row",
    col: str = "col",
    value: str = "value",
    *,
    center: str | None = None,
    scale: str | None = None,
    partitions: int | None = None,
    duplicates: str = "error",
) -> float:
    """Return the least λ whose solution is zero, as `mcbench.lambda_max` does.

    frame: a Spark DataFrame with a row for each entry.
    row, col, value: the names of its columns of row labels, column labels and values.
    partitions: the number of blocks. By default there is one for each core of the cluster.
    duplicates: "error", "mean", "last" or "sum", for a cell that is given twice.
    """
    settings = FitOptions.among(locals())
    with _distributed(frame, [row, col, value], partitions, duplicates, settings) as (x, _):
        return top_singular(fit_scaling(x, Recipe(center, scale)).apply(x)).value
