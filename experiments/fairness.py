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
ITERATIONS = 180  # about what the target takes
x = mcbench.load_dataset("gaussian", **DATA)
call = {"": partial(mcbench.complete, x, 300, 50, "softimpute-als", tol=0, max_iter=ITERATIONS)}
with tempfile.TemporaryDirectory() as folder:
    Path(folder, "twice.yaml").write_text(json.dumps(STUDY))
    before = race(call, 7)[""]
    subprocess.run([sys.executable, "-m", "mcbench", "run", "twice.yaml"], cwd=folder, check=True)
    after = race(call, 7)[""]
    results = mcbench.load_results(Path(folder, "results/twice"))
times = results.summary().query("target == 1e-4").seconds
print(f"the two names differ by {times.max() / times.min() - 1:.1%}")
in_study = (results.runs.seconds / results.runs.iterations).median() * ITERATIONS
print(
    f"{in_study:.3f} s in the study; through complete, {before:.3f} s before and "
    f"{after:.3f} s after"
)
