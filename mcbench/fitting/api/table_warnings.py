"""Warns of tables that can be fitted, but hardly in the way that was meant."""

from typing import Any

import numpy as np

from ...errors import warn
from ...matrix.base import Affine
from ...matrix.frames.detect import as_frame
from ...matrix.observed import Observed

_UNIT_RATIO = 30  # of the widest column's spread to the lower quartile's
_LEAST_DENSITY, _LEAST_COUNT = 0.2, 10


def warn_if_triplets(x: Any) -> None:
    frame = as_frame(x)
    if (
        not frame
        or not 3 <= len(frame.types) <= 5
        or not all(map(frame.is_integer, frame.types[:2]))
    ):
        return
    table = frame.numbers([k for k, kind in enumerate(frame.types) if not frame.is_number(kind)])
    if np.isnan(table).any():
        return
    rows, pairs = (len(np.unique(table[:, :width], axis=0)) for width in (1, 2))
    if rows < len(table) and pairs > 0.8 * len(table):
        warn(
            "the DataFrame was taken as a table, which has no missing cell; if its lines are "
            "triplets, pass Incomplete.from_triplets(rows, cols, values)"
        )


def warn_if_units_differ(x: Observed) -> None:
    m, n = x.shape
    if x.nnz < _LEAST_DENSITY * m * n:  # ratings and the like, which share one unit
        return
    count, total, _, _, squares = x.T.moments(np.zeros(n), Affine(np.zeros(m), np.ones(m))).T
    count, total, squares = (sums[count >= _LEAST_COUNT] for sums in (count, total, squares))
    spreads = np.sqrt((squares / count - (total / count) ** 2).clip(0))
    spreads = spreads[spreads > 1e-6 * np.abs(total / count)]
    if len(spreads) and spreads.max() > _UNIT_RATIO * np.quantile(spreads, 0.25, method="lower"):
        warn(
            f"the columns' spreads run from {spreads.min():.3g} to {spreads.max():.3g}, so the "
            "widest will decide the fit; if their units differ, set center and scale to 'columns'"
        )
