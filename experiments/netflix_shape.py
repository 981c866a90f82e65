"""Measures time and memory from 10⁷ to 10⁸ simulated ratings, and a path on the larger.

python experiments/netflix_shape.py
"""

import subprocess
import sys
import time
import warnings

from problems import NETFLIX_LAM

import mcbench
from mcbench.study.run.meters.memory import PeakMemory, resident_at_rest


def fit(x: mcbench.Incomplete, lam: float, rank: int, solver: str, **options: float) -> None:
    resident_at_rest()  # or what the simulation freed would count
    memory, began = PeakMemory(), time.perf_counter()
    result = mcbench.complete(x, lam, rank, solver, center="both", **options)
    seconds = time.perf_counter() - began
    memory.pause()
    print(
        f"{result}\n  {seconds:.1f} s, {result.history.seconds.diff().median():.3f} s an "
        f"iteration; process peak {memory.peak / 1e9:.2f} GB, of which the fit added "
        f"{(memory.peak - memory.baseline) / 1e9:.2f} GB",
        flush=True,
    )


def measure(preset: str) -> None:
    warnings.simplefilter("ignore", mcbench.FitWarning)
    for solver in ("accelerated-als", "softimpute-als"):  # loads the kernels
        mcbench.complete(mcbench.load_dataset("ratings"), 20, 40, solver, center="both")
    x = mcbench.load_dataset("ratings", preset=preset)
    if preset == "movielens-10m":
        fit(x, 108, 50, "softimpute-als", max_iter=10)
        fit(x, 108, 50, "accelerated-als")
        fit(x, 102, 100, "accelerated-als")
        return
    fit(x, NETFLIX_LAM, 100, "accelerated-als")
    began = time.perf_counter()
    path = mcbench.path(x, rank=100, center="both", min_ratio=0.21, holdout=0.014, keep="best")
    print(f"{path}\nthe path took {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(sys.argv[1])
    else:
        for preset in ("movielens-10m", "netflix"):  # a process each, for a clean peak
            subprocess.run([sys.executable, __file__, preset], check=True)
