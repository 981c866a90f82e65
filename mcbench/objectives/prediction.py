"""Prediction of held-out entries, by methods that need not minimise the same thing."""

from .base import Objective


class Prediction(Objective):
    name = description = "prediction"
    solved_by = "completion", "recovery", "prediction"
    race_metrics = ("test_rmse",)
    default_change = 1e-7  # the test error has long settled by then
    has_penalty = False
    is_tuned = yields_predictions = True


OBJECTIVE = Prediction()
