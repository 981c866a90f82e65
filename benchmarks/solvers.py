"""Every solver in the registry: its speed, and the steady measures of its algorithm."""

from functools import cache

import numpy as np

from .common import INSTALLED, SOLVERS, Task

FIXED_ITERATIONS = 15
BUDGETS = FIXED_ITERATIONS, 150, 1500  # a longer run is made only if the target is still unmet
LEAST_RMSE = 1e-5  # of exact recovery; below this it is rounding noise

Measures = dict[str, dict[str, float]]


@cache
def optimum_by(solver: str) -> float:
    return Task(solver).fit(400).objective


def optimum(task: Task) -> float:
    """Return another solver's optimum where there is one, so that a wrong answer shows too."""
    name = task.solver.name
    if not task.solver.shrinks:
        return 0.0
    other = "softimpute" if name != "softimpute" else "accelerated-als"
    return optimum_by(name if task.solver.refusal("completion", 1) else other)


def measure(name: str) -> dict[str, float]:
    task = Task(name)
    for budget in BUDGETS:
        objectives = task.fit(budget, trace=True).history.objective.to_numpy()
        distances = (objectives - optimum(task)) / (task.at_zero - optimum(task))
        if distances.min() <= task.target:
            break
    rows, cols, values = task.test.triplets()
    errors = task.fit(FIXED_ITERATIONS).predict(rows, cols) - values
    return {
        "iterations": 1 + int(np.argmax(np.append(distances, 0) <= task.target)),
        "suboptimality": max(float(distances[:FIXED_ITERATIONS][-1]), task.floor),
        "test_rmse": max(float(np.sqrt(np.mean(errors**2))), LEAST_RMSE),
    }


class Solvers:
    params, param_names = (SOLVERS,), ("solver",)
    repeat, number, warmup_time, timeout = (3, 10, 1.0), 1, 0, 600

    def setup_cache(self) -> Measures:
        return {name: measure(name) for name in SOLVERS if name in INSTALLED}

    def setup(self, measures: Measures, name: str) -> None:
        self.task = Task(name)
        self.task.fit(4)

    def time_ten_iterations(self, measures: Measures, name: str) -> None:
        self.task.fit(10)

    def time_to_target(self, measures: Measures, name: str) -> None:
        self.task.fit(int(measures[name]["iterations"]))


class Algorithms:
    """These do not depend on the machine's load."""

    params, param_names, timeout = (SOLVERS,), ("solver",), 600
    setup_cache = Solvers.setup_cache  # the same function, so asv runs it once

    def setup(self, measures: Measures, name: str) -> None:
        if name not in measures:
            raise NotImplementedError

    def track_iterations_to_target(self, measures: Measures, name: str) -> float:
        return measures[name]["iterations"]

    def track_final_suboptimality(self, measures: Measures, name: str) -> float:
        return measures[name]["suboptimality"]

    def track_test_rmse(self, measures: Measures, name: str) -> float:
        return measures[name]["test_rmse"]
