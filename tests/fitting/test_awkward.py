"""Matrices that have tripped other libraries."""

import numpy as np
import oracle
import pandas as pd
import pytest
import scipy.sparse as sp
from conftest import python
from numpy.testing import assert_allclose, assert_array_equal

import mcbench
from mcbench import Incomplete, InputError, complete

X = oracle.low_rank(20, 12)
SOLVERS = ["accelerated-als", "softimpute-als", "softimpute", "als"]
TIGHT = {"tol": 1e-14, "max_iter": 20_000}
moments_may_not_converge = pytest.mark.filterwarnings("ignore:centring and scaling")


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_rank_is_capped(solver):
    x = X[:3, :4]
    fit = complete(x, 0.2, 50, solver, **TIGHT)
    assert fit.operating_rank == 3
    assert fit.objective == complete(x, 0.2, 3, solver, **TIGHT).objective
    assert fit.objective == pytest.approx(oracle.objective(x, oracle.optimum(x, 0.2), 0.2))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_huge_lam_gives_the_centres(solver):
    with pytest.warns(mcbench.FitWarning, match="λ_max"):
        fit = complete(X, 1e9, solver=solver, center="columns")
    assert (fit.rank, fit.converged) == (0, True)
    assert_allclose(fit.predict(0, range(12)), np.nanmean(X, axis=0))
    assert_allclose(fit.transform(X), fit.fill(X))
    assert fit.debias(X).rank == 0 and fit.certify(X).gap == pytest.approx(0, abs=1e-9)


@moments_may_not_converge
@pytest.mark.parametrize("solver", SOLVERS)
def test_empty_lines_are_filled_from_the_other_side(solver):
    x = oracle.low_rank(40, 30) + np.arange(30) + np.arange(40)[:, None]
    x[4] = x[:, 7] = np.nan
    stored = Incomplete.from_table(x).to_scipy()  # a dense table's empty column stays empty
    filled = complete(stored, 2, solver=solver, center="both", scale="both").fill(stored)
    scaling = mcbench.biscale(x, "both", "both")
    assert np.ptp(filled[4] - scaling.col_center) < 1e-4
    assert np.ptp(filled[:, 7] - scaling.row_center) < 1e-4
    assert filled[4, 7] == pytest.approx(np.nanmean(x), abs=0.2)


@moments_may_not_converge
@pytest.mark.parametrize("center", [None, "columns", "both"])
def test_a_constant_column_and_a_row_with_one_entry(center):
    x = oracle.low_rank(40, 30)
    x[:, 3] = np.where(np.isnan(x[:, 3]), np.nan, 0.1)
    x[5] = [2.0] + [np.nan] * 29
    fit = complete(x, 2, center=center, scale="both")
    assert np.abs(fit.fill(x)).max() < 20
    assert_array_equal(fit.fill(x)[:, 3], 0.1)
    assert_array_equal(fit.transform(x)[:, 3], 0.1)


def test_moments_that_do_not_converge_give_a_warning():
    x = Incomplete.from_table(oracle.low_rank(40, 30, missing=0.9)).to_scipy()  # a column is empty
    with pytest.warns(mcbench.FitWarning, match="did not converge"):
        assert np.isfinite(complete(x, 2, center="both", scale="both").fill(x)).all()


@pytest.mark.parametrize("value", [0.0, 7.3])
def test_a_constant_table(value):
    x = np.where(np.isnan(X), np.nan, value)
    for scale in (None, "both"):
        assert_allclose(complete(x, center="both", scale=scale).fill(x), value, atol=1e-12)


@pytest.mark.parametrize("form", ["coo", "csr", "csc", "bsr", "dia", "lil", "dok"])
def test_an_observed_zero_stays_observed(form):
    stored = sp.coo_array(([0.0, 1.0, 2.0], ([0, 1, 2], [0, 1, 2])))
    x = sp.dia_array(([[0.0, 1, 2]], [0]), (3, 3)) if form == "dia" else stored.asformat(form)
    assert_array_equal(Incomplete.from_table(x).triplets()[2], [0, 1, 2])
    assert Incomplete.from_table([[0, np.nan]]).nnz == 1


def test_the_same_cell_twice():
    triplets = ["a", "b", "a", "a"], [1, 1, 1, 2], [1.0, 5.0, 4.0, 0.0]
    with pytest.raises(
        InputError, match=r"row 'a', column 1 is given 2 times \(entry 0 and entry 2"
    ):
        Incomplete.from_triplets(*triplets)
    for rule, value in (("mean", 2.5), ("last", 4), ("sum", 5)):
        assert_array_equal(
            Incomplete.from_triplets(*triplets, duplicates=rule).triplets()[2], [value, 0, 5]
        )
    with pytest.raises(InputError, match="2 times"):
        complete(sp.coo_array(([1.0, 2.0], ([0, 0], [0, 0]))))


def test_far_apart_labels_make_two_rows():
    x = Incomplete.from_triplets([9_000_000_000, 5], [-3, 2**70], [1, 2])
    assert x.shape == (2, 2) and list(x.row_labels) == [5, 9_000_000_000]


@pytest.mark.parametrize("other", ["7", "x7"])
def test_a_label_is_found_as_number_or_text(tmp_path, other):
    (tmp_path / "x.csv").write_text(f"user,item,rating\n196,1,5\n196,2,1\n{other},1,4\n")
    fit = complete(mcbench.read(tmp_path / "x.csv"), 0.1)
    scores = [fit.predict([row], [col])[0] for row, col in ((196, 1), ("196", "1"), (196.0, 1))]
    assert scores[0] == scores[1] == scores[2] > 4
    with pytest.warns(mcbench.FitWarning):
        fit.predict(["0196"], [1])


@pytest.mark.parametrize("solver", [*SOLVERS, "svd-als"])
def test_a_table_with_nothing_missing(solver):
    x = oracle.low_rank(20, 12, missing=0)
    fit = complete(x, 3, 6, solver, **TIGHT)
    assert_allclose((fit.u * fit.d) @ fit.v.T, oracle.soft_threshold(x, 3), atol=1e-5)
    assert_array_equal(fit.fill(x), x)


@pytest.mark.filterwarnings("ignore:rank=1 binds")  # the convex optimum has rank 2
def test_a_tiny_lam_does_not_run_off():
    corners = [
        complete([[1, 2], [2, np.nan]], 1e-6, 1, seed=seed).predict(1, 1) for seed in range(100)
    ]
    assert_allclose(corners, 4, atol=0.02)


@pytest.mark.parametrize("x", [[[1.0, np.nan, 3]], [[1.0], [np.nan], [3]], [[3.0]]])
@pytest.mark.parametrize("solver", SOLVERS)
def test_single_lines(x, solver):
    size = np.linalg.norm(np.nan_to_num(x))
    x = Incomplete.from_table(x).to_scipy()  # a dense table's empty column would stay empty
    assert_allclose(complete(x, 1, solver=solver, **TIGHT).d, [size - 1], rtol=1e-5)
    for options in ({}, {"center": "both", "scale": "both"}, {"lam": 0}):
        assert np.isfinite(complete(x, solver=solver, **options).fill(x)).all()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("size", [1e-30, 1e30, 1e-120])
def test_extreme_sizes(solver, size):
    plain = complete(X, 2, solver=solver, **TIGHT)
    scaled = complete(X * size, 2 * size, solver=solver, **TIGHT)
    assert_allclose(scaled.fill(X * size) / size, plain.fill(X), atol=1e-4)
    assert scaled.objective / size**2 == pytest.approx(plain.objective)
    assert_allclose(scaled.transform(X * size) / size, plain.fill(X), atol=1e-4)
    assert scaled.certify(X * size).gap < 1e-4 * scaled.objective
    assert mcbench.lambda_max(X * size, "both") / size == pytest.approx(
        mcbench.lambda_max(X, "both")
    )


@pytest.mark.parametrize("scale", [None, "columns"])
def test_a_huge_offset(scale):
    plain, shifted = (
        complete(x, 2, center="both", scale=scale, **TIGHT).fill(x) for x in (X, X + 1e8)
    )
    assert_allclose(shifted - 1e8, plain, atol=1e-5)


def read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


def unsorted(x):
    rows = sp.csr_array(x[:, ::-1] + 9)
    return sp.csr_array((rows.data - 9, x.shape[1] - 1 - rows.indices, rows.indptr), x.shape)


@pytest.mark.parametrize(
    "form",
    [
        lambda x: x.astype(np.int8),
        lambda x: x.astype(bool),
        lambda x: x.astype(">f8"),
        lambda x: x.astype(object),
        lambda x: pd.DataFrame(x).convert_dtypes(),
        lambda x: np.repeat(x, 2, axis=1)[:, ::2],
        np.asfortranarray,
        read_only,
        unsorted,
    ],
)
def test_layouts_and_types_do_not_matter(form):
    clean = (np.nan_to_num(X) > 0).astype(float)
    x, untouched = form(clean), form(clean)
    assert_array_equal(complete(x, 1, center="both").d, complete(clean, 1, center="both").d)
    assert_allclose(mcbench.svd(x, 2).d, np.linalg.svd(clean)[1][:2], rtol=1e-6)
    parts = ("data", "indices") if sp.issparse(x) else ()
    assert all(np.array_equal(getattr(x, part), getattr(untouched, part)) for part in parts)
    assert sp.issparse(x) or np.array_equal(x, untouched)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([[1, 2], [np.inf, 3]], {}, "row 1, column 0 holds inf"),
        (
            pd.DataFrame({"a": [1, 2], "b": [3, "x"]}, ["p", "q"]),
            {},
            "row 'q', column 'b' holds 'x'",
        ),
        (sp.csr_array([[0, -np.inf]]), {}, "row 0, column 1"),
        (np.full((2, 2), np.nan), {}, "no observed entry"),
        (np.zeros((0, 3)), {}, "at least one row"),
        ([1, 2, 3], {}, r"shape \(3,\)"),
        ([[1, 2], [3]], {}, "differ in length"),
        ([[1j]], {}, "real numbers"),
        ("ratings.csv", {}, "mcbench.read"),
        (X, {"lam": -1}, "lam must be"),
        (X, {"lam": np.nan}, "lam must be"),
        (X, {"rank": 0}, "rank must be"),
        (X, {"rank": 2.5}, "rank must be"),
        (X, {"center": "cols"}, "Did you mean 'columns'"),
        (X, {"solver": "softimput"}, "Did you mean 'softimpute'"),
        (X, {"solver": "hardimpute", "lam": 1}, "only lam=0"),
        (X, {"solver": "svd-als"}, "complete matrix"),
        (X, {"options": {"momentun": 1}}, "Did you mean 'momentum'"),
        (X, {"dtype": int}, "dtype must be"),
        (sp.coo_array(([1.0], ([0], [0])), (10**7, 10**7)), {"rank": 10**6}, "needs about .* GB"),
    ],
)
def test_bad_input_is_named(x, options, message):
    with pytest.raises(InputError, match=message):
        complete(x, **options)


def test_a_position_out_of_range_is_refused():
    for row in (20, -1, 1.5, "a"):
        with pytest.raises(InputError, match="from 0 to 19"):
            complete(X, 3).predict([row], [0])


CONCURRENT = """
import concurrent.futures, multiprocessing, joblib, numpy as np, threadpoolctl, mcbench
from mcbench.kernels import threads

x = mcbench.load_dataset("gaussian", rows=400, cols=300, true_rank=5)
def fit(_):
    return mcbench.complete(x, 30).d, threads.resolve(None)

def blas_threads():  # by path, as the libraries are listed in no fixed order
    libraries = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
    return {library["filepath"]: library["num_threads"] for library in libraries}

before = blas_threads()
expected = fit(0)[0]
with concurrent.futures.ThreadPoolExecutor(3) as pool:
    results = list(pool.map(fit, range(9)))
assert blas_threads() == before
with multiprocessing.get_context("fork").Pool(2) as pool:
    pooled = pool.map(fit, range(2))
pooled += joblib.Parallel(-1)(joblib.delayed(fit)(k) for k in range(2))
assert all(count == 1 for _, count in pooled)
for d, _ in results + pooled:
    np.testing.assert_array_equal(d, expected)
"""


@pytest.mark.slow
def test_fits_from_threads_and_process_pools():
    pytest.importorskip("joblib")
    python(CONCURRENT)
