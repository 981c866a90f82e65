"""The table of metrics. Columns, stop keys, tables and curves follow from it."""

import math
import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from .. import registry
from ..kernels.dense import entries
from ..matrix.factors import SVD, Factors
from ..truth import relative_error
from .outcomes import Reference, Scores, suboptimality
from .prepared import Prepared

Yielded = SVD | np.ndarray  # an estimate on the standardised scale, or the test predictions


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


class Iterate:
    """What a metric is computed from. Whatever does not apply to the run is None."""

    def __init__(self, result: Yielded, data: Prepared, lam: float, reference: Reference) -> None:
        self.data, self.lam, self.reference, self._result = data, lam, reference, result
        self.estimate = result if isinstance(result, SVD) else None
        test: list[np.ndarray | None] = [*map(_read_only, data.test or ())] or [None] * 3
        self.test_rows, self.test_cols, self.test_values = test
        self.truth = data.truth and Factors(*map(_read_only, data.truth))

    @cached_property
    def objective(self) -> float | None:
        if self.estimate is None:
            return None
        return self.data.objective.value(self.data.standardised, self.estimate, self.lam)

    @cached_property
    def factors(self) -> Factors | None:
        """The estimate of every cell, on the original scale."""
        if self.estimate is None:
            return None
        recipe = self.data.scaling.recipe
        if not (recipe.center or recipe.scale):
            return Factors(*map(_read_only, self.estimate.factors()))
        return Factors(*(_read_only(side[:-1]) for side in self._restored))

    @cached_property
    def predictions(self) -> np.ndarray | None:
        """The prediction of each test entry."""
        if not isinstance(self._result, SVD):
            return _read_only(self._result)
        test = self.data.test
        return None if test is None else _read_only(entries(*self._restored, *test[:2]))

    @cached_property
    def test_errors(self) -> np.ndarray | None:
        """Each test entry's prediction minus its value."""
        if self.predictions is None or self.test_values is None:
            return None
        return _read_only(self.predictions - self.test_values)

    @cached_property
    def _restored(self) -> Factors:
        assert self.estimate is not None
        return self.data.scaling.restore(self.estimate.factors())


def _objective(it: Iterate) -> float | None:
    return None if it.data.objective.is_tuned else it.objective  # each solver has its own


def _suboptimality(it: Iterate) -> float | None:
    if it.reference.objective is None or it.objective is None:
        return None
    return suboptimality(it.objective, it.reference.objective, it.reference.at_zero)


def _train_rmse(it: Iterate) -> float | None:
    if it.estimate is None or it.objective is None:
        return None
    if it.data.scaling.recipe.scale:
        return it.data.scaling.rmse(it.data.original(), it.estimate.factors())
    # Centring does not change the error, so the objective already holds it.
    squares = 2 * max(it.objective - it.lam * float(it.estimate.d.sum()), 0)
    return math.sqrt(squares / it.data.standardised.nnz)


def _test_rmse(it: Iterate) -> float | None:
    return None if it.test_errors is None else float(np.sqrt(np.mean(it.test_errors**2)))


def _test_mae(it: Iterate) -> float | None:
    return None if it.test_errors is None else float(np.abs(it.test_errors).mean())


def _value_error(it: Iterate) -> float | None:
    if not (values := it.reference.values) or it.estimate is None:
        return None
    found = np.append(it.estimate.d, np.zeros(len(values)))[: len(values)]
    return float(np.abs(found / values - 1).max())


def _error(it: Iterate) -> float | None:
    return relative_error(it.factors, it.truth) if it.truth and it.factors else None


@dataclass(frozen=True)
class Metric:
    name: str  # its column, and its key under `stop`
    label: str  # its title on an axis and in a table
    compute: Callable[[Iterate], float | None] = lambda it: None  # None where it does not apply
    is_log: bool = False
    against: tuple[str, ...] = ("seconds",)  # it has a curve against each of these columns
    is_tabled: bool = True  # its last value is in the table of how runs ended
    is_shown: bool = True  # also where a study does not list it under `metrics`
    is_higher_better: bool = False
    needs: Literal["a reference", "a test set", "a true matrix"] | None = None
    default_level: float = 0.0  # where a problem races on it, and `stop` gives none

    def is_met(self, value: Any, level: float) -> Any:
        return value >= level if self.is_higher_better else value <= level


_BOTH = "seconds", "iteration"
_TABLE = (
    Metric("objective", "objective", _objective, against=_BOTH, is_tabled=False),
    Metric(
        "suboptimality", "suboptimality", _suboptimality, True, _BOTH, False, needs="a reference"
    ),
    Metric("rank", "rank", lambda it: it.estimate and len(it.estimate.d)),
    Metric("train_rmse", "training RMSE", _train_rmse, against=()),
    Metric("test_rmse", "test RMSE", _test_rmse, needs="a test set"),
    Metric("value_error", "values", _value_error, False, (), False, needs="a reference"),
    Metric("error", "error", _error, True, _BOTH, needs="a true matrix", default_level=1e-6),
    Metric("test_mae", "test MAE", _test_mae, is_shown=False, needs="a test set"),
)
METRICS = {metric.name: metric for metric in _TABLE}


def find_metric(name: str) -> Metric:
    """Return a built-in metric, or else the row that a plugin adds."""
    if name in METRICS:
        return METRICS[name]
    own = registry.metrics.get(name)
    return Metric(own.name, own.label, own.function, own.log, is_higher_better=own.higher_is_better)


def score(it: Iterate, custom: Iterable[Metric], complaints: dict[str, str]) -> Scores:
    """Return every score that applies. A user's metric that fails only leaves a complaint."""
    found = {metric.name: metric.compute(it) for metric in METRICS.values()}
    for metric in custom:
        try:
            value: Any = metric.compute(it)
        except (Exception, SystemExit) as error:
            if metric.name not in complaints:
                complaints[metric.name] = f"raised {registry.explain(error)}"
            continue
        value = (
            value.item() if isinstance(value, np.ndarray | np.generic) and not value.ndim else value
        )
        if isinstance(value, numbers.Real) and math.isfinite(value):
            found[metric.name] = float(value)
        elif value is not None:
            what = value if isinstance(value, float) else f"a {type(value).__name__}"
            complaints.setdefault(metric.name, f"returned {what}, and not a finite number")
    return {name: value for name, value in found.items() if value is not None}
