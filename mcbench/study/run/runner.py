"""Runs a study: prepares the data, solves the references, tunes, and interleaves the timed runs."""

import datetime
import uuid
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from ... import registry
from ...errors import DataUnavailableError, InputError, warn
from ..config.plan import Chain, Choice, SolverVariant
from ..config.study import Study
from ..metrics import METRICS, find_metric
from ..outcomes import FAILURES, Outcome, Reference, Status, was_kept_waiting
from ..report.page import write_report
from ..results.assembly import assemble
from ..results.folder import Results, write_tables
from ..results.journal import Journal
from ..results.manifest import Manifest, MetricRecord
from ..results.records import RunRecord
from . import machine, notes, tuning
from .data import Facts, Instance, first_instance, refused_instance
from .parallel.choice import executor_for, threads_of_a_run
from .recording import run_records
from .reuse.fingerprint import paths_among
from .reuse.freshness import Freshness
from .reuse.keys import Keys
from .reuse.store import Store, key_of
from .tasks import Batch, Executor, Performed, Task

Progress = Callable[[str, int, int], None]  # what is under way, tasks done, tasks in all
_REMEDIES = {
    "a test set": "set holdout, or use a dataset that brings one",
    "a true matrix": "use low-rank or gaussian, or return mcbench.plugin.with_truth(x, truth)",
}


def obstacle(study: Study, chain: Chain, variant: SolverVariant) -> str | None:
    """Return why the variant is skipped on this chain, if it is."""
    solver = registry.solvers.get(variant.solver)
    lams = [one.setting.lam for one in variant.candidates or [variant] if one.setting]
    lam = min(lams) if lams else max(stage.lam for stage in chain.stages)
    reason = solver.refusal(chain.data.objective.name, lam)
    if study.config.backend == "spark":
        reason = reason or solver.refusal_on_spark()
    return reason or solver.obstacle()


def needs_reference(study: Study, chain: Chain) -> bool:
    return study.config.reference != "none" and chain.data.objective.reference_solver is not None


def _unmet_need(metric: str, facts: Facts) -> str | None:
    has = {"a test set": facts.has_test, "a true matrix": facts.true_rank is not None}
    need = METRICS[metric].needs if metric in METRICS else None
    return need if need and not has.get(need, True) else None


def _manifest(study: Study, threads: int) -> Manifest:
    listed = map(find_metric, study.metrics)
    return Manifest(
        name=study.name,
        origin=key_of(study.document.path.resolve()),
        date=datetime.date.today().isoformat(),
        config=study.config.model_dump(mode="json"),
        hardware=machine.hardware(),
        blas=machine.blas(),
        threads=threads,
        versions=machine.versions(),
        metrics=[MetricRecord(m.name, m.label, m.is_log, m.is_higher_better) for m in listed],
    )


class Runner:
    def __init__(
        self,
        study: Study,
        folder: Path,
        progress: Progress,
        retry_failed: bool = False,
        retry_busy: bool = False,
    ) -> None:
        self.study, self.progress = study, progress
        self.retry_failed, self.retry_busy = retry_failed, retry_busy
        self.threads = threads_of_a_run(study.config)
        self.reused = self.failed_references = 0
        self.manifest = _manifest(study, self.threads)
        self.notes = self.manifest.notes
        pairings = {
            (stage.label, variant.label)
            for chain in study.chains
            for stage in chain.stages
            for variant in chain.variants
        }
        self.store, self.keys = Store(folder, self.manifest, pairings), Keys(study)
        self.execute: Executor
        self._id, self._freshness = uuid.uuid4().hex, Freshness(study.plugins)
        self._first_instances: dict[str, Instance] = {}
        self._obstacles: dict[tuple[int, int], str | None] = {}
        self._tunings: dict[object, tuning.Tuning] = {}

    def run(self) -> Results:
        if self.study.config.backend == "spark":
            from ...spark.session import check_installation

            check_installation()
        with executor_for(self.study, self.keys, self.store.folder) as self.execute, self.store:
            bases = [task for choice in self.study.choices for task in self._prepare(choice)]
            if not bases:
                raise InputError(f"no problem can run. {' '.join(self.notes)}")
            self._refuse_idle_metrics(bases)
            bases = self._with_references(bases)
            trials = (tuning.trials(base, self.keys.metric_code) for base in bases)
            self._tunings = tuning.judged(self._perform(trials))
            self.notes += notes.tuning_notes(self._tunings.values())
            return self._race(bases)

    def _race(self, bases: list[Task]) -> Results:
        """Perform the timed runs, and write the results."""
        batches, folder = [self._runs(base) for base in bases], self.store.folder
        trials = [row for one in self._tunings.values() for row in one.rows()]
        chain_numbers = {id(base.chain): k for k, base in enumerate(bases)}
        planned = sum(len(task.chain.stages) for batch in batches for task in batch)
        journal, records = Journal(folder), list[RunRecord]()
        journal.begin(self.manifest, trials, planned)

        def keep(task: Task, outcomes: list[Outcome]) -> None:
            tuned = self._tunings.get(tuning.tuning_of(task))
            own = run_records(task, outcomes, tuned, chain_numbers[id(task.chain)])
            journal.add(own)
            records.extend(own)

        self._perform(batches, keep)
        self.progress("writing the report", planned, planned)
        records.sort(key=lambda record: record.order)
        self.notes += notes.metric_notes(records, self.keys.metric_code)
        self.notes += notes.warning_notes(records)
        results = assemble(self.manifest, records, trials)
        write_tables(results, folder)
        self.store.write_manifest(results.manifest)
        journal.remove()
        write_report(results, folder / "report.html")
        return results

    def _prepare(self, choice: Choice) -> list[Task]:
        """Return a task for each instance. A mistake in the last problem shows before any run."""
        first = choice.chains[0]
        absence = registry.datasets.get(first.data.dataset).obstacle()
        try:
            loaded = [] if absence else self._grid(choice)
        except DataUnavailableError as error:
            if choice.otherwise is None:
                raise self.study.document.error((*choice.key, "dataset"), str(error)) from None
            absence = str(error).rstrip(".")
        except Exception as error:
            reason = str(error) if isinstance(error, InputError | OSError) else repr(error)
            raise self.study.document.error((*choice.key, "dataset"), reason) from None
        if not absence:
            for chain, instance in loaded:
                if not instance.facts.refusal:
                    self._refuse_if_unmeasurable(choice, chain, instance.facts)
            return [
                Task(self.study.config, chain, replace(instance, number=number), self.threads)
                for chain, instance in loaded
                for number in range(chain.instances)
            ]
        outcome = (
            f"replaced by {choice.otherwise.chains[0].label}" if choice.otherwise else "skipped"
        )
        self.notes.append(f"{first.label} was {outcome}: {absence}.")
        return self._prepare(choice.otherwise) if choice.otherwise else []

    def _grid(self, choice: Choice) -> list[tuple[Chain, Instance]]:
        """Load each cell of a grid. One that the dataset refuses is skipped, if others can run."""
        loaded, refusals = [], []
        for chain in choice.chains:
            try:
                instance = self._data(chain)
            except InputError as error:
                # A file that cannot be read is a mistake to mend, and no corner of a diagram.
                if isinstance(error, DataUnavailableError) or paths_among(chain.grid):
                    raise
                file = self.store.scratch / key_of(vars(chain.data))
                instance = refused_instance(chain.data, self.study.config.seed, file, str(error))
                refusals.append((chain.label, error))
            loaded.append((chain, instance))
        if refusals:
            label, first = refusals[0]
            if len(refusals) == len(loaded):
                raise first
            note = (
                f"The dataset refused {len(refusals):,} of the grid's {len(loaded):,} problems, "
                f"which are skipped, such as {label}: {str(first).rstrip('.')}."
            )
            if note not in self.notes:  # several problems may share a grid
                self.notes.append(note)
        return loaded

    def _data(self, chain: Chain) -> Instance:
        key = key_of(vars(chain.data))
        if key not in self._first_instances:
            self.progress(f"loading {chain.label}", 0, 0)
            instance = first_instance(chain.data, self.study.config.seed, self.store.scratch / key)
            self._first_instances[key] = instance
            for caution in instance.facts.cautions:
                self.notes.append(f"{chain.label}: {caution}.")
                warn(self.notes[-1])
        return self._first_instances[key]

    def _refuse_if_unmeasurable(self, choice: Choice, chain: Chain, facts: Facts) -> None:
        own, target = chain.data.objective.race_metrics[0], chain.target
        for name, key in ((own, (*choice.key, "solves")), (target.metric, target.key)):
            if need := _unmet_need(name, facts):
                message = f"{name} needs {need}, and {chain.label} has none; {_REMEDIES[need]}"
                raise self.study.document.error(key, message)

    def _refuse_idle_metrics(self, bases: list[Task]) -> None:
        for k, name in enumerate(self.study.config.metrics):
            facts = (base.instance.facts for base in bases if not base.instance.facts.refusal)
            need, *others = {_unmet_need(name, one) for one in facts}
            if need and not others:
                message = f"{name} needs {need}, and no problem has one; {_REMEDIES[need]}"
                raise self.study.document.error(("metrics", k), message)

    def _with_references(self, bases: list[Task]) -> list[Task]:
        """Give each stage its reference. Without a solve, or if it failed, only f(0) is known."""
        needy = [base for base in bases if needs_reference(self.study, base.chain)]
        needy = [base for base in needy if not base.instance.facts.refusal]
        done = self._perform([base] for base in needy)
        solved = {id(base): outcomes for base, (_, outcomes) in zip(needy, done, strict=True)}
        completed = []
        for base in bases:
            outcomes = solved.get(id(base), [])
            found = [outcome.reference for outcome in outcomes if outcome.reference]
            lacking = base.chain.stages[len(found) :]
            if outcomes and lacking:
                self.failed_references += 1
                failed, rest = outcomes[len(found)], ", nor has the rest of its path"
                which = f", instance {base.instance.number}," * (base.chain.instances > 1)
                self.notes.append(
                    f"The reference solve of {lacking[0].label}{which} failed ({failed.status}): "
                    f"{failed.reason}. So it has no times to target{rest * (len(lacking) > 1)}. "
                    "The same command tries the solve again."
                )
            found += [Reference(base.instance.facts.at_zero)] * len(lacking)
            completed.append(replace(base, references=found))
        return completed

    def _runs(self, base: Task) -> Batch:
        """Return every solver in each repeat, in turning order, so that drift favours none."""
        variants, runs = base.chain.variants, []
        for repeat in range(self.study.config.repeats):
            turn = (base.instance.number + repeat) % len(variants)
            for variant in variants[turn:] + variants[:turn]:
                run = replace(base, variant=variant, repeat=repeat)
                tuned = self._tunings.get(tuning.tuning_of(run))
                chosen = tuned.winner if tuned and tuned.winner else variant
                runs.append(replace(run, variant=chosen, metrics=self.keys.metric_code))
        return runs

    def _perform(
        self,
        given: Iterable[Batch],
        keep: Callable[[Task, list[Outcome]], None] = lambda task, outcomes: None,
    ) -> list[Performed]:
        """Return the tasks with their outcomes, and hand each to `keep` as soon as it is known.

        Those that are not stored go to the executor.
        """
        batches = [
            [replace(self.keys.keyed(task), runner=self._id) for task in batch] for batch in given
        ]
        tasks = [task for batch in batches for task in batch]
        known: dict[str, list[Outcome]] = {}
        pending: dict[str, Task] = {}
        for task in tasks:
            if outcomes := self._known(task):
                known[task.key] = outcomes
                keep(task, outcomes)
            else:
                pending[task.key] = task
        while pending:  # a second time for what a killed runner left on a cluster, if it is stale
            self._announce(pending, len(tasks))
            batches = [[task for task in batch if task.key in pending] for batch in batches]
            with closing(self.execute(filter(None, batches))) as performed:
                for sent, outcomes in performed:
                    task = pending[sent.key]
                    outcomes = [self._freshness.stamped(sent, outcome) for outcome in outcomes]
                    if sent.runner == self._id or self._may_reuse(task, outcomes):
                        self.store.put(task.key, outcomes)
                        known[task.key] = outcomes
                        keep(task, outcomes)
                        del pending[task.key]
                        self._announce(pending, len(tasks))
        return [(task, known[task.key]) for task in tasks]

    def _announce(self, pending: dict[str, Task], total: int) -> None:
        if task := next(iter(pending.values()), None):
            who = task.variant.label if task.variant else "reference"
            what = f"{task.chain.stages[0].label}: {'tuning ' if task.is_trial else ''}{who}"
            self.progress(what, total - len(pending), total)

    def _known(self, task: Task) -> list[Outcome]:
        """Return the outcomes of a task that is skipped or stored, and none if it must run."""
        if reason := task.instance.facts.refusal or self._obstacle(task):
            return [Outcome(Status.SKIPPED, reason) for _ in task.chain.stages]
        if task.variant and task.variant.candidates:
            return [self._tunings[tuning.tuning_of(task)].failure]
        outcomes = self.store.get(task.key)
        if not (outcomes and self._may_reuse(task, outcomes)):
            return []
        if task.variant and not task.is_trial:
            self.reused += len(outcomes)
        return outcomes

    def _obstacle(self, task: Task) -> str | None:
        if task.variant is None:
            return None
        pair = id(task.chain), id(task.variant)
        if pair not in self._obstacles:
            self._obstacles[pair] = obstacle(self.study, task.chain, task.variant)
        return self._obstacles[pair]

    def _may_reuse(self, task: Task, outcomes: list[Outcome]) -> bool:
        return all(
            not self._is_retried(task, outcome) and self._freshness.holds(task, outcome)
            for outcome in outcomes
        )

    def _is_retried(self, task: Task, stored: Outcome) -> bool:
        if stored.status in FAILURES:
            return self.retry_failed or not task.variant  # a reference solve always is
        was_busy = stored.was_crowded or was_kept_waiting(stored.waited or 0, stored.seconds)
        return self.retry_busy and was_busy
