"""Notices new rows that match fitted ones only because both are numbered."""

import numpy as np

from ...errors import warn
from ...matrix.incomplete import Incomplete
from ...matrix.labels import UNSEEN
from .estimate import Parts

_SAMPLE_ROWS, _LEAST_CELLS = 200, 5


def warn_if_other_rows(parts: Parts, x: Incomplete, rows: np.ndarray, cols: np.ndarray) -> None:
    """Warn if the average row's estimates explain x better than those of the matched rows do."""
    sides = x.axes.rows.values, parts.axes.rows.values
    if all(labels is not None and labels.dtype.kind not in "iu" for labels in sides):
        return
    pattern, restored = parts.pattern, parts.estimate.restored
    (a, b), weight = parts.predictor, parts.scaling.cols.affine.weight
    average = b @ a[:-1].mean(axis=0)
    own_error = average_error = 0.0
    compared, has_same_gaps = 0, pattern is not None
    known = np.flatnonzero(rows != UNSEEN)
    for k in known[:: len(known) // _SAMPLE_ROWS + 1]:
        i, (given, values) = rows[k], x.cells.row(k)
        j = cols[given]
        is_shared = j != UNSEEN
        if pattern is not None:  # only on the cells that it saw must the fit do well
            fitted = pattern.columns(i)
            has_same_gaps &= np.array_equal(np.sort(j[is_shared]), np.intersect1d(fitted, cols))
            is_shared = np.isin(j, fitted)
        j, values = j[is_shared], values[is_shared]
        own_error += np.sum(((values - restored(b[j] @ a[i], i, j)) * weight[j]) ** 2)
        average_error += np.sum(((values - restored(average[j], i, j)) * weight[j]) ** 2)
        compared += len(j)
    if not has_same_gaps and compared >= _LEAST_CELLS and own_error > 1.02 * average_error > 0:
        warn(
            "the table's rows were matched to the fitted rows by number or position, but they "
            "seem to be other rows; use transform to fill new rows"
        )
