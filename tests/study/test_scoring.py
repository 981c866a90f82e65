"""A solver is scored on its own answer, and stops by the rule of `complete`."""

import time
from pathlib import Path

import numpy as np
import pytest

import mcbench
from mcbench import Factors
from mcbench.plugin import with_truth
from mcbench.study import prepared
from mcbench.study.run import measure

GAUSSIAN = {"name": "gaussian", "rows": 60, "cols": 40, "true_rank": 3, "missing": 0.5}
PREDICTION = {"solves": "prediction", "dataset": GAUSSIAN, "holdout": 0.2}
A, B = np.random.default_rng(0).normal(size=(2, 30, 2))


def spiked():
    """Return a table of rank 2 with gaps and outliers, and its true values in the gaps."""
    rng, whole = np.random.default_rng(1), A @ B.T
    is_seen = rng.random(whole.shape) < 0.5
    x = np.where(is_seen, whole + 20 * (rng.random(whole.shape) < 0.05), np.nan)
    return with_truth(x, (A, B)), np.where(is_seen, np.nan, whole)


def register_oracle(**traits):
    mcbench.dataset("spiked", simulated=True)(spiked)
    mcbench.solver("oracle", **traits)(lambda problem: iter([Factors(A, B)]))


@pytest.mark.parametrize("solves", ["recovery", "prediction"])
@pytest.mark.parametrize(("lam", "timing"), [(0, "iterations"), (2, "iterations"), (2, "calls")])
def test_the_truth_has_no_error(studies, solves, lam, timing):
    register_oracle()
    problem = {"solves": solves, "dataset": "spiked", "lam": lam, "rank": 2}
    results = studies.run(problems=problem, solvers="oracle", timing=timing, stop={"iterations": 2})
    assert results.runs.final_error[0] < 1e-12 and results.curves.error.max() < 1e-12


@pytest.mark.parametrize(
    ("final_svd", "solves", "lam", "is_changed"),
    [
        (None, "completion", 2, True),
        (None, "completion", 0, False),
        (False, "completion", 2, False),
        (True, "recovery", 0, True),
    ],
)
def test_the_final_step_is_for_the_nuclear_norm_and_those_that_ask(
    studies, final_svd, solves, lam, is_changed
):
    register_oracle(final_svd=final_svd)
    problem = {"solves": solves, "dataset": "spiked", "lam": lam, "rank": 2}
    run = studies.run(problems=problem, solvers="oracle", reference="none").runs.iloc[0]
    assert (run.final_error > 0.1) if is_changed else (run.final_error < 1e-12)
    fit = mcbench.complete(spiked()[0], lam, 2, "oracle", tol=0) if not lam else None
    assert fit is None or np.allclose(fit.u * fit.d @ fit.v.T, A @ B.T) != is_changed


@pytest.mark.parametrize("solves", ["prediction", "completion", "recovery"])
@pytest.mark.parametrize("seed", [0, 3])
def test_a_solvers_generator_does_not_draw_the_truth(studies, solves, seed):
    @mcbench.solver("guess", final_svd=False)
    def guess(problem):
        yield Factors(*(problem.rng.standard_normal((n, 3)) for n in problem.shape))

    problem = PREDICTION | {"solves": solves, "dataset": GAUSSIAN | {"seed": seed}}
    config = {"seed": seed, "instances": 2, "repeats": 4, "reference": "none"}
    runs = studies.run(problems=problem | {"lam": 0, "rank": 3}, solvers="guess", **config).runs
    assert runs.final_error.min() > 1 and runs.final_error.nunique() == 8


def test_a_dataset_that_draws_as_a_solver_does_keeps_its_truth_too(studies):
    def factors(rng):
        return Factors(*rng.standard_normal((2, 30, 2)))

    @mcbench.dataset("twin", simulated=True)
    def twin(*, seed: int = 0):
        a, b = factors(mcbench.Problem(spiked()[0].to_scipy(), 0, 2, seed, 1, 1).rng)
        return with_truth(a @ b.T, (a, b))

    mcbench.solver("guess")(lambda problem: iter([factors(problem.rng)]))
    runs = studies.run(problems={"solves": "recovery", "dataset": "twin"}, solvers="guess").runs
    assert runs.final_error[0] > 1


@pytest.mark.parametrize("is_tuned", [False, True])
def test_a_plugin_can_split_its_training_entries(studies, is_tuned):
    shares = []

    @mcbench.solver("splitting", solves="prediction")
    def splitting(problem, *, level: float = 0):
        shares.append(problem.train.split(0.25)[1].nnz / problem.train.nnz)
        yield np.full(len(problem.cells[0]), level)

    studies.run(problems=PREDICTION, solvers={"name": "splitting", "level": [0, 1][: 1 + is_tuned]})
    assert min(shares) > 0.2 and max(shares) < 0.3


@pytest.mark.parametrize(("mean", "lam", "solver"), [(1013, 2, "accelerated-als"), (60, 3, "als")])
def test_a_converged_prediction_run_is_what_complete_gives(studies, mean, lam, solver):
    rng = np.random.default_rng(5)
    whole = mean + rng.standard_normal((200, 3)) @ rng.standard_normal((3, 100))
    whole += 0.1 * rng.standard_normal(whole.shape)
    np.save("x.npy", x := np.where(rng.random(whole.shape) < 0.5, np.nan, whole))
    train, test = mcbench.Incomplete.from_table(x).split(0.2)
    rows, cols, values = test.triplets()
    fit = mcbench.complete(train, lam, 10, solver, tol=1e-7, max_iter=5000)
    problem = PREDICTION | {"dataset": {"name": "file", "path": "x.npy"}, "lam": lam, "rank": 10}
    run = studies.run(problems=problem, solvers=solver).runs.iloc[0]
    own = np.sqrt(np.mean((fit.predict(rows, cols) - values) ** 2))
    assert run.status == "converged" and own < 0.2
    assert run.final_test_rmse == pytest.approx(own, rel=0.05)


def test_a_solver_that_only_crawls_has_not_converged(studies):
    @mcbench.solver("crawling", final_svd=False)
    def crawling(problem):
        for k in range(1000):
            yield Factors(np.ones((60, 1)) * (1 + 1e-5 * k), np.ones((40, 1)))

    problem = {"dataset": GAUSSIAN, "lam": 1, "rank": 3, "stop": {"change": 1e-5, "iterations": 50}}
    assert studies.run(problems=problem, solvers="crawling").runs.status[0] == "iteration-limit"


@pytest.mark.parametrize("solver", ["als", "accelerated-als"])
def test_a_lam_that_leaves_nothing_converges_and_is_named(studies, solver):
    results = studies.run(problems=PREDICTION | {"lam": 1e3, "rank": 3}, solvers=solver)
    assert (results.runs.status[0], results.runs.final_rank[0]) == ("converged", 0)
    assert "is at least λ_max" in studies.output


def test_a_plateau_does_not_end_a_recovery_run(studies):
    @mcbench.solver("small-start", solves="recovery")
    def small_start(problem):
        x, (m, n) = problem.matrix, problem.shape
        a, b = (1e-6 * problem.rng.standard_normal((size, problem.rank)) for size in (m, n))
        step = 0.3 / problem.spectral_start.d[0] * m * n / x.nnz
        while True:
            a, b = a + step * x.residual_product(a, b), b + step * x.T.residual_product(b, a)
            yield Factors(a, b)

    @mcbench.solver("late", solves="recovery")
    def late(problem):
        yield from [problem.start] * 1000
        yield from mcbench.registry.solvers.get("als").function(problem)

    data = {"name": "low-rank", "rows": 100, "cols": 100, "true_rank": 2, "condition": 10}
    problem = {"solves": "recovery", "dataset": data | {"oversampling": 10}}
    results = studies.run(
        problems=problem, stop={"iterations": 6000}, solvers=["small-start", "late"]
    )
    assert list(results.runs.status) == ["reached"] * 2


@pytest.mark.parametrize("timing", ["iterations", "calls"])
def test_a_solvers_own_centring_is_on_its_clock(studies, monkeypatch, timing):
    extra, centre = [0.0], prepared.Prepared.standardised_by

    def slowly(data, recipe):
        extra[0] += 7
        return centre(data, recipe)

    monkeypatch.setattr(prepared.Prepared, "standardised_by", slowly)
    monkeypatch.setattr(measure, "solving_time", lambda: time.perf_counter() + extra[0])
    solver = {"name": "als", "lam": 1, "rank": 2, "center": "both"}
    results = studies.run(
        problems=PREDICTION, solvers=solver, timing=timing, stop={"iterations": 3}
    )
    assert results.curves.seconds.min() >= 7


@pytest.mark.parametrize("first", ["a", "b"])
def test_check_starts_a_recovery_solver_as_a_study_does(cli, first):
    steps = ["a = x.ridge(b, 1e-6)", "b = x.T.ridge(a, 1e-6)"]
    Path("own.py").write_text(
        "import mcbench\n@mcbench.solver('own', solves='recovery')\ndef own(problem):\n"
        "    'Alternating least squares.'\n    x, (a, b) = problem.matrix, problem.start\n"
        f"    while True:\n        {'; '.join(steps if first == 'a' else steps[::-1])}\n"
        "        yield mcbench.Factors(a, b)\n"
    )
    status, output = cli("check", "own.py")
    assert status == 0 and "passed   own approaches the optimum" in output
    x = mcbench.load_dataset("low-rank", rows=50, cols=40, true_rank=2, oversampling=6)
    assert mcbench.complete(x, 0, 2, "own", tol=1e-12).objective < 1e-5


@pytest.mark.parametrize(("is_table", "rows"), [(True, 2000), (False, 20)])
def test_a_plugin_is_told_whether_the_data_are_a_table(studies, monkeypatch, is_table, rows):
    """The density says the opposite in each case."""
    table = np.random.default_rng(0).normal(size=(rows, 30))
    table[np.random.default_rng(1).random(table.shape) < 0.85 * is_table] = np.nan
    x = mcbench.Incomplete.from_table(table)
    mcbench.dataset("own")(lambda: x if is_table else x.to_scipy())
    given, impute = [], mcbench.impute
    monkeypatch.setattr(mcbench, "impute", lambda x, *a, **k: given.append(x) or impute(x, *a, **k))
    solver = {"name": "gibbs", "sweeps": [4, 6], "rank": 2}
    studies.run(problems=PREDICTION | {"dataset": "own"}, solvers=solver)
    assert len(given) > 2 and all(one.is_table == is_table for one in given)


@pytest.mark.filterwarnings("ignore:columns with no value")
def test_a_fit_keeps_no_random_start_in_an_empty_line():
    mcbench.solver("idle")(lambda problem: iter([Factors(A, B)]))
    x = A @ B.T
    x[3] = x[:, 5] = np.nan
    fit, expected = mcbench.complete(x, 0, 2, "idle"), np.nan_to_num(x)
    np.testing.assert_allclose(fit.u * fit.d @ fit.v.T, expected, atol=1e-12)


def test_a_growing_solver_may_yield_zero(studies):
    mcbench.solver("idle")(lambda problem: iter([problem.start]))
    problem = {"dataset": GAUSSIAN, "lam": 1, "rank": 3}
    runs = studies.run(problems=problem, solvers={"name": "idle", "grow": True}).runs
    assert runs.status[0] == "finished"
