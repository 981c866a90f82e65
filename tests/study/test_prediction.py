"""Prediction studies: tuning, solvers that yield predictions, and users' metrics."""

import json
from pathlib import Path

import numpy as np
import pytest

import mcbench
from mcbench import Incomplete, InputError, load_dataset

DATA = {"name": "gaussian", "rows": 60, "cols": 40, "true_rank": 2, "missing": 0.4, "noise": 1}
PROBLEM = {"solves": "prediction", "dataset": DATA, "holdout": 0.2}


def split():
    train, test = load_dataset(**DATA).split(0.2)
    return train, *test.triplets()


def rmse(errors):
    return np.sqrt(np.mean(errors**2))


def test_the_winner_is_chosen_on_validation_and_scored_on_the_test_set(studies):
    grid = {"name": "accelerated-als", "lam": [0.3, 7, 1000], "center": ["none", "both"]}
    problem = PROBLEM | {"rank": 30, "validation": 0.25}
    solvers = [grid, {"name": "hardimpute", "rank": 2}, "svd-als"]
    results = studies.run(instances=2, metrics="test_mae", problems=problem, solvers=solvers)
    runs, trials = results.runs, results.trials
    assert list(runs.status) == ["converged"] * 4 + ["skipped"] * 2 and len(trials) == 12
    for instance, own in trials.groupby("instance"):
        best = own.loc[own.validation_rmse.idxmin()]
        assert list(own.choice[own.is_chosen]) == [best.choice] == [runs.choice[instance]]
        assert runs.tuning_seconds[instance] == pytest.approx(own.seconds.sum())
    assert runs.choice[0] == "lam=7, center=none" and json.loads(runs.options[0])["lam"] == 7
    train, rows, cols, values = split()
    for run, (lam, rank) in ((0, (7, 30)), (2, (0, 2))):
        errors = mcbench.complete(train, lam, rank, tol=1e-12).predict(rows, cols) - values
        assert runs.final_test_rmse[run] == pytest.approx(rmse(errors), rel=2e-3)
        assert runs.final_test_mae[run] == pytest.approx(np.abs(errors).mean(), rel=2e-3)
    assert runs.final_test_rmse[0] != runs.final_test_rmse[1]
    page = Path("out/report.html").read_text("utf-8")
    assert all(text in page for text in ("The cost of tuning", "lam=7, center=none", "test MAE"))


def test_a_trial_sees_no_test_entry_and_failed_trials_lose_no_run(studies):
    calls = []

    @mcbench.solver("constant", solves="prediction")
    def constant(problem, *, level: float):
        known, asked = problem.train.triplets()[:2], problem.cells
        calls.append([set(zip(*cells, strict=True)) for cells in (known, asked)])
        yield np.full(len(asked[0]), 1 / level)

    entries = [{"name": "constant", "level": [0, 0.1, 100]}]
    entries += [{"name": "constant", "level": [0, -0.0], "label": "broken"}]
    results = studies.run(problems=PROBLEM, solvers=entries)
    train, rows, cols, values = split()
    *trials, _, (known, asked) = calls  # the last fit has a warm-up
    assert asked == set(zip(rows, cols, strict=True)) and len(known) == train.nnz
    assert all(kept | held == known and not kept & held for kept, held in trials)
    assert len(trials[0][1]) == pytest.approx(0.1 * train.nnz, rel=0.3)
    assert list(results.runs.status) == ["finished", "error"] and studies.status == 1
    assert results.runs.final_test_rmse[0] == pytest.approx(rmse(values - 0.01))
    assert "no point of its grid gave a result: ZeroDivisionError" in results.runs.reason[1]
    assert "Failed trials of constant: 1, such as level=0" in studies.output


def test_predictions_may_be_a_vector_a_table_or_factors(studies):
    @mcbench.solver("means", solves="prediction")
    def means(problem, *, form: str):
        table = problem.train.to_numpy()
        np.testing.assert_array_equal(table, split()[0].to_numpy() * 1e6)  # raw
        a, b = np.ones((len(table), 1)), np.nanmean(table, axis=0)[:, None]
        for _ in range(40):  # the same each time, which ends no such solver
            yield {
                "vector": b[problem.cells[1], 0],
                "table": a @ b.T,
                "factors": mcbench.Factors(a, b),
                "short": b[:, 0],
                "text": "done",
                "gaps": table,
            }[form]

    mcbench.dataset("large")(lambda: load_dataset(**DATA).to_numpy() * 1e6)
    forms = "vector", "table", "factors", "short", "text", "gaps"
    problem = PROBLEM | {"dataset": "large", "center": "both"}
    solvers = [{"name": "means", "form": form} for form in forms]
    runs = studies.run(problems=problem, solvers=solvers).runs
    train, _, cols, values = split()
    expected = 1e6 * rmse(np.nanmean(train.to_numpy(), axis=0)[cols] - values)
    assert list(runs.status) == ["finished"] * 3 + ["invalid"] * 2 + ["non-finite"]
    np.testing.assert_allclose(runs.final_test_rmse[:3], expected)
    assert list(runs.iterations[:3]) == [40] * 3 and "a filled table of shape" in runs.reason[3]
    with pytest.raises(InputError, match="only in a study"):
        mcbench.complete(np.ones((3, 3)), solver="means", options={"form": "table"})


def test_the_baseline_is_a_ridge_regression_and_predicts_unseen_labels(studies):
    rng = np.random.default_rng(0)
    rows, cols = np.divmod(rng.choice(30 * 20, 300, replace=False), 20)
    values = 3 + rng.standard_normal(30)[rows] + rng.standard_normal(20)[cols]
    is_test = (rng.random(300) < 0.2) | (rows == 7) | (cols == 4)
    parts = [(rows[k], cols[k], values[k]) for k in (~is_test, is_test)]
    mcbench.dataset("cold")(lambda: tuple(Incomplete.from_triplets(*part) for part in parts))
    design = np.hstack([np.eye(30)[rows], np.eye(20)[cols]])
    known, mean = design[~is_test], values[~is_test].mean()
    offsets = np.linalg.solve(known.T @ known + 2 * np.eye(50), known.T @ (values[~is_test] - mean))
    expected = rmse((mean + design @ offsets - values)[is_test])
    problem = {"solves": "prediction", "dataset": "cold"}
    results = studies.run(problems=problem, solvers={"name": "baseline", "shrink": 2})
    assert results.runs.final_test_rmse[0] == pytest.approx(expected, rel=1e-3)
    assert list(results.summary().target) == [0.05, 0.01] and results.summary().success.all()


def test_a_scikit_learn_imputer_enters(studies):
    imputer = pytest.importorskip("sklearn.impute").KNNImputer

    @mcbench.solver("neighbours", solves="prediction")
    def neighbours(problem, *, count: int):
        yield imputer(n_neighbors=count).fit_transform(problem.train.to_numpy())

    runs = studies.run(problems=PROBLEM, solvers={"name": "neighbours", "count": [1, 8]}).runs
    train, rows, cols, values = split()
    filled = imputer(n_neighbors=8).fit_transform(train.to_numpy())
    assert runs.final_test_rmse[0] == pytest.approx(rmse(filled[rows, cols] - values))


METRICS = '''
import numpy as np
import mcbench

@mcbench.metric("near", label="share within 1", higher_is_better=True)
def near(it):
    """The share of close predictions."""
    return np.mean(np.abs(it.predictions - it.test_values) <= 1)

@mcbench.metric("raises")
def raises(it):
    it.test_values[:] = 0

@mcbench.metric("undefined")
def undefined(it):
    return np.float32("nan")

@mcbench.metric("forgetful")
def forgetful(it):
    np.mean(it.test_errors)
'''


def test_a_users_metric_gets_a_column_a_curve_and_a_table(studies):
    Path("own_metrics.py").write_text(METRICS)
    config = {"plugins": "own_metrics.py", "solvers": "accelerated-als"}
    config["problems"] = {"dataset": DATA, "holdout": 0.2, "lam": 7, "rank": 20}
    results = studies.run(**config)
    train, rows, cols, values = split()
    errors = mcbench.complete(train, 7, tol=1e-12).predict(rows, cols) - values
    expected = np.mean(np.abs(errors) <= 1)
    assert results.runs.final_near[0] == pytest.approx(expected, abs=0.005)
    assert results.runs.final_test_rmse[0] == pytest.approx(rmse(errors), rel=1e-3)
    assert results.curves.near.notna().all() and results.curves.raises.isna().all()
    assert list(results.runs.status) == ["reached"] and "share within 1" in studies.output
    for complaint in (
        "metrics: raises raised ValueError: assignment destination is read-only (own_metrics.py",
        "metrics: undefined returned nan",
        "metrics: forgetful returned None",
    ):
        assert complaint in studies.output
    level = float(results.curves.near.max())
    raced = studies.run(**config, stop={"near": level})
    assert raced.curves.near.iloc[-1] == level > raced.curves.near.iloc[:-1].max()
    assert raced.summary().seconds[0] == raced.curves.seconds.iloc[-1]
    output = studies.cli("check", "own_metrics.py")[1]
    assert "passed   near gives a number" in output and "FAILED   undefined gives" in output
    mcbench.registry.metrics._plugins.clear()  # a report needs no plugin
    assert studies.cli("report", "out", "--export", "md")[0] == 0
    assert "share within 1" in Path("out/export/table.md").read_text("utf-8")
    assert "Share within 1 against time" in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["seconds", "test_rmse", "final_x", "status"])
def test_a_metric_cannot_take_a_columns_name(studies, name):
    Path("clash.py").write_text(f"import mcbench\nmcbench.metric('{name}')(lambda it: 1)")
    studies.attempt(plugins="clash.py", problems=PROBLEM, solvers="baseline")
    assert studies.status == 2 and f"{name!r} is taken" in studies.output


def test_a_solvers_own_option_called_rank_stays_its_own(studies):
    @mcbench.solver("ranked")
    def ranked(problem, *, rank: str):
        assert (rank, problem.rank) == ("high", 2)
        yield problem.start

    problems = [PROBLEM | {"lam": 1, "rank": 2}, {"dataset": DATA, "lam": 1, "rank": 2}]
    runs = studies.run(problems=problems, solvers={"name": "ranked", "rank": "high"}).runs
    assert list(runs.status) == ["finished"] * 2
