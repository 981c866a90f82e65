"""What keeps a growing fit on course: where each rank starts and ends, and the line searches."""

import itertools
import warnings

import numpy as np
import pytest
from oracle import low_rank

import mcbench

SEEDS = range(30)


def fit(x, lam, rank, solver, max_iter, grow=True, **settings):
    settings |= {"tol": 0, "max_iter": max_iter, "dtype": "float64", "threads": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mcbench.FitWarning)
        return mcbench.complete(x, lam, rank, solver, options={"grow": grow}, **settings)


def starts(x, lam, at_rank_one):
    """Return the start of each rank, for a solver whose iterates at rank 1 are given."""
    found = []

    @mcbench.solver("scripted")
    def scripted(problem):
        found.append(problem.start_svd)
        yield from at_rank_one if problem.rank == 1 else [problem.start]

    fit(x, lam, 2, "scripted", max_iter=20)
    return found


def leading_triplet(x):
    u, d, vt = np.linalg.svd(x)
    return u[:, :1], d[0], vt[:1].T


@pytest.mark.parametrize("lam", [0.0, 2.0, 5.0])
def test_a_new_column_has_the_size_of_least_objective(lam):
    """The objective's slope along u vᵀ is λ − uᵀR v."""
    x = low_rank()
    u, d, v = starts(x, lam, [])[0]
    residual = np.nan_to_num(x - u * d @ v.T)
    assert (u.T @ residual @ v).item() == pytest.approx(lam, abs=1e-8)


@pytest.mark.parametrize(("lam", "excess"), [(0.0, 3.0), (3.0, 3.0), (3.0, -3.0)])
def test_the_next_rank_begins_at_the_iterate_of_least_objective(lam, excess):
    """An iterate that is shrunk too little has the lower squared error, and is still worse."""
    x = low_rank(missing=0)
    u, d, v = leading_triplet(x)
    _, second = starts(x, lam, [(u * (d - lam), v), (u * (d - lam + excess), v)])
    assert second.d[0] == pytest.approx(d - lam)


def test_a_solver_that_wanders_without_gain_gets_its_next_column():
    x = low_rank(missing=0)
    u, d, v = leading_triplet(x)
    assert len(starts(x, 0.0, itertools.cycle([(u * d, v), (u * d / 2, v)]))) == 2


@pytest.mark.parametrize("solver", ["r3mc", "riemannian-cg"])
@pytest.mark.parametrize("grow", [False, True], ids=["fixed", "growing"])
def test_the_line_search_never_lets_the_loss_rise(solver, grow):
    """On tiny matrices with heavy tails, the linearised step sometimes overshoots."""
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        x = np.where(rng.random((6, 5)) < 0.6, rng.standard_cauchy((6, 5)), np.nan)
        losses = fit(x, 0.0, 2, solver, 40, grow, trace=True).history["objective"]
        assert np.diff(losses).max() <= 1e-12 * np.nansum(x**2)
