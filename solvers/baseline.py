"""The baseline of prediction studies: what a method must beat to have learnt any interaction."""

from collections.abc import Iterator

import numpy as np

import mcbench

TOLERANCE = 1e-4  # of the values' standard deviation


@mcbench.solver("baseline", solves="prediction")
def baseline(problem: mcbench.PredictionProblem, *, shrink: float = 5.0) -> Iterator[np.ndarray]:
    """The mean, plus an offset for each row and each column. For prediction studies.

    Each offset is pulled towards zero as `shrink` more entries at the mean would pull it.
    """
    if shrink < 0:
        raise mcbench.InputError(f"shrink must be at least 0; got {shrink}")
    (rows, cols, values), (m, n) = problem.train.triplets(), problem.shape
    mean, negligible = values.mean(), TOLERANCE * values.std()
    in_row = (np.bincount(rows, minlength=m) + shrink).clip(1)
    in_col = (np.bincount(cols, minlength=n) + shrink).clip(1)
    centred, of_row, change = values - mean, np.zeros(m), np.inf
    while change > negligible:
        of_col = np.bincount(cols, centred - of_row[rows], n) / in_col
        before, of_row = of_row, np.bincount(rows, centred - of_col[cols], m) / in_row
        change = np.abs(of_row - before).max()
        yield mean + of_row[problem.cells[0]] + of_col[problem.cells[1]]
