"""What a run, or a reference solve, leaves behind."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

Scores = dict[str, float]  # by the names of the metrics that apply


class Status(StrEnum):
    REACHED = "reached"
    CONVERGED = "converged"
    STALLED = "stalled"
    FINISHED = "finished"
    TIME_LIMIT = "time-limit"
    ITERATION_LIMIT = "iteration-limit"
    SKIPPED = "skipped"
    ERROR = "error"
    HUNG = "hung"
    CRASHED = "crashed"
    NON_FINITE = "non-finite"
    INVALID = "invalid"


FAILURES = (Status.ERROR, Status.HUNG, Status.CRASHED, Status.NON_FINITE, Status.INVALID)


def was_kept_waiting(waited: Any, seconds: Any) -> Any:
    """Say whether a run, or each of several, waited so long for a core that its time misleads."""
    return waited > 0.15 * seconds


class OptimumKind(StrEnum):
    CERTIFIED = "certified"
    CONVERGED = "converged"
    BEST_FOUND = "best found"


@dataclass(frozen=True)
class Reference:
    """What is known of a problem's optimum. Without a reference solve, that is only f(0)."""

    at_zero: float
    kind: OptimumKind = OptimumKind.BEST_FOUND
    objective: float | None = None
    rank: int | None = None
    converged: bool | None = None
    lower_bound: float | None = None
    values: list[float] = field(default_factory=list)


class DataMark(NamedTuple):
    """Identifies an instance's data: exactly by the digest, and up to rounding by the sums."""

    digest: str
    sums: tuple[float, ...]


class Point(NamedTuple):
    iteration: int
    seconds: float
    scores: Scores


@dataclass(frozen=True)
class Outcome:
    """How one stage of a task ended. `final` scores the result that a user would get."""

    status: Status
    reason: str = ""
    points: list[Point] = field(default_factory=list)
    final: Scores = field(default_factory=dict)
    peak_mb: float | None = None
    reference: Reference | None = None
    waited: float | None = None  # the seconds on its clock for which it was kept from a core
    complaints: dict[str, str] = field(default_factory=dict)  # why metrics gave no number
    warnings: list[str] = field(default_factory=list)
    data: DataMark | None = None
    reads: dict[str, str] = field(default_factory=dict)  # digests of the files that plugins opened
    read_from: str = ""  # a digest of the folders from which the plugins found those files
    variables: dict[str, str] = field(default_factory=dict)  # digests of those that they looked up
    metric_code: dict[str, str] = field(default_factory=dict)  # digests of the users' metrics
    was_crowded: bool = False  # more processes wanted a core than there are, before and after it
    machine: str = ""  # the name of its host
    cpu: str = ""
    span: tuple[float, float] = (0.0, 0.0)  # when its task began and ended, by that host's clock

    @property
    def seconds(self) -> float:
        return self.points[-1].seconds if self.points else 0.0


def suboptimality(objective: float, optimum: float, at_zero: float) -> float:
    """Return (f − f*) / (f(0) − f*); where zero is the optimum, f(0) is the divisor."""
    span = at_zero - optimum
    return (objective - optimum) / (span if span > 1e-12 * at_zero else at_zero or 1.0)
