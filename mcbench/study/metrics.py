"""The table of metrics. The columns of the results, the tables and the curves follow from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..kernels.dense import entries
from ..matrix.factors import SVD
from .outcomes import Reference, Scores, suboptimality
from .prepared import Prepared


@dataclass
class Iterate:
    """What a metric is computed from. `estimate` is on the standardised scale."""

    estimate: SVD
    data: Prepared
    lam: float
    reference: Reference

    @cached_property
    def objective(self) -> float:
        return self.data.objective.value(self.data.standardised, self.estimate, self.lam)

    @cached_property
    def test_errors(self) -> np.ndarray | None:
        """Each test entry's prediction minus its value, or None if there is no test set."""
        if self.data.test is None:
            return None
        rows, cols, values = self.data.test
        return entries(*self.data.scaling.restore(self.estimate.factors()), rows, cols) - values

    def scores(self) -> Scores:
        found = ((metric.name, metric.compute(self)) for metric in METRICS.values())
        return {name: score for name, score in found if score is not None}


def _suboptimality(it: Iterate) -> float | None:
    optimum = it.reference.objective
    return None if optimum is None else suboptimality(it.objective, optimum, it.reference.at_zero)


def _train_rmse(it: Iterate) -> float:
    if it.data.scaling.recipe.scale:
        return it.data.scaling.rmse(it.data.original(), it.estimate.factors())
    # Centring does not change the error, so the objective already holds it.
    squares = 2 * max(it.objective - it.lam * float(it.estimate.d.sum()), 0)
    return math.sqrt(squares / it.data.standardised.nnz)


def _test_rmse(it: Iterate) -> float | None:
    return None if it.test_errors is None else float(np.sqrt(np.mean(it.test_errors**2)))


def _value_error(it: Iterate) -> float | None:
    values = it.reference.values
    found = np.append(it.estimate.d, np.zeros(len(values)))[: len(values)]
    return float(np.abs(found / values - 1).max()) if values else None


@dataclass(frozen=True)
class Metric:
    name: str  # its column
    label: str  # its title on an axis and in a table
    compute: Callable[[Iterate], float | None]  # gives None where the metric does not apply
    is_log: bool = False
    against: tuple[str, ...] = ("seconds",)  # it has a curve against each of these columns
    is_tabled: bool = True  # its last value is in the table of a study that has no target


_BOTH = "seconds", "iteration"
_TABLE = (
    Metric("objective", "objective", lambda it: it.objective, against=_BOTH, is_tabled=False),
    Metric("suboptimality", "suboptimality", _suboptimality, True, _BOTH, is_tabled=False),
    Metric("rank", "rank", lambda it: len(it.estimate.d)),
    Metric("train_rmse", "training RMSE", _train_rmse, against=()),
    Metric("test_rmse", "test RMSE", _test_rmse),
    Metric("value_error", "values", _value_error, against=(), is_tabled=False),
)
METRICS = {metric.name: metric for metric in _TABLE}
