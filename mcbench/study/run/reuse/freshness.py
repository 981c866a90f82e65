"""Checks a stored outcome against what its key cannot hold, as it is known only after the run."""

from dataclasses import replace
from functools import cache
from pathlib import Path

from ...outcomes import FAILURES, DataMark, Outcome
from .. import machine
from ..data import Instance
from ..tasks import Task
from .fingerprint import file_content, variable_digests
from .store import key_of


class Freshness:
    def __init__(self, plugins: list[Path]) -> None:
        # In a copy of the study's folder, the same code would open other files.
        self._place = key_of([file.resolve() for file in plugins], Path.cwd())
        self._content = cache(file_content)
        self._marks: dict[tuple[Path, int], DataMark | None] = {}

    def stamped(self, task: Task, outcome: Outcome) -> Outcome:
        """Add the code of its metrics and, if its worker died before naming them, its data."""
        data = outcome.data or self._mark(task.instance)
        return replace(outcome, metric_code=task.metrics, data=data, read_from=self._place)

    def holds(self, task: Task, outcome: Outcome) -> bool:
        """Say whether the task would now read the same data, files, variables and metrics."""
        if any(self._content(Path(name)) != digest for name, digest in outcome.reads.items()):
            return False
        if outcome.reads and outcome.read_from != self._place:
            return False
        # A worker on a cluster has its own environment, which is known only while it runs.
        if outcome.variables != variable_digests(outcome.variables):
            return False
        if not self._has_same_data(task.instance, outcome):
            return False
        # A failure is no metric's doing.
        return outcome.status in FAILURES or task.metrics.items() <= outcome.metric_code.items()

    def _has_same_data(self, instance: Instance, outcome: Outcome) -> bool:
        if instance.number == 0:  # the key has its digest
            return True
        now = self._mark(instance)
        if now is None or outcome.data is None:
            return now is outcome.data
        return instance.is_same(now, outcome.data, is_same_cpu=outcome.cpu in ("", machine.cpu()))

    def _mark(self, instance: Instance) -> DataMark | None:
        """Make an instance here, once, and return its mark; None if it cannot be made."""
        key = instance.file, instance.number
        if key not in self._marks:
            try:
                self._marks[key] = instance.mark()
            except Exception:  # its run reports the error
                self._marks[key] = None
        return self._marks[key]
