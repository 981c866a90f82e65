"""`impute`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import progress
from ...errors import InputError, check_count
from ...kernels import threads as kernel_threads
from ...kernels.layout import Csr
from ...matrix.assembly import check_has_entries
from ...matrix.frames.empty_columns import warn_of_empty_columns
from ...matrix.labels import Axes, Labels
from ..kinds.detect import Declared
from ..options import FitOptions, checked_rank, documents_options
from ..posterior.imputation import ChainRecord, Imputation
from ..posterior.posterior import Posterior
from ..sampling.choosing import plan_for
from ..sampling.encoding import with_limits
from ..sampling.plan import Task, feature_cells, sample
from ..sampling.series.model import Order, fit_series
from .declaring import declared_columns
from .given_features import given_features
from .imputation_notes import choices, warn_if_unreliable
from .ordering import Grouping, grouping, order_of, ordered_side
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
    ordered: "rows" or "columns", if those are evenly spaced steps, as of time; or "no".
    sweeps: the length of each chain, of which a fifth is burn-in. By default it suits the data,
        and doubles until the chains agree.
    seed: the seed of the sampler.
    kinds: a dictionary from columns to "number", "log", "count", "ordinal", "category" or "label",
        or one of those for all. The other columns' kinds follow from their values.
    below: a dictionary from columns to limits of detection, below which all their gaps lie. True
        stands for a column's least value, or by itself for every column's.
    group: the column, or the level of the index, that divides rows in order into separate series;
        or a label for each row.
    """
    options = {"kinds": kinds, "below": below, "group": group, "sweeps": sweeps, "seed": seed}
    request = checked_request(x, rank, row_features, col_features, ordered, threads, **options)
    return Posterior(request.sampled())


@dataclass(frozen=True)
class Request:
    """A call of `impute`, with its input read and its options checked."""

    axes: Axes
    task: Task
    names: dict[int, np.ndarray]
    order: Order | None
    sweeps: int | None
    threads: int | None

    def sampled(self) -> Imputation:
        task = self.task
        with kernel_threads.use(self.threads, len(task.x.values) * _TYPICAL_WORK), progress.shown():
            plan = plan_for(task)
            encoding, (model, sweeps, r_hat), rank_binds = sample(task, plan, self.sweeps)
            series = None
            if self.order:
                latent = encoding.latent(task.x)
                unordered = model.fitted_rows(lambda: latent)
                axis = int(self.order.side == "columns")
                features = feature_cells(task.features[axis], task.x.shape[axis])
                series, sweeps, r_hat = fit_series(
                    latent.dense(), features, self.order, unordered, self.sweeps, task.seed
                )
        has_features = task.features[0] is not None
        record = ChainRecord(sweeps, r_hat, task.seed, plan.may_transform, has_features, [])
        fit = Imputation(
            self.axes, task.x, task.declared, self.names, encoding, model, series, record
        )
        record.choices.extend(choices(fit, task, plan, self.order))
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
) -> Request:
    """`empty_columns` says, in a warning, what becomes of those."""
    FitOptions(seed=seed, threads=threads)  # checks them
    sweeps = None if sweeps is None else check_count("sweeps", sweeps)
    side = ordered_side(ordered, group)
    groups = grouping(x, group) if side and group is not None else Grouping()
    entries, declared, names = declared_columns(
        x, kinds, below, [*groups.columns], side != "columns"
    )
    labels = [k for k, one in enumerate(declared) if one.kind == "label"]
    if len(labels) == len(declared):
        raise InputError(
            "every column is a label, so there is nothing to model; see the option kinds"
        )
    check_has_entries(entries.nnz)
    warn_if_triplets(x)
    if side == "columns" and (any(one.kind == "category" for one in declared) or below):
        raise InputError(
            "columns in order are steps of one series, so none has categories or a limit"
        )
    order = order_of(entries, side, groups.codes, labels) if side else None

    may_grow = not entries.is_table and not side
    rows = given_features(row_features, entries.axes.rows, "row", may_grow)
    cols = given_features(col_features, entries.axes.cols, "col", may_grow)
    # Columns that are in order can be filled from their neighbours, even if they have no value.
    empty = [] if side == "columns" else sorted({*cols.labels.empty} - {*labels})
    size, values, title = cols.labels.size, cols.labels.values, cols.labels.title
    warn_of_empty_columns(Labels(size, values, title, empty), empty_columns)
    axes = Axes(rows.labels, Labels(size, values, title, sorted(empty + labels)))

    csr = entries.csr
    indptr = np.pad(csr.indptr, (0, axes.rows.size - csr.shape[0]), "edge")
    declared += [Declared(kinds if isinstance(kinds, str) else None)] * (size - len(declared))
    limits = np.array([one.limit for one in declared])
    csr = with_limits(Csr(indptr, csr.indices, csr.values, axes.shape), limits)
    features = rows.values, cols.values
    task = Task(
        csr, declared, entries.is_table, side, checked_rank(rank, axes.shape), features, seed
    )
    return Request(axes, task, names, order, sweeps, threads)
