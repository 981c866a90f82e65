"""The tests that every plugin must pass. Each raises an exception that says what is wrong."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import FitWarning
from ..fitting.api.completion import complete
from ..fitting.api.decomposition import svd
from ..fitting.model.fit import Fit
from ..fitting.options import FitOptions
from ..fitting.solving.convergence import Convergence
from ..fitting.solving.prediction import PredictionRun
from ..fitting.solving.stopping import StoppingRule
from ..kernels import threads
from ..matrix.biscale import fit_scaling
from ..matrix.factors import SVD, Factors
from ..matrix.incomplete import Incomplete, as_incomplete
from ..matrix.scaling import Recipe
from ..objectives.completion import OBJECTIVE as COMPLETION
from ..registry import CustomMetric, Dataset, Plugin, Solver
from .metrics import Iterate, find_metric, score
from .outcomes import Reference, suboptimality
from .prepared import Prepared

_RANK, _ITERATIONS, _NEAR = 6, 500, 2e-3


class BrokenContractError(AssertionError):
    pass


def _require(condition: Any, complaint: str) -> None:
    if not condition:
        raise BrokenContractError(complaint)


def _table(solver: Solver, shape: tuple[int, int] = (40, 30)) -> np.ndarray:
    rng = np.random.default_rng(0)
    x = rng.standard_normal((shape[0], 3)) @ rng.standard_normal((3, shape[1]))
    x += 0.1 * rng.standard_normal(shape)
    return x if solver.objective.uses_every_cell else np.where(rng.random(shape) < 0.3, np.nan, x)


def _fit(
    solver: Solver, x: Any, rank: int = _RANK, max_iter: int = 5, lam: float = 4.0, **options: Any
) -> Fit:
    function: Any = svd if solver.objective.uses_every_cell else complete
    options |= {"lam": lam * solver.shrinks, "rank": rank, "solver": solver.name}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return function(x, tol=0, max_iter=max_iter, **options)


def yields_finite_factors_in_both_precisions(solver: Solver) -> None:
    for dtype in ("float32", "float64"):
        for shape, rank in (((40, 30), _RANK), ((12, 50), 1)):
            fit = _fit(solver, _table(solver, shape), rank, dtype=dtype)  # the driver checks each
            _require(fit.rank > 0, f"it is still at zero after 5 iterations at rank {rank}")


def copes_with_an_empty_row_and_column(solver: Solver) -> None:
    x = _table(solver)
    x[3] = x[:, 5] = 0 if solver.objective.uses_every_cell else np.nan
    fit = _fit(solver, x, max_iter=30)
    _require(fit.objective < np.nansum(x**2) / 2, "it does no better than zero")


def repeats_with_the_same_seed(solver: Solver) -> None:
    first, second = (_fit(solver, _table(solver), seed=7, threads=1).d for _ in range(2))
    same = first.shape == second.shape and np.allclose(first, second, rtol=1e-9)
    _require(same, "two runs with one seed differ; draw all random numbers from problem.rng")


def leaves_the_matrix_unchanged(solver: Solver) -> None:
    table = _table(solver)
    x = Incomplete.from_table(table)
    _fit(solver, x, dtype="float64")
    _require(np.array_equal(x.to_numpy(), table, equal_nan=True), "it changed the entries")


def _sensitive(solver: Solver) -> dict[str, Any]:
    """Return a problem with λ near half of λ_max, where a slip in λ moves the optimum far."""
    return {
        "x": _table(solver),
        "lam": 12.0 * solver.shrinks,
        "rank": _RANK if solver.shrinks else 3,
    }


def _suboptimality(fit: Fit, x: np.ndarray, lam: float, rank: int) -> float:
    best = np.zeros(x.shape)
    for _ in range(300):
        u, d, vt = np.linalg.svd(np.where(np.isnan(x), best, x), full_matrices=False)
        d = (d[:rank] - lam).clip(0)
        best = (u[:, :rank] * d) @ vt[:rank]
    optimum, at_zero = np.nansum((x - best) ** 2) / 2 + lam * d.sum(), np.nansum(x**2) / 2
    return suboptimality(fit.objective, optimum, at_zero)


def approaches_the_optimum(solver: Solver) -> None:
    problem = _sensitive(solver)
    found = _suboptimality(_fit(solver, max_iter=_ITERATIONS, **problem), **problem)
    _require(
        found < _NEAR,
        f"its suboptimality is {found:.2g} after {_ITERATIONS} iterations; the objective is "
        "½‖P_Ω(X − abᵀ)‖² + (λ/2)(‖a‖² + ‖b‖²), with λ = problem.lam",
    )


def continues_from_a_warm_start(solver: Solver) -> None:
    problem = _sensitive(solver)
    first = _fit(solver, max_iter=_ITERATIONS, **problem)
    again = _fit(solver, max_iter=1, warm_start=first, **problem)
    lost = _suboptimality(again, **problem) - _suboptimality(first, **problem)
    _require(lost < _NEAR, "it loses its own result in one iteration; begin at problem.start")


def _ratings() -> tuple[np.ndarray, np.ndarray]:
    """Return a table with a mean, offsets and rank 2, and a copy with gaps and two empty lines."""
    rng = np.random.default_rng(0)
    whole = 3 + 0.3 * rng.standard_normal((60, 2)) @ rng.standard_normal((2, 12))
    whole += 0.5 * rng.standard_normal((60, 1)) + rng.standard_normal(12)
    gaps = np.where(rng.random(whole.shape) < 0.25, np.nan, whole)
    gaps[3] = gaps[:, 5] = np.nan
    return whole, gaps


def _predict(solver: Solver, x: Incomplete, seed: int = 0) -> np.ndarray:
    rows, cols = np.nonzero(np.isnan(x.to_numpy()))
    settings = FitOptions(solver=solver.name, max_iter=50, seed=seed, threads=1)
    with threads.use(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        run = PredictionRun(x, (rows, cols), settings)
        Convergence(run, StoppingRule(0, settings.max_iter)).finish()
    return run.predictions


def predicts_better_than_the_mean(solver: Solver) -> None:
    whole, gaps = _ratings()
    hidden = whole[np.isnan(gaps)]
    own, plain = (
        np.sqrt(np.mean((guess - hidden) ** 2))
        for guess in (_predict(solver, Incomplete.from_table(gaps)), np.nanmean(gaps))
    )
    _require(own < plain, f"its test RMSE is {own:.3g}, and that of the mean is {plain:.3g}")


def predicts_the_same_twice(solver: Solver) -> None:
    gaps = _ratings()[1]
    x = Incomplete.from_table(gaps)
    first, second = (_predict(solver, x, seed=7) for _ in range(2))
    _require(np.array_equal(x.to_numpy(), gaps, equal_nan=True), "it changed the entries")
    same = np.allclose(first, second, rtol=1e-9)
    _require(same, "two runs with one seed differ; draw all random numbers from problem.rng")


def gives_a_number(metric: CustomMetric) -> None:
    whole, gaps = _ratings()
    x, cells = Incomplete.from_table(gaps), np.nonzero(np.isnan(gaps))
    scaling = fit_scaling(COMPLETION.matrix(x.csr), Recipe())
    truth = Factors(whole, np.eye(whole.shape[1]))
    data = Prepared(x.csr, COMPLETION, scaling, (cells[0], cells[1], whole[cells]), truth)
    complaints: dict[str, str] = {}
    iterate = Iterate(SVD.of(*truth).leading(2), data, 1.0, Reference(0.0))
    scores = score(iterate, [find_metric(metric.name)], complaints)
    _require(metric.name in scores, f"it {complaints.get(metric.name, 'returned None')}")


def describes_itself(plugin: Plugin) -> None:
    _require(plugin.summary, "it has no docstring, which `mcbench list` would show")


def gives_the_same_matrix_twice(dataset: Dataset) -> None:
    loads = (dataset.function() for _ in range(2))
    first, second = (as_incomplete(x[0] if isinstance(x, tuple) else x) for x in loads)
    _require(first.nnz, "it has no observed entry")
    is_same = all(map(np.array_equal, first.triplets(), second.triplets()))
    _require(is_same, "two loads differ; take a seed as an option")


def contracts_for(plugin: Plugin) -> list[Callable[[Any], None]]:
    """Return the tests that apply; one that calls a plugin needs defaults for all its options."""
    if any(option.default is inspect.Parameter.empty for option in plugin.options.values()):
        return [describes_itself]
    if isinstance(plugin, Dataset):
        return [describes_itself, gives_the_same_matrix_twice]
    if not isinstance(plugin, Solver):
        return [describes_itself, gives_a_number]
    if plugin.objective.yields_predictions:
        return [describes_itself, predicts_better_than_the_mean, predicts_the_same_twice]
    return [
        describes_itself,
        yields_finite_factors_in_both_precisions,
        copes_with_an_empty_row_and_column,
        repeats_with_the_same_seed,
        leaves_the_matrix_unchanged,
        approaches_the_optimum,
        *([] if plugin.budgeted else [continues_from_a_warm_start]),
    ]
