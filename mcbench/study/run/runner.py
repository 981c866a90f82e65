"""Runs a study: prepares the data, solves the references, tunes, and interleaves the timed runs."""

import datetime
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from ... import registry
from ...errors import DataUnavailableError, InputError, warn
from ..config.plan import Chain, Choice, SolverVariant
from ..config.study import Study
from ..metrics import METRICS
from ..outcomes import FAILURES, Outcome, Reference, Status, was_kept_waiting
from ..report.page import write_report
from ..results.folder import FORMAT_VERSION, Results, write_tables
from . import machine, tuning
from .data import Facts, Instance, first_instance
from .parallel.choice import executor_for, threads_of_a_run
from .placement import placement_notes
from .reuse.keys import Keys
from .reuse.store import Store, key_of
from .tabulate import tabulate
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
        self.store, self.keys = Store(folder, self.manifest, pairings), Keys(study)
        self.execute: Executor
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
            trials = self._perform(map(tuning.trials, bases))
            self._tunings = tuning.judged(trials)
            done = self._perform(map(self._runs, bases))
            self.progress("writing the report", len(done), len(done))
            self._note_troubles(trials, done)
            self.notes += placement_notes(done)
            results = tabulate(done, self._tunings, self.study.metrics, self.manifest)
            write_tables(results, self.store.folder)
            self.store.write_manifest(results.manifest)
            write_report(results, self.store.folder / "report.html")
        return results

    def _prepare(self, choice: Choice) -> list[Task]:
        """Return a task for each instance. A mistake in the last problem shows before any run."""
        first = choice.chains[0]
        absence = registry.datasets.get(first.data.dataset).obstacle()
        try:
            loaded = [] if absence else [(chain, self._data(chain)) for chain in choice.chains]
        except DataUnavailableError as error:
            if choice.otherwise is None:
                raise self.study.document.error((*choice.key, "dataset"), str(error)) from None
            absence = str(error).rstrip(".")
        except Exception as error:
            reason = str(error) if isinstance(error, InputError | OSError) else repr(error)
            raise self.study.document.error((*choice.key, "dataset"), reason) from None
        if not absence:
            for chain, instance in loaded:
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

    def _data(self, chain: Chain) -> Instance:
        key = key_of(vars(chain.data))
        if key not in self._first_instances:
            self.progress(f"loading {chain.label}", 0, 0)
            instance = first_instance(chain.data, self.study.config.seed, self.store.scratch / key)
            self._first_instances[key] = instance
            if caution := instance.facts.caution:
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
            need, *others = {_unmet_need(name, base.instance.facts) for base in bases}
            if need and not others:
                message = f"{name} needs {need}, and no problem has one; {_REMEDIES[need]}"
                raise self.study.document.error(("metrics", k), message)

    def _with_references(self, bases: list[Task]) -> list[Task]:
        """Give each stage its reference. Without a solve, or if it failed, only f(0) is known."""
        needy = [base for base in bases if needs_reference(self.study, base.chain)]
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
                runs.append(replace(run, variant=chosen, metrics=tuple(self.keys.metric_code)))
        return runs

    def _perform(self, given: Iterable[Batch]) -> list[Performed]:
        """Return the tasks with their outcomes. Those that are not stored go to the executor."""
        batches = [[self.keys.keyed(task) for task in batch] for batch in given]
        tasks = [task for batch in batches for task in batch]
        known = {task.key: outcomes for task in tasks if (outcomes := self._known(task))}
        pending = {task.key: task for task in tasks if task.key not in known}
        batches = [[task for task in batch if task.key in pending] for batch in batches]

        def announce() -> None:
            if task := next(iter(pending.values()), None):
                who = task.variant.label if task.variant else "reference"
                what = f"{task.chain.stages[0].label}: {'tuning ' * task.is_trial}{who}"
                self.progress(what, len(known), len(tasks))

        announce()
        with closing(self.execute(filter(None, batches))) as performed:
            for task, outcomes in performed:
                code = {name: self.keys.metric_code[name] for name in task.metrics}
                known[task.key] = [replace(outcome, metric_code=code) for outcome in outcomes]
                self.store.put(task.key, known[task.key])
                del pending[task.key]
                announce()
        return [(task, known[task.key]) for task in tasks]

    def _known(self, task: Task) -> list[Outcome]:
        """Return the outcomes of a task that is skipped or stored, and none if it must run."""
        if task.variant and (pair := (id(task.chain), id(task.variant))) not in self._obstacles:
            self._obstacles[pair] = obstacle(self.study, task.chain, task.variant)
        if task.variant and (reason := self._obstacles[pair]):
            return [Outcome(Status.SKIPPED, reason) for _ in task.chain.stages]
        if task.variant and task.variant.candidates:
            return [self._tunings[tuning.tuning_of(task)].failure]
        outcomes = self.store.get(task.key) or []
        if any(self._must_run_again(task, outcome) for outcome in outcomes):
            return []
        self.reused += len(outcomes) * bool(task.variant and not task.is_trial)
        return outcomes

    def _must_run_again(self, task: Task, stored: Outcome) -> bool:
        if stored.status in FAILURES:
            return self.retry_failed or not task.variant
        was_busy = stored.was_crowded or was_kept_waiting(stored.waited or 0, stored.seconds)
        if self.retry_busy and was_busy:
            return True
        code = self.keys.metric_code
        return any(stored.metric_code.get(name) != code[name] for name in task.metrics)

    def _note_troubles(self, trials: list[Performed], runs: list[Performed]) -> None:
        """Note the points of grids that failed, and the users' metrics that gave no number."""
        failed: dict[str, list[str]] = {}
        for task, (outcome,) in trials:
            if outcome.status in FAILURES and task.variant:
                why = f"{task.variant.choice} ({outcome.status}): {outcome.reason}"
                failed.setdefault(task.variant.label, []).append(why)
        for label, reasons in failed.items():
            self.notes.append(f"Failed trials of {label}: {len(reasons)}, such as {reasons[0]}.")
        ended = [outcome for _, outcomes in runs for outcome in outcomes if outcome.final]
        for name in self.keys.metric_code:
            complaints = Counter(o.complaints[name] for o in ended if name in o.complaints)
            if complaints:
                self.notes.append(
                    f"metrics: {name} {complaints.most_common(1)[0][0]}. It lacks values in "
                    f"{complaints.total()} of {len(ended)} runs, which are otherwise whole."
                )
            elif ended and not any(name in outcome.final for outcome in ended):
                self.notes.append(f"metrics: {name} returned None in every run; return a number.")
