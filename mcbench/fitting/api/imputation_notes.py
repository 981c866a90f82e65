"""Says what `impute` chose, and warns where its result should not be relied on."""

import numpy as np

from ...describing.timelines import Timeline
from ...errors import warn
from ...matrix.labels import Labels
from ..kinds.constant import Constant
from ..kinds.detect import NAMES
from ..posterior.imputation import Imputation
from ..sampling.convergence import SETTLED
from ..sampling.plan import Plan, Task
from ..sampling.series.model import Order

_FEW_FOR_A_SPREAD = 8  # values; with fewer, a 90% interval on their own deviation holds under 85%


def choices(
    fit: Imputation, task: Task, plan: Plan, timeline: Timeline | None, order: Order | None
) -> list[str]:
    """Return a phrase for each."""
    phrases = ["a mixture of normals" if plan.is_mixture else f"rank {fit.model.rank}"]
    if plan.side == "rows":
        phrases.append("rows in their own units")
    elif plan.side is None:
        phrases.append(f"one kind for all values: {fit.encoding.kinds[0].name}")
    kinds = np.array([fit.kind_name(j) for j in range(fit.axes.cols.size)])
    for name in NAMES if plan.side == "columns" else ["label"]:
        if columns := np.flatnonzero(kinds == name).tolist():
            phrases.append(f"{name}: {fit.axes.cols.listed(columns)}")
    if limited := [j for j, one in enumerate(fit.declared) if not np.isnan(one.limit)]:
        phrases.append(f"gaps below a limit: {fit.axes.cols.listed(limited)}")
    if plan.uses_pattern(task):
        phrases.append("the pattern of observed cells as features")
    for side, values in zip(("row", "column"), task.features, strict=True):
        if values is not None:
            phrases.append(f"{values.shape[1]} {side} feature{'s' * (values.shape[1] > 1)}")
    if timeline and order:
        phrases.append(_order_phrase(timeline, len(order.starts) - 1))
    elif timeline and timeline.is_calendar:
        phrases.append(f"no gain from taking the {_order_phrase(timeline, 1)}")
    record = fit.record
    outcome = "settled" if record.r_hat <= SETTLED else "not settled"
    return [*phrases, f"{record.sweeps:,} sweeps, {outcome} (R̂ = {record.r_hat:.2f})"]


def _order_phrase(timeline: Timeline, groups: int) -> str:
    time, entity = (
        " and ".join("the row labels" if one.label == "" else repr(one.label) for one in columns)
        for columns in (timeline.time, timeline.entity)
    )
    phrase = f"{timeline.side} in order" + (f" of {time}" if time else "")
    if groups > 1:
        phrase += f", in {groups:,} groups" + (f" by {entity}" if entity else "")
    return phrase


def warn_if_extrapolated(counts: np.ndarray, series: Labels) -> None:
    if counts.any():
        warn(
            f"{counts.sum():,} estimates lie long before or after the values of their series, and "
            f"are extrapolations: {series.listed(np.flatnonzero(counts).tolist())}; look at their "
            "intervals before you use them"
        )


def warn_of_rows_without_a_unit(fit: Imputation) -> None:
    if fit.encoding.side == "rows" and (empty := np.flatnonzero(fit.x.counts == 0).tolist()):
        warn(
            "the rows are in their own units, which a row with no value does not show, so its "
            f"estimates mean little: {fit.axes.rows.listed(empty)}; drop such rows"
        )


def warn_if_unreliable(fit: Imputation, rank_binds: bool) -> None:
    if fit.record.r_hat > SETTLED:
        warn(
            f"the chains have not settled after {fit.record.sweeps:,} sweeps (R̂ = "
            f"{fit.record.r_hat:.2f}), so the estimates and intervals may be poor; give a larger "
            "number of sweeps"
        )
    if rank_binds:
        warn(
            f"the data have more directions than rank {fit.model.rank}, the most that is tried, so "
            "the estimates could be more accurate; give a higher rank, or use complete"
        )
    wild = fit.x.select(fit.encoding.unusable(fit.x))
    if len(wild.values):
        warn(
            f"values that lie far from all others are kept, but inform no estimate: "
            f"{len(wild.values):,}, such as {wild.values[0]:g}, in "
            f"{fit.axes.cols.listed(np.unique(wild.indices).tolist())}; if they mark gaps, make "
            "them missing, and if they are real, give their column a kind"
        )
    if (side := fit.encoding.side) is None:
        return
    if side == "rows" and not fit.series and np.median(fit.x.counts) < _FEW_FOR_A_SPREAD:
        warn(
            "the rows are in their own units, and most have too few values to show their spread, "
            "so the intervals and draws are too narrow; bring the rows to one unit if you can"
        )
    lines, length = fit.axes[side == "columns"], fit.x.shape[side == "rows"]
    counts = fit.x.counts if side == "rows" else np.bincount(fit.x.indices, minlength=lines.size)
    is_constant = np.array([isinstance(kind, Constant) for kind in fit.encoding.kinds[:-1]])
    has_limit = side == "columns" and np.array([not np.isnan(one.limit) for one in fit.declared])
    if lone := np.flatnonzero(is_constant & (counts > 0) & (counts < length)).tolist():
        warn(
            f"{side} with one value have no known spread, so their estimates and intervals only "
            f"repeat it: {lines.listed(lone)}"
        )
    if lone := np.flatnonzero(is_constant & has_limit).tolist():
        warn(
            "columns with one value say nothing of what lies below their limit, so their gaps get "
            f"half of it: {lines.listed(lone)}"
        )
