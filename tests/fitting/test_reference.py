"""Agreement with R's softImpute, and with optima published for MovieLens 100K."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import mcbench

TIGHT = {"tol": 1e-16, "max_iter": 20_000}
SOFT_SOLVERS = ["als", "softimpute", "softImpute-ALS", "accelerated-als"]
RIVALS = ["ais-impute", "bm-global", "ccd"]


@pytest.fixture(params=["tall", "wide"])
def case(request):
    stem = Path(__file__).parents[1] / "reference" / request.param
    table = np.genfromtxt(stem.with_suffix(".csv"), delimiter=",", missing_values="NA")
    return table, json.loads(stem.with_suffix(".json").read_text())


def check(fit, expected, cells):
    assert fit.converged
    assert fit.objective == pytest.approx(expected["objective"], rel=1e-8)
    assert_allclose(fit.d, expected["d"], rtol=0, atol=1e-4)
    assert_allclose(fit.predict(**cells), expected["predictions"], rtol=0, atol=1e-4)


def test_lambda_max(case):
    x, r = case
    assert mcbench.lambda_max(x) == pytest.approx(r["lambda_max"], rel=1e-9)


@pytest.mark.parametrize("solver", SOFT_SOLVERS)
def test_soft(case, solver):
    x, r = case
    check(mcbench.complete(x, r["soft"]["lam"], 12, solver, **TIGHT), r["soft"], r["missing_cells"])


@pytest.mark.parametrize("solver", SOFT_SOLVERS)
def test_soft_standardised(case, solver):
    x, r = case
    expected = r["soft_standardised"]
    fit = mcbench.complete(x, expected["lam"], 20, solver, center="both", scale="both", **TIGHT)
    check(fit, expected, r["missing_cells"])


@pytest.mark.parametrize("solver", RIVALS)
def test_soft_is_certified(case, solver):
    x, r = case
    fit = mcbench.complete(x, r["soft"]["lam"], solver=solver, **TIGHT)
    check(fit, r["soft"], r["missing_cells"])
    certificate = fit.certify(x)
    assert certificate.optimal and certificate.gap < 1e-6 * fit.objective


FIXED_RANK = ["scaled-asd", "scaled-gd", "lmafit", "riemannian-cg", "gauss-newton"]


@pytest.mark.parametrize("solver", ["hardimpute", "accelerated-als", *FIXED_RANK])
def test_hard(case, solver):
    x, r = case
    check(mcbench.complete(x, 0, r["hard_rank"], solver, **TIGHT), r["hard"], r["missing_cells"])


def test_debiased(case):
    x, r = case
    fit = mcbench.complete(x, r["soft"]["lam"], **TIGHT)
    assert_allclose(fit.debias(x).d, r["debiased_d"], rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("key", "scale"), [("centred_values", None), ("standardised_values", "both")]
)
def test_biscale(case, key, scale):
    x, r = case
    scaling = mcbench.biscale(x, center="both", scale=scale)
    z = scaling.transform(x)
    assert_allclose(z[r["observed_cells"]["rows"], r["observed_cells"]["cols"]], r[key], atol=1e-6)
    assert_allclose(scaling.inverse_transform(z), x, atol=1e-12)


@pytest.mark.parametrize("kind", [sp.csc_array, np.asarray])
def test_svd(case, kind):
    x, r = case
    fit = mcbench.svd(kind(np.nan_to_num(x)), rank=4, center="columns")
    assert_allclose(fit.d, r["svd_zero_filled_column_centred_d"], rtol=0, atol=1e-4)


def test_movielens_optima(ml100k):
    x = mcbench.read(ml100k / "u.data")
    with pytest.warns(mcbench.FitWarning, match="λ_max"):
        zero = mcbench.complete(x, 1e9, center="both")
    assert zero.objective == pytest.approx(41702.9306, abs=1e-4)
    fit = mcbench.complete(x, 20, 40, center="both", tol=1e-10)
    assert (fit.rank, fit.objective) == (33, pytest.approx(39983.9755, abs=1e-3))
    fit = mcbench.complete(mcbench.read(ml100k / "ua.base"), 15, tol=1e-13)
    assert (fit.rank, fit.objective) == (68, pytest.approx(84751.388477, rel=1e-9))


def test_movielens_needs_no_guess(ml100k):
    train, test = mcbench.load_dataset("movielens", path=ml100k, split="u1")
    rows, cols, stars = test.triplets()
    errors = []
    for shrink in (0, 3):
        fit = mcbench.complete(train, center="both", shrink=shrink)
        with pytest.warns(mcbench.FitWarning, match="0 row and 32 column labels"):
            errors.append(np.sqrt(np.mean((fit.predict(rows, cols, clip=(1, 5)) - stars) ** 2)))
    assert errors[1] < errors[0] <= 0.931


def test_movielens_standardises_where_r_fails(ml100k):
    x = mcbench.read(ml100k / "u.data")
    fit = mcbench.complete(x, 25, center="both", scale="both")
    assert np.isfinite(fit.fill(x).to_numpy()).all()
    rows, cols, stars = x.triplets()
    assert np.std(fit.predict(rows, cols) - stars) < 0.95
