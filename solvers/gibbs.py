"""`mcbench.impute`, for prediction studies."""

import warnings
from collections.abc import Iterator

import numpy as np

import mcbench


@mcbench.solver("gibbs", solves="prediction")
def gibbs(
    problem: mcbench.PredictionProblem, *, rank: int | None = None, sweeps: int | None = None
) -> Iterator[np.ndarray]:
    """The posterior mean of the Bayesian factor model. It needs no tuning."""
    seed = int(problem.rng.integers(2**31))
    with warnings.catch_warnings():
        # A test set may ask for any line, and one empty column stands for the unseen labels.
        warnings.filterwarnings("ignore", "columns with no value", mcbench.FitWarning)
        posterior = mcbench.impute(
            problem.train, rank, sweeps=sweeps, seed=seed, threads=problem.threads
        )
        predictions = posterior.predict(*problem.cells)
    yield predictions
