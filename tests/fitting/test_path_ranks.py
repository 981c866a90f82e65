"""A path's ranks are the optimum's, although it does not iterate until they settle."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcbench
from mcbench.fitting.solving.margin import Margin
from mcbench.fitting.solving.workspace import Workspace
from mcbench.matrix.factors import SVD
from mcbench.matrix.masked import laid_out

TIE = 1e-3  # of λ; a singular value so near it may count either way


def optimum(x, lam, start):
    """Return the filled matrix's singular values at the optimum, and the objective there."""
    now = before = start
    for step in range(5000):
        ahead = now + step / (step + 3) * (now - before)
        u, values, vt = np.linalg.svd(np.where(np.isnan(x), ahead, x), full_matrices=False)
        before, now = now, u * (values - lam).clip(0) @ vt
        if np.abs(now - ahead).max() < 1e-7 * lam:
            return values, 0.5 * np.nansum((x - now) ** 2) + lam * (values - lam).clip(0).sum()
    pytest.fail("the dense solution did not converge")


def noisy(seed, shape, missing):
    """Return data with many singular values close together, and uneven counts."""
    rng = np.random.default_rng(seed)
    a, b = (rng.standard_normal((size, 8)) for size in shape)
    x = a @ b.T / 3 + rng.standard_normal(shape)
    return np.where(rng.random(shape) < missing * rng.uniform(0.8, 1.2, shape[1]), np.nan, x)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("missing", "steps"), [(0.1, 12), (0.75, 12), (0.5, 3)])
@pytest.mark.parametrize("shape", [(170, 120), (100, 190)])
def test_each_model_is_the_dense_solution(shape, missing, steps, seed):
    x = noisy(seed, shape, missing)
    path = mcbench.path(x, steps=steps, min_ratio=0.25, holdout=0)
    assert path.table.converged.all() and path.fits[-1].rank > 30
    for fit in path.fits[1:]:
        estimate = fit.u * fit.d @ fit.v.T
        values, best = optimum(x, fit.lam, estimate)
        assert (
            (values > fit.lam * (1 + TIE)).sum() <= fit.rank <= (values > fit.lam * (1 - TIE)).sum()
        )
        own = 0.5 * np.nansum((x - estimate) ** 2) + fit.lam * fit.d.sum()
        assert fit.objective == pytest.approx(own) == pytest.approx(best, rel=1e-4)
        for side in (fit.u, fit.v):
            assert_allclose(side.T @ side, np.eye(fit.rank), atol=1e-10)
        assert (np.diff(fit.d) <= 0).all() and fit.rank <= fit.operating_rank


@pytest.mark.parametrize("seed", range(2))
def test_directions_that_rise_late_in_a_long_path_are_not_missed(seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((300, 15)) / np.arange(1, 16) @ rng.standard_normal((15, 200))
    x = np.where(rng.random(x.shape) < 0.4, x + 0.3 * rng.standard_normal(x.shape), np.nan)
    for fit in mcbench.path(x, holdout=0, min_ratio=0.02).fits[8:16]:
        values = optimum(x, fit.lam, fit.u * fit.d @ fit.v.T)[0] / fit.lam
        assert (values > 1 + TIE).sum() <= fit.rank <= (values > 1 - TIE).sum()


@pytest.mark.parametrize("seed", range(5))
def test_directions_on_thinly_observed_lines_do_not_linger(seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((80, 40)) @ rng.standard_normal((40, 60))
    x[np.add.outer(np.arange(80) / 80, np.arange(60) / 60) > 1.1] = (
        np.nan
    )  # as when people drop out
    for fit in mcbench.path(x, min_ratio=0.02, holdout=0).fits[-5:]:
        values = optimum(x, fit.lam, fit.u * fit.d @ fit.v.T)[0] / fit.lam
        assert (values > 1 + TIE).sum() <= fit.rank <= (values > 1 - TIE).sum()


def margin_of_the_first(values, seed):
    """Return the margin at λ = 1 of a complete matrix's leading triplet, given its spectrum."""
    rng, size = np.random.default_rng(seed), len(values)
    u, v = (np.linalg.qr(rng.standard_normal((lines, size)))[0] for lines in (size + 50, size))
    space = Workspace(laid_out(mcbench.Incomplete.from_table(u * values @ v.T).cells))
    return Margin(space, SVD(u, values - 1, v).leading(1), 1.0, size, None)


@pytest.mark.parametrize(("second", "is_trusted"), [(1.005, True), (1.2, False)])
def test_only_a_short_step_is_trusted(second, is_trusted):
    margin = margin_of_the_first(np.r_[3, second, np.linspace(0.5, 0.1, 40)], 0)
    assert margin.rank == 2 and margin.is_trusted == is_trusted


@pytest.mark.parametrize("seed", range(3))
def test_a_value_just_above_lam_is_found_among_many_just_below(seed):
    assert margin_of_the_first(np.r_[3, 1.005, np.linspace(0.99, 0.5, 300)], seed).rank == 2


def test_the_next_start_allows_for_the_share_that_is_missing():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((300, 3)) @ rng.standard_normal((3, 200))
    x[rng.random(x.shape) < 0.6] = np.nan
    fit, lower = mcbench.complete(x, 40.0, tol=1e-9), mcbench.complete(x, 30.0, tol=1e-9)
    space = Workspace(laid_out(mcbench.Incomplete.from_table(x).cells))
    start = Margin(space, SVD(fit.u, fit.d, fit.v), 40.0, 30, None).start(30.0)
    assert_allclose(start.d[:3] - fit.d, lower.d - fit.d, rtol=0.1)


@pytest.mark.parametrize("scale", [None, "both"])
def test_the_training_error_is_that_of_the_predictions(scale):
    x = 3 + 2 * noisy(0, (60, 40), 0.3)
    path = mcbench.path(x, center="both", scale=scale, steps=4, holdout=0)
    errors = [np.nanmean((fit.fill(np.full(x.shape, np.nan)) - x) ** 2) for fit in path.fits]
    assert_allclose(path.table.train_rmse**2, errors)


def test_a_cap_is_reported_exactly_where_it_binds():
    x = noisy(0, (170, 120), 0.5)
    free = mcbench.path(x, steps=10, min_ratio=0.3, holdout=0).table
    cap = int(free["rank"][6])
    with pytest.warns(mcbench.FitWarning, match=f"rank={cap} binds at lam={free.lam[7]:.6g}"):
        capped = mcbench.path(x, rank=cap, steps=10, min_ratio=0.3, holdout=0).table
    assert capped["rank"].tolist() == free["rank"].clip(upper=cap).tolist()


def test_a_path_that_runs_out_of_iterations_says_so():
    with pytest.warns(mcbench.FitWarning, match="not converged"):
        table = mcbench.path(noisy(0, (170, 120), 0.5), steps=3, max_iter=2).table
    assert not table.converged.iloc[-1] and table.iterations.max() == 2


@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_the_ranks_do_not_depend_on_the_unit(unit):
    x = noisy(0, (170, 120), 0.5)
    plain, scaled = (mcbench.path(k * x, steps=6, min_ratio=0.3).table for k in (1, unit))
    assert scaled["rank"].tolist() == plain["rank"].tolist()
    assert_allclose(scaled.objective, unit**2 * plain.objective, rtol=1e-5)


@pytest.mark.parametrize("unit", [1, 1e9])
def test_with_nothing_missing_the_next_start_is_the_next_solution(unit):
    x = unit * noisy(0, (60, 30), 0)
    u, values, vt = np.linalg.svd(x, full_matrices=False)
    lam, lower = values[4:6].mean(), values[6:8].mean()
    space = Workspace(laid_out(mcbench.Incomplete.from_table(x).cells))
    margin = Margin(space, SVD(u, values - lam, vt.T).leading(5), lam, 30, None)
    assert_allclose(margin.start(lower).d[:7], values[:7] - lower, atol=1e-4 * lam)


@pytest.mark.parametrize("seed", range(3))
def test_an_empty_line_leaves_no_arbitrary_column_in_a_start(seed):
    x = noisy(seed, (12, 40), 0.2)
    x[seed] = np.nan
    lam = 0.7 * mcbench.lambda_max(x)
    fit = mcbench.complete(x, lam, tol=1e-12)
    space = Workspace(laid_out(mcbench.Incomplete.from_table(x).cells))
    start = Margin(space, SVD(fit.u, fit.d, fit.v), lam, 12, None).start(lam / 2)
    assert_allclose(start.u.T @ start.u, np.eye(11), atol=1e-4)


@pytest.mark.parametrize("rank", [1, 3, 11])
def test_a_path_takes_every_direction_of_a_matrix_that_has_few(rank):
    rng = np.random.default_rng(rank)
    x = rng.standard_normal((40, rank)) @ rng.standard_normal((rank, 12))
    values = np.linalg.svd(x, compute_uv=False)[:rank]
    lams = [1e6 * values[0], 0.9 * values[0], 0.5 * values[-1], 1e-3 * values[-1]]
    for fit in mcbench.path(x, lams, holdout=0).fits:
        assert_allclose(fit.d, (values - fit.lam)[values > fit.lam], rtol=1e-3)


@pytest.mark.parametrize("seed", range(2))
def test_a_rank_that_must_jump_grows_before_the_fit_converges(seed):
    x = noisy(seed, (120, 100), 0.2)
    for options in ({"tol": 0, "max_iter": 30}, {"tol": 1e-12, "max_iter": 60}):
        fit = mcbench.path(x, [4.0], holdout=0, **options).best
        values, best = optimum(x, fit.lam, fit.u * fit.d @ fit.v.T)
        assert fit.rank == pytest.approx((values > fit.lam).sum(), abs=1) and fit.rank > 64
        assert fit.objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(("turn", "is_trusted"), [(0.001, True), (0.03, False)])
def test_a_strong_triplet_that_has_yet_to_turn_is_not_trusted(turn, is_trusted):
    x = np.diag(np.r_[3, np.linspace(0.5, 0.1, 20)])
    u, v = np.zeros((2, 21, 1))
    u[:2, 0], v[0] = (np.cos(turn), np.sin(turn)), 1
    space = Workspace(laid_out(mcbench.Incomplete.from_table(x).cells))
    assert Margin(space, SVD(u, np.array([2.0]), v), 1.0, 21, None).is_trusted == is_trusted
