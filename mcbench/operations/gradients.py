"""The parts of a gradient step on the factors: the gradient, its scaling and its step length."""

import math

import numpy as np
from scipy.linalg import lapack

from ..errors import InputError, NonFiniteError
from ..kernels.dense import gram, multiply
from ..matrix.base import Matrix
from ..matrix.observed import Observed


def on_this_machine(x: Matrix) -> Observed:
    if not isinstance(x, Observed):
        raise InputError(
            "this operation needs the observed entries on one machine; declare the solver "
            'without distributed=True or solves="svd"'
        )
    return x


def downhill(x: Matrix, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, float]:
    """Return R b and ‖R‖² from one pass, where R = P_Ω(X − abᵀ).

    x: the problem's matrix, or its transpose.
    a, b: factors of shapes (m, r) and (n, r).
    """
    product, errors = on_this_machine(x).residual_product_and_rows(a, b)
    return product, float(np.add.reduce(errors))


def sampled_squares(x: Matrix, a: np.ndarray, b: np.ndarray) -> float:
    """Return ‖P_Ω(abᵀ)‖², the curvature that an exact line search along abᵀ divides by.

    x: the problem's matrix, or its transpose.
    a, b: factors of shapes (m, r) and (n, r).
    """
    return on_this_machine(x).sampled_squares(a, b)


def has_risen(x: Matrix, error: float, limit: float) -> bool:
    """Say whether a squared error is above a limit by more than rounding, or is not finite.

    x: the problem's matrix.
    error, limit: two values of ‖P_Ω(X − M)‖², such as those after and before a step.
    """
    rounding = float(np.finfo(x.dtype).eps) * math.sqrt(x.energy)
    return not math.sqrt(error) <= math.sqrt(max(limit, 0.0)) + rounding


def over_gram(g: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return g (bᵀb)⁻¹. A ridge the size of rounding keeps it finite if b's columns are dependent.

    g, b: tall arrays with the same number of columns.
    """
    products, eps = gram(b), float(np.finfo(b.dtype).eps)
    squares = products.diagonal()
    if not (total := squares.sum()):
        return np.zeros_like(g)
    ridged = products + np.diag(4 * len(squares) * eps * squares + eps**2 * total)
    _, inverse, failed = lapack.dposv(ridged, np.eye(len(squares)))
    if failed or not total < np.inf:
        raise NonFiniteError("the factors hold NaN or infinity")
    return multiply(g, inverse)
