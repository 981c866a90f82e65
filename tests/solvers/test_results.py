"""What the rival solvers reach, on the standard problems and on awkward ones."""

import itertools
import tracemalloc
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import low_rank

import mcbench

NUCLEAR_NORM = ["ais-impute", "bm-global", "ccd"]
FIRST_ORDER = ["scaled-asd", "scaled-gd", "lmafit", "riemannian-cg", "r3mc"]
FIXED_RANK = [*FIRST_ORDER, "gauss-newton", "matrix-irls"]
ALL = NUCLEAR_NORM + FIXED_RANK


def fit(x, solver, rank, lam=1.0, max_iter=15, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mcbench.FitWarning)
        lam *= solver in NUCLEAR_NORM
        return mcbench.complete(x, lam, rank, solver, tol=0, max_iter=max_iter, **options)


def recovers_most(solver, condition, oversampling, size=300, **settings):
    """Say whether it recovers at least three of five consecutive instances of rank 5."""
    sizes = {"rows": size, "cols": size, "condition": condition, "oversampling": oversampling}

    def recovers(seed):
        x = mcbench.load_dataset("low-rank", **sizes, seed=seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mcbench.FitWarning)
            found = mcbench.complete(x, 0, 5, solver, tol=1e-22, threads=1, **settings)
        truth = x.truth[0] @ x.truth[1].T
        return np.linalg.norm(found.u * found.d @ found.v.T - truth) < 1e-8 * np.linalg.norm(truth)

    return len(list(itertools.islice(filter(recovers, range(5)), 3))) == 3


@pytest.mark.parametrize("solver", FIXED_RANK)
def test_exact_recovery(solver):
    assert recovers_most(solver, condition=2, oversampling=4)


def test_scaled_gd_recovers_where_its_fixed_step_diverges():
    assert recovers_most("scaled-gd", condition=10, oversampling=4, size=1000, max_iter=3000)


def test_matrix_irls_recovers_an_ill_conditioned_matrix_from_few_entries():
    assert recovers_most("matrix-irls", condition=1e5, oversampling=2, size=1000, max_iter=80)


@pytest.mark.parametrize(("solver", "most"), [("ais-impute", 35), ("bm-global", 6), ("ccd", 16)])
def test_movielens(ml100k, solver, most):
    x = mcbench.read(ml100k / "u.data", row=0, col=1, value=2)
    found = fit(x, solver, 40, 20, most, center="both", threads=1)
    assert 0 < (found.objective - 39983.975) / (41702.9306 - 39983.975) < 1e-4


@pytest.mark.parametrize("solver", FIXED_RANK)
def test_a_fixed_rank_solver_refuses_a_penalty(solver):
    with pytest.raises(mcbench.InputError, match="only lam=0"):
        mcbench.complete(low_rank(), 1.0, 3, solver)


@pytest.mark.parametrize("solver", ALL)
@pytest.mark.parametrize("size", [1e-130, 2.0**-9, 2.0**9, 1e130])
@pytest.mark.parametrize("grow", [False, True], ids=["fixed", "growing"])
def test_the_scale_of_the_data_changes_nothing(solver, size, grow):
    x = low_rank(noise=0.01)
    plain, scaled = (fit(x * s, solver, 3, 2 * s, 30, options={"grow": grow}) for s in (1, size))
    assert_allclose(scaled.d / size, plain.d, rtol=0.02)


def one_entry():
    x = np.full((6, 5), np.nan)
    x[2, 3] = 7
    return x


def with_empty_lines():
    x = low_rank()
    x[:4] = x[:, :4] = np.nan
    return x


def two_blocks():
    x = low_rank(missing=0.1)
    x[:20, :15] = x[20:, 15:] = np.nan
    return x


AWKWARD = {
    "empty lines": (with_empty_lines(), 3),
    "overstated rank": (low_rank(rank=2, noise=0), 7),
    "overstated rank, nothing missing": (low_rank(rank=1, noise=0, missing=0), 4),
    "only noise": (low_rank(rank=1, noise=100), 4),
    "too few entries": (low_rank(missing=0.93), 4),
    "full rank": (low_rank(9, 6), 6),
    "constant": (0 * low_rank() + 3, 3),
    "two blocks": (two_blocks(), 3),
    "one entry": (one_entry(), 2),
    "one row": (low_rank(1, 20, 1) + 3, 1),
    "one column": (low_rank(20, 1, 1) + 3, 1),
    "identity": (np.eye(20) * 5, 3),
    "graded rows": (low_rank() * np.geomspace(1e-12, 1e3, 40)[:, None], 3),
}


@pytest.mark.parametrize("solver", ALL)
@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("grow", [False, True], ids=["fixed", "growing"])
def test_awkward_data_give_a_finite_fit_that_beats_zero(solver, name, grow):
    x, rank = AWKWARD[name]
    for dtype in ("float32", "float64"):
        found = fit(x, solver, rank, dtype=dtype, options={"grow": grow})
        assert np.isfinite(found.u * found.d @ found.v.T).all()
        assert found.objective < np.nansum(x**2) / 2
        assert np.abs(found.u[np.isnan(x).all(axis=1)]).max(initial=0) < 1e-6


@pytest.mark.parametrize("solver", ALL)
def test_zeros_and_a_large_penalty_give_zero(solver):
    assert fit(0 * low_rank(), solver, 3).rank == 0
    if solver in NUCLEAR_NORM:
        assert fit(low_rank(), solver, 3, lam=1.05 * mcbench.lambda_max(low_rank())).rank == 0


@pytest.mark.parametrize("solver", ALL)
def test_nothing_of_the_whole_size_is_formed(solver):
    x = mcbench.load_dataset("low-rank", rows=6000, cols=5000, true_rank=2, oversampling=4)
    options = {"inner_steps": 5} if solver in ("gauss-newton", "matrix-irls") else None
    fit(low_rank(), solver, 2, max_iter=2)  # the compiler's memory is not the solver's
    tracemalloc.start()
    try:
        fit(x, solver, 2, max_iter=2, options=options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 6000 * 5000  # one byte for each cell


def test_lmafit_can_find_the_rank():
    x = low_rank(80, 70, rank=4, missing=0.3, noise=0)
    assert fit(x, "lmafit", 7, max_iter=60, options={"cuts_rank": True}).rank == 4
    assert fit(x, "lmafit", 7, max_iter=60).rank == 7


@pytest.mark.parametrize(
    ("solver", "option", "value"),
    [
        ("ais-impute", "decay", 1.0),
        ("bm-global", "epochs", 0),
        ("ccd", "inner_steps", 0),
        ("scaled-gd", "step", float("nan")),
        ("gauss-newton", "inner_tolerance", 1.0),
        ("matrix-irls", "svd_rounds", 0),
        ("matrix-irls", "decay", 1.0),
    ],
)
def test_a_bad_option_is_named(solver, option, value):
    with pytest.raises(mcbench.InputError, match=option):
        fit(low_rank(), solver, 3, options={option: value})
