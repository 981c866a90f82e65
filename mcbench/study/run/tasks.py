"""What the runner asks of an executor, and what a worker says while it works."""

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ..config.plan import Chain, SolverVariant
from ..config.schema import Config
from ..outcomes import Outcome, Point, Reference
from .data import Stored


@dataclass(frozen=True)
class Task:
    """One solver along one chain or, without a solver, the chain's reference solves."""

    config: Config
    chain: Chain
    data: Stored
    threads: int
    variant: SolverVariant | None = None
    repeat: int = 0
    references: list[Reference] = field(default_factory=list)


Performed = tuple[Task, list[Outcome]]  # an outcome for each stage of the chain
# An executor performs each task once, and yields it as it ends. Closing it stops all work.
Executor = Callable[[Iterable[Task]], Generator[Performed, None, None]]


class Deadline(NamedTuple):
    """The worker is killed if this many seconds pass before its next deadline."""

    seconds: float


class Compiling(NamedTuple):
    has_begun: bool


class Done(NamedTuple):
    has_leaked: bool


Send = Callable[[Deadline | Compiling | Point | Outcome | Done], None]
