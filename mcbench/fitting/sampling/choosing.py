"""Chooses the model of a matrix: its shape names the candidates, and held-out entries decide."""

from dataclasses import replace
from functools import partial

import numpy as np

from ... import progress
from ...kernels.layout import Csr
from ...streams import Stream, generator
from ..kinds.count import Count
from ..kinds.log import Log
from ..kinds.ordinal import Levelled
from .encoding import UNDER_LIMIT, Encoding
from .hiding import hidden_like_the_gaps
from .plan import Plan, Task
from .predictive import Predictive
from .row_units import rows_have_own_units

_MOST_MIXTURE_WIDTH = 128  # latent columns; a group's covariance costs their cube
_NARROW = 10  # latent columns, up to which low rank can say nothing that the mixture cannot
_ENOUGH_VALUES = 20  # of a column, to show its kind and its spread
_SKEWED_BY_CHANCE = 0.2  # of the columns, which may look like amounts among values of either sign
_LIKE_SPREADS, _LIKE_CENTRES = 3.0, 8.0  # a ratio, and deviations; films differ less than this
TRIAL_ENTRIES, _TRIAL_ROWS, _TRIAL_SWEEPS = 50_000, 300, 24  # enough to show a clear winner
_HELD_SHARE, _MOST_FOLDS = 1 / 7, 4  # a larger share would favour the simpler model
_LEAST_HELD, _ENOUGH_HELD = 30, 400  # entries; with the latter, the loss is known to within 4%
_OTHER_THAN_FLAGS = 0.3  # of all values; 20 of a column are then 0 or 1 by chance once in 1,000
_MOST_ERROR = 5.0  # deviations, so that no outlier decides
# A candidate must beat an earlier one by these standard errors, and by this share of the loss. That
# much a short chain may lose to long ones, or a skewed column's mean to a guess at its median.
_CLEARLY, _MATERIALLY = 2.0, 0.06


def plan_for(task: Task) -> Plan:
    # A series cannot run through steps that each have their own unit.
    may_scale_rows = task.ordered != "rows" and may_share_kinds(task)
    has_row_units = may_scale_rows and rows_have_own_units(task.x)
    best, *others = _candidates(task, has_row_units)
    trials = _Trials(task, "rows" if has_row_units else "columns" if task.is_table else None)
    for other in others:
        best = trials.better(best, other)
    is_transformed = any(isinstance(kind, Log | Count) for kind in trials.encoding(best).kinds)
    # A logarithm suits a skewed column, but bends a linear relation, as of a total to its parts.
    return trials.better(best, best._replace(may_transform=False)) if is_transformed else best


def _candidates(task: Task, has_row_units: bool) -> list[Plan]:
    """Return the plans that may suit the matrix, the likeliest first."""
    shared = [Plan(None)]
    by_rows = [Plan("rows")] if has_row_units else []
    may_share = may_share_kinds(task)
    if may_share and task.ordered == "columns":
        return by_rows + shared if has_row_units else [*shared, Plan("rows")]
    if may_share and _is_like_ratings(task):
        return shared + by_rows
    encoding = Plan("columns").encoding(task)
    own = _plans_with_own_kinds(task, len(encoding.blocks))
    if not may_share or not _kinds_are_alike(task, encoding):
        return own
    if not task.is_table and not _columns_lie_apart(task.x):
        return shared + by_rows + own
    is_narrow = own == [Plan("columns", is_mixture=True)]
    return own if is_narrow and not by_rows else own + shared + by_rows


def _is_like_ratings(task: Task) -> bool:
    """Say whether the columns surely share one scale."""
    if task.is_table:
        return task.is_sparse and _columns_are_alike(task.x) and not _has_odd_flags(task.x)
    has_features = task.features[1] is not None  # they may predict empty columns
    return task.is_sparse or has_features or _columns_are_alike(task.x)


def _has_odd_flags(x: Csr) -> bool:
    """Say whether a column holds only 0 and 1, while the others often hold more."""
    is_other = (x.values != 0) & (x.values != 1)
    counts = np.bincount(x.indices, minlength=x.shape[1])
    is_flag = (counts >= _ENOUGH_VALUES) & (np.bincount(x.indices, is_other, x.shape[1]) == 0)
    return bool(is_flag.any() and is_other.mean() >= _OTHER_THAN_FLAGS)


def _plans_with_own_kinds(task: Task, width: int) -> list[Plan]:
    mixture, low_rank = Plan("columns", is_mixture=True), Plan("columns")
    rows, row_features = task.x.shape[0], task.features[0]
    width += 0 if row_features is None else row_features.shape[1]
    if task.rank or task.ordered == "columns":
        return [low_rank]
    if width > min(rows, _MOST_MIXTURE_WIDTH) or task.features[1] is not None:
        return [low_rank]
    return [mixture] if width <= _NARROW else [mixture, low_rank]


def may_share_kinds(task: Task) -> bool:
    """Say whether nothing has been declared of one column that does not hold for all."""
    used = [one for one in task.declared if one.kind != "label"]
    is_plain = all(np.isnan(one.limit) and not one.has_names for one in used)
    return is_plain and len({one.kind for one in used}) == 1 and used[0].kind != "category"


def _kinds_are_alike(task: Task, encoding: Encoding) -> bool:
    """A flag must keep its levels, and an amount its sign, however well one scale might predict."""
    counts = np.bincount(task.x.indices, minlength=task.x.shape[1])
    shown = [encoding.kinds[k] for k in np.flatnonzero(counts >= _ENOUGH_VALUES).tolist()]
    amounts = sum(isinstance(kind, Log | Count) for kind in shown)
    if amounts > _SKEWED_BY_CHANCE * len(shown) and task.x.values.min() < 0:
        return False
    if task.is_table and _has_odd_flags(task.x):
        return False
    return len({isinstance(kind, Levelled) for kind in shown}) < 2


def _columns_are_alike(x: Csr) -> bool:
    counts, centres, spreads = _moments(x.values, x.indices, x.shape[1])
    is_known = counts >= _ENOUGH_VALUES
    if is_known.sum() < 2:
        return bool(x.shape[1] > _MOST_MIXTURE_WIDTH)
    low, middle, high = np.quantile(spreads[is_known], [0.05, 0.5, 1])
    return bool(high <= _LIKE_SPREADS * low and np.ptp(centres[is_known]) <= _LIKE_CENTRES * middle)


def _columns_lie_apart(x: Csr) -> bool:
    """A few values are enough to show that one column is in years and another in per cent."""
    counts, centres, spreads = _moments(x.values, x.indices, x.shape[1])
    is_known = counts > 2
    if not is_known.any():
        return False
    return bool(np.ptp(centres[is_known]) > _LIKE_CENTRES * np.median(spreads[is_known]))


def _moments(values: np.ndarray, lines: np.ndarray, size: int) -> tuple[np.ndarray, ...]:
    counts = np.bincount(lines, minlength=size)
    centres = np.bincount(lines, values, size) / counts.clip(1)
    squares = np.bincount(lines, np.square(values - centres[lines]), size)
    return counts, centres, np.sqrt(squares / counts.clip(1))


class _Trials:
    """Short chains on some of the rows, without some of their entries.

    The loss is the absolute error, in the deviations of the lines of `side`, or of all the values.
    """

    def __init__(self, task: Task, side: str | None) -> None:
        self.whole, self.side, self.rng = task, side, generator(task.seed, Stream.SAMPLER_HOLDOUT)
        self.task = _some_rows(task, self.rng)
        self._losses: dict[Plan, np.ndarray] = {}
        self._held: list[np.ndarray] | None = None

    def encoding(self, plan: Plan) -> Encoding:
        return plan.encoding(self.task)

    def better(self, plan: Plan, other: Plan) -> Plan:
        if sum(map(np.count_nonzero, self.held())) < _LEAST_HELD:
            return plan
        return other if is_clear_gain(self.losses(plan), self.losses(other)) else plan

    def held(self) -> list[np.ndarray]:
        """Return sets of entries: one, or several where that would be too few.

        In a table, half of each is hidden in the pattern of the real gaps, which may lie in blocks.
        """
        if self._held is None:
            task, values = self.task, self.task.x.values
            share = _HELD_SHARE if task.is_sparse else _HELD_SHARE / 2
            count = min(int(_ENOUGH_HELD / _HELD_SHARE / max(len(values), 1)) + 1, _MOST_FOLDS)
            folds = np.where(values == UNDER_LIMIT, -1, self.rng.random(len(values)) // share)
            self._held = [folds == fold for fold in range(count)]
            for is_held in [] if task.is_sparse else self._held:
                is_held |= hidden_like_the_gaps(task, None, share, self.rng)
        return self._held

    def losses(self, plan: Plan) -> np.ndarray:
        if plan not in self._losses:
            self._losses[plan] = np.concatenate([self._fold(plan, held) for held in self.held()])
        return self._losses[plan]

    def _fold(self, plan: Plan, is_held: np.ndarray) -> np.ndarray:
        x = self.task.x
        predictive = short_fit(replace(self.task, x=x.select(~is_held)), plan)
        spreads = entry_spreads(x, self.side)[is_held]
        return trial_losses(predictive, x.select(is_held), self.task, spreads)


def short_fit(task: Task, plan: Plan) -> Predictive:
    encoding = plan.encoding(task)
    latent = encoding.latent(task.x)
    watch = partial(progress.count, "trying models", total=_TRIAL_SWEEPS)
    kept = _TRIAL_SWEEPS // 3
    model = plan.sampler(task, encoding, latent, 1).run(_TRIAL_SWEEPS - kept, kept, watch)
    return Predictive(encoding, model.fitted_rows(lambda: latent), task.x)


def trial_losses(predictive: Predictive, held: Csr, task: Task, spreads: np.ndarray) -> np.ndarray:
    i, j = held.row_numbers().astype(np.int64), held.indices.astype(np.int64)
    errors = np.abs(predictive.estimates(i, j) - held.values)
    is_category = np.array([one.kind == "category" for one in task.declared])[j]
    return np.where(is_category, errors > 0, np.minimum(errors / spreads, _MOST_ERROR))


def is_clear_gain(before: np.ndarray, after: np.ndarray) -> bool:
    gains = before - after
    error = gains.std() / np.sqrt(len(gains))
    return bool(gains.mean() > max(_CLEARLY * error, _MATERIALLY * before.mean()))


def entry_spreads(x: Csr, side: str | None) -> np.ndarray:
    """Return the deviation of each entry's line. Errors in a constant line do not count."""
    lines = {"rows": x.row_numbers(), "columns": x.indices}.get(side or "", 0 * x.indices)
    is_seen = x.values != UNDER_LIMIT
    spreads = _moments(x.values[is_seen], lines[is_seen], max(x.shape))[2]
    return np.where(spreads > 0, spreads, np.inf)[lines]


def _some_rows(task: Task, rng: np.random.Generator) -> Task:
    x = task.x
    count = max(x.shape[0] * TRIAL_ENTRIES // len(x.values), _TRIAL_ROWS)
    if count >= x.shape[0]:
        return task
    return task.of_rows(np.sort(rng.choice(x.shape[0], count, replace=False)))
