"""Checks the runner: one solver under two names, and its times against those of `complete`.

python experiments/fairness.py
"""

import json
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

from timing import race

import mcbench

warnings.simplefilter("ignore", mcbench.FitWarning)
DATA = {"rows": 1200, "cols": 900, "true_rank": 100, "missing": 0.8}
STUDY = {
    "repeats": 10,
    "stop": {"suboptimality": 1e-4},
    "problems": [{"dataset": {"name": "gaussian", **DATA}, "lam": 300, "rank": 50}],
    "solvers": [{"name": "softimpute-als", "label": label} for label in ("one", "other")],
}
with tempfile.TemporaryDirectory() as folder:
    Path(folder, "twice.yaml").write_text(json.dumps(STUDY))
    subprocess.run([sys.executable, "-m", "mcbench", "run", "twice.yaml"], cwd=folder, check=True)
    results = mcbench.load_results(Path(folder, "results/twice"))
times = results.summary().query("target == 1e-4").seconds
print(f"the two names differ by {times.max() / times.min() - 1:.1%}")
iterations, x = int(results.runs.iterations.median()), mcbench.load_dataset("gaussian", **DATA)
call = partial(mcbench.complete, x, 300, 50, "softimpute-als", tol=0, max_iter=iterations)
direct, in_study = (
    race({"": call}, 15)[""],
    (results.runs.seconds / results.runs.iterations).median() * iterations,
)
print(f"{iterations} iterations: {in_study:.3f} s in the study, {direct:.3f} s through complete")
