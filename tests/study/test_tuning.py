"""A grid is tuned for the race, on training entries alone."""

from pathlib import Path

import numpy as np
import pytest

import mcbench

SKEWED = {"solves": "prediction", "dataset": "skewed", "holdout": 0.2}


@pytest.fixture(autouse=True)
def level(forget_plugins):
    """Exponential values, whose mean is their quantile 0.63, and a solver of one quantile."""

    @mcbench.dataset("skewed", simulated=True)
    def skewed():
        table = np.random.default_rng(0).exponential(size=(200, 100))
        return mcbench.plugin.with_truth(table, np.ones(table.shape))

    @mcbench.solver("level", solves="prediction")
    def solver(problem, *, q: float = 0.5):
        yield np.full(len(problem.cells[0]), np.quantile(problem.train.triplets()[2], q))


@pytest.mark.parametrize(
    ("stop", "choice", "label"),
    [
        ({}, "q=0.63", "RMSE"),
        ({"test_mae": 0.1}, "q=0.5", "MAE"),
        ({"over": 0.8}, "q=0.95", "over"),
    ],
)
def test_a_grid_is_tuned_for_the_metric_of_the_race(studies, stop, choice, label):
    mcbench.metric("over", higher_is_better=True)(lambda it: np.mean(it.test_errors >= 0))
    solver = {"name": "level", "q": [0.2, 0.5, 0.63, 0.95]}
    results = studies.run(problems=SKEWED, stop=stop, solvers=solver)
    assert results.runs.choice[0] == choice and f"chosen by their {label} on" in studies.output
    assert set(results.trials.tuned_for) == set(stop or ["test_rmse"])


def test_a_metric_of_the_truth_tunes_nothing(studies):
    @mcbench.metric("peek")
    def peek(it):
        return None if it.truth is None else float(it.predictions[0])

    solver = {"name": "level", "q": [0.2, 0.63, 0.95]}
    results = studies.run(problems=SKEWED, stop={"peek": 0.3}, solvers=solver)
    assert results.runs.choice[0] == "q=0.63"
    assert "tuned for the RMSE, and not for peek" in studies.output


@pytest.mark.parametrize(
    ("grid", "edge"),
    [([0.2, 0.63, 0.9], ""), ([0.1, 0.3], "highest q"), ([0.9, 0.7], "lowest q"), ([0, 1], "")],
)
def test_a_winner_on_an_edge_of_its_grid_is_named(studies, grid, edge):
    results = studies.run(problems=SKEWED, solvers={"name": "level", "q": grid})
    assert list(results.trials.edges[results.trials.is_chosen]) == [edge]
    assert [f"level ({edge})" in note for note in results.manifest["notes"]] == [True] * bool(edge)


@pytest.mark.parametrize("name", ["cpu", "machine", "crowded", "shared_machine", "iterations"])
def test_a_metric_cannot_take_the_name_of_any_column(studies, name):
    Path("clash.py").write_text(f"import mcbench\nmcbench.metric('{name}')(lambda it: 1)")
    studies.attempt(plugins="clash.py", problems=SKEWED, solvers="baseline")
    assert studies.status == 2 and f"{name!r} is taken" in studies.output and not studies.performed


@pytest.mark.parametrize("name", ["edges", "tuned_for", "validation_score"])
def test_a_metric_may_have_the_name_of_a_column_of_the_trials(studies, name):
    mcbench.metric(name)(lambda it: 3.0)
    results = studies.run(problems=SKEWED, metrics=name, solvers={"name": "level", "q": [0.1, 0.3]})
    assert results.runs[name][0] == 3
