"""The problems that the solvers are tracked on."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import mcbench
from mcbench import registry

RANK = 40
_FILES = sorted(Path(__file__).parents[1].glob("solvers/*.py"))
_DECLARED = [
    re.findall(r'(?s)@mcbench\.solver\(\s*"(.+?)"(.*?)\ndef ', file.read_text("utf-8"))
    for file in _FILES
    if not file.name.startswith("peer_")  # their speed is not this project's to regress
]
# From this checkout's files, since asv needs the same list on every commit that it measures.
SOLVERS = [name for found in _DECLARED for name, rest in found if "prediction" not in rest]
INSTALLED = {solver.name for solver in registry.solvers.all()}

warnings.simplefilter("ignore", mcbench.FitWarning)


def ratings(count: int = 100_000) -> mcbench.Incomplete:
    side = (count / 100_000) ** 0.5
    return mcbench.load_dataset("ratings", rows=int(943 * side), cols=int(1682 * side), count=count)


def exactly_low_rank() -> mcbench.Incomplete:
    """Return a matrix of rank 5 and condition 5, at an oversampling of 7."""
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((2, 400, 5))
    table = a * np.geomspace(1, 0.2, 5) @ b.T
    return mcbench.Incomplete.from_table(np.where(rng.random(table.shape) < 0.175, table, np.nan))


class Task:
    """Centred simulated ratings, or exact recovery for a solver that does not shrink.

    `target` is the suboptimality to reach. Below `floor` it is rounding noise, which asv would
    report as a change.
    """

    def __init__(self, name: str) -> None:
        if name not in INSTALLED:
            raise NotImplementedError  # asv skips the commits that lack it
        self.solver = registry.solvers.get(name)
        if self.solver.shrinks:
            whole = mcbench.biscale(whole := ratings(), "both").transform(whole)
            self.lam, self.rank, self.target, self.floor = 18.0, RANK, 1e-3, 1e-7
        else:
            whole = exactly_low_rank()
            self.lam, self.rank, self.target, self.floor = 0.0, 5, 1e-10, 1e-11
        self.train, self.test = whole.split(0.1)
        self.at_zero = 0.5 * float((self.train.triplets()[2] ** 2).sum())

    def fit(self, iterations: int, **options: Any) -> mcbench.Fit:
        function: Any = mcbench.svd if self.solver.refusal("completion", 0) else mcbench.complete
        problem = {"lam": self.lam, "rank": self.rank, "solver": self.solver.name}
        # One thread: a second makes timings on a shared machine far noisier.
        return function(self.train, **problem, tol=0, max_iter=iterations, threads=1, **options)
