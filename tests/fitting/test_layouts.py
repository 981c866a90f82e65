"""A table and sparse rows give the same fits, for every solver and any number of threads."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import low_rank

import mcbench
from mcbench import registry
from mcbench.kernels import threads
from mcbench.kernels.tables.layout import Table
from mcbench.matrix import masked

pytestmark = pytest.mark.filterwarnings("ignore::mcbench.FitWarning")
SOLVERS = [
    solver.name
    for solver in registry.solvers.all()
    if not (
        solver.requires or solver.objective.yields_predictions or solver.refusal("completion", 0)
    )
]
RECIPES = [{}, {"center": "both", "shrink": 2}, {"center": "columns", "scale": "columns"}]


def problem(seed):
    """Return a table of random shape, share and skew, with an empty row."""
    rng = np.random.default_rng(seed)
    m, n = np.exp(rng.uniform(np.log(12), np.log(500), 2)).astype(int)
    x = low_rank(m, n, 3, 0, 0.1, seed) + rng.choice([0, 2])
    x[rng.random((m, n)) < rng.uniform(0, 0.6) * rng.random(n)] = np.nan
    x[rng.integers(m)] = np.nan
    return x


def in_both_layouts(monkeypatch, call):
    results = []
    for share in (0, 2):
        monkeypatch.setattr(masked, "DENSE_SHARE", share)
        results.append(call())
    return results


def whole(fit):
    return fit.fill(np.full(fit.shape, np.nan))


def test_the_list_has_the_bundled_solvers():
    assert len(SOLVERS) >= 16


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(3))
def test_every_solver_takes_the_same_steps_in_both_layouts(monkeypatch, solver, seed):
    x, lam = problem(seed), 1.5 * registry.solvers.get(solver).shrinks
    options = {"tol": 0, "max_iter": 4, "dtype": "float64", **RECIPES[seed]}

    def fit(cells=x):
        return whole(mcbench.complete(cells, lam, 3, solver, **options))

    table, rows = in_both_layouts(monkeypatch, fit)
    # A solver with an inner Krylov method magnifies rounding, by as much as this shows.
    nudged = fit(x * (1 + 1e-15 * np.random.default_rng(0).standard_normal(x.shape)))
    assert np.abs(table - rows).max() < min(1e-9 + 100 * np.abs(nudged - rows).max(), 1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_thread_count_changes_no_bit_of_a_tables_fit(monkeypatch, solver):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "5")
    monkeypatch.setattr(threads.numba.config, "NUMBA_NUM_THREADS", 5)
    monkeypatch.setattr(mcbench.resources, "idle_cores", lambda: 8)
    x, lam = low_rank(900, 300, 4, 0.2), 8.0 * registry.solvers.get(solver).shrinks
    first, *others = (
        mcbench.complete(x, lam, 4, solver, "both", tol=0, max_iter=4, threads=count)
        for count in (1, 2, 5)
    )
    for fit in others:
        assert np.array_equal(fit.u, first.u) and np.array_equal(fit.d, first.d)


@pytest.mark.parametrize("seed", range(6))
def test_the_choice_of_lam_and_the_path_agree(monkeypatch, seed):
    x, options = problem(seed), {"dtype": "float64", **RECIPES[seed % 3]}
    table, rows = in_both_layouts(monkeypatch, lambda: mcbench.complete(x, **options))
    # Rough fits magnify rounding, through the columns that only probe, up to their own tolerance.
    # On a plateau, that may end the two searches at different models of the same error.
    for one, other in zip(table.selection.tried, rows.selection.tried, strict=False):
        assert one[2] == pytest.approx(other[2], rel=1e-2)
    assert table.selection.holdout_rmse == pytest.approx(rows.selection.holdout_rmse, rel=1e-2)
    table, rows = in_both_layouts(monkeypatch, lambda: mcbench.path(x, steps=6, **options).table)
    kept = ["lam", "rank", "validation_rmse", "objective"]
    assert_allclose(table[kept], rows[kept], rtol=1e-4)


def test_the_kind_of_input_changes_no_bit():
    x = low_rank(300, 140, missing=0.2)
    entries = mcbench.Incomplete.from_table(x)
    spaced = np.repeat(x, 2, axis=1)[:, ::2]
    kinds = entries, entries.to_scipy(), pd.DataFrame(x), np.asfortranarray(x), spaced
    expected = mcbench.complete(x, 5, center="both")
    for kind in kinds:
        assert np.array_equal(mcbench.complete(kind, 5, center="both").u, expected.u)


def test_a_table_takes_no_detour_through_sparse_rows(monkeypatch):
    monkeypatch.setattr(Table, "to_csr", lambda self: pytest.fail("it was converted"))
    x = low_rank(120, 70, missing=0.2)
    fit = mcbench.complete(x, 3, center="both", scale="columns")
    assert not np.isnan(fit.fill(x)).any()
    assert sorted(fit.top(7, n=70).index) == np.flatnonzero(np.isnan(x[7])).tolist()


def test_nothing_keeps_or_changes_the_users_array(tmp_path):
    x = low_rank(60, 40, missing=0.2)
    original = x.copy()
    entries, fit = mcbench.Incomplete.from_table(x), mcbench.complete(x, center="both")
    assert np.array_equal(x, original, equal_nan=True)
    x[:] = 0
    fit.save(tmp_path / "fit")
    for kept in (entries, pickle.loads(pickle.dumps(entries))):
        assert np.array_equal(kept.to_numpy(), original, equal_nan=True)
    for kept in (fit, mcbench.load(tmp_path / "fit")):
        assert sorted(kept.top(3, n=40).index) == np.flatnonzero(np.isnan(original[3])).tolist()
