"""The worker process's side: it takes tasks until the runner goes."""

import gc
from pathlib import Path

import numba
import numpy as np

from ... import registry
from ...errors import InputError, NonFiniteError, SolverError
from ...fitting.solving.workspace import Workspace
from ...kernels import clock, threads
from ...kernels.dense import column_squares
from ...matrix.base import Entries
from ..outcomes import Outcome, Status
from ..prepared import Prepared
from .data import derived_seed
from .measure import Measurement
from .memory import resident_at_rest
from .reference import solve_reference
from .tasks import Compiling, Done, NoData, Send, Task

_MAY_KEEP_BYTES = 40e6


class Server:
    def __init__(self, plugins: list[Path], send: Send, is_remote: bool) -> None:
        self._is_remote, self._checked = is_remote, set[Path]()
        for file in plugins:
            registry.load_file(file)
        self.send = send
        self._loaded: tuple[Path, int, float] | None = None
        self._cluster_matrix: Entries | None = None
        self.data: Prepared
        self._rested = 0
        column_squares(np.ones((1, 1)), np.ones(1, np.int64))  # Numba's tables belong to no run
        self._warmed: set[str] = set()
        clock.watch_compiler(lambda is_compiling: send(Compiling(is_compiling)))

    def serve(self, task: Task) -> None:
        if self._is_remote and task.instance.file not in self._checked:
            try:
                task.instance.check_source()
            except Exception as error:
                self.send(
                    NoData(str(error) if isinstance(error, InputError | OSError) else repr(error))
                )
                return
            self._checked.add(task.instance.file)
        try:
            numba.set_num_threads(task.threads)  # for the kernels that a plugin brings
            ranks = (task.rank(stage) for stage in task.chain.stages)
            with threads.use(task.threads, task.instance.facts.entries * max(ranks)):
                self._load(task)
                self._references(task) if task.variant is None else self._runs(task)
        except BaseException as error:  # a plugin may even call sys.exit
            self.send(_failure(error))
        # What a run leaves behind would count in the next one's peak. Spark's is elsewhere.
        has_grown = resident_at_rest() > 1.05 * self._rested + _MAY_KEEP_BYTES
        self.send(Done(has_grown and task.config.backend == "local"))

    def _load(self, task: Task) -> None:
        instance, validation = task.instance, task.chain.validation * task.is_trial
        if (wanted := (instance.file, instance.number, validation)) != self._loaded:
            self.__dict__.pop("data", None)  # freed before the next are loaded
            self._loaded = self._cluster_matrix = None
            self.data = instance.load()
            if validation:
                seed = derived_seed(instance.seed, instance.number, 2)
                self.data = self.data.for_validation(validation, seed)
            self.data.standardised.energy  # noqa: B018  # made now, so that it counts as no leak
            self._loaded, self._rested = wanted, resident_at_rest()

    def _references(self, task: Task) -> None:
        warm, space = None, Workspace(self.data.standardised)
        for stage in task.chain.stages:
            record, warm = solve_reference(task, space, stage, warm)
            self.send(Outcome(Status.FINISHED, reference=record))
        # The certificate leaves a transpose behind, which would count as the solvers' memory.
        self._loaded = None

    def _runs(self, task: Task) -> None:
        assert task.variant is not None
        measurement = Measurement(task, task.variant, self.data, self._matrix(task), self.send)
        variant = task.variant
        # A solver that yields predictions may do all its work in one iteration.
        is_costly = measurement.settings.objective.yields_predictions
        kind = () if is_costly else (task.chain.label, variant.options, task.chain.stages[0].rank)
        if (pairing := repr((variant.solver, variant.dtype, kind))) not in self._warmed:
            measurement.warm_up(task.chain.stages[0])
            self._warmed.add(pairing)
            self._freeze_long_lived_objects()
        warm = None
        for stage, reference in zip(task.chain.stages, task.references, strict=True):
            warm = measurement.run(stage, reference, warm)

    def _freeze_long_lived_objects(self) -> None:
        """Spare later collections the libraries' objects, which cost more than a short run."""
        gc.collect()
        gc.freeze()

    def _matrix(self, task: Task) -> Entries:
        if task.config.backend == "local":
            return self.data.standardised
        if self._cluster_matrix is None:
            from ...spark.study import distribute

            rank = max(map(task.rank, task.chain.stages))
            self._cluster_matrix = distribute(
                self.data.standardised, rank, **task.config.spark.model_dump()
            )
        return self._cluster_matrix


def _failure(error: BaseException) -> Outcome:
    if isinstance(error, SolverError):
        status = Status.NON_FINITE if isinstance(error, NonFiniteError) else Status.INVALID
        return Outcome(status, str(error))
    return Outcome(Status.ERROR, registry.explain(error))
