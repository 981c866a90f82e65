"""When a run counts as having reached a target, and at what time."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mcbench
from mcbench.study.metrics import METRICS, Metric
from mcbench.study.report.tables import problem_tables
from mcbench.study.results.summary import final_spread, time_to

GAUSSIAN = {"name": "gaussian", "rows": 60, "cols": 40, "true_rank": 3, "missing": 0.5}
RACE = {"dataset": GAUSSIAN | {"noise": 0.1}, "lam": 5, "rank": 8}
ZEROS = {"solves": "prediction", "dataset": "zeros", "holdout": 0.2}


@pytest.fixture
def scripted():
    """A solver whose test RMSEs are given, and which takes a second for each. −1 is a crash."""
    mcbench.dataset("zeros")(lambda: np.zeros((10, 10)) + 1e-12 * np.arange(10))

    @mcbench.solver("scripted", solves="prediction")
    def solver(problem, *, errors: tuple[float, ...]):
        for error in errors:
            assert error >= 0
            problem.report_seconds(1)
            yield np.full(len(problem.cells[0]), error)

    return lambda **runs: [{"name": "scripted", "label": k, "errors": v} for k, v in runs.items()]


def test_only_a_run_that_ends_within_a_level_has_reached_it(studies, scripted):
    solvers = scripted(
        best=[3, 2, 1],
        near=[3, 1.03],
        overfits=[0.9, 1, 1.2],
        returns=[1, 1.5, 1.5, 1.005, 1.002],
        crashes=[0.5, 0.5, -1],
        worst=[2, 2],
    )
    summary = studies.run(problems=ZEROS, solvers=solvers).summary()
    times = summary.groupby("solver", sort=False).seconds.agg(list).to_dict()
    never = [math.inf] * 2
    assert times == {
        "best": [3, 3],
        "near": [2, math.inf],
        "overfits": never,
        "returns": [4, 4],
        "crashes": never,
        "worst": never,
    }
    assert list(summary.success) == [math.isfinite(time) for time in summary.seconds]


def test_an_overfitted_run_is_no_success(studies):
    data = GAUSSIAN | {"rows": 200, "cols": 100, "missing": 0.8, "noise": 1}
    solvers = [{"name": "hardimpute", "rank": 6}, {"name": "accelerated-als", "lam": 6, "rank": 20}]
    problem = ZEROS | {"dataset": data, "stop": {"iterations": 500}}
    results = studies.run(problems=problem, solvers=solvers)
    hard, best = results.runs.final_test_rmse
    assert hard > 1.1 * best and list(results.summary().success) == [0, 0, 1, 1]


def curve(name, values, iterations=None):
    iterations = np.array(iterations or range(1, len(values) + 1))
    return {name: np.array(values, float), "iteration": iterations, "seconds": iterations / 100}


def test_a_true_error_that_was_only_touched_is_not_reached_but_an_objective_is():
    values = [1, 1e-3, 5]
    assert time_to(curve("error", values), METRICS["error"], 1e-2) == math.inf
    assert time_to(curve("suboptimality", values), METRICS["suboptimality"], 1e-2) == 0.02
    share = Metric("share", "share", is_higher_better=True)
    assert time_to(curve("share", [0.9, 0.1, np.nan, 0.9, np.nan]), share, 0.8) == 0.04


@pytest.mark.parametrize("name", ["suboptimality", "error", "test_rmse"])
def test_an_exact_zero_says_nothing_of_the_rate(name):
    assert time_to(curve(name, [0.9, 0], [10, 100]), METRICS[name], 0.05) == pytest.approx(0.95)


@pytest.mark.parametrize("lead", [0, 1e-9])
def test_fewer_budgets_make_no_solver_faster(studies, scripted, lead):
    @mcbench.solver("steady", solves="prediction", budgeted=True)
    def steady(problem, *, offset: float = 0):
        problem.report_seconds(problem.budget / 100)
        yield np.full(len(problem.cells[0]), 1 - problem.budget / 200 + offset)

    solvers = [
        {"name": "steady", "label": "two", "budgets": [10, 100], "offset": lead},
        {"name": "steady", "label": "all", "budgets": list(range(1, 101))},
    ]
    summary = studies.run(problems=ZEROS, solvers=solvers).summary()
    assert list(summary.query("target == 0.05").seconds) == pytest.approx([0.95] * 2, abs=0.011)


def register_peer(fixed, each):
    @mcbench.solver("peer", budgeted=True)
    def peer(problem):
        x, a = problem.matrix, problem.start.a
        for _ in range(problem.budget):
            b = x.T.ridge(a, problem.lam)
            a = x.ridge(b, problem.lam)
        problem.report_seconds(fixed + each * problem.budget)
        yield mcbench.Factors(a, b)


@pytest.mark.parametrize(("fixed", "budgets"), [(0.5, [1, 100]), (25, [1, 2, 3, 4, 5, 6, 200])])
def test_a_peer_with_a_fixed_cost_gets_its_next_budget(studies, fixed, budgets):
    register_peer(fixed, 0.001)
    stop, solver = {"seconds": 30, "suboptimality": 1e-8}, {"name": "peer", "budgets": budgets}
    run = studies.run(problems=RACE, stop=stop, solvers=solver).runs.iloc[0]
    assert (run.status, run.seconds) == ("reached", pytest.approx(fixed + budgets[-1] / 1000))


def test_a_call_that_overruns_is_not_scored_and_a_cut_list_is_explained(studies):
    register_peer(8, 0.1)
    solvers = [{"name": "peer", "label": "listed", "budgets": [2, 100]}, "peer"]
    results = studies.run(problems=RACE, stop={"seconds": 10}, solvers=solvers)
    listed, automatic = (run for _, run in results.runs.iterrows())
    assert (listed.status, listed.iterations, listed.reason) == ("time-limit", 2, "")
    assert listed.final_suboptimality > 1e-4
    assert automatic.status == "time-limit" and "list its budgets" in automatic.reason


@pytest.mark.slow
def test_a_later_call_that_does_not_return_is_a_time_limit_and_no_failure(cli):
    Path("own.py").write_text(
        "import time, mcbench\n@mcbench.solver('peer', budgeted=True, final_svd=False)\n"
        "def peer(problem):\n    time.sleep(600 * (problem.budget > 1))\n    yield problem.start\n"
    )
    Path("s.yaml").write_text(
        "plugins: own.py\nreference: none\nstop: {seconds: 1, compile_seconds: 3}\n"
        "problems: {dataset: {name: gaussian, rows: 30, cols: 20}, lam: 1, rank: 2}\n"
        "solvers: [{name: peer, budgets: [1, 9]}, {name: peer, label: next, budgets: 1}]\n"
    )
    assert cli("run", "s.yaml")[0] == 0
    runs = mcbench.load_results("results/s").runs
    assert list(runs.status) == ["time-limit", "iteration-limit"]
    assert list(runs.iterations) == [1, 1] and runs.final_objective.notna().all()


def test_a_time_from_a_first_budget_is_marked_as_a_bound(studies):
    register_peer(1, 0.01)
    solvers = ["als", {"name": "peer", "budgets": [4, 200]}]
    summary = studies.run(problems=RACE, solvers=solvers).summary()
    assert list(summary.is_upper_bound) == [False] * 3 + [True, False, False]
    assert "≤ 1.04 s, ≤ " in studies.output and "with its first budget" in studies.output
    assert "≤ 1.04 s" in studies.cli("compare", "out", "out")[1]
    studies.cli("report", "out", "--export", "tex,md")
    assert r"$\le$ 1.04 s" in Path("out/export/table.tex").read_text()
    assert "≤ 1.04 s" in Path("out/report.html").read_text("utf-8")


def test_times_from_different_cpus_have_no_ratio(studies):
    results = studies.run(problems=RACE, solvers=["als", "softimpute"])
    results = replace(results, runs=results.runs.assign(cpu=["one", "another"]))
    summary = results.summary()
    assert np.isfinite(summary.seconds).all() and summary.ratio.isna().all()
    ((table,),) = problem_tables(results, summary)
    assert not any("×" in cell or "first" in cell for row in table.rows for cell in row)


@pytest.mark.parametrize(("is_higher_better", "median"), [(False, 3), (True, 1)])
def test_a_failed_run_counts_as_the_worst(is_higher_better, median):
    statuses = ["finished", "error", "finished", "crashed", "finished"]
    runs = pd.DataFrame({"status": statuses, "x": [1, np.nan, 2, 2, 3], "instance": range(5)})
    metric = Metric("x", "x", is_higher_better=is_higher_better)
    assert final_spread(runs, metric, "x").median == median


def test_the_reference_goes_on_until_it_vouches_for_the_target(studies):
    results = studies.run(problems=RACE, solvers="accelerated-als", stop={"suboptimality": 1e-9})
    assert results.problems.trusted_to[0] <= 1e-9 and "†" not in studies.output


@pytest.mark.slow
@pytest.mark.parametrize("is_budgeted", [False, True])
def test_a_late_call_does_not_drop_the_rest_of_a_path(cli, is_budgeted):
    Path("own.py").write_text(
        f"import time, mcbench\n@mcbench.solver('own', budgeted={is_budgeted})\ndef own(problem):\n"
        "    for _ in range(problem.budget):\n        time.sleep(0.1 * (problem.lam == 8))\n"
        f"        if not {is_budgeted}:\n            yield problem.start\n    yield problem.start\n"
    )
    Path("s.yaml").write_text(
        "plugins: own.py\nreference: none\ntiming: calls\nstop: {seconds: 1, compile_seconds: 2}\n"
        "problems: {dataset: {name: gaussian, rows: 30, cols: 20}, lam: [8, 5, 3], rank: 2,"
        " path: true}\nsolvers: {name: own, budgets: [1, 200]}\n"
    )
    assert cli("run", "s.yaml")[0] == 0
    runs = mcbench.load_results("results/s").runs
    assert list(runs.status) == ["time-limit", "iteration-limit", "iteration-limit"]
    assert list(runs.iterations) == [1, 200, 200]
    assert ("no warm start" in runs.reason[1]) == is_budgeted


def test_a_result_that_came_too_late_is_not_the_best(studies, scripted):
    solvers = scripted(late=[1.03, 1.02, 0.5], timely=[1])
    summary = studies.run(problems=ZEROS, solvers=solvers, stop={"seconds": 2.5}).summary()
    assert list(summary.seconds) == [1, math.inf, 1, 1]
