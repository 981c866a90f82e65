"""Recovery of a true low-rank matrix, which the solvers never see, from some of its cells."""

from .base import Objective


class Recovery(Objective):
    name = description = "recovery"
    solved_by = "completion", "recovery"
    race_metrics = ("error",)
    default_lam, default_dtype = 0.0, "float64"
    has_penalty = False
    needs_truth = starts_spectrally = True


OBJECTIVE = Recovery()
