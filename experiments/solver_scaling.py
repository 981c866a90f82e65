"""Times an iteration of each of the field's solvers at 10⁶ and at 10⁷ entries, on one thread.

The rank and the inner steps are held equal. By default the share of observed cells is too, as
when a data set of ratings grows. With `--thin` the entries in a row are, so the factors grow
tenfold and leave the cache.
"""

import sys
import time
from collections.abc import Iterator

import numpy as np

import mcbench
from mcbench import registry
from mcbench.fitting.solving.workspace import Workspace
from mcbench.kernels import threads
from mcbench.matrix.factors import SVD
from mcbench.matrix.observed import Observed
from mcbench.plugin import entries, orthonormal

RANK, ROUNDS = 8, 5
FIXED_STEPS = {"inner_steps": 4, "inner_tolerance": 0.0}
OPTIONS = {
    "ais-impute": {"power_steps": 1},
    "bm-global": {"epochs": 1, "svd_rounds": 2},
    "ccd": FIXED_STEPS,
    "scaled-asd": {},
    "scaled-gd": {},
    "lmafit": {},
    "riemannian-cg": {},
    "r3mc": {},
    "gauss-newton": FIXED_STEPS,
    "matrix-irls": FIXED_STEPS | {"svd_rounds": 2, "svd_tolerance": 0.0, "widest": 1},
}


def simulated(count: int, size: int) -> tuple[Workspace, SVD]:
    """Return noisy entries of a matrix of rank 8, and a start of that rank some way from it."""
    rng = np.random.default_rng(0)
    u, v = (orthonormal(rng.standard_normal((size, RANK))) for _ in range(2))
    gaps = rng.geometric(count / size**2, count)
    i, j = np.divmod((cells := gaps.cumsum())[cells < size**2], size)
    d = np.geomspace(size, size / 2, RANK)
    values = entries(u * d, v, i, j) + 0.1 * rng.standard_normal(len(i))
    x = mcbench.Incomplete.from_triplets(i, j, values, shape=(size, size))
    start = SVD.of(u * d + rng.standard_normal(u.shape) * size**0.5 / 3, v)
    return Workspace(Observed(x.csr)), start


def iterations(name: str, space: Workspace, start: SVD) -> Iterator[mcbench.Factors]:
    solver = registry.solvers.get(name)
    x = space.working(np.dtype("float64" if solver.float64 else "float32"))
    lam = solver.shrinks * 0.1 * start.d[-1] * x.nnz / x.shape[0] ** 2
    steps = solver.function(mcbench.Problem(x, lam, RANK, 0, 1, 100, start), **OPTIONS[name])
    next(steps)  # it holds the set-up
    return steps


if __name__ == "__main__":
    small = 5000
    large = 10 * small if "--thin" in sys.argv else round(10**0.5 * small)
    problems = simulated(10**6, small), simulated(10**7, large)
    print(f"| Solver | 10⁶ entries, {small:,} rows | 10⁷ entries, {large:,} rows | Ratio |")
    print("|---|---|---|---|")
    with threads.use(1, 0):
        for name in OPTIONS:
            fastest = []
            for problem in problems:
                steps, seconds = iterations(name, *problem), []
                for _ in range(ROUNDS):
                    began = time.thread_time()
                    next(steps)
                    seconds.append(time.thread_time() - began)
                fastest.append(min(seconds))
            times = " | ".join(f"{1000 * least:.1f} ms" for least in fastest)
            print(f"| `{name}` | {times} | {fastest[1] / fastest[0]:.1f} |", flush=True)
