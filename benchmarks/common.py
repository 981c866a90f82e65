"""The problem that the solvers are tracked on."""

import warnings
from typing import Any

import mcbench
from mcbench import registry

RANK = 40
# Peers are left out: their speed is not this project's to regress.
SOLVERS = [s.name for s in registry.solvers.all() if not s.budgeted and not s.obstacle()]

warnings.simplefilter("ignore", mcbench.FitWarning)


def ratings(count: int = 100_000) -> mcbench.Incomplete:
    side = (count / 100_000) ** 0.5
    return mcbench.load_dataset("ratings", rows=int(943 * side), cols=int(1682 * side), count=count)


class Task:
    """A problem that suits the solver, on centred simulated ratings."""

    def __init__(self, name: str) -> None:
        self.solver, whole = registry.solvers.get(name), ratings()
        self.train, self.test = mcbench.biscale(whole, "both").transform(whole).split(0.1)
        self.lam, self.rank = (18.0, RANK) if self.solver.shrinks else (0.0, 3)
        self.at_zero = 0.5 * float((self.train.triplets()[2] ** 2).sum())

    def fit(self, iterations: int, **options: Any) -> mcbench.Fit:
        function: Any = mcbench.svd if self.solver.refusal("completion", 0) else mcbench.complete
        problem = {"lam": self.lam, "rank": self.rank, "solver": self.solver.name}
        # One thread: a second makes timings on a shared machine far noisier.
        return function(self.train, **problem, tol=0, max_iter=iterations, threads=1, **options)
