"""Hides some observed cells, imputes them, and compares the results with the truth."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...errors import FitWarning
from ...matrix.incomplete import Incomplete
from ...streams import Stream, generator
from ..model.posterior import Posterior, interval_at

LEVELS = (0.5, 0.9, 0.99)
_FEW_ENTRIES, _MOST_CHECKED, _FOLDS = 20_000, 200_000, 5


@dataclass(frozen=True)
class Assessment:
    """One item for each hidden cell. `is_held` has a row for each of `levels`."""

    cols: np.ndarray
    errors: np.ndarray
    mean_errors: np.ndarray  # of filling with the column's mean
    levels: tuple[float, ...]
    is_held: np.ndarray
    folds: int


def assess(
    x: Incomplete, impute: Callable[[Incomplete], Posterior], level: float, seed: int
) -> Assessment:
    """Hide a tenth of the cells; of a small table, each fifth in turn, so that all are checked."""
    rng, rows, csr = generator(seed, Stream.POSTERIOR_CHECK), x.csr.row_numbers(), x.csr
    if x.nnz < _FEW_ENTRIES:
        folds = rng.permutation(x.nnz) % _FOLDS
        masks = [folds == fold for fold in range(min(_FOLDS, x.nnz))] * (x.nnz > 1)
    else:
        masks = [rng.random(x.nnz) < min(0.1, _MOST_CHECKED / x.nnz)]
    levels, parts = tuple(sorted({*LEVELS, level})), []
    for is_hidden in masks:
        train, cols, truth = csr.select(~is_hidden), csr.indices[is_hidden], csr.values[is_hidden]
        cells = rows[is_hidden], cols.astype(np.int64)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # the fit to all the cells has given them
            posterior = impute(Incomplete(train, x.axes, is_table=x.is_table))
        counts = np.bincount(train.indices, minlength=x.shape[1])
        sums = np.bincount(train.indices, train.values, x.shape[1])
        means = np.where(counts > 0, sums / counts.clip(1), train.values.mean())
        bounds = [interval_at(posterior.parts, *cells, share) for share in levels]
        is_held = [(low <= truth) & (truth <= high) for low, high in bounds]
        parts.append((cols, posterior.parts.predict(*cells) - truth, means[cols] - truth, is_held))
    nothing = (np.zeros(0, int), np.zeros(0), np.zeros(0), np.zeros((len(levels), 0), bool))
    cols, errors, mean_errors, held = (
        np.concatenate(p, -1) for p in zip(nothing, *parts, strict=True)
    )
    return Assessment(cols, errors, mean_errors, levels, held, len(masks))
