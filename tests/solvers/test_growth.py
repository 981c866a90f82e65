"""The option `grow`, with the bundled solvers and with plugins that take liberties."""

import itertools
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import low_rank, objective, optimum

import mcbench
from mcbench.errors import NonFiniteError, SolverError

FIXED_RANK = [
    "hardimpute",
    "scaled-asd",
    "scaled-gd",
    "lmafit",
    "riemannian-cg",
    "r3mc",
    "gauss-newton",
    "matrix-irls",
]
SEEDS = range(5)


def grown(x, solver, rank, lam=0.0, **settings):
    settings = {"tol": 1e-22, "threads": 1, "options": {"grow": True}} | settings
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mcbench.FitWarning)
        return mcbench.complete(x, lam, rank, solver, **settings)


def simulated(**options):
    sizes = {"rows": 120, "cols": 90, "true_rank": 3, "condition": 1e4, "oversampling": 6}
    return mcbench.load_dataset("low-rank", **sizes | options)


def matrix(fit):
    return fit.u * fit.d @ fit.v.T


def error(fit, x):
    truth = x.truth[0] @ x.truth[1].T
    return np.linalg.norm(matrix(fit) - truth) / np.linalg.norm(truth)


def recovers_most(solver, problems, **settings):
    errors = [error(grown(x, solver, x.truth[0].shape[1], **settings), x) for x in problems]
    return np.median(errors) < 1e-8


def alternate(problem, a=None):
    """Yield the iterates of alternating least squares, as plain tuples."""
    a = problem.start.a if a is None else a
    while True:
        b = problem.matrix.T.ridge(a, problem.lam)
        a = problem.matrix.ridge(b, problem.lam)
        yield a, b


def registered(function):
    mcbench.solver("mine")(function)
    return "mine"


@pytest.mark.parametrize("solver", FIXED_RANK)
@pytest.mark.parametrize("condition", [1, 1e5])
def test_every_solver_recovers_at_any_condition(solver, condition):
    """Most of them begin in float32, so the driver restarts them on the way."""
    problems = [simulated(condition=condition, seed=seed) for seed in SEEDS]
    assert recovers_most(solver, problems, max_iter=3000)


@pytest.mark.parametrize(
    ("rows", "cols", "rank", "oversampling"),
    [(400, 400, 5, 2.5), (150, 600, 3, 3.5), (300, 200, 10, 2.5)],
)
def test_r3mc_recovers_from_few_entries(rows, cols, rank, oversampling):
    sizes = {"rows": rows, "cols": cols, "true_rank": rank, "condition": 1e5}
    problems = [simulated(**sizes, oversampling=oversampling, seed=seed) for seed in SEEDS]
    assert recovers_most("r3mc", problems, max_iter=4000)  # short columns converge slowly


def test_each_rank_begins_warm_and_below_the_last_error_with_the_budget_that_is_left():
    stages, yields = [], []

    def watched(problem):
        at_start = problem.matrix.squared_error(*problem.start)
        assert problem.is_warm and at_start < min(yields, default=problem.matrix.energy)
        stages.append((problem.rank, problem.budget))
        for estimate in alternate(problem):
            yields.append(problem.matrix.squared_error(*estimate))
            yield estimate

    fit = grown(simulated(), registered(watched), 3, dtype="float64", max_iter=200, trace=True)
    ranks = list(fit.history["rank"])
    assert stages == [(rank, 200 - ranks.index(rank)) for rank in (1, 2, 3)]


@pytest.mark.parametrize("solver", ["scaled-asd", "gauss-newton", "als"])
@pytest.mark.parametrize("tol", [1e-3, 1e-22])
def test_convergence_at_a_lower_rank_does_not_end_the_fit(solver, tol):
    """With nothing missing, each rank is solved at once."""
    x = low_rank(rank=6, missing=0)
    expected = np.linalg.svd(x, compute_uv=False)[:5]
    assert_allclose(grown(x, solver, 5, tol=tol).d, expected, rtol=max(3 * tol**0.5, 1e-6))


def test_at_rank_one_it_changes_nothing():
    x = low_rank()
    assert (grown(x, "r3mc", 1).d == grown(x, "r3mc", 1, options={}).d).all()


@pytest.mark.parametrize("solver", ["scaled-asd", "r3mc", "gauss-newton"])
def test_an_exact_fit_gets_no_more_columns(solver):
    x = simulated(true_rank=2, condition=100)
    fit = grown(x, solver, 6, dtype="float64")
    assert fit.rank == 2 and error(fit, x) < 1e-8


def test_noisy_data_reach_the_full_rank_and_the_level_of_the_noise():
    problems = [simulated(condition=100, noise=1e-3, seed=seed) for seed in SEEDS]
    fits = [grown(x, "r3mc", 3, tol=1e-12) for x in problems]
    assert {fit.rank for fit in fits} == {3}
    assert np.median([error(*pair) for pair in zip(fits, problems, strict=True)]) < 1e-3


@pytest.mark.parametrize("solver", ["als", "softimpute-als", "accelerated-als"])
@pytest.mark.parametrize("lam", [1.0, 4.0, 15.0])
def test_a_penalty_gives_the_same_optimum(solver, lam):
    x = low_rank()
    fit = grown(x, solver, 20, lam, tol=1e-10)
    assert fit.objective == pytest.approx(objective(x, optimum(x, lam), lam), rel=1e-4)


@pytest.mark.parametrize(("first", "expected"), [(2, [2, 3]), (3, [3]), (5, [3])])
def test_a_warm_start_keeps_its_columns(first, expected):
    x, ranks = simulated(true_rank=5, condition=100), []

    def watched(problem):
        ranks.append(problem.rank)
        yield from alternate(problem)

    start = grown(x, "r3mc", first)
    grown(x, registered(watched), 3, warm_start=start, dtype="float64", max_iter=30)
    assert ranks == expected


def ignores_the_start(problem):
    u, _, _ = problem.spectral_start
    yield from alternate(problem, u)


def ignores_the_rank(problem):
    yield from alternate(problem, problem.rng.standard_normal((problem.shape[0], 3)))


def ends_early_below_the_full_rank(problem):
    yield from itertools.islice(alternate(problem), 1 if problem.rank < 3 else None)


def runs_its_budget(problem):
    yield from itertools.islice(alternate(problem), problem.budget)


def yields_nothing_at_rank_one(problem):
    if problem.rank > 1:
        yield from alternate(problem)


def yields_its_start_first(problem):
    yield problem.start
    yield from alternate(problem)


def yields_zero_at_rank_one(problem):
    while problem.rank == 1:
        yield tuple(0 * side for side in problem.start)
    yield from alternate(problem)


def yields_fewer_columns_below_the_full_rank(problem):
    kept = problem.rank - 1 if problem.rank < 3 else 3
    for a, b in alternate(problem):
        yield a[:, :kept], b[:, :kept]


def spoils_its_arrays(problem):
    for a, b in itertools.islice(alternate(problem), 3 if problem.rank < 3 else None):
        pair = np.asfortranarray(a.copy()), b.copy()
        yield pair
        pair[0][:] = np.nan


@pytest.mark.parametrize(
    "plugin",
    [
        ignores_the_start,
        ignores_the_rank,
        ends_early_below_the_full_rank,
        runs_its_budget,
        yields_nothing_at_rank_one,
        yields_its_start_first,
        yields_zero_at_rank_one,
        yields_fewer_columns_below_the_full_rank,
        spoils_its_arrays,
    ],
)
def test_an_unusual_plugin_still_recovers(plugin):
    problems = [simulated(condition=2, oversampling=10, seed=seed) for seed in SEEDS]
    assert recovers_most(registered(plugin), problems, dtype="float64")


@pytest.mark.parametrize(
    ("spoil", "kind", "message"),
    [
        (lambda a, b: a @ b.T, SolverError, "yielded ndarray"),
        (lambda a, b: (a[:5], b), SolverError, "shapes"),
        (lambda a, b: (a.astype(int), b), SolverError, "must be real"),
        (lambda a, b: (a * np.nan, b), NonFiniteError, "NaN"),
    ],
)
def test_a_bad_yield_is_reported_as_without_growth(spoil, kind, message):
    def faulty(problem):
        yield problem.start
        yield spoil(*problem.start)

    with pytest.raises(kind, match=message):
        grown(low_rank(), registered(faulty), 3)


def test_a_plugin_that_never_yields_is_reported():
    def silent(problem):
        yield from ()

    with pytest.raises(SolverError, match="without yielding"):
        grown(low_rank(), registered(silent), 3)


@pytest.mark.parametrize("solver", ["softimpute", "als", "accelerated-als"])
def test_a_growing_fit_does_not_converge_short_of_the_optimums_rank(solver):
    x = low_rank(60, 45, 3, 0.1, 0.3)
    best, fit = optimum(x, 1), grown(x, solver, 45, lam=1, tol=1e-4)
    assert fit.converged and fit.objective < 1.003 * objective(x, best, 1)
    assert fit.rank >= np.linalg.matrix_rank(best, 0.05)


def test_the_time_that_is_reported_for_a_stalled_iteration_counts():
    reports = []

    def timed(problem):
        for factors in alternate(problem):
            reports.append(problem.report_seconds(1))
            yield factors

    fit = grown(simulated(), registered(timed), 3, tol=0, max_iter=40, dtype="float64")
    assert len(reports) > 40 and list(fit.history["seconds"])[-1] == len(reports)


def test_grow_takes_only_true_or_false():
    with pytest.raises(mcbench.InputError, match="True or False"):
        grown(simulated(), "als", 3, options={"grow": "false"})


def test_the_default_recovers_most_matrices_from_barely_enough_entries():
    """Nine in ten are recovered, so fewer than 15 of 20 would happen once in a hundred times."""
    recovered = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        u, v = (np.linalg.qr(rng.standard_normal((200, 5)))[0] for _ in range(2))
        seen = np.zeros((200, 200), bool)
        while min(seen.sum(axis=0).min(), seen.sum(axis=1).min()) < 5:
            seen = rng.permutation(seen.size).reshape(seen.shape) < 1.5 * 5 * (400 - 5)
        whole = u @ v.T
        fit = mcbench.complete(np.where(seen, whole, np.nan), 0, 5, tol=0, max_iter=1000)
        recovered += np.linalg.norm(fit.u * fit.d @ fit.v.T - whole) < 1e-4
    assert recovered >= 15
