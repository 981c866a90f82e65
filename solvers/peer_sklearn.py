"""scikit-learn's imputers, as peers in prediction studies."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import mcbench
from mcbench.plugin import needs

INSTALLED = needs("sklearn", "sklearn")


def standardised_fill(problem: mcbench.PredictionProblem, imputer: Any) -> np.ndarray:
    """Distances between rows mean nothing until the columns have one scale."""
    from sklearn.preprocessing import StandardScaler

    table, scaler = problem.train.to_numpy(), StandardScaler()
    is_empty = np.isnan(table).all(axis=0)
    table[:, is_empty] = np.nanmean(table)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that the iterations have not converged
        return scaler.inverse_transform(imputer.fit_transform(scaler.fit_transform(table)))


@mcbench.solver("knn-imputer", solves="prediction", threaded_blas=True, requires=INSTALLED)
def knn_imputer(
    problem: mcbench.PredictionProblem, *, neighbors: int = 10, weights: str = "distance"
) -> Iterator[np.ndarray]:
    """Peer: scikit-learn's KNNImputer, on standardised columns."""
    from sklearn.impute import KNNImputer

    yield standardised_fill(problem, KNNImputer(n_neighbors=neighbors, weights=weights))


@mcbench.solver("iterative-imputer", solves="prediction", requires=INSTALLED)
def iterative_imputer(
    problem: mcbench.PredictionProblem, *, rounds: int = 10
) -> Iterator[np.ndarray]:
    """Peer: scikit-learn's IterativeImputer, a Bayesian ridge regression for each column."""
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    yield standardised_fill(problem, IterativeImputer(max_iter=rounds, skip_complete=True))
