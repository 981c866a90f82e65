"""The columns of a study's tables, whose names no user's metric may take."""

from collections.abc import Sequence

NAMES = ("problem", "solver", "repeat", "instance")  # together they identify a run
EXCESS = "excess_rmse"  # the test RMSE over the best that any run ended with on its instance, − 1
TRIAL_COLUMNS = (
    *("problem", "solver", "instance", "choice", "status", "reason", "seconds", "waited"),
    *("validation_rmse", "is_chosen", "tuned_for", "validation_score", "edges"),
)


def curve_columns(metrics: Sequence[str]) -> list[str]:
    return [*NAMES, "iteration", "seconds", *metrics]


def run_columns(metrics: Sequence[str]) -> list[str]:
    finals = [f"final_{name}" for name in metrics]
    return [
        *(*NAMES, "status", "reason", "iterations", "seconds", *metrics, *finals, "peak_mb"),
        *("plugin", "options", "dtype", "waited", "choice", "tuning_seconds"),
        *("machine", "cpu", "shared_machine", "crowded"),
    ]
