"""The problems that the solvers are tracked on."""

import warnings
from typing import Any

import mcbench
from mcbench import registry

RANK = 40
# Peers are left out: their speed is not this project's to regress.
SOLVERS = [
    s.name
    for s in registry.solvers.all()
    if not (s.budgeted or s.obstacle() or s.objective.yields_predictions)
]

warnings.simplefilter("ignore", mcbench.FitWarning)


def ratings(count: int = 100_000) -> mcbench.Incomplete:
    side = (count / 100_000) ** 0.5
    return mcbench.load_dataset("ratings", rows=int(943 * side), cols=int(1682 * side), count=count)


class Task:
    """Centred simulated ratings, or exact recovery for a solver that does not shrink.

    `target` is the suboptimality to reach. Below `floor` it is rounding noise, which asv would
    report as a change.
    """

    def __init__(self, name: str) -> None:
        self.solver = registry.solvers.get(name)
        if self.solver.shrinks:
            whole = mcbench.biscale(whole := ratings(), "both").transform(whole)
            self.lam, self.rank, self.target, self.floor = 18.0, RANK, 1e-3, 1e-7
        else:
            whole = mcbench.load_dataset("low-rank", true_rank=5, condition=5, oversampling=7)
            self.lam, self.rank, self.target, self.floor = 0.0, 5, 1e-10, 1e-11
        self.train, self.test = whole.split(0.1)
        self.at_zero = 0.5 * float((self.train.triplets()[2] ** 2).sum())

    def fit(self, iterations: int, **options: Any) -> mcbench.Fit:
        function: Any = mcbench.svd if self.solver.refusal("completion", 0) else mcbench.complete
        problem = {"lam": self.lam, "rank": self.rank, "solver": self.solver.name}
        # One thread: a second makes timings on a shared machine far noisier.
        return function(self.train, **problem, tol=0, max_iter=iterations, threads=1, **options)
