"""Runs a study: prepares the data, solves the references, and interleaves the timed runs."""

import datetime
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from pathlib import Path

from .. import registry
from ..errors import DataUnavailableError, InputError, SolverError
from ..kernels import threads
from . import fingerprint, machine
from .config import Study
from .data import Stored, prepare
from .isolation import Worker
from .plan import Chain, Choice, Entrant
from .reference import SOLVERS as REFERENCE_SOLVERS
from .report import write_report
from .results import FORMAT_VERSION, Results, write_tables
from .store import Store, key_of
from .tabulate import tabulate
from .tasks import FAILURES, Outcome, Task, skipped

Progress = Callable[[str, int, int], None]  # what is under way, tasks done, tasks in all


def obstacle(study: Study, chain: Chain, entrant: Entrant) -> str | None:
    """Return why the entrant is skipped on this chain, if it is."""
    solver = registry.solvers.get(entrant.solver)
    reason = solver.refusal(chain.data.solves, max(stage.lam for stage in chain.stages))
    if study.config.backend == "spark":
        reason = reason or solver.refusal_on_spark()
    return reason or solver.obstacle()


class Runner:
    def __init__(self, study: Study, folder: Path, progress: Progress, retry_failed: bool) -> None:
        self.study, self.progress, self.retry_failed = study, progress, retry_failed
        self.threads = threads.resolve(study.config.threads)
        self.reused = self._done = self._total = 0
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
            (stage.label, entrant.label)
            for chain in study.chains
            for stage in chain.stages
            for entrant in chain.entrants
        }
        self.store = Store(folder, self.manifest, pairings)
        self.worker = Worker(study.plugins, before_start=self._refuse_if_edited)
        self._code = self._code_now()
        self._stored: dict[str, Stored] = {}

    def run(self) -> Results:
        if self.study.config.backend == "spark":
            from ..spark.session import check_installation

            check_installation()
        with self.store:
            try:
                bases = [task for choice in self.study.choices for task in self._prepare(choice)]
                if not bases:
                    raise InputError(f"no problem can run. {' '.join(self.notes)}")
                self._total = sum(len(b.chain.entrants) for b in bases) * self.study.config.repeats
                runs = [run for base in bases for run in self._run_chain(base)]
            finally:
                self.worker.stop()
            self.progress("writing the report", self._total, self._total)
            results = tabulate(runs, self.manifest)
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
            absence = "its files are not on this machine"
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
        return self._stored[key]

    def _run_chain(self, base: Task) -> list[tuple[Task, list[Outcome]]]:
        """Return the chain's runs in the config's order."""
        chain = base.chain
        references = self._outcomes(base, f"{chain.stages[0].label}: reference")
        if failed := next((r for r in references if r["status"] in FAILURES), None):
            raise SolverError(f"the reference solve of {chain.label} failed: {failed['reason']}")
        done = {}
        for repeat, entrant in self._schedule(chain):
            task = replace(base, entrant=entrant, repeat=repeat, references=references)
            if reason := obstacle(self.study, chain, entrant):
                outcomes = [skipped(reason) for _ in chain.stages]
            else:
                outcomes = self._outcomes(task, f"{chain.stages[0].label}: {entrant.label}")
            done[chain.entrants.index(entrant), repeat] = task, outcomes
            self._done += 1
        return [done[place] for place in sorted(done)]

    def _schedule(self, chain: Chain) -> Iterator[tuple[int, Entrant]]:
        """Yield every entrant in each repeat, in turning order, so that drift favours none."""
        for repeat in range(self.study.config.repeats):
            turn = repeat % len(chain.entrants)
            for entrant in chain.entrants[turn:] + chain.entrants[:turn]:
                yield repeat, entrant

    def _outcomes(self, task: Task, title: str) -> list[Outcome]:
        key = self._key(task)
        outcomes = self.store.get(key)
        has_failed = any(outcome["status"] in FAILURES for outcome in outcomes or [])
        if outcomes is None or (has_failed and (self.retry_failed or task.entrant is None)):
            self.progress(title, self._done, self._total)
            outcomes = self.worker.perform(task)
            self.store.put(key, outcomes)
        elif task.entrant:
            self.reused += len(outcomes)
        return outcomes

    def _code_now(self) -> dict[str, str]:
        entered = {entrant.solver for chain in self.study.chains for entrant in chain.entrants}
        return {"mcbench": fingerprint.own_code()} | {
            name: fingerprint.plugin_code(registry.solvers.get(name).file)
            for name in {*entered, *REFERENCE_SOLVERS.values()}
        }

    def _refuse_if_edited(self) -> None:
        """Runs are filed under the code that the study began with, so no worker may load other."""
        if edited := [name for name, code in self._code_now().items() if code != self._code[name]]:
            raise InputError(
                f"the code of {edited[0]} changed during the study; finished runs are stored, "
                "so run the same command again"
            )

    def _key(self, task: Task) -> str:
        chain, entrant = task.chain, task.entrant
        solvers = [REFERENCE_SOLVERS[chain.data.solves], *([entrant.solver] if entrant else [])]
        shared = {"seed", "timing", "reference", "backend", "spark"}
        return key_of(
            [self._code[name] for name in ("mcbench", *solvers)],
            task.config.backend == "spark" and machine.versions()["pyspark"],
            task.data.digest,
            [(stage.lam, stage.rank) for stage in chain.stages],
            chain.stop.model_dump(),
            task.config.model_dump(include=shared),
            entrant and asdict(entrant),
            task.repeat,
            task.threads,
        )
