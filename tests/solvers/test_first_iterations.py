"""Each solver's first iterations, from its own cold start, against a dense statement of them."""

import itertools

import dense_steps as dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import low_rank
from threadpoolctl import threadpool_limits

import mcbench
from mcbench import registry
from mcbench.matrix.observed import Observed

RANK = 3


@pytest.fixture(params=[(34, 27), (25, 31)], ids=["tall", "wide"])
def x(request):
    return low_rank(*request.param, RANK, missing=0.4, noise=0.02, seed=3)


def problem_of(x, lam=0.0, rank=RANK):
    problem = mcbench.Problem(Observed(mcbench.Incomplete.from_table(x).csr), lam, rank, 0, 1, 1000)
    problem.rng = np.random.default_rng(0)  # so that a dense statement can draw the same numbers
    return problem


def agree(name, problem, expected, iterations=6, within=1e-9, **options):
    found = (a @ b.T for a, b in registry.solvers.get(name).function(problem, **options))
    with threadpool_limits(1):  # on such small arrays, BLAS's threads only wait for each other
        pairs = list(itertools.islice(zip(found, expected, strict=False), iterations))
    assert len(pairs) == iterations
    assert np.abs(pairs[0][1] - pairs[1][1]).max() > 1000 * within  # the steps are not trivial
    for estimate, reference in pairs:
        assert_allclose(estimate, reference, rtol=0, atol=within)


def spectral(x, problem):
    """Return the problem's own start, without its division by p, once it is seen to be right."""
    u, d, v = problem.spectral_start
    d = d * np.mean(~np.isnan(x))
    assert_allclose(u * d @ v.T, dense.truncated(np.nan_to_num(x), RANK), atol=0.05)
    return u, d, v


def test_scaled_asd(x):
    u, d, v = spectral(x, problem := problem_of(x))
    agree("scaled-asd", problem, dense.scaled_asd(x, u * d, v))


def test_scaled_gd(x):
    u, d, v = spectral(x, problem := problem_of(x))
    root = np.sqrt(d / np.mean(~np.isnan(x)))
    agree("scaled-gd", problem, dense.scaled_gd(x, u * root, v * root))


def test_lmafit(x):
    is_tall = x.shape[0] > x.shape[1]
    wide = x.T if is_tall else x
    steps = dense.lmafit(wide, np.zeros((len(wide), RANK)), np.eye(wide.shape[1], RANK))
    agree("lmafit", problem_of(x), (step.T if is_tall else step for step in steps), 25)


def test_riemannian_cg(x):
    u, d, v = spectral(x, problem := problem_of(x))
    agree("riemannian-cg", problem, dense.riemannian_cg(x, u * d, v), 10)


def test_r3mc(x):
    u, d, v = spectral(x, problem := problem_of(x))
    agree("r3mc", problem, dense.r3mc(x, u, np.diag(d), v), 10)


@pytest.mark.parametrize("alpha", [1.0, 0.0, -1.0])
def test_gauss_newton(x, alpha):
    u, _, v = spectral(x, problem := problem_of(x))
    size = (0.002**2 * np.nanmean(x**2) * x.size / RANK) ** 0.25
    steps = dense.gauss_newton(x, u * size, v * size, alpha)
    agree("gauss-newton", problem, steps, 4, alpha=alpha, inner_tolerance=0.0)


@pytest.mark.parametrize("decay", [0.0, 0.7])
def test_matrix_irls(x, decay):
    exact = {"inner_tolerance": 0.0, "svd_tolerance": 0.0, "svd_rounds": 100}
    steps = dense.matrix_irls(x, RANK, decay)
    agree("matrix-irls", problem_of(x), steps, 5, 1e-7, decay=decay, **exact)


def test_ais_impute():
    """The seed spans the five columns, so the power method is exact."""
    x = low_rank(30, 5, 2, missing=0.3, seed=1) + 2
    steps = dense.ais_impute(x, np.random.default_rng(0).standard_normal((5, 1)), 2.0)
    agree("ais-impute", problem_of(x, 2.0, 5), steps, 40)


def test_ais_impute_with_an_inexact_svd(x):
    steps = dense.ais_impute(x, np.random.default_rng(0).standard_normal((x.shape[1], 1)), 6.0)
    found = registry.solvers.get("ais-impute").function(problem_of(x, 6.0, 20))
    (a, b), expected = next(itertools.islice(zip(found, steps, strict=False), 14, None))
    assert np.linalg.norm(a @ b.T - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.parametrize("lam", [0.0, 3.0])
def test_ccd(x, lam):
    a = 0.1 * np.random.default_rng(0).random((RANK, len(x))).T
    steps = dense.ccd(x, a, np.zeros((x.shape[1], RANK)), lam)
    agree("ccd", problem_of(x, lam), steps, inner_tolerance=0.0)


def test_bm_global(x):
    class Reversed:
        standard_normal = np.random.default_rng(0).standard_normal

        def permutation(self, count):
            return np.arange(count)[::-1]

    problem = problem_of(x, 5.0, 20)
    problem.rng = Reversed()
    steps = dense.bm_global(x, 5.0, problem.rng.permutation)
    agree("bm-global", problem, steps, 3, 1e-6, svd_rounds=50)
