"""The paper's theorems, and agreement with a dense solver."""

import os
from itertools import pairwise

import numpy as np
import oracle
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import mcbench

SOFT_SOLVERS = ["als", "softimpute", "softimpute-als", "accelerated-als"]
RANDOM_PROBLEMS = int(os.environ.get("MCBENCH_RANDOM_PROBLEMS", 14))
unfinished = pytest.mark.filterwarnings("ignore::mcbench.FitWarning")


def estimate(fit):
    return (fit.u * fit.d) @ fit.v.T


@pytest.mark.parametrize("extra", [0, 0.5])
@pytest.mark.parametrize("lam", [0, 12])
@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
def test_svd_als_is_the_thresholded_svd(kind, lam, extra):
    x = np.nan_to_num(oracle.low_rank(50, 35))
    u, d, vt = np.linalg.svd(x)
    fit = mcbench.svd(
        kind(x), 6, lam, tol=1e-20, max_iter=5000, options={"extra": extra, "shift": 0.9 * extra}
    )
    assert_allclose(estimate(fit), (u[:, :6] * (d[:6] - lam).clip(0)) @ vt[:6], atol=1e-6)
    assert fit.rank == np.sum(d[:6] > lam)
    assert fit.objective == pytest.approx(oracle.objective(x, estimate(fit), lam))


@pytest.mark.parametrize("center", [None, "rows", "columns", "both"])
@pytest.mark.parametrize("scale", [None, "rows", "columns", "both"])
def test_standardising_solves_the_moment_equations(center, scale):
    x = (oracle.low_rank(50, 35) + 3) * np.linspace(1, 5, 35)
    z = mcbench.biscale(x, center, scale).transform(x)
    for axis, side in ((1, "rows"), (0, "columns")):
        assert np.allclose(np.nanmean(z, axis), 0, atol=1e-6) == (center in (side, "both"))
        assert np.allclose(np.nanmean(z**2, axis), 1, atol=1e-6) == (scale in (side, "both"))
    whole = np.nan_to_num(x)
    expected = np.linalg.svd(mcbench.biscale(whole, center, scale).transform(whole))[1][:3]
    for kind in (np.asarray, sp.csr_array):
        assert_allclose(mcbench.svd(kind(whole), 3, 0, center, scale, tol=1e-14).d, expected, 1e-7)


@unfinished
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rank", [2, 10])
def test_the_objective_of_softimpute_als_never_rises(seed, rank):
    x, lam = oracle.random_problem(seed)
    options = {"tol": 0, "max_iter": 80, "dtype": "float64", "trace": True}
    objectives = mcbench.complete(x, lam, rank, "softimpute-als", **options).history.objective
    assert len(objectives) == 80
    assert objectives.iloc[-1] < objectives.iloc[0]
    assert objectives.diff().max() <= 1e-12 * objectives.iloc[0]


@pytest.mark.parametrize("solver", SOFT_SOLVERS)
@pytest.mark.filterwarnings("ignore:lam=.* is at least λ_max")
def test_lambda_max_is_where_the_rank_becomes_zero(solver):
    x = oracle.low_rank(70, 50)
    edge = mcbench.lambda_max(x)
    assert edge == pytest.approx(oracle.lambda_max(x), rel=1e-10)
    for factor, rank in ((1, 0), (1.001, 0), (1.3, 0), (0.97, 1)):
        fit = mcbench.complete(x, edge * factor, 4, solver, max_iter=5000)
        assert (fit.rank, fit.converged) == (rank, True)


@unfinished
@pytest.mark.parametrize("seed", range(RANDOM_PROBLEMS))
def test_accelerated_als_reaches_the_dense_optimum(seed):
    x, lam = oracle.random_problem(seed)
    optimum = oracle.objective(x, oracle.optimum(x, lam), lam)
    fit = mcbench.complete(x, lam, rank=100, tol=1e-14, max_iter=5000)
    found = oracle.objective(x, estimate(fit), lam)
    assert fit.objective == pytest.approx(found, rel=1e-10)
    assert (found - optimum) / (np.nansum(x**2) / 2 - optimum) < 1e-6


@unfinished
@pytest.mark.parametrize("seed", range(8))
def test_the_certificate_is_a_bound_and_closes(seed):
    x = oracle.low_rank(60 + 40 * (seed % 2), 90, rank=2 + seed, seed=seed)
    lam = oracle.lambda_max(x) * (0.1, 0.3, 0.6)[seed % 3]
    optimum = oracle.objective(x, oracle.optimum(x, lam), lam)
    fits = {
        "unconverged": mcbench.complete(x, lam, 20, "softimpute-als", tol=0, max_iter=3),
        "starved": mcbench.complete(x, lam, 1, tol=1e-14),
        "converged": mcbench.complete(x, lam, tol=1e-16),
    }
    for kind, fit in fits.items():
        certificate = fit.certify(x)
        assert fit.objective - certificate.gap <= optimum * (1 + 1e-12)
        norm = oracle.lambda_max(x - estimate(fit))
        assert norm * (1 - 1e-12) <= certificate.residual_norm <= norm * (1 + 1e-7)
        assert certificate.optimal == (kind == "converged")
    assert fits["starved"].certify(x).rank_binds
    assert certificate.gap < 1e-6 * fit.objective


@unfinished
@pytest.mark.parametrize("solver", SOFT_SOLVERS)
def test_tol_is_the_relative_change_of_the_paper(solver):
    x, options = oracle.low_rank(90, 70), {"lam": 6, "rank": 12, "solver": solver}
    iterates = []

    @mcbench.solver("spy")
    def spy(problem):
        for a, b in mcbench.registry.solvers.get(solver).function(problem):
            iterates.append(a.astype(float) @ b.T)
            yield mcbench.Factors(a, b)

    fit = mcbench.complete(x, **{**options, "solver": "spy"}, tol=1e-6)
    changes = [np.sum((new - old) ** 2) / np.sum(old**2) for old, new in pairwise(iterates)]
    assert changes[-1] < 1e-6 < min(changes[:-1])
    assert fit.history.change.iloc[-1] == pytest.approx(changes[-1], rel=1e-6)
