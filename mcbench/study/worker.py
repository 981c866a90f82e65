"""The worker process's side: it takes tasks until the runner goes."""

from pathlib import Path
from typing import Any

import numba
import numpy as np

from .. import registry
from ..errors import NonFiniteError, SolverError
from ..fitting.solving.workspace import Workspace
from ..kernels import clock, threads
from ..kernels.dense import column_squares
from ..matrix.base import Matrix
from .data import Prepared, Stored
from .measure import Measurement, Send
from .memory import resident_at_rest
from .reference import solve_reference
from .tasks import Task

_MAY_KEEP_BYTES = 40e6


class Server:
    def __init__(self, plugins: list[Path], send: Send) -> None:
        for file in plugins:
            registry.load_file(file)
        self.send = send
        self._stored: Stored | None = None
        self._cluster_matrix: Matrix | None = None
        self.data: Prepared
        self._rested = 0
        column_squares(np.ones((1, 1)), np.ones(1, np.int64))  # Numba's tables belong to no run
        self._warmed: set[tuple[str, str]] = set()
        clock.watch_compiler(lambda is_compiling: send("compiling", is_compiling))

    def serve(self, task: Task) -> None:
        try:
            numba.set_num_threads(task.threads)  # for the kernels that a plugin brings
            work = task.data.entries * max(stage.rank for stage in task.chain.stages)
            with threads.use(task.threads, work):
                self._load(task.data)
                self._references(task) if task.entrant is None else self._runs(task)
        except BaseException as error:  # a plugin may even call sys.exit
            self.send("outcome", _failure(error))
        # What a run leaves behind would count in the next one's peak. Spark's is elsewhere.
        has_grown = resident_at_rest() > 1.05 * self._rested + _MAY_KEEP_BYTES
        self.send("done", has_grown and task.config.backend == "local")

    def _load(self, stored: Stored) -> None:
        if stored != self._stored:
            for name in ("data", "scorer"):  # freed before the next are loaded
                self.__dict__.pop(name, None)
            self._stored = self._cluster_matrix = None
            self.data = stored.load()
            self.scorer = Workspace(self.data.standardised())
            self._stored, self._rested = stored, resident_at_rest()

    def _references(self, task: Task) -> None:
        warm = None
        for stage in task.chain.stages:
            record, warm = solve_reference(task, self.scorer, stage, warm)
            self.send("outcome", {"status": "finished", **record})
        # The certificate leaves a transpose behind, which would count as the solvers' memory.
        self._stored = None

    def _runs(self, task: Task) -> None:
        assert task.entrant is not None
        measurement = Measurement(
            task, task.entrant, self.data, self.scorer, lambda: self._matrix(task), self.send
        )
        pairing = task.chain.stages[0].label, task.entrant.label
        if pairing not in self._warmed:
            measurement.warm_up(task.chain.stages[0])
            self._warmed.add(pairing)
        warm = None
        for stage, reference in zip(task.chain.stages, task.references, strict=True):
            warm = measurement.run(stage, reference, warm)

    def _matrix(self, task: Task) -> Matrix:
        if task.config.backend == "local":
            return self.scorer.x
        if self._cluster_matrix is None:
            from ..spark.study import distribute

            rank = max(stage.rank for stage in task.chain.stages)
            self._cluster_matrix = distribute(self.scorer.x, rank, **task.config.spark.model_dump())
        return self._cluster_matrix


def _failure(error: BaseException) -> dict[str, Any]:
    if isinstance(error, SolverError):
        status = "non-finite" if isinstance(error, NonFiniteError) else "invalid"
        return {"status": status, "reason": str(error)}
    return {"status": "error", "reason": registry.explain(error)}
