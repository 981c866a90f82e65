"""The matrix from which simulated entries were drawn, and an estimate's distance from it."""

from typing import Any

import numpy as np

from .errors import InputError
from .matrix.factors import SVD, Factors
from .matrix.incomplete import Incomplete, as_incomplete

_CANCELLATION = 1e-5  # below this share of its terms, a sum of Gram products has lost digits


class WithTruth(Incomplete):
    """Observed entries, with the factors of the whole matrix as `truth`."""

    truth: Factors


def with_truth(x: Any, truth: Any) -> WithTruth:
    """Return the entries with their true matrix, for a dataset to return.

    x: anything that `complete` takes.
    truth: factors (a, b) of the true matrix a @ b.T, or that matrix as an array. Its rows and
        columns are in the order of those of x.
    """
    x = as_incomplete(x)
    is_factored = isinstance(truth, tuple) and len(truth) == 2
    parts = [np.asarray(part, np.float64) for part in (truth if is_factored else [truth])]
    shapes = [part.shape for part in parts]
    wanted = [(size, *shapes[0][1:2]) for size in x.shape] if is_factored else [x.shape]
    if shapes != wanted or parts[0].ndim != 2:
        raise InputError(
            f"the truth must be a tuple of factors of shapes ({x.shape[0]}, r) and "
            f"({x.shape[1]}, r), or an array of shape {x.shape}; got {shapes}. If some rows or "
            "columns have no entry, give from_triplets the shape"
        )
    if not all(np.isfinite(part).all() and part.any() for part in parts):
        raise InputError("the truth must be finite and not all zero: errors are relative to it")
    found = WithTruth(x.csr, x.axes, x.source)
    found.truth = Factors(*parts) if is_factored else _factored(parts[0])
    return found


def _factored(table: np.ndarray) -> Factors:
    u, d, vt = np.linalg.svd(table, full_matrices=False)
    return SVD(u, d, vt.T).trimmed(np.sqrt(max(table.shape)) * np.finfo(float).eps).factors()


def relative_error(estimate: Factors, truth: Factors) -> float:
    """Return ‖M − T‖ / ‖T‖ over all cells, to about 1e-15, without forming either matrix."""
    left, right = np.hstack([truth.a, estimate.a]), np.hstack([truth.b, -estimate.b])
    rank, terms = truth.a.shape[1], (left.T @ left) * (right.T @ right)
    square = terms.sum()  # T − M is left @ right.T
    if square < _CANCELLATION * np.sqrt(terms.diagonal()).sum() ** 2:
        # Orthogonal maps keep the norm, and so the matrices cancel before anything is squared.
        triangles: list[Any] = [np.linalg.qr(side, "r") for side in (left, right)]
        square = np.sum((triangles[0] @ triangles[1].T) ** 2)
    return float(np.sqrt(square / terms[:rank, :rank].sum()))
