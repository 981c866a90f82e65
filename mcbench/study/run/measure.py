"""Runs one solver on one problem in the worker, and sends each point as it is measured."""

import itertools
import math
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace

from ...errors import FitWarning
from ...fitting.options import FitOptions
from ...fitting.solving.driver import Run
from ...fitting.solving.prediction import PredictionRun, with_room_for_unseen
from ...fitting.solving.solve import solve
from ...fitting.solving.stopping import StoppingRule
from ...fitting.solving.workspace import Workspace
from ...kernels import threads as kernel_threads
from ...kernels.clock import solving_time
from ...kernels.layout import Csr
from ...matrix.base import Entries
from ...matrix.factors import SVD
from ..config.plan import TRUE_RANK, SolverVariant, Stage
from ..config.validation import MAX_RUNS
from ..metrics import Iterate, Yielded, find_metric, score
from ..outcomes import OptimumKind, Outcome, Point, Reference, Scores, Status
from ..prepared import Prepared
from .data import derived_seed
from .memory import PeakMemory
from .tasks import Deadline, Send, Task
from .waiting import CoreWait

GRACE_SECONDS = 2.0
BUDGETED_TOTAL = 4  # times `stop.seconds`, for all the calls of one run
_THINNING = 1.04  # the ratio between evaluated iterations, so the first 25 all are
_BUDGET_GROWTH = 1.5
_SLACK_SECONDS = 0.05  # a deadline that moves by less is not worth a message
_QUICK_SECONDS = 0.002
_STUCK_ITERATIONS, _STUCK_SHARE = 200, 1e-6


class Measurement:
    """Each stretch of a solver's work is preceded by its deadline, which the runner enforces."""

    def __init__(
        self, task: Task, variant: SolverVariant, data: Prepared, matrix: Entries, send: Send
    ) -> None:
        self.task, self.variant, self.stop = task, variant, task.chain.stop
        self.data, self.matrix, self.send = data, matrix, send
        given = {"solver": variant.solver, "options": variant.options, "dtype": variant.dtype}
        seed = task.config.seed * MAX_RUNS + task.repeat  # so two seeds share no start
        if task.instance.number or data.objective.needs_truth:
            # A generator of the dataset's own seed would draw the true factors again.
            seed = derived_seed(seed, task.instance.number, 3)
        self.settings = FitOptions.among(given, tol=0, seed=seed, threads=task.threads)
        self.target = find_metric(task.chain.target.metric)
        self._custom = [find_metric(name) for name in task.metrics]
        self._deadline, self._setup_seconds = math.inf, 0.0

    def warm_up(self, stage: Stage) -> None:
        """Run one iteration off the record, so that imports and first calls are not timed."""
        self._take_up(stage)
        self._allow(self.stop.seconds + self.stop.compile_seconds)
        self._new_run(replace(self.settings, max_iter=1), None).step()
        self._allow(math.inf)

    def run(self, stage: Stage, reference: Reference, warm: SVD | None) -> SVD | None:
        self.reference, self.memory = reference, PeakMemory()
        self._distances: list[tuple[int, float]] = []
        self._complaints: dict[str, str] = {}
        self._seconds, wait = 0.0, CoreWait(kernel_threads.count())
        self._take_up(stage)
        is_timed_whole = self.task.config.timing == "calls" and not self._predicts
        is_calls = self.settings.plugin.budgeted or is_timed_whole
        status, result = self._by_calls(warm) if is_calls else self._by_iterations(warm)
        self._allow(math.inf)
        final = {} if result is None else self._scores(result)
        peak_mb, waited = self.memory.peak / 1e6, wait.share() * self._seconds
        self.send(Outcome(status, "", [], final, peak_mb, None, waited, self._complaints))
        return result if isinstance(result, SVD) else None

    @property
    def _predicts(self) -> bool:
        return self.settings.objective.yields_predictions

    def _take_up(self, stage: Stage) -> None:
        """Settle λ, the rank and the centring. A solver's own centring is on its clock."""
        self.lam, rank = stage.lam, stage.rank
        if own := self.variant.setting:
            began = solving_time()
            self.data = self.data.standardised_by(own.recipe)
            self.lam, rank, self.matrix = own.lam, own.rank, self.data.standardised
            self._setup_seconds = solving_time() - began
        elif rank == TRUE_RANK and self.data.truth:
            rank = self.data.truth.a.shape[1]
        self.rank = min(rank, *self.matrix.shape)

    def _workspace(self) -> Workspace:
        return Workspace(self.matrix, self.data.objective)

    def _new_run(self, settings: FitOptions, warm: SVD | None) -> Run:
        if self._predicts:
            assert self.data.test and isinstance(self.data.train, Csr)
            train, cells = with_room_for_unseen(self.data.train, self.data.test[:2])
            return PredictionRun(train, cells, settings)
        run = Run(self._workspace(), settings, self.lam, self.rank, warm)
        run.seconds += self._setup_seconds
        return run

    def _by_iterations(self, warm: SVD | None) -> tuple[Status, Yielded]:
        stop = self.stop
        # The relative change never settles on the way to zero, and no target would end the run.
        is_zero = bool(self.variant.setting) and self._workspace().zero_is_optimal(self.lam)
        run = self._new_run(self.settings, warm)
        if is_zero:
            self._record(SVD.zero(self.matrix.shape), 1, run.seconds)
            return Status.CONVERGED, SVD.zero(self.matrix.shape)
        rule = StoppingRule(stop.change, stop.iterations, stop.seconds)
        status, due, recorded, was_quick = None, 1, 0, False
        while status is None:
            self._allow(stop.seconds - run.seconds + run.last_seconds + GRACE_SECONDS)
            if not was_quick:
                self.memory.resume()
            while status is None and len(run.history) < due:
                run.step(stop.change)
                status = Status(reason.value) if (reason := run.stop_reason(rule)) else None
            # Quick scoring needs too little memory and time to be worth leaving out.
            if not was_quick:
                self._pause()
            if len(run.history) > recorded:
                recorded, began = len(run.history), time.monotonic()
                scored = None if self.task.is_trial else self._scored(run)
                status = self._record(scored, recorded, run.seconds) or status
                is_quick = time.monotonic() - began < _QUICK_SECONDS
                if was_quick and not is_quick:
                    self.memory.pause()
                elif is_quick and not was_quick:
                    self.memory.resume()
                was_quick = is_quick
            due = math.floor(recorded * _THINNING) + 1
        if was_quick:
            self._pause()
        run.close()
        return status, _result(run)

    def _scored(self, run: Run) -> Yielded:
        """Return what a point is scored on: the iterate as yielded, or what a call returns."""
        is_final = self.data.objective.scores_final_step or self.task.config.timing == "calls"
        return _result(run) if is_final or self._predicts else run.estimate()

    def _by_calls(self, warm: SVD | None) -> tuple[Status, Yielded | None]:
        stop, is_budgeted = self.stop, self.settings.plugin.budgeted
        result, spent, per_iteration = None, 0.0, 0.0
        for budget in self._budgets():
            expected = per_iteration * budget
            if expected > stop.seconds or spent + expected > BUDGETED_TOTAL * stop.seconds:
                return Status.TIME_LIMIT, result
            transfer = stop.compile_seconds if is_budgeted else 0
            self._allow(stop.seconds + expected + transfer + GRACE_SECONDS)
            self.memory.resume()
            scored, result, seconds = self._call(budget, warm)
            status = self._record(scored, budget, seconds)
            if ending := Status.TIME_LIMIT if seconds > stop.seconds else status:
                return ending, result
            spent, per_iteration = spent + seconds, seconds / budget
        return Status.ITERATION_LIMIT, result

    def _call(self, budget: int, warm: SVD | None) -> tuple[Yielded, Yielded, float]:
        """Return what is scored, the result and the time. A peer pays for its own part only."""
        settings = replace(self.settings, max_iter=budget)
        if settings.plugin.budgeted:
            run = self._new_run(settings, warm)
            run.step()
            self._pause()
            return self._scored(run), _result(run), run.seconds
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            began = solving_time()
            solution = solve(self._workspace(), settings, self.lam, self.rank, warm)
            seconds = solving_time() - began + self._setup_seconds
        self._pause()
        return solution.svd, solution.svd, seconds

    def _budgets(self) -> Iterator[int]:
        if self.variant.budgets:
            yield from sorted(
                {min(budget, self.stop.iterations) for budget in self.variant.budgets}
            )
            return
        first = range(1, 2 if self.settings.plugin.budgeted else 17)
        later = (math.ceil(first[-1] * _BUDGET_GROWTH**k) for k in itertools.count(1))
        yield from itertools.takewhile(self.stop.iterations.__gt__, itertools.chain(first, later))
        yield self.stop.iterations

    def _allow(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        if not math.isclose(deadline, self._deadline, rel_tol=0, abs_tol=_SLACK_SECONDS):
            self._deadline = deadline
            self.send(Deadline(seconds))

    def _pause(self) -> None:
        self.memory.pause()
        self._allow(math.inf)

    def _scores(self, result: Yielded) -> Scores:
        iterate = Iterate(result, self.data, self.lam, self.reference)
        return score(iterate, self._custom, self._complaints)

    def _record(self, result: Yielded | None, iteration: int, seconds: float) -> Status | None:
        """Send the point, and return how the run ends if its scores end it."""
        scores = {} if result is None else self._scores(result)
        self.send(Point(iteration, seconds, scores))
        self._seconds, level, name = seconds, self.task.chain.target.level, self.target.name
        if not level or name not in scores or self.task.is_trial:
            return None
        self._distances.append((iteration, scores[name]))
        if not self.target.is_met(scores[name], level):
            return (
                Status.STALLED
                if self.target.needs == "a true matrix" and self._is_stuck()
                else None
            )
        is_optimum = self.reference.converged and self.reference.kind != OptimumKind.BEST_FOUND
        may_be_beaten = name == "suboptimality" and not is_optimum
        return Status.REACHED if not may_be_beaten or self._has_settled() else None

    def _has_settled(self) -> bool:
        """Say whether the run's second half gained less than the target.

        A reference that may not be the optimum can be beaten, so passing it ends no run.
        """
        *earlier, (now, distance) = self._distances
        halfway = [before for iteration, before in earlier if 2 * iteration <= now]
        return bool(halfway) and halfway[-1] - distance <= self.stop.suboptimality

    def _is_stuck(self) -> bool:
        """Say whether a long run's error has stood still throughout its second half."""
        now, error = self._distances[-1]
        late = [found for iteration, found in self._distances if 2 * iteration >= now]
        is_long = now >= _STUCK_ITERATIONS and len(late) > 1
        return is_long and max(late) - min(late) <= _STUCK_SHARE * error


def _result(run: Run) -> Yielded:
    return run.predictions if isinstance(run, PredictionRun) else run.finish()
