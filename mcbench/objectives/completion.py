"""Nuclear-norm matrix completion, the paper's main problem. Ω is the observed cells."""

from ..matrix.base import Matrix
from ..matrix.certificate import Certificate, certify
from ..matrix.factors import SVD
from .base import Objective


class Completion(Objective):
    name = description = "completion"
    solved_by = "completion", "recovery"
    reference_solver = "accelerated-als"

    def is_convex(self, lam: float) -> bool:
        return lam > 0

    def has_final_step(self, lam: float) -> bool:
        return lam > 0

    def certificate(self, x: Matrix, estimate: SVD, lam: float) -> Certificate | None:
        return certify(x, estimate, lam) if lam > 0 else None


OBJECTIVE = Completion()
