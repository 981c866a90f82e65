"""Measures the gain from a second thread, start-up, and the cost of choosing λ.

python experiments/threads_and_startup.py
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial

import numpy as np
from problems import TEN_MILLION_LAM, centred, papers_four
from timing import race

import mcbench
from mcbench.plugin import data_folder

warnings.simplefilter("ignore", mcbench.FitWarning)
large = centred(mcbench.load_dataset("ratings", preset="movielens-10m")), TEN_MILLION_LAM, 48
for name, problem, repeats in (("300 × 200", papers_four()["300 × 200"], 200), ("10M", large, 21)):
    seconds = race(
        {str(n): partial(mcbench.complete, *problem, threads=n) for n in (1, 2)}, repeats
    )
    print(f"{name}: {seconds}, {seconds['1'] / seconds['2']:.2f}× from the second thread")

file = data_folder() / "ml-100k/u.data"
script = f"import mcbench; mcbench.complete(mcbench.read({str(file)!r}), 20, 40, center='both')"
with tempfile.TemporaryDirectory() as cache:
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    process = partial(subprocess.run, [sys.executable, "-c", script], env=environment, check=True)
    began = time.perf_counter()
    process()
    print(f"a new process, compiling: {time.perf_counter() - began:.1f} s")
    print(f"a new process, warm cache: {race({'warm': process})['warm']:.2f} s")

train, test = mcbench.load_dataset("movielens", split="u1")
rows, cols, stars = test.triplets()
for shrink in (3, 0):
    choose = partial(mcbench.complete, train, center="both", shrink=shrink)
    fit = choose()
    error = np.sqrt(np.mean((fit.predict(rows, cols, clip=(1, 5)) - stars) ** 2))
    print(f"shrink={shrink}: test RMSE {error:.4f} in {race({'': choose}, 3)['']:.2f} s, {fit}")
options = {"thresh": 1e-5}  # with 100 iterations at the most, R's defaults
peer = mcbench.complete(
    train, fit.lam, fit.rank, "r-softimpute", "both", max_iter=100, options=options
)
print(f"one default R fit at that λ and rank: {peer.history.seconds.iloc[-1]:.2f} s")
