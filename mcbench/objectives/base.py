"""What the driver and the runner ask of an objective."""

import math

import numpy as np

from ..errors import NonFiniteError
from ..kernels.dense import multiply
from ..kernels.layout import Csr
from ..matrix.base import Entries, Matrix
from ..matrix.certificate import Certificate
from ..matrix.factors import SVD
from ..matrix.masked import laid_out
from ..matrix.observed import Observed
from ..matrix.orthogonal import tall_svd
from ..matrix.whole import Dense, ZeroFilled


class Objective:
    """½‖P_Ω(X − M)‖² + λ‖M‖*. A subclass says what Ω is, and what is known of the optimum."""

    name: str
    description: str  # completes "the solver solves ..."
    solved_by: tuple[str, ...]  # the values of `solves` whose solvers may take it
    label = ""  # is added to the names of a study's problems
    race_metrics: tuple[str, ...] = ("suboptimality",)  # a study races on the first with a target
    reference_solver: str | None = None  # None if the race needs no optimum
    default_lam: float | None = None  # None if λ must be given, or chosen on held-out entries
    has_penalty = True  # its own solvers may take λ > 0
    default_dtype: str | None = None  # in a study
    default_change = 0.0  # a study's `stop.change`
    needs_truth = False  # the data must bring their true matrix, whose rank is the default
    starts_spectrally = False  # a study's cold start is the spectral one, not a random one
    is_tuned = False  # each solver has its own λ, rank and centring, chosen on a validation split
    yields_predictions = False  # its own solvers yield predictions, not an estimate of every cell
    uses_every_cell = False  # unstored cells are zeros, and none can be held out
    scores_final_step = False  # a solver's iterates mean nothing before the final step

    def __repr__(self) -> str:
        return self.name

    def matrix(self, cells: Csr | np.ndarray) -> Entries:
        """Return the matrix X that stored entries, or a complete array, stand for."""
        if isinstance(cells, np.ndarray):
            return Dense(cells)
        return ZeroFilled(Observed(cells)) if self.uses_every_cell else laid_out(cells)

    def value(self, x: Matrix, estimate: SVD, lam: float) -> float:
        value = 0.5 * x.squared_error(*estimate.factors()) + lam * float(estimate.d.sum())
        if not math.isfinite(value):
            raise NonFiniteError("the objective overflowed: the solver diverged")
        return value

    def value_at_zero(self, x: Matrix) -> float:
        return 0.5 * x.energy

    def has_final_step(self, lam: float) -> bool:
        """Say whether the step below belongs to the problem, and so to every solver of it."""
        return False

    def final_step(self, x: Matrix, estimate: SVD, lam: float) -> SVD:
        """Return the paper's soft-thresholded SVD of the filled-in matrix times v."""
        u, d, v = estimate
        filled_v = u * d
        filled_v += x.residual_product(filled_v, v)
        u, d, rotation = tall_svd(filled_v)
        return SVD(u, (d - lam).clip(0), multiply(v, rotation))

    def is_convex(self, lam: float) -> bool:
        """Say whether the rank is only a working limit, above which the optimum may lie."""
        return False

    def has_one_minimum(self, lam: float) -> bool:
        """Say whether a solver that has converged, with rank to spare, is at the optimum."""
        return self.is_convex(lam)

    def certificate(self, x: Matrix, estimate: SVD, lam: float) -> Certificate | None:
        """Return a bound on the distance from a study's reference to the optimum, if any."""
        return None

    def reference_values(self, estimate: SVD) -> list[float]:
        """Return the singular values against which runs are scored, if they are."""
        return []
