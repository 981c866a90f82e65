"""The rank-restricted soft SVD of a complete matrix. Ω is every cell."""

from ..matrix.factors import SVD
from .base import Objective


class SoftSVD(Objective):
    name, description, label = "svd", "the SVD of a complete matrix", "SVD"
    solved_by = ("svd",)
    reference_solver, default_lam = "svd-als", 0.0
    race_metrics = "value_error", "suboptimality"
    uses_every_cell = scores_final_step = True

    def has_one_minimum(self, lam: float) -> bool:
        return True  # by the paper's Theorem 1, at any rank

    def has_final_step(self, lam: float) -> bool:
        return True

    def reference_values(self, estimate: SVD) -> list[float]:
        return estimate.d.tolist()


OBJECTIVE = SoftSVD()
