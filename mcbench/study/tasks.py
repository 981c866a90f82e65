"""What the runner asks of the worker, and what comes back."""

from dataclasses import dataclass, field
from typing import Any

from .data import Stored
from .plan import Chain, Entrant
from .schema import Config

# A run that ends in one of these has failed. The others are: reached, converged, stalled,
# finished, time-limit, iteration-limit and skipped.
FAILURES = ("error", "hung", "crashed", "non-finite", "invalid")

Outcome = dict[str, Any]  # of one stage: its status and points, and a reason or the final scores


@dataclass(frozen=True)
class Task:
    """One entrant along one chain or, without an entrant, the chain's reference solves."""

    config: Config
    chain: Chain
    data: Stored
    threads: int
    entrant: Entrant | None = None
    repeat: int = 0
    references: list[dict[str, Any]] = field(default_factory=list)


def skipped(reason: str) -> Outcome:
    return {"status": "skipped", "reason": reason, "points": []}


def suboptimality(objective: Any, optimum: Any, at_zero: Any) -> Any:
    """Return (f − f*) / (f(0) − f*); where zero is the optimum, f(0) is the divisor."""
    span = at_zero - optimum
    return (objective - optimum) / (span if span > 1e-12 * at_zero else at_zero or 1.0)
