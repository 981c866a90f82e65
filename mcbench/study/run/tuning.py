"""Chooses among a solver's candidates by their error on a validation split."""

import math
from dataclasses import dataclass, replace
from typing import Any

from ..config.plan import SolverVariant
from ..outcomes import Outcome, Status
from .tasks import Performed, Task


def validation_rmse(trial: Outcome) -> float:
    """Return a trial's error, which is infinite if it failed."""
    error = trial.final.get("test_rmse", math.inf)
    return error if math.isfinite(error) else math.inf


@dataclass(frozen=True)
class Tuning:
    """The trials of one solver on one instance."""

    trials: list[Performed]

    @property
    def winner(self) -> SolverVariant | None:
        task, (outcome,) = min(self.trials, key=lambda trial: validation_rmse(trial[1][0]))
        return task.variant if validation_rmse(outcome) < math.inf else None

    @property
    def seconds(self) -> float:
        return sum(outcome.seconds for _, (outcome,) in self.trials)

    @property
    def failure(self) -> Outcome:
        """What stands for the solver's run if there is no winner."""
        outcomes = [outcome for _, (outcome,) in self.trials]
        if tried := [outcome for outcome in outcomes if outcome.status != Status.SKIPPED]:
            reason = f"no point of its grid gave a result: {tried[0].reason or tried[0].status}"
            return Outcome(tried[0].status, reason)
        return outcomes[0]


def tuning_of(task: Task) -> Any:
    """Return what the trials and the runs of one solver on one instance have in common."""
    return task.chain.stages[0].label, task.instance.number, task.variant and task.variant.label


def trials(base: Task) -> list[Task]:
    candidates = (one for variant in base.chain.variants for one in variant.candidates)
    return [replace(base, variant=candidate, is_trial=True) for candidate in candidates]


def judged(done: list[Performed]) -> dict[Any, Tuning]:
    tunings: dict[Any, Tuning] = {}
    for task, outcomes in done:
        tunings.setdefault(tuning_of(task), Tuning([])).trials.append((task, outcomes))
    return tunings
