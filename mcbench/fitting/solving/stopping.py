"""When a run stops, and why."""

import math
from dataclasses import dataclass
from enum import Enum


class StopReason(Enum):
    FINISHED = "finished"  # the solver has no more iterations
    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration-limit"
    TIME_LIMIT = "time-limit"


@dataclass(frozen=True)
class StoppingRule:
    """Stop at a relative change below `tol`, or at either limit."""

    tol: float
    iterations: int
    seconds: float = math.inf

    def reason(
        self, change: float, iterations: int, seconds_after_next: float
    ) -> StopReason | None:
        """Return why to stop now, or None. An iteration that would overrun is not begun."""
        if change < self.tol:
            return StopReason.CONVERGED
        if iterations >= self.iterations:
            return StopReason.ITERATION_LIMIT
        return StopReason.TIME_LIMIT if seconds_after_next > self.seconds else None
