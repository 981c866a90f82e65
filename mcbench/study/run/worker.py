"""The worker process's side: it takes tasks until the runner goes."""

import gc
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

import numba
import numpy as np

from ... import progress, registry
from ...errors import InputError, NonFiniteError, SolverError
from ...fitting.solving.workspace import Workspace
from ...kernels import clock, threads
from ...kernels.dense import column_squares
from ...matrix.base import Entries
from ...streams import StudyPart, study_seed
from ..outcomes import DataMark, Outcome, Status
from ..prepared import Prepared
from .measure import Measurement
from .meters.memory import resident_at_rest
from .reference import solve_reference
from .reuse.fingerprint import paths_among
from .reuse.reads import FileReads
from .reuse.sources import is_built_in
from .tasks import Compiling, Deadline, Done, Message, NoData, Send, Task

_MAY_KEEP_BYTES = 40e6


class Server:
    def __init__(self, plugins: list[Path], send: Send, is_remote: bool) -> None:
        self._is_remote, self._checked = is_remote, set[Path]()
        self._reads = FileReads()
        with self._reads.watching() if plugins else nullcontext():
            for file in plugins:
                registry.load_file(file)
        self.send = send
        self._mark: DataMark | None = None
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
            work = task.instance.facts.entries * max(ranks)
            with threads.use(task.threads, work), progress.hidden():
                self._load(task)
                is_users = not all(map(is_built_in, _plugins(task)))
                with self._reads.watching() if is_users else nullcontext():
                    self._references(task) if task.variant is None else self._runs(task)
        except BaseException as error:  # a plugin may even call sys.exit
            self._report(task, _failure(error))
        # What a run leaves behind would count in the next one's peak. Spark's is elsewhere.
        has_grown = resident_at_rest() > 1.05 * self._rested + _MAY_KEEP_BYTES
        self.send(Done(has_grown and task.config.backend == "local"))

    def _report(self, task: Task, message: Message) -> None:
        """Send a message. An outcome says what its run has read."""
        if isinstance(message, Outcome):
            message = self._with_inputs(task, message)
        elif isinstance(message, Deadline) and message.outcome:
            message = Deadline(message.seconds, self._with_inputs(task, message.outcome))
        self.send(message)

    def _with_inputs(self, task: Task, outcome: Outcome) -> Outcome:
        given = paths_among(task.variant.options) if task.variant else []  # the key has those
        plugins = _plugins(task)
        reads, variables = self._reads.digests(plugins, given), self._reads.variables(plugins)
        return replace(outcome, data=self._mark, reads=reads, variables=variables)

    def _load(self, task: Task) -> None:
        instance, validation = task.instance, task.chain.validation * task.is_trial
        if (wanted := (instance.file, instance.number, validation)) != self._loaded:
            self.__dict__.pop("data", None)  # freed before the next are loaded
            self._loaded = self._cluster_matrix = self._mark = None
            self.data = instance.load()
            self._mark = instance.mark(self.data)
            if validation:
                seed = study_seed(instance.seed, instance.number, StudyPart.VALIDATION)
                self.data = self.data.for_validation(validation, seed)
            self.data.standardised.energy  # noqa: B018  # made now, so that it counts as no leak
            self._loaded, self._rested = wanted, resident_at_rest()

    def _references(self, task: Task) -> None:
        warm, space = None, Workspace(self.data.standardised)
        for stage in task.chain.stages:
            record, warm = solve_reference(task, space, stage, warm)
            self._report(task, Outcome(Status.FINISHED, reference=record))
        # The certificate leaves a transpose behind, which would count as the solvers' memory.
        self._loaded = None

    def _runs(self, task: Task) -> None:
        assert task.variant is not None
        variant, report = task.variant, partial(self._report, task)
        measurement = Measurement(task, variant, self.data, self._matrix(task), report)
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


def _plugins(task: Task) -> list[registry.Plugin]:
    """Return the solver and the users' metrics that a task runs."""
    solvers = [registry.solvers.get(task.variant.solver)] if task.variant else []
    return [*solvers, *map(registry.metrics.get, task.metrics)]


def _failure(error: BaseException) -> Outcome:
    if isinstance(error, SolverError):
        status = Status.NON_FINITE if isinstance(error, NonFiniteError) else Status.INVALID
        return Outcome(status, str(error))
    return Outcome(Status.ERROR, registry.explain(error))
