"""Runs a study: prepares the data, solves the references, and interleaves the timed runs."""

import datetime
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from ... import registry
from ...errors import DataUnavailableError, InputError, warn
from ...kernels import threads
from ..config.plan import Chain, Choice, SolverVariant
from ..config.study import Study
from ..outcomes import FAILURES, Outcome, Reference, Status
from ..report.page import write_report
from ..results.folder import FORMAT_VERSION, Results, write_tables
from . import fingerprint, machine
from .data import Stored, prepare
from .isolation import one_at_a_time
from .store import Store, key_of
from .tabulate import tabulate
from .tasks import Executor, Performed, Task

Progress = Callable[[str, int, int], None]  # what is under way, tasks done, tasks in all


def obstacle(study: Study, chain: Chain, variant: SolverVariant) -> str | None:
    """Return why the variant is skipped on this chain, if it is."""
    solver = registry.solvers.get(variant.solver)
    reason = solver.refusal(chain.data.objective.name, max(stage.lam for stage in chain.stages))
    if study.config.backend == "spark":
        reason = reason or solver.refusal_on_spark()
    return reason or solver.obstacle()


class Runner:
    def __init__(self, study: Study, folder: Path, progress: Progress, retry_failed: bool) -> None:
        self.study, self.progress, self.retry_failed = study, progress, retry_failed
        self.threads = threads.resolve(study.config.threads)
        self.reused = self.failed_references = 0
        self.notes: list[str] = []
        self.manifest = {
            "format_version": FORMAT_VERSION,
            "name": study.name,
            "origin": key_of(study.document.path.resolve()),
            "date": datetime.date.today().isoformat(),
            "config": study.config.model_dump(mode="json"),
            "hardware": machine.hardware(),
            "blas": machine.blas(),
            "threads": self.threads,
            "versions": machine.versions(),
            "notes": self.notes,
        }
        pairings = {
            (stage.label, variant.label)
            for chain in study.chains
            for stage in chain.stages
            for variant in chain.variants
        }
        self.store = Store(folder, self.manifest, pairings)
        self.execute: Executor = partial(
            one_at_a_time, plugins=study.plugins, before_start=self._refuse_if_edited
        )
        self._code, self._python = self._code_now(), self._code_now(only_python=True)
        self._option_files = {
            value: fingerprint.file_content(value)
            for chain in study.chains
            for variant in chain.variants
            for value in variant.options.values()
            if isinstance(value, Path) and value.is_file()
        }
        self._stored: dict[str, Stored] = {}

    def run(self) -> Results:
        if self.study.config.backend == "spark":
            from ...spark.session import check_installation

            check_installation()
        with self.store:
            bases = [task for choice in self.study.choices for task in self._prepare(choice)]
            if not bases:
                raise InputError(f"no problem can run. {' '.join(self.notes)}")
            runs = [run for solved in self._perform(bases) for run in self._runs(*solved)]
            done = self._perform(runs)
            self.progress("writing the report", len(runs), len(runs))
            results = tabulate(done, self.manifest)
            write_tables(results, self.store.folder)
            self.store.write_manifest(results.manifest)
            write_report(results, self.store.folder / "report.html")
        return results

    def _prepare(self, choice: Choice) -> list[Task]:
        """Load all data before any run, so that a mistake in the last problem shows at once."""
        first = choice.chains[0]
        absence = registry.datasets.get(first.data.dataset).obstacle()
        try:
            if not absence:
                return [
                    Task(self.study.config, c, self._data(c), self.threads) for c in choice.chains
                ]
        except DataUnavailableError as error:
            if choice.otherwise is None:
                raise self.study.document.error((*choice.key, "dataset"), str(error)) from None
            absence = str(error).rstrip(".")
        except Exception as error:
            reason = str(error) if isinstance(error, InputError | OSError) else repr(error)
            raise self.study.document.error((*choice.key, "dataset"), reason) from None
        outcome = (
            f"replaced by {choice.otherwise.chains[0].label}" if choice.otherwise else "skipped"
        )
        self.notes.append(f"{first.label} was {outcome}: {absence}.")
        return self._prepare(choice.otherwise) if choice.otherwise else []

    def _data(self, chain: Chain) -> Stored:
        key = key_of(asdict(chain.data))
        if key not in self._stored:
            self.progress(f"loading {chain.label}", 0, 0)
            self._stored[key] = prepare(
                chain.data, self.study.config.seed, self.store.scratch / key
            )
            if caution := self._stored[key].caution:
                self.notes.append(f"{chain.label}: {caution}.")
                warn(self.notes[-1])
        return self._stored[key]

    def _runs(self, base: Task, solved: list[Outcome]) -> Iterator[Task]:
        """Yield every solver in each repeat, in turning order, so that drift favours none."""
        chain = base.chain
        references = self._references(base, solved)
        for repeat in range(self.study.config.repeats):
            turn = repeat % len(chain.variants)
            for variant in chain.variants[turn:] + chain.variants[:turn]:
                yield replace(base, variant=variant, repeat=repeat, references=references)

    def _references(self, base: Task, solved: list[Outcome]) -> list[Reference]:
        """Return each stage's reference. Where the solve failed, only f(0) is known."""
        found = [outcome.reference for outcome in solved if outcome.reference]
        if not (lacking := base.chain.stages[len(found) :]):
            return found
        self.failed_references += 1
        failed = solved[len(found)]
        self.notes.append(
            f"The reference solve of {lacking[0].label} failed ({failed.status}): {failed.reason}. "
            f"So it has no times to target{', nor has the rest of its path' * (len(lacking) > 1)}. "
            "The same command tries the solve again."
        )
        with threads.use(None):
            at_zero = base.chain.data.objective.value_at_zero(base.data.load().standardised)
        return found + [Reference(at_zero)] * len(lacking)

    def _perform(self, tasks: list[Task]) -> list[Performed]:
        """Return the tasks with their outcomes. Those that are not stored go to the executor."""
        known = {id(task): outcomes for task in tasks if (outcomes := self._known(task))}

        def pending() -> Iterator[Task]:
            for task in (task for task in tasks if id(task) not in known):
                who = task.variant.label if task.variant else "reference"
                self.progress(f"{task.chain.stages[0].label}: {who}", len(known), len(tasks))
                yield task

        with closing(self.execute(pending())) as performed:
            for task, outcomes in performed:
                self.store.put(self._key(task), outcomes)
                known[id(task)] = outcomes
        return [(task, known[id(task)]) for task in tasks]

    def _known(self, task: Task) -> list[Outcome]:
        """Return the outcomes of a task that is skipped or stored, and none if it must run."""
        if task.variant and (reason := obstacle(self.study, task.chain, task.variant)):
            return [Outcome(Status.SKIPPED, reason) for _ in task.chain.stages]
        outcomes = self.store.get(self._key(task)) or []
        if any(o.status in FAILURES for o in outcomes) and (self.retry_failed or not task.variant):
            return []
        self.reused += len(outcomes) * bool(task.variant)
        return outcomes

    def _code_now(self, only_python: bool = False) -> dict[str, str]:
        chains = self.study.chains
        entered = {variant.solver for chain in chains for variant in chain.variants}
        entered |= {chain.data.objective.reference_solver for chain in chains}
        plugins: dict[str, registry.Plugin] = {
            f"the solver {name}": registry.solvers.get(name) for name in entered
        }
        for name in {chain.data.dataset for chain in chains}:
            plugins[f"the dataset {name}"] = registry.datasets.get(name)
        return {"mcbench": fingerprint.own_code()} | {
            name: fingerprint.plugin_code(plugin, only_python) for name, plugin in plugins.items()
        }

    def _refuse_if_edited(self) -> None:
        """Runs are filed under the code that the study began with, so no worker may load other."""
        now = self._code_now(only_python=True)  # a plugin may well write its other files
        if edited := [name for name, code in now.items() if code != self._python[name]]:
            raise InputError(
                f"the code of {edited[0]} changed during the study; finished runs are stored, "
                "so run the same command again"
            )

    def _key(self, task: Task) -> str:
        chain, variant = task.chain, task.variant
        solvers = [chain.data.objective.reference_solver, *([variant.solver] if variant else [])]
        shared = {"seed", "timing", "reference", "backend", "spark"}
        code = ["mcbench", f"the dataset {chain.data.dataset}"]
        code += [f"the solver {name}" for name in solvers]
        options = variant.options.values() if variant else []
        return key_of(
            [self._code[name] for name in code],
            [self._option_files.get(value) for value in options if isinstance(value, Path)],
            [reference.objective is None for reference in task.references],
            task.config.backend == "spark" and machine.versions()["pyspark"],
            task.data.digest,
            [(stage.lam, stage.rank) for stage in chain.stages],
            chain.stop.model_dump(),
            task.config.model_dump(include=shared),
            variant and asdict(variant),
            task.repeat,
            task.threads,
        )
