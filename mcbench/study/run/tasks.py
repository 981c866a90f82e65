"""What the runner asks of an executor, and what a worker says while it works."""

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ..config.plan import Chain, SolverVariant, Stage
from ..config.schema import Config
from ..outcomes import Outcome, Point, Reference
from .data import Instance


@dataclass(frozen=True)
class Task:
    """One solver along one chain or, without a solver, the chain's reference solves.

    A task is small and can be pickled, and the worker makes its data.
    """

    config: Config
    chain: Chain
    instance: Instance
    threads: int
    variant: SolverVariant | None = None
    repeat: int = 0
    references: list[Reference] = field(default_factory=list)
    metrics: dict[str, str] = field(default_factory=dict)  # the users', with their code's digests
    is_trial: bool = False  # it fits a part of the training entries, and is scored on the rest
    key: str = ""  # under which it is stored; no two tasks of a study share one
    runner: str = ""  # tells a runner's own tasks from those that a killed one left on a cluster

    def rank(self, stage: Stage) -> int:
        """Return the operating rank, as far as it is known before the data are made."""
        own = self.variant and self.variant.setting
        return own.rank if own else stage.rank or self.instance.facts.true_rank or 1


Batch = list[Task]  # the tasks of one instance, which one worker must perform in this order
Performed = tuple[Task, list[Outcome]]  # an outcome for each stage of the chain
# An executor performs each task once, and yields it as it ends. Closing it stops all work.
Executor = Callable[[Iterable[Batch]], Generator[Performed, None, None]]


class Deadline(NamedTuple):
    """The worker is killed if this many seconds pass before its next deadline.

    The run has then hung, unless the worker has said how else it ends.
    """

    seconds: float
    outcome: Outcome | None = None


class Compiling(NamedTuple):
    has_begun: bool


class Done(NamedTuple):
    has_leaked: bool


class NoData(NamedTuple):
    """This machine cannot make the data that the study began with."""

    reason: str


Message = Deadline | Compiling | Point | Outcome | NoData | Done
Send = Callable[[Message], None]
