"""A finished run, with all that the tables say of it."""

from dataclasses import dataclass

from ..outcomes import Outcome
from .manifest import ProblemRecord


@dataclass(frozen=True, kw_only=True)
class RunRecord:
    order: tuple[int, ...]  # sorts runs as the config lists them
    problem: ProblemRecord  # of its own instance
    solver: str  # its label
    instance: int
    repeat: int
    plugin: str
    options: str  # as JSON
    dtype: str | None
    choice: str  # the point of its grid that was chosen
    tuning_seconds: float | None
    outcome: Outcome
