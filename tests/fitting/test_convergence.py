"""A fit that has converged is near the optimum, and the search for λ is hard to mislead."""

import re

import numpy as np
import oracle
import pytest

import mcbench
from mcbench import FitWarning, complete

UNITS = {"center": "columns", "scale": "columns"}


def rmse(estimate, truth, cells):
    return np.sqrt(np.mean((estimate - truth)[cells] ** 2))


def table(m, n, seed=0, rank=2, noise=0.1, missing=0.2):
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(m, rank)) @ rng.normal(size=(rank, n))
    truth += noise * rng.normal(size=(m, n))
    return truth, np.where(rng.random((m, n)) < missing, np.nan, truth)


@pytest.mark.parametrize(("level", "lam"), [(20, 1.0), (0, 0.05), (50, 5.0)])
def test_converged_means_near_the_optimum_with_a_missing_block(level, lam):
    x = level + table(60, 40, rank=3, noise=0.02, missing=0)[0]
    x[:30, 15:] = np.nan
    fit = complete(x, lam)
    assert fit.converged
    assert rmse(fit.fill(x), oracle.optimum(x, lam, gap=1e-7), np.isnan(x)) < 0.3


def test_a_slow_solver_far_from_the_optimum_says_so():
    x = 20 + table(60, 40, rank=3, noise=0.02, missing=0)[0]
    x[:30, 15:] = np.nan
    with pytest.warns(FitWarning, match="not converged"):
        assert not complete(x, 0.1, 20, "softimpute-als", max_iter=300).converged


@pytest.mark.parametrize("seed", [3, 4, 5])
def test_rank_one_does_not_run_off(seed):
    rng = np.random.default_rng(seed)
    truth = 2 * np.outer(rng.normal(size=600), rng.normal(size=150))
    cells = rng.random(truth.shape) < 0.93
    x = np.where(cells, np.nan, truth + rng.normal(size=truth.shape))
    assert rmse(complete(x, 0, 1).fill(x), truth, cells) < 0.6


def test_without_a_penalty_a_large_mean_hides_nothing():
    truth, x = table(100, 60, noise=0, missing=0.6)
    assert rmse(complete(x + 1e4, 0, 3).fill(x + 1e4) - 1e4, truth, np.isnan(x)) < 0.01


@pytest.mark.parametrize("lam", [1e-1, 1e-3, 1e-6])
def test_noise_free_data_keep_no_spurious_rank(lam):
    assert [complete(oracle.low_rank(100, 80, 3, 0.6, 0, k), lam).rank for k in range(3)] == [3] * 3


@pytest.mark.parametrize("tol", [1e-3, 1e-5])
def test_a_warm_path_reports_the_true_rank(tol):
    x = oracle.low_rank(80, 50, 6, 0.5, 1)
    path = mcbench.path(x, holdout=0, steps=12, tol=tol)
    optima = [oracle.optimum(x, lam) for lam in path.table.lam]
    assert list(path.table["rank"]) == [np.linalg.matrix_rank(m, 1e-6) for m in optima]


@pytest.mark.parametrize(("options", "outlier"), [(UNITS, 100), ({}, 100), ({}, -2e3)])
@pytest.mark.filterwarnings("ignore:the columns' spreads")
def test_one_outlier_spares_the_other_columns(options, outlier):
    truth, clean = table(200, 10)
    for row in np.flatnonzero(~np.isnan(clean[:, 0]))[:12]:
        x, cells = clean.copy(), np.isnan(clean)
        x[row, 0], cells[row], cells[:, 0] = outlier, False, False
        assert rmse(complete(x, **options).fill(x), truth, cells) < 0.5


@pytest.mark.parametrize("seed", range(3))
def test_the_search_stops_on_a_plateau(seed):
    truth, x = table(200, 10, seed)
    fit, gaps = complete(x, **UNITS), np.isnan(x)
    best = min(rmse(complete(x, lam, **UNITS).fill(x), truth, gaps) for lam in (0.1, 0.3, 1))
    assert rmse(fit.fill(x), truth, gaps) < 1.1 * best
    assert "stopped falling" in fit.selection.reason


def test_the_search_passes_the_stretch_below_a_large_mean():
    truth, x = table(100, 30)
    assert rmse(complete(x + 5000).fill(x + 5000) - 5000, truth, np.isnan(x)) < 0.15


def test_a_lam_above_lambda_max_is_named():
    x = oracle.low_rank()
    with pytest.warns(FitWarning, match=f"λ_max = {oracle.lambda_max(x):.4g}"):
        assert complete(x, 1.01 * oracle.lambda_max(x)).rank == 0
    assert complete(x, 0.99 * oracle.lambda_max(x)).rank == 1
    with pytest.warns(FitWarning, match="rank 0"):
        mcbench.svd(np.nan_to_num(x), 3, lam=1e3)


@pytest.mark.parametrize("center", ["both", "columns"])
def test_frozen_offsets_on_a_staggered_panel_get_a_warning(center):
    rng = np.random.default_rng(0)
    loadings = np.sort(rng.normal(size=(60, 1)), axis=0)
    panel = rng.normal(size=40) + loadings * np.linspace(1, 5, 40) + 0.1 * rng.normal(size=(60, 40))
    treated = np.arange(40) >= np.r_[np.full(25, 40), rng.integers(10, 40, 35)][:, None]
    for cells in (treated, treated[rng.permutation(60)][:, ::-1] & (loadings > -0.5)):
        with pytest.warns(FitWarning, match="staggered"):
            complete(np.where(cells, np.nan, panel), 1, center=center)
    x = np.where(treated, np.nan, panel)
    with pytest.warns(FitWarning, match="turn centring off"):
        frozen = complete(x, 1, center=center).fill(x)
    assert rmse(complete(x, 1).fill(x), panel, treated) < rmse(frozen, panel, treated) / 2
    complete(np.where(rng.random(panel.shape) < treated.mean(), np.nan, panel), 1, center=center)


@pytest.mark.parametrize(
    ("x", "rank", "values"),
    [
        (np.eye(12)[np.arange(120) % 12], 3, [10**0.5] * 3),
        (np.diag([9.0, 5, *[2] * 20, 1]), 4, [9, 5, 2, 2]),
    ],
)
def test_an_svd_whose_rank_cuts_a_tie_converges(x, rank, values):
    fit = mcbench.svd(x, rank)
    assert fit.converged and len(fit.history) < 70
    np.testing.assert_allclose(fit.d, values, rtol=1e-5)


@pytest.mark.parametrize("share", [0.05, 0.3])
def test_a_fit_holds_out_other_cells_than_the_users_split_of_the_same_seed(share):
    train, _ = mcbench.Incomplete.from_table(table(300, 30)[1]).split(share)
    held = int(re.search(r"on ([\d,]+) held-out", complete(train).selection.reason)[1])
    assert held == pytest.approx(train.nnz / 10, rel=0.15)
    assert mcbench.path(train, steps=3).table.validation_rmse.notna().all()


@pytest.mark.parametrize("solver", ["scaled-asd", "scaled-gd", "lmafit", "riemannian-cg"])
@pytest.mark.filterwarnings("ignore:not converged")
def test_a_column_that_runs_off_in_the_gaps_has_not_converged(solver):
    for seed in range(4):
        truth, x = table(100, 80, seed, missing=0.7)
        fit = complete(x + 100, 0, 3, solver)
        error = rmse(fit.fill(x + 100) - 100, truth, np.isnan(x))
        assert not fit.converged or error < 2 * truth.std()


@pytest.mark.parametrize("dtype", [None, "float64"])
@pytest.mark.parametrize(
    ("x", "lam"), [(np.diag([100, 10, 1, 0.1]), 0.01), (1e3 + table(60, 45, 0, 8, 0.3)[0], 2)]
)
def test_a_pause_between_the_stages_of_continuation_is_not_convergence(x, lam, dtype):
    exact = np.linalg.svd(x, compute_uv=False) - lam
    fit = complete(x, lam, dtype=dtype)
    assert fit.converged
    np.testing.assert_allclose(fit.d[:4], exact[:4], rtol=1e-2)


@pytest.mark.parametrize("mean", [3e4, 1e5])
def test_matrix_irls_finds_what_lies_below_a_large_mean(mean):
    truth, x = table(60, 45, rank=3, noise=0, missing=0.5)
    fit = complete(x + mean, 0, 4, "matrix-irls")
    assert rmse(fit.fill(x + mean) - mean, truth, np.isnan(x)) < 0.01
