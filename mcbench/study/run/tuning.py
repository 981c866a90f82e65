"""Chooses among a solver's candidates by their score on a validation split."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ..config.plan import SolverVariant
from ..metrics import METRICS, Metric, find_metric
from ..outcomes import Outcome, Status
from .tasks import Task


@dataclass(frozen=True)
class Trial:
    task: Task
    candidate: SolverVariant
    outcome: Outcome


@dataclass(frozen=True)
class Tuning:
    """The trials of one solver on one instance."""

    trials: list[Trial]

    @cached_property
    def metric(self) -> Metric:
        """The metric of the race, or the RMSE if that needs what a trial lacks, like the truth."""
        raced = self.trials[0].task.chain.target.metric
        is_known = any(raced in trial.outcome.final for trial in self.trials)
        return find_metric(raced) if is_known else METRICS["test_rmse"]

    @cached_property
    def winner(self) -> SolverVariant | None:
        scored = [trial for trial in self.trials if math.isfinite(self._score(trial))]
        best = max if self.metric.is_higher_better else min
        return best(scored, key=self._score).candidate if scored else None

    @property
    def seconds(self) -> float:
        return sum(trial.outcome.seconds for trial in self.trials)

    @property
    def failure(self) -> Outcome:
        """What stands for the solver's run if there is no winner."""
        outcomes = [trial.outcome for trial in self.trials]
        if tried := [outcome for outcome in outcomes if outcome.status != Status.SKIPPED]:
            reason = f"no point of its grid gave a result: {tried[0].reason or tried[0].status}"
            return Outcome(tried[0].status, reason)
        return outcomes[0]

    def edges(self, candidate: SolverVariant) -> list[str]:
        """Return the candidate's settings beyond which the grid tries nothing."""
        found = []
        for name, value in candidate.point.items():
            tried = [trial.candidate.point[name] for trial in self.trials]
            if not all(type(other) in (int, float) for other in tried):
                continue
            if value == max(tried):
                found.append(f"highest {name}")
            elif value == min(tried) and value != 0:  # zero is where most settings end
                found.append(f"lowest {name}")
        return found

    def rows(self) -> list[dict[str, Any]]:
        """Return its part of trials.csv."""
        return [
            {
                "problem": trial.task.chain.stages[0].label,
                "solver": trial.candidate.label,
                "instance": trial.task.instance.number,
                "choice": trial.candidate.choice,
                "status": trial.outcome.status.value,
                "reason": trial.outcome.reason,
                "seconds": trial.outcome.seconds,
                "waited": trial.outcome.waited,
                "validation_rmse": trial.outcome.final.get("test_rmse", math.nan),
                "is_chosen": trial.candidate is self.winner,
                "tuned_for": self.metric.name,
                "validation_score": self._score(trial),
                "edges": ", ".join(self.edges(trial.candidate)),
            }
            for trial in self.trials
        ]

    def _score(self, trial: Trial) -> float:
        return trial.outcome.final.get(self.metric.name, math.nan)


def tuning_of(task: Task) -> Any:
    """Return what the trials and the runs of one solver on one instance have in common."""
    return task.chain.stages[0].label, task.instance.number, task.variant and task.variant.label


def trials(base: Task, metric_code: dict[str, str]) -> list[Task]:
    """Return a task for each candidate. Of the users' metrics, it computes only the raced one."""
    raced = {name: code for name, code in metric_code.items() if name == base.chain.target.metric}
    candidates = (one for variant in base.chain.variants for one in variant.candidates)
    return [replace(base, variant=one, is_trial=True, metrics=raced) for one in candidates]


def judged(done: list[tuple[Task, list[Outcome]]]) -> dict[Any, Tuning]:
    grouped: dict[Any, list[Trial]] = {}
    for task, (outcome,) in done:
        assert task.variant is not None
        grouped.setdefault(tuning_of(task), []).append(Trial(task, task.variant, outcome))
    return {key: Tuning(own) for key, own in grouped.items()}
