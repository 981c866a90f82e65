"""Recovery studies: the truth, the error, the `low-rank` data, the start and instances."""

import gc
import math
import types

import numpy as np
import pytest

import mcbench
from mcbench import Factors, InputError, load_dataset
from mcbench.matrix.factors import SVD
from mcbench.matrix.observed import Observed
from mcbench.plugin import with_truth
from mcbench.study.results.summary import median_with_interval
from mcbench.truth import relative_error

SMALL = {"name": "low-rank", "rows": 40, "cols": 30, "true_rank": 2, "oversampling": 5}


def dense(factors):
    a, b = (side.astype(np.longdouble) for side in factors)
    return a @ b.T


def dense_error(estimate, truth):
    return float(np.sqrt(((dense(estimate) - dense(truth)) ** 2).sum() / (dense(truth) ** 2).sum()))


@pytest.mark.parametrize("condition", [1, 1e5])
@pytest.mark.parametrize("exponent", range(14))
def test_the_error_agrees_with_a_dense_computation(condition, exponent):
    rng, size = np.random.default_rng(exponent), 10.0**-exponent
    truth = load_dataset("low-rank", rows=90, cols=70, condition=condition).truth
    mixing = np.linalg.qr(rng.standard_normal((5, 5)))[0] * [1, 10, 100, 0.1, 1]
    a = np.hstack([truth.a @ mixing, size * rng.standard_normal((90, 2))])
    b = np.hstack([truth.b @ np.linalg.inv(mixing).T, rng.standard_normal((70, 2))])
    expected = dense_error(Factors(a, b), truth)
    assert size / 2 < expected < 2 * size
    for estimate in (Factors(a, b), SVD.of(a, b).factors()):  # a study scores the second
        assert relative_error(estimate, truth) == pytest.approx(expected, rel=1e-9, abs=2e-15)


def test_the_error_needs_no_dense_matrix():
    a = np.random.default_rng(0).standard_normal((300_000, 2))
    for scale in (0.5, 1 - 1e-9):
        assert relative_error(Factors(a, scale * a), Factors(a, a)) == pytest.approx(1 - scale)
    assert relative_error(Factors(a[:, :0], a[:, :0]), Factors(a, a)) == 1


def test_low_rank_has_the_asked_spectrum_and_sampling():
    rng = np.random.default_rng(0)
    for seed in range(60):
        m, n = map(int, rng.integers(8, 60, 2))
        rank, condition = int(rng.integers(2, 6)), 10 ** rng.uniform(0, 5)
        freedom, least = rank * (m + n - rank), rank * max(m, n)
        count = [least, least + 3, freedom, m * n, rng.integers(least, m * n)][seed % 5]
        options = {"rows": m, "cols": n, "true_rank": rank, "condition": condition, "seed": seed}
        x = load_dataset("low-rank", oversampling=count / freedom, **options)
        table, whole = x.to_numpy(), x.truth.a @ x.truth.b.T
        seen = ~np.isnan(table)
        assert x.nnz == count and min(seen.sum(0).min(), seen.sum(1).min()) >= rank
        np.testing.assert_allclose(table[seen], whole[seen], atol=1e-12)
        d = np.linalg.svd(whole, compute_uv=False)[:rank]
        np.testing.assert_allclose(d / d[0], condition ** -np.linspace(0, 1, rank), rtol=1e-8)
        assert np.mean(whole**2) == pytest.approx(1)
    x = load_dataset("low-rank", noise=0.1)
    assert np.nanstd(x.to_numpy() - x.truth.a @ x.truth.b.T) == pytest.approx(0.1, rel=0.03)


def test_a_truth_may_be_factors_or_an_array():
    x = load_dataset("gaussian", rows=20, cols=15, true_rank=3, noise=0)
    table, whole = x.to_numpy(), x.truth.a @ x.truth.b.T
    assert np.nanmax(np.abs(table - whole)) < 1e-12
    truth = with_truth(table, whole).truth
    assert truth.a.shape[1] == 3 and dense_error(truth, x.truth) < 1e-14
    for wrong in (whole.T, x.truth[::-1], whole * 0, table, (whole[:, 0], whole[0])):
        with pytest.raises(InputError, match="the truth must be"):
            with_truth(table, wrong)


def test_the_spectral_start_is_the_scaled_truncated_svd():
    x = load_dataset("low-rank", rows=80, cols=60, true_rank=3, oversampling=6)
    u, d, vt = np.linalg.svd(np.nan_to_num(x.to_numpy()) * 80 * 60 / x.nnz)
    found = mcbench.Problem(Observed(x.csr), 0.0, 3, 0, 1, 1).spectral_start
    assert dense_error(found.factors(), Factors(u[:, :3] * d[:3], vt[:3].T)) < 1e-2


def reachable_arrays(start):
    found, pending = {}, [start]
    while pending:
        item = pending.pop()
        is_code = isinstance(item, type | types.ModuleType)
        if id(item) not in found and not is_code:
            found[id(item)] = item
            is_function = isinstance(item, types.FunctionType)
            pending += list(item.__closure__ or ()) if is_function else gc.get_referents(item)
    return [item for item in found.values() if isinstance(item, np.ndarray)]


def test_a_recovery_study_records_true_errors_on_shared_fresh_instances(studies):
    seen = {"a": {}, "b": {}}

    @mcbench.solver("watched", solves="recovery")
    def watched(problem, *, tag: str):
        assert (problem.lam, problem.rank, problem.dtype) == (0, 2, np.float64)
        tables = [a for a in reachable_arrays(problem) if a.ndim > 1 and a.dtype != bool]
        assert not problem.is_warm  # and nothing within reach holds more than the observed cells
        assert all(a.shape == problem.shape for a in tables)
        assert all(np.sum(~np.isnan(a)) == problem.matrix.nnz for a in tables)
        assert dense_error(problem.start, problem.spectral_start.factors()) < 1e-12
        yielded = seen[tag][problem.matrix.energy] = []
        for factors in mcbench.registry.solvers.get("als").function(problem):
            yielded.append(factors)
            yield factors

    results = studies.run(
        instances=3,
        stop={"error": 1e-13},
        problems={"solves": "recovery", "dataset": SMALL},
        solvers=[{"name": "watched", "tag": ["a", "b"]}, "accelerated-als", "svd-als"],
    )
    assert list(results.runs.status) == ["reached"] * 9 + ["skipped"] * 3
    assert list(results.runs.instance) == [0, 1, 2] * 4
    assert len(seen["a"]) == 3 and seen["a"].keys() == seen["b"].keys()
    assert [{task.instance.number for task in batch} for batch in studies.batches] == [
        {0},
        {1},
        {2},
    ]
    truth = load_dataset(**SMALL).truth
    curve = results.curves.query("solver == 'watched (tag=a)' and instance == 0")
    yielded = next(iter(seen["a"].values()))
    expected = [dense_error(yielded[k - 1], truth) for k in curve.iteration]
    np.testing.assert_allclose(curve.error, expected, rtol=1e-9, atol=5e-15)
    assert expected[0] > 1e-2 and expected[-1] < 1.05e-13
    summary = results.summary()
    assert list(summary.target[:4]) == [1e-2, 1e-4, 1e-6, 1e-13] and (summary.success == 1).all()


def test_a_worker_without_the_runners_disk_makes_the_same_data(studies):
    studies.run(
        stop={"iterations": 1}, problems={"solves": "recovery", "dataset": SMALL}, solvers="als"
    )
    (task,) = studies.performed
    assert not task.instance.file.exists()
    np.testing.assert_array_equal(task.instance.load().truth.a, load_dataset(**SMALL).truth.a)
    task.instance.check_source()
    task.instance.data.options["seed"] = 1
    with pytest.raises(InputError, match="other data there"):
        task.instance.check_source()


def test_runs_that_never_arrive_count(studies):
    @mcbench.solver("moody", solves="recovery")
    def moody(problem):
        first = float(problem.matrix.to_scipy().data[0])
        mood = moods[firsts.setdefault(first, len(firsts))]
        while mood == "stuck":
            yield problem.start
        for a, b in mcbench.registry.solvers.get("als").function(problem):
            yield Factors(a * (np.nan if mood == "wild" else 1), b)

    moods, firsts = ["fine", "stuck", "wild", "fine", "stuck"], {}
    problem = {"solves": "recovery", "dataset": SMALL, "stop": {"iterations": 300}}
    results = studies.run(instances=5, problems=problem, solvers="moody")
    stuck = "iteration-limit"
    assert list(results.runs.status) == ["reached", stuck, "non-finite", "reached", stuck]
    last = results.summary().iloc[-1]
    assert (last.target, last.success, last.seconds) == (1e-6, 0.4, math.inf) and last.low < 60
    assert "40% of 5" in studies.output and "reached in 2 of 5" in studies.output


def test_the_interval_of_the_median():
    # The ranks are those of the sign test's tables.
    for count, ranks in ((3, (1, 3)), (6, (1, 6)), (10, (2, 9)), (20, (6, 15)), (100, (40, 61))):
        found = median_with_interval(range(count, 0, -1), range(count))
        assert found == ((count + 1) / 2, *ranks)
    repeats = [1, 1, 1, 2, 9, 9, 3, 3, math.inf]
    assert median_with_interval(repeats, np.repeat(range(3), 3)) == (3, 1, 9)


def test_a_users_truth_and_centring_and_instances_of_completion(studies):
    @mcbench.dataset("shifted", simulated=True)
    def shifted(*, seed: int = 3):
        rng = np.random.default_rng(seed)
        whole = 10 + np.outer(rng.standard_normal(30), rng.standard_normal(20))
        return with_truth(np.where(rng.random(whole.shape) < 0.3, np.nan, whole), whole)

    problem = {"dataset": "shifted", "center": "both", "lam": 0.5, "rank": 8}
    results = studies.run(
        instances=2, stop={"suboptimality": 1e-9}, problems=problem, solvers="accelerated-als"
    )
    x, (described,) = shifted(), results.manifest["problems"]
    fit = mcbench.complete(x, 0.5, center="both", tol=1e-12)
    cells, whole = np.indices(x.shape).reshape(2, -1), dense(x.truth).ravel()
    error = np.linalg.norm(fit.predict(*cells) - whole) / np.linalg.norm(whole)
    assert results.runs.final_error[0] == pytest.approx(float(error), rel=1e-2)
    assert described["optima"][0] == pytest.approx(fit.objective) != described["optima"][1]
    assert list(results.runs.status) == ["reached"] * 2 and results.runs.suboptimality.max() <= 1e-6
    raced = studies.run(stop={"error": 0.05}, problems=problem, solvers="softimpute").summary()
    assert list(zip(raced.measure, raced.target, raced.success, strict=True)) == [
        ("error", 0.05, 1)
    ]


RATINGS = {"name": "ratings", "rows": 30, "cols": 20, "count": 150}
COMPLETION = {"dataset": RATINGS, "lam": 1, "rank": 2}
RECOVERY = {"solves": "recovery", "dataset": SMALL}
PREDICTION = {"solves": "prediction", "dataset": RATINGS, "holdout": 0.2}


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (
            {"problems": RECOVERY | {"dataset": SMALL | {"oversampling": [9, 10]}}},
            "dataset): oversampling=9 asks for 1,224 entries of 40 × 30",
        ),
        ({"problems": RECOVERY | {"dataset": SMALL | {"oversampling": 0.5}}}, "between 0.59"),
        ({"problems": RECOVERY | {"dataset": RATINGS}}, "solves): error needs a true matrix"),
        ({"stop": {"error": 1e-3}}, "(stop.error): error needs a true matrix"),
        ({"problems": COMPLETION | {"stop": {"error": 0.1}}}, "[0].stop.error): error needs"),
        ({"stop": {"test_mae": 1}}, "(stop.test_mae): test_mae needs a test set"),
        ({"stop": {"error": -1}}, "(stop.error): it should be a number, at least 0"),
        ({"stop": {"eror": 1}}, "Did you mean 'error'"),
        ({"stop": {"error": 1, "suboptimality": 0.1}}, "(stop.error): it would end no run"),
        ({"metrics": "test_mae"}, "(metrics[0]): test_mae needs a test set"),
        ({"metrics": "error"}, "(metrics[0]): error needs a true matrix"),
        ({"metrics": "mae"}, "(metrics[0]): unknown metric 'mae'"),
        ({"instances": 0}, "(instances)"),
        ({"instances": 2, "problems": COMPLETION | {"dataset": "bfi"}}, "would be the same"),
        ({"solvers": {"name": "als", "lam": 1}}, "(solvers[0].lam): a solver has its own lam only"),
        ({"problems": PREDICTION}, "als needs the key 'lam'"),
        ({"problems": PREDICTION, "solvers": {"name": "als", "lam": -1}}, "(solvers[0].lam[0])"),
        ({"problems": PREDICTION | {"holdout": 0}, "solvers": "baseline"}, "needs a test set"),
        ({"problems": PREDICTION | {"path": True}}, "remove path"),
        ({"problems": COMPLETION | {"validation": 0.2}}, "nothing is tuned"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_an_impossible_setting_is_named_before_any_run(studies, config, message):
    studies.attempt(**{"problems": COMPLETION, "solvers": "als"} | config)
    assert studies.status == 2 and message in studies.output and not studies.performed


@pytest.mark.parametrize("seed", range(3))
def test_the_default_solver_recovers_an_ill_conditioned_matrix(seed):
    x = load_dataset(
        "low-rank", rows=200, cols=200, true_rank=3, condition=100, oversampling=4, seed=seed
    )
    fit = mcbench.complete(x, 0, 3, tol=1e-24, max_iter=5000)
    assert dense_error(Factors(fit.u * fit.d, fit.v), x.truth) < 1e-8
