"""Repeats the tests of Kümmerle and Mayrink Verdun (ICML 2021) on 1000 × 1000 matrices of rank 5.

A solver's threshold is the least oversampling at which its median error is below 1e-6. It is sought
in steps of 0.1, from the published one if there is one. With --counts, the script prints instead
how many of ten instances are recovered to 1e-8. A name that ends in +grow is the growing form.

    python experiments/recovery_thresholds.py [SOLVER ...]
    python experiments/recovery_thresholds.py --counts [--condition C] [--oversampling O] [...]
"""

import argparse
import statistics
import time
import warnings
from functools import cache
from typing import NamedTuple

import numpy as np

import mcbench

SIZE, RANK = 1000, 5
THRESHOLD_INSTANCES, THRESHOLD_ERROR = 5, 1e-6
COUNT_INSTANCES, COUNT_ERROR = 10, 1e-8
GROWING = [
    "hardimpute+grow",
    "scaled-asd+grow",
    "scaled-gd+grow",
    "lmafit+grow",
    "riemannian-cg+grow",
    "r3mc+grow",
    "gauss-newton+grow",
    "matrix-irls+grow",
]
THRESHOLDS = [  # solver, condition and the published threshold, if it is at hand
    ("scaled-asd", 10, 2.6),
    ("scaled-gd", 10, 2.9),
    ("lmafit", 10, 2.7),
    ("riemannian-cg", 10, 2.7),
    ("r3mc", 10, None),
    ("matrix-irls", 10, 1.5),
    ("matrix-irls", 1e5, 1.9),
    *((name, 1e5, None) for name in GROWING),
]
FIRST_GUESS = 2.5
LEAST_TENTHS, MOST_TENTHS = 11, 60  # of the oversampling; the search ends there
# The paper's limits, but for hardimpute, whose steps are as short as the share of observed cells.
ITERATIONS = {"matrix-irls": 400, "gauss-newton": 100, "hardimpute": 10_000}
FIRST_ORDER_ITERATIONS = 4000


class Result(NamedTuple):
    error: float
    iterations: int
    seconds: float  # of the processor


@cache
def result(name: str, condition: float, oversampling: float, instance: int) -> Result:
    sizes = {"rows": SIZE, "cols": SIZE, "true_rank": RANK}
    x = mcbench.load_dataset(
        "low-rank", **sizes, condition=condition, oversampling=oversampling, seed=instance
    )
    solver = name.removesuffix("+grow")
    began = time.process_time()
    fit = mcbench.complete(
        x,
        0,
        RANK,
        solver,
        tol=1e-22,
        max_iter=ITERATIONS.get(solver, FIRST_ORDER_ITERATIONS),
        dtype="float64",
        threads=1,
        options={"grow": name != solver},
    )
    seconds = time.process_time() - began
    truth = np.einsum("ik,jk", *x.truth)
    miss = np.einsum("ik,jk", fit.u * fit.d, fit.v) - truth
    return Result(float(np.linalg.norm(miss) / np.linalg.norm(truth)), len(fit.history), seconds)


def mostly_recovers(name: str, condition: float, oversampling: float) -> bool:
    """Run only as many instances as decide the median."""
    errors: list[float] = []
    wins, half = 0, THRESHOLD_INSTANCES // 2
    while wins <= half and len(errors) - wins <= half:
        errors.append(result(name, condition, oversampling, len(errors)).error)
        wins += errors[-1] < THRESHOLD_ERROR
    print(f"  {oversampling:.1f}:", *(f"{e:.0e}" for e in errors), flush=True)
    return wins > half


def threshold(name: str, condition: float, guess: float) -> float | None:
    """Return the threshold, or None if it lies outside the search."""
    first = round(10 * guess)
    recovers = mostly_recovers(name, condition, first / 10)
    step, end = (-1, LEAST_TENTHS) if recovers else (1, MOST_TENTHS)
    for tenths in range(first + step, end + step, step):
        if mostly_recovers(name, condition, tenths / 10) != recovers:
            return max(tenths, tenths - step) / 10
    return None


def print_thresholds(names: list[str]) -> None:
    for name, condition, published in THRESHOLDS:
        if names and name not in names:
            continue
        print(f"{name} at condition {condition:g}")
        found = threshold(name, condition, published or FIRST_GUESS)
        print(f"  threshold {found}, published {published}")
        if condition == 10:
            for setting in ((10, 2), (1e5, 4)):
                median = statistics.median(result(name, *setting, k).error for k in range(3))
                print(f"  condition and oversampling {setting}: median error {median:.2g}")


def print_counts(names: list[str], condition: float, oversampling: float) -> None:
    """The medians are over the recovered instances, each run until its change is below 1e-22."""
    print(f"Condition {condition:g}, oversampling {oversampling:g}\n")
    print(f"| Solver | Recovered of {COUNT_INSTANCES} | Median iterations | Median CPU seconds |")
    print("|---|---|---|---|")
    for name in names or GROWING:
        results = [result(name, condition, oversampling, k) for k in range(COUNT_INSTANCES)]
        recovered = [found for found in results if found.error < COUNT_ERROR]
        medians = " | "
        if recovered:
            _, iterations, seconds = np.median(recovered, axis=0)
            medians = f"{iterations:.0f} | {seconds:.2f}"
        print(f"| `{name}` | {len(recovered)} | {medians} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="*")
    parser.add_argument("--counts", action="store_true")
    parser.add_argument("--condition", type=float, default=1e5)
    parser.add_argument("--oversampling", type=float, default=4.0)
    given = parser.parse_args()
    warnings.simplefilter("ignore", mcbench.FitWarning)
    if given.counts:
        print_counts(given.solvers, given.condition, given.oversampling)
    else:
        print_thresholds(given.solvers)
