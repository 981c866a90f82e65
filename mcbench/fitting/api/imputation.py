"""`impute`."""

from datetime import date
from typing import Any

import numpy as np

from ... import progress
from ...errors import check_choice, check_count, warn
from ...kernels import threads as kernel_threads
from ...kernels.layout import Csr
from ...matrix.assembly import check_has_entries
from ...matrix.frames.empty_columns import warn_of_empty_columns
from ...matrix.incomplete import Incomplete, Pattern, as_incomplete
from ...matrix.labels import Axes, Labels
from ..model.estimate import Parts
from ..model.posterior import Posterior
from ..model.sampled import ChainRecord, SampledEstimate
from ..options import FitOptions, checked_rank, documents_options
from ..sampling.choosing import plan_for
from ..sampling.ordered import smoothed
from ..sampling.plan import Plan, Sampled
from .given_features import given_features
from .table_warnings import warn_if_triplets

_TYPICAL_WORK = 100  # multiply-adds for an entry


@documents_options
def impute(
    x: Any,
    rank: int | None = None,
    row_features: Any = None,
    col_features: Any = None,
    ordered: str | None = None,
    sweeps: int | None = None,
    seed: int = FitOptions.seed,
    threads: int | None = None,
) -> Posterior:
    """Predict the missing cells of x, with intervals, by sampling a Bayesian low-rank model.

    x: an `Incomplete`, an array or DataFrame with NaN, a masked array or a sparse matrix. The
        columns of an array or DataFrame may have their own units; the others have one unit.
    rank: the most directions that the model may use. By default it is 14 or 30.
    row_features, col_features: what else is known of each row or column: numbers, dates and
        categories, with any gaps. A pandas DataFrame is matched by its index, others by position.
    ordered: "rows" or "columns", if those are evenly spaced steps, as of time.
    sweeps: the length of the chain, of which a fifth is burn-in. By default it runs until settled.
    seed: the seed of the sampler.
    """
    FitOptions(seed=seed, threads=threads)  # checks them
    check_choice("ordered", ordered, (None, "rows", "columns"))
    sweeps = None if sweeps is None else check_count("sweeps", sweeps)
    entries = with_fillable_columns(as_incomplete(x), ordered)
    check_has_entries(entries.nnz)
    warn_if_triplets(x)
    if ordered:
        _warn_if_shuffled(entries.axes[ordered == "columns"], ordered)
    may_grow = not entries.is_table and not ordered
    rows = given_features(row_features, entries.axes.rows, "row", may_grow)
    cols = given_features(col_features, entries.axes.cols, "col", may_grow)
    axes, csr = Axes(rows.labels, cols.labels), entries.csr
    indptr = np.pad(csr.indptr, (0, axes.rows.size - csr.shape[0]), "edge")
    csr, rank = Csr(indptr, csr.indices, csr.values, axes.shape), checked_rank(rank, axes.shape)
    warn_of_empty_columns(axes.cols)
    with kernel_threads.use(threads, entries.nnz * _TYPICAL_WORK), progress.shown():
        plan = plan_for(csr, entries.is_table, ordered, rank, (rows.values, cols.values), seed)
        fit = plan.sample(sweeps)
        along = smoothed(plan, fit, ordered) if ordered else None
    _warn_if_unreliable(fit, entries)
    record = ChainRecord(fit.sweeps, fit.has_settled, seed, _choices(plan, fit, axes, ordered))
    estimate = SampledEstimate(
        fit.samples, fit.units, fit.pattern, fit.unseen_features, fit.is_fitted, along, record
    )
    return Posterior(Parts(estimate, fit.scaling, axes, Pattern(indptr, csr.indices)))


def with_fillable_columns(x: Incomplete, ordered: str | None) -> Incomplete:
    """Columns that are in order can be filled from their neighbours, even if they have no value."""
    if ordered != "columns":
        return x
    rows, cols = x.axes
    cols = Labels(cols.size, cols.values, cols.title, cols.categorical, cols.categorical)
    return Incomplete(x.csr, Axes(rows, cols), x.source, x.is_table)


def _warn_if_shuffled(labels: Labels, side: str) -> None:
    """Labels that are numbers or dates show whether the lines really are in order."""
    if labels.values is None:
        return
    import pandas as pd

    given, readings = pd.Series(labels.values), []
    if given.map(type).eq(str).all():
        readings.append(pd.to_numeric(given, errors="coerce"))
        for form in ("ISO8601", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y"):
            readings.append(pd.to_datetime(given, errors="coerce", format=form, utc=True))
    elif (typed := given.infer_objects()).dtype.kind != "O" or isinstance(given[0], date):
        readings.append(typed)
    times = [one for one in readings if one.notna().all()]
    if times and not any(t.is_monotonic_increasing or t.is_monotonic_decreasing for t in times):
        warn(
            f"the {side} are taken in the order in which they stand, but their labels are not "
            f"sorted ({labels.listed(range(min(labels.size, 4)))}, …); sort them first"
        )


def _warn_if_unreliable(fit: Sampled, x: Incomplete) -> None:
    if not fit.has_settled:
        warn(
            f"the chain has not settled after {fit.sweeps:,} sweeps, so the estimates and "
            "intervals may be poor; give a larger number of sweeps"
        )
    if fit.units.side is None:
        return
    is_rows = fit.units.side == "rows"
    counts = x.csr.counts if is_rows else np.bincount(x.csr.indices, minlength=x.shape[1])
    if lone := np.flatnonzero(counts == 1).tolist():
        warn(
            f"{fit.units.side} with one value have no known spread, so their estimates and "
            f"intervals only repeat it: {x.axes[not is_rows].listed(lone)}"
        )


def _choices(plan: Plan, fit: Sampled, axes: Axes, ordered: str | None) -> list[str]:
    units, logs = fit.units, np.flatnonzero(fit.units.is_log).tolist()
    choices = [
        f"rank {plan.rank}",
        f"{units.side} in their own units" if units.side else "one unit",
    ]
    if logs:
        are_all = units.side is None or len(logs) == axes.cols.size
        choices.append(f"logarithms of {'all values' if are_all else axes.cols.listed(logs)}")
    choices.append("noise by row and column" if plan.noise.by_row else "noise by column")
    if fit.pattern.vectors.size:
        choices.append("the pattern of observed cells as features")
    for side, values in zip(("row", "column"), plan.features, strict=True):
        if values is not None:
            choices.append(f"{values.shape[1]} {side} feature{'s' * (values.shape[1] > 1)}")
    if abs(plan.widening - 1) > 0.005:
        choices.append(f"intervals × {plan.widening:.2f}, by held-out cells")
    if ordered:
        choices.append(f"neighbouring {ordered}")
    return [*choices, f"{fit.sweeps:,} sweeps, {'settled' if fit.has_settled else 'not settled'}"]
