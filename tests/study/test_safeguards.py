"""Rules on which a study's numbers rest, and whose breach no table would show."""

from dataclasses import replace

import numpy as np
import pytest

import mcbench
from mcbench.study.run import worker

GAUSSIAN = {"name": "gaussian", "rows": 40, "cols": 30, "true_rank": 2, "missing": 0.4}
RACE = {"dataset": GAUSSIAN | {"noise": 0.1}, "lam": 3, "rank": 6}
ZEROS = {"solves": "prediction", "dataset": "zeros", "holdout": 0.2}


@pytest.fixture
def calls():
    """Register `peer`, whose RMSE on `zeros` is `error` over its budget, and list its problems."""
    seen = []
    mcbench.dataset("zeros")(lambda: np.zeros((20, 20)) + 1e-12 * np.arange(20))

    @mcbench.solver("peer", solves="prediction", budgeted=True)
    def peer(problem, *, error: float = 1):
        seen.append(problem)
        problem.report_seconds(1)
        yield np.full(len(problem.cells[0]), error / problem.budget)

    return seen


def peer(**settings):
    return {"name": "peer", "budgets": [1]} | settings


def test_each_instance_holds_out_other_cells(studies, calls):
    studies.run(problems=ZEROS, solvers=peer(), instances=3)
    assert len({np.array(problem.cells).tobytes() for problem in calls}) == 3


def test_each_instance_is_measured_against_its_own_best(studies, calls):
    @mcbench.dataset("level", simulated=True)
    def level(*, seed: int = 0):
        return np.full((20, 20), 10.0 if seed else 2.0) + 1e-12 * np.arange(20)

    results = studies.run(problems=ZEROS | {"dataset": "level"}, solvers=peer(), instances=2)
    assert list(results.runs.final_test_rmse) == pytest.approx([1, 9])
    assert list(results.summary().success) == [1, 1]


def test_a_trial_goes_on_past_the_studys_target(studies, calls):
    solver = peer(error=[1, 2], budgets=[1, 10])
    results = studies.run(problems=ZEROS, solvers=solver, stop={"test_rmse": 1.5})
    assert list(results.trials.validation_rmse) == pytest.approx([0.1, 0.2])


def test_the_solvers_take_turns_to_run_first(studies, calls):
    solvers = [peer(label=label) for label in "abc"]
    studies.run(problems=ZEROS, solvers=solvers, instances=2, repeats=2)
    assert "".join(task.variant.label for task in studies.performed) == "abcbcabcacab"


def test_a_problem_is_trusted_only_as_far_as_its_worst_instance(studies, monkeypatch):
    solve = worker.solve_reference

    def loosened(task, *arguments):
        found, solution = solve(task, *arguments)
        gap = [1e-5, 1e-2, 1e-4][task.instance.number] * (found.at_zero - found.objective)
        return replace(found, lower_bound=found.objective - gap), solution

    monkeypatch.setattr(worker, "solve_reference", loosened)
    results = studies.run(problems=RACE, solvers="als", instances=3)
    assert results.record.problems[0].trusted_to == pytest.approx(1e-2, rel=1e-3)


@pytest.mark.parametrize(
    ("change", "trials", "runs"),
    [
        ({}, 0, 0),
        ({"problems": ZEROS | {"validation": 0.3}}, 2, 0),
        ({"solvers": peer(error=[1, 2], budgets=[1, 2])}, 2, 1),
    ],
    ids=["nothing", "validation", "budgets"],
)
def test_a_changed_setting_runs_again_what_it_affects(studies, calls, change, trials, runs):
    config = {"problems": ZEROS, "solvers": peer(error=[1, 2])}
    studies.run(**config)
    studies.run(**config | change)
    assert [task.is_trial for task in studies.performed] == [True] * trials + [False] * runs


def test_another_way_of_timing_runs_again(studies):
    for timing in ("iterations", "calls"):
        studies.run(
            problems=RACE, solvers="als", reference="none", stop={"iterations": 2}, timing=timing
        )
        assert len(studies.performed) == 1


def test_another_setting_of_the_allocator_runs_again(studies, calls, monkeypatch):
    for arenas in ("2", "3"):
        monkeypatch.setenv("MALLOC_ARENA_MAX", arenas)
        studies.run(problems=ZEROS, solvers=peer())
        assert len(studies.performed) == 1


def test_new_test_values_run_again_though_the_training_entries_are_the_same(studies, calls):
    is_test, level = np.eye(20, dtype=bool), {}

    @mcbench.dataset("two-parts")
    def two_parts():
        train = np.where(is_test, np.nan, np.arange(20.0))
        return train, np.where(is_test, level["test"], np.nan)

    for value in (3.0, 5.0):
        level["test"] = value
        problem = {"solves": "prediction", "dataset": "two-parts"}
        results = studies.run(problems=problem, solvers=peer())
        assert results.runs.final_test_rmse[0] == pytest.approx(value - 1)
