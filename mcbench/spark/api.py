"""Fits to Spark DataFrames."""

from collections.abc import Mapping
from typing import Any

from ..errors import InputError, check_count, import_extra
from ..fitting.completion import DEFAULT_SOLVER, fit_entries, task_of
from ..fitting.decomposition import DEFAULT_TOL as SVD_TOL
from ..fitting.fit import Fit
from ..fitting.settings import Settings, checked_rank
from ..fitting.solve import roomier
from ..kernels import threads as kernel_threads
from ..matrix.biscale import fit_scaling
from ..matrix.labels import Axes
from ..matrix.scaling import Recipe
from ..matrix.spectrum import top_singular
from ..matrix.whole import ZeroFilled
from . import ingest
from .blocks import Distributed
from .cluster import Cluster
from .session import check_executors, check_room


def _distributed(
    frame: Any,
    columns: tuple[str, str, str],
    partitions: int | None,
    duplicates: str,
    rank: int | None,
    settings: Settings,
) -> tuple[Distributed, Axes]:
    import_extra("pyspark", "spark")
    if reason := settings.solver.refusal_on_spark():
        raise InputError(reason)
    partitions = None if partitions is None else check_count("partitions", partitions)
    entries = ingest.triplets(frame, *columns)
    context = frame.sparkSession.sparkContext
    check_executors(context)
    sides = ingest.index_side(entries, "row", "row"), ingest.index_side(entries, "col", "column")
    axes = Axes(sides[0].labels, sides[1].labels)
    check_room(context, axes.shape, checked_rank(rank, axes.shape) or roomier(0), itemsize=8)
    cluster = Cluster(context, settings.threads or 1)
    return ingest.distribute(cluster, entries, sides, partitions, duplicates), axes


def complete(
    frame: Any,
    row: str = "row",
    col: str = "col",
    value: str = "value",
    *,
    lam: float | None = None,
    rank: int | None = None,
    solver: str = DEFAULT_SOLVER,
    center: str | None = None,
    scale: str | None = None,
    tol: float = 1e-5,
    max_iter: int = 1000,
    warm_start: Fit | None = None,
    dtype: Any = None,
    seed: int = 0,
    threads: int | None = None,
    shrink: float = 0.0,
    options: Mapping[str, Any] | None = None,
    trace: bool = False,
    partitions: int | None = None,
    duplicates: str = "error",
) -> Fit:
    """As `mcbench.complete`, for a DataFrame with a row for each entry.

    partitions: the number of blocks; by default one for each core of the cluster.
    threads: for each task; by default one.
    """
    settings = Settings.checked(solver, options, tol, max_iter, dtype, seed, threads, trace)
    recipe, lam = Recipe(center, scale, shrink), settings.checked_lam(settings.solver.solves, lam)
    x, axes = _distributed(frame, (row, col, value), partitions, duplicates, rank, settings)
    lam, rank = settings.checked_lam(task_of(x, settings), lam), checked_rank(rank, axes.shape)
    with kernel_threads.use(1):  # idle threads would spin on cores that executors may share
        return fit_entries(x, axes, recipe, settings, lam, rank, warm_start)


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
    max_iter: int = 1000,
    dtype: Any = None,
    seed: int = 0,
    threads: int | None = None,
    partitions: int | None = None,
    duplicates: str = "error",
) -> Fit:
    """As `mcbench.svd`, by svd-als; cells that the DataFrame lacks are zeros."""
    settings = Settings.checked("svd-als", None, tol, max_iter, dtype, seed, threads)
    recipe, penalty = Recipe(center, scale), settings.checked_lam("svd", lam)
    x, axes = _distributed(frame, (row, col, value), partitions, duplicates, rank, settings)
    with kernel_threads.use(1):
        return fit_entries(
            ZeroFilled(x), axes, recipe, settings, penalty, checked_rank(rank, axes.shape), None
        )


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
    """As `mcbench.lambda_max`."""
    recipe, settings = Recipe(center, scale), Settings.checked(DEFAULT_SOLVER)
    x, _ = _distributed(frame, (row, col, value), partitions, duplicates, None, settings)
    with kernel_threads.use(1):
        return top_singular(fit_scaling(x, recipe).apply(x)).value
