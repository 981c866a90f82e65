"""Every solver in the registry: its speed, and the steady measures of its algorithm."""

from functools import cache

import numpy as np

from .common import SOLVERS, Task

TARGET, MOST_ITERATIONS, FIXED_ITERATIONS = 1e-3, 150, 15
FLOOR = 1e-7  # below this, suboptimality is rounding noise, which asv would report as a change

Measures = dict[str, dict[str, float]]


@cache
def optimum_by(solver: str) -> float:
    return Task(solver).fit(400).objective


def measure(name: str) -> dict[str, float]:
    task = Task(name)
    objectives = task.fit(MOST_ITERATIONS, trace=True).history.objective.to_numpy()
    is_convex_completion = not task.solver.refusal("completion", 1)
    # Against another solver's optimum where there is one, so that a wrong answer shows too.
    other = "softimpute" if name != "softimpute" else "accelerated-als"
    optimum = optimum_by(other if is_convex_completion else name)
    distances = (objectives - optimum) / (task.at_zero - optimum)
    rows, cols, values = task.test.triplets()
    errors = task.fit(FIXED_ITERATIONS).predict(rows, cols) - values
    return {
        "iterations": 1 + int(np.argmax(np.append(distances, 0) <= TARGET)),
        "suboptimality": max(float(distances[FIXED_ITERATIONS - 1]), FLOOR),
        "test_rmse": float(np.sqrt(np.mean(errors**2))),
    }


class Solvers:
    params, param_names = (SOLVERS,), ("solver",)
    repeat, number, warmup_time, timeout = (3, 10, 1.0), 1, 0, 600

    def setup_cache(self) -> Measures:
        return {name: measure(name) for name in SOLVERS}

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

    def track_iterations_to_target(self, measures: Measures, name: str) -> float:
        return measures[name]["iterations"]

    def track_final_suboptimality(self, measures: Measures, name: str) -> float:
        return measures[name]["suboptimality"]

    def track_test_rmse(self, measures: Measures, name: str) -> float:
        return measures[name]["test_rmse"]
