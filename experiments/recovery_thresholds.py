"""Repeats the test of Kümmerle and Mayrink Verdun (ICML 2021, Figures 1 and 2). Nothing is timed.

The matrix is 1000 × 1000, of rank 5. A solver's threshold is the least oversampling at which its
median error is below 1e-6; it is sought in steps of 0.1 from the published one.

    python experiments/recovery_thresholds.py [SOLVER ...]
"""

import statistics
import sys
import warnings
from functools import cache

import numpy as np

import mcbench
from mcbench.plugin import entries

SIZE, RANK, INSTANCES, SUCCESS = 1000, 5, 5, 1e-6
PUBLISHED = [  # solver, condition and threshold
    ("scaled-asd", 10, 2.6),
    ("scaled-gd", 10, 2.9),
    ("lmafit", 10, 2.7),
    ("riemannian-cg", 10, 2.7),
    ("matrix-irls", 10, 1.5),
    ("matrix-irls", 1e5, 1.9),
]
LIMITS = {"matrix-irls": {"max_iter": 400, "options": {"inner_steps": 500}}}


@cache
def error(solver: str, condition: float, oversampling: float, instance: int) -> float:
    rng = np.random.default_rng([instance, round(10 * oversampling)])
    u, v = (np.linalg.qr(rng.standard_normal((SIZE, RANK)))[0] for _ in range(2))
    a, count = u * np.geomspace(condition, 1, RANK), oversampling * RANK * (2 * SIZE - RANK)
    for _ in range(1000):
        i, j = np.divmod(rng.choice(SIZE**2, round(count), replace=False), SIZE)
        if min(np.bincount(at, minlength=SIZE).min() for at in (i, j)) >= RANK:
            break
    x = mcbench.Incomplete.from_triplets(i, j, entries(a, v, i, j), shape=(SIZE, SIZE))
    limits = LIMITS.get(solver, {"max_iter": 4000})
    fit = mcbench.complete(x, 0, RANK, solver, tol=1e-22, dtype="float64", threads=1, **limits)
    return float(
        np.linalg.norm(np.einsum("ik,jk", fit.u * fit.d, fit.v) - np.einsum("ik,jk", a, v))
        / np.linalg.norm(a)
    )


def mostly_recovers(solver: str, condition: float, oversampling: float) -> bool:
    """Run only as many instances as decide the median."""
    errors: list[float] = []
    while max(wins := sum(e < SUCCESS for e in errors), len(errors) - wins) <= INSTANCES // 2:
        errors.append(error(solver, condition, oversampling, len(errors)))
    print(f"  {oversampling:.1f}:", *(f"{e:.0e}" for e in errors), flush=True)
    return wins > INSTANCES // 2


def threshold(solver: str, condition: float, published: float) -> float:
    tenths = round(10 * published)
    recovers = mostly_recovers(solver, condition, tenths / 10)
    step = -1 if recovers else 1
    while mostly_recovers(solver, condition, (tenths + step) / 10) == recovers:
        tenths += step
    return max(tenths, tenths + step) / 10


if __name__ == "__main__":
    warnings.simplefilter("ignore", mcbench.FitWarning)
    for solver, condition, published in PUBLISHED:
        if solver in (sys.argv[1:] or [solver]):
            print(f"{solver} at condition {condition:g}")
            print(f"  threshold {threshold(solver, condition, published)}, published {published}")
            if condition == 10:
                for setting in ((10, 2), (1e5, 4)):
                    median = statistics.median(error(solver, *setting, k) for k in range(3))
                    print(f"  condition and oversampling {setting}: median error {median:.2g}")
