"""Alternating least squares: Algorithm "ALS" of the paper, with its ridge term restored."""

from collections.abc import Iterator

import numpy as np

import mcbench


@mcbench.solver("als", final_svd=True, distributed=True)
def als(problem: mcbench.Problem) -> Iterator[mcbench.Factors]:
    """A separate ridge regression for each row and each column.

    Its steps are the strongest, but each costs r times more than softImpute-ALS's, so it is a
    poor choice at a high operating rank.
    """
    x, lam = problem.matrix, problem.lam
    a = problem.start.a
    if not problem.is_warm and lam > 0:
        a = a * problem.dtype.type(np.sqrt(lam))  # the size that a balanced factor has
    while True:
        b = x.T.ridge(a, lam)
        a = x.ridge(b, lam)
        yield mcbench.Factors(a, b)
