"""`mcbench.impute`, for prediction studies."""

import warnings
from collections.abc import Iterator

import numpy as np

import mcbench

TABLE_DENSITY = 0.25  # fuller data are taken as a table, whose columns may have their own units


@mcbench.solver("gibbs", solves="prediction")
def gibbs(
    problem: mcbench.PredictionProblem, *, rank: int | None = None, sweeps: int | None = None
) -> Iterator[np.ndarray]:
    """The posterior mean of the Bayesian factor model. It needs no tuning."""
    x, (m, n) = problem.train, problem.shape
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mcbench.FitWarning)  # of empty lines, and short chains
        data = x.to_numpy() if x.nnz >= TABLE_DENSITY * m * n else x
        seed = int(problem.rng.integers(2**31))
        posterior = mcbench.impute(data, rank, sweeps=sweeps, seed=seed, threads=problem.threads)
        predictions = posterior.predict(*problem.cells)
    yield predictions
