"""`impute`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ... import progress
from ...describing.column import Role
from ...describing.description import Description
from ...describing.timelines import Timeline
from ...errors import InputError, check_count, warn
from ...kernels import threads as kernel_threads
from ...kernels.layout import Csr
from ...matrix.assembly import check_has_entries
from ...matrix.frames.empty_columns import warn_of_empty_columns
from ...matrix.incomplete import Incomplete
from ...matrix.labels import Axes, Labels
from ..kinds.category import MOST_LATENT
from ..kinds.detect import Declared
from ..options import FitOptions, checked_rank, documents_options
from ..posterior.imputation import ChainRecord, Imputation
from ..posterior.posterior import Posterior
from ..sampling.choosing import may_share_kinds, plan_for
from ..sampling.encoding import with_limits
from ..sampling.order_trial import order_helps
from ..sampling.plan import Plan, Task, sample, sample_series
from ..sampling.series.model import Order
from .declaring import Columns, declared_columns
from .given_features import GivenFeatures, given_features
from .imputation_notes import (
    choices,
    warn_if_extrapolated,
    warn_if_unreliable,
    warn_of_rows_without_a_unit,
)
from .ordering import (
    Grouping,
    far_beyond,
    fixed_columns,
    grouping,
    likely_timeline,
    order_along,
    ordered_side,
    timeline_for,
)
from .table_description import context_features
from .table_warnings import warn_if_triplets

_TYPICAL_WORK = 1000  # multiply-adds for an entry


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
    *,
    kinds: Any = None,
    below: Any = None,
    group: Any = None,
) -> Posterior:
    """Predict the missing cells of x, with intervals and draws, by sampling a Bayesian model.

    x: a DataFrame of numbers, text and categories, an array with NaN, a masked array, a sparse
        matrix or an `Incomplete`.
    rank: the directions of a low-rank model. By default the model and its rank suit the data.
    row_features, col_features: what else is known of each row or column: numbers, dates and
        categories, with any gaps. A pandas DataFrame is matched by its index, others by position.
    ordered: "rows" or "columns", if those are steps in time; or "no". By default a table's dates
        and the entities beside them are used where held-out cells show that they help.
    sweeps: the length of each chain, of which a fifth is burn-in. By default it suits the data,
        and doubles until the chains agree.
    seed: the seed of the sampler.
    kinds: a dictionary from columns to "number", "log", "count", "ordinal", "category" or "label",
        or one of those for all. The other columns' kinds follow from their values.
    below: a dictionary from columns to limits of detection, below which all their gaps lie. True
        stands for a column's least value, or by itself for every column's.
    group: the columns, or the levels of the index, that divide rows in order into separate series;
        or a label for each row.
    """
    options = {"kinds": kinds, "below": below, "group": group, "sweeps": sweeps, "seed": seed}
    request = checked_request(x, rank, row_features, col_features, ordered, threads, **options)
    fit = request.sampled()
    warn_of_rows_without_a_unit(fit)
    request.warn_of_extrapolation()
    return Posterior(fit)


@dataclass(frozen=True)
class Request:
    """A call of `impute`, with its input read and its options checked.

    timeline: the lines' times, whether or not `order` follows them.
    dated: an order in which neighbours are alike, though it does not help.
    """

    axes: Axes
    task: Task
    names: dict[int, np.ndarray]
    timeline: Timeline | None
    order: Order | None
    sweeps: int | None
    threads: int | None
    plan: Plan | None = None
    dated: Order | None = None

    @contextmanager
    def _working(self) -> Iterator[None]:
        work = len(self.task.x.values) * _TYPICAL_WORK
        with kernel_threads.use(self.threads, work), progress.shown():
            yield

    def or_in_order(self, other: "Request") -> "Request":
        """Return this request or the `other`, as held-out cells decide."""
        assert other.order and other.timeline
        if other.order.side == "columns" and not may_share_kinds(other.task):
            return replace(self, timeline=None)
        with self._working():
            plain, ordered = ((one.task, plan_for(one.task)) for one in (self, other))
            if order_helps(plain, ordered, other.order, other.timeline.is_calendar):
                return replace(other, plan=ordered[1])
        return replace(self, plan=plain[1], dated=other.order)

    def warn_of_extrapolation(self) -> None:
        if order := self.order or self.dated:
            warn_if_extrapolated(far_beyond(self.task.x, order), self.axes[order.side == "rows"])

    def sampled(self) -> Imputation:
        task = self.task
        with self._working():
            plan = self.plan or plan_for(task)
            encoding, (model, sweeps, r_hat), rank_binds = sample(task, plan, self.sweeps)
            series = None
            if self.order:
                unordered = model.fitted_rows(lambda: encoding.latent(task.x))
                series, sweeps, r_hat = sample_series(
                    task, encoding, unordered, self.order, self.sweeps
                )
        has_features = task.features[0] is not None
        record = ChainRecord(sweeps, r_hat, task.seed, plan.may_transform, has_features, [])
        fit = Imputation(
            self.axes, task.x, task.declared, self.names, encoding, model, series, record
        )
        record.choices.extend(choices(fit, task, plan, self.timeline, self.order))
        warn_if_unreliable(fit, rank_binds)
        return fit


def checked_request(
    x: Any,
    rank: int | None = None,
    row_features: Any = None,
    col_features: Any = None,
    ordered: str | None = None,
    threads: int | None = None,
    *,
    kinds: Any = None,
    below: Any = None,
    group: Any = None,
    sweeps: int | None = None,
    seed: int = FitOptions.seed,
    empty_columns: str = "stay empty",
    described: Description | bool = True,
) -> Request:
    """`empty_columns` says, in a warning, what becomes of those.

    described: the table's description, or whether to make one.
    """
    FitOptions(seed=seed, threads=threads)  # checks them
    sweeps = None if sweeps is None else check_count("sweeps", sweeps)
    side = ordered_side(ordered, group)
    groups = grouping(x, group) if side and group is not None else Grouping()
    columns = declared_columns(x, kinds, below, [*groups.columns], side != "columns", described)
    entries, description = columns.entries, columns.description
    if all(one.kind == "label" for one in columns.declared):
        raise InputError(
            "every column is a label, so there is nothing to model; give some column a kind"
        )
    check_has_entries(entries.nnz)
    warn_if_triplets(x)
    if side == "columns" and (any(one.kind == "category" for one in columns.declared) or below):
        raise InputError(
            "columns in order are steps of one series, so none has categories or a limit"
        )
    if row_features is None and description and isinstance(x, Incomplete):
        row_features = context_features(description, entries.axes.rows)
    may_grow = not entries.is_table and not side
    rows = given_features(row_features, entries.axes.rows, "row", may_grow)
    cols = given_features(col_features, entries.axes.cols, "col", may_grow)
    added = Declared(kinds if isinstance(kinds, str) else None)
    build = partial(_request, columns, rows, cols, added, rank, seed, sweeps, threads)

    request = build(timeline_for(entries, description, side, groups.codes) if side else None)
    if side == "columns":
        _check_one_kind(request)
    if ordered is None and not side and request.axes.shape == entries.shape:
        timeline, is_alike = likely_timeline(description, entries.shape[1])
        request = replace(request, timeline=timeline)
        if timeline and is_alike and not (timeline.side == "columns" and below):
            request = request.or_in_order(build(timeline))
    labels = request.axes.cols
    dropped = [k for k in columns.names if k not in request.names]
    if gappy := [
        k for k in dropped if np.count_nonzero(entries.csr.indices == k) < entries.shape[0]
    ]:
        warn(
            f"the columns are steps in time, so categories keep their gaps: {labels.listed(gappy)}"
        )
    empty = [k for k in labels.empty if request.task.declared[k].kind != "label"]
    warn_of_empty_columns(Labels(labels.size, labels.values, labels.title, empty), empty_columns)
    return request


def _check_one_kind(request: Request) -> None:
    if not may_share_kinds(request.task):
        declared = request.task.declared
        named = [k for k, one in enumerate(declared) if one.kind not in (None, "label")]
        raise InputError(
            "columns in order are steps of one series, so they share one kind, but "
            f"{request.axes.cols.listed(named)} got their own; give one kind for all, as in "
            "kinds='log'"
        )


def _request(
    columns: Columns,
    rows: GivenFeatures,
    cols: GivenFeatures,
    added: Declared,
    rank: int | None,
    seed: int,
    sweeps: int | None,
    threads: int | None,
    timeline: Timeline | None,
) -> Request:
    """`added` is what is declared of the columns that only the features have."""
    side = timeline and timeline.side
    fixed = fixed_columns(columns.description, timeline) if timeline else []
    # As a category, an entity of many levels would cost much, and tell its series nothing.
    unused = [
        one.place for one in fixed if one.role is Role.NAMES and len(one.levels) > MOST_LATENT
    ]
    if timeline and side == "columns":
        unused = [*np.flatnonzero(np.isnan(timeline.times)).tolist()]
    entries, declared, names, _ = columns.without([k for k in unused if k is not None])
    labels = [k for k, one in enumerate(declared) if one.kind == "label"]
    places = [one.place for one in fixed if one.place is not None]
    order = order_along(timeline, labels, places) if timeline else None

    # Columns that are in order can be filled from their neighbours, even if they have no value.
    empty = labels if side == "columns" else sorted({*cols.labels.empty, *labels})
    size = cols.labels.size
    axes = Axes(rows.labels, Labels(size, cols.labels.values, cols.labels.title, empty))
    csr = entries.csr
    indptr = np.pad(csr.indptr, (0, axes.rows.size - csr.shape[0]), "edge")
    declared = declared + [added] * (size - len(declared))
    limits = np.array([one.limit for one in declared])
    csr = with_limits(Csr(indptr, csr.indices, csr.values, axes.shape), limits)
    features = rows.values, cols.values
    task = Task(
        csr, declared, entries.is_table, side, checked_rank(rank, axes.shape), features, seed
    )
    return Request(axes, task, names, timeline, order, sweeps, threads)
