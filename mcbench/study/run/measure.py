"""Runs one solver on one problem in the worker, and sends each point as it is measured."""

import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from ...errors import collected_warnings
from ...fitting.api.fit_warnings import warn_if_offsets_are_biased, warn_if_zero
from ...fitting.options import FitOptions
from ...fitting.solving.convergence import Convergence
from ...fitting.solving.driver import Run
from ...fitting.solving.prediction import PredictionRun
from ...fitting.solving.solve import Solution, solve
from ...fitting.solving.stopping import StoppingRule
from ...fitting.solving.workspace import Workspace
from ...kernels import threads as kernel_threads
from ...kernels.clock import solving_time
from ...matrix.base import Entries
from ...matrix.factors import SVD
from ...streams import StudyPart, study_seed
from ..config.plan import TRUE_RANK, SolverVariant, Stage
from ..metrics import Iterate, Yielded, find_metric, score
from ..outcomes import OptimumKind, Outcome, Point, Reference, Scores, Status
from ..prepared import Prepared
from .meters.memory import PeakMemory
from .meters.waiting import CoreWait
from .tasks import Deadline, Send, Task

GRACE_SECONDS = 2.0
BUDGETED_TOTAL = 4  # times `stop.seconds`, for all the calls of a run that lists no budgets
_THINNING = 1.04  # the ratio between evaluated iterations, so the first 25 all are
_BUDGET_GROWTH = 1.5
_SLACK_SECONDS = 0.05  # a deadline that moves by less is not worth a message
_QUICK_SECONDS = 0.002


class _Call(NamedTuple):
    scored: Yielded
    result: Yielded
    seconds: float
    iterations: int  # fewer than its budget if the time ran out


class Measurement:
    """Each stretch of a solver's work is preceded by its deadline, which the runner enforces."""

    def __init__(
        self, task: Task, variant: SolverVariant, data: Prepared, matrix: Entries, send: Send
    ) -> None:
        self.task, self.variant, self.stop = task, variant, task.chain.stop
        self.data, self.matrix, self.send = data, matrix, send
        given = {"solver": variant.solver, "options": variant.options, "dtype": variant.dtype}
        seed = study_seed(task.config.seed, task.instance.number, StudyPart.RUN, task.repeat)
        self.settings = FitOptions.among(given, tol=0, seed=seed, threads=task.threads)
        self.target = find_metric(task.chain.target.metric)
        self._custom = [find_metric(name) for name in task.metrics]
        self._deadline, self._setup_seconds = math.inf, 0.0

    def warm_up(self, stage: Stage) -> None:
        """Run one iteration off the record, so that imports and first calls are not timed."""
        self._take_up(stage)
        self._allow(self.stop.seconds + self.stop.compile_seconds)
        with collected_warnings():  # the run itself gives them again
            self._new_run(replace(self.settings, max_iter=1), None).step()
        self._allow(math.inf)

    def run(self, stage: Stage, reference: Reference, warm: SVD | None) -> SVD | None:
        self.reference, self.memory = reference, PeakMemory()
        self._distances: list[tuple[int, float]] = []
        self._complaints: dict[str, str] = {}
        self._seconds, self._reason = 0.0, ""
        self._wait = CoreWait(kernel_threads.count())
        self._take_up(stage)
        is_timed_whole = self.task.config.timing == "calls" and not self._predicts
        is_calls = self.settings.plugin.budgeted or is_timed_whole
        with collected_warnings() as self._warnings:
            status, result = self._by_calls(warm) if is_calls else self._by_iterations(warm)
            self._allow(math.inf)
            outcome = self._outcome(status, result)
            if isinstance(result, SVD) and not self.task.is_trial:
                self._warn_as_a_fit_would(result)
        self.send(outcome)
        return result if isinstance(result, SVD) else None

    def _outcome(self, status: Status, result: Yielded) -> Outcome:
        return Outcome(
            status,
            self._reason,
            final=self._scores(result),
            peak_mb=self.memory.peak / 1e6,
            waited=self._wait.share() * self._seconds,
            complaints=self._complaints,
            warnings=self._warnings,
        )

    def _warn_as_a_fit_would(self, result: SVD) -> None:
        x, objective, recipe = self.data.standardised, self.data.objective, self.data.scaling.recipe
        # Where all solvers share λ, the reference solve has said if it is too large.
        is_zero = objective.is_tuned and not len(result.d)
        if objective.uses_every_cell or not (recipe.center or is_zero):
            return
        solution = Solution(result, self.lam, objective.value(x, result, self.lam), True, [], 0)
        if is_zero and Workspace(x).zero_is_optimal(self.lam):
            warn_if_zero(x, solution)
        warn_if_offsets_are_biased(x, solution, recipe)
        x.release()  # its transpose would count as the next run's memory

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
            return PredictionRun(*self.data.for_predictions(), settings)
        run = Run(self._workspace(), settings, self.lam, self.rank, warm)
        run.seconds += self._setup_seconds
        return run

    def _by_iterations(self, warm: SVD | None) -> tuple[Status, Yielded]:
        stop, run = self.stop, self._new_run(self.settings, warm)
        convergence = Convergence(run, StoppingRule(stop.change, stop.iterations, stop.seconds))
        iterations = convergence.iterations()
        status, due, recorded, was_quick = None, 1, 0, False
        while status is None:
            self._allow(stop.seconds - run.seconds + run.last_seconds + GRACE_SECONDS)
            if not was_quick:
                self.memory.resume()
            if not any(len(run.history) == due for _ in iterations):
                assert convergence.reason is not None
                status = Status(convergence.reason.value)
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

    def _by_calls(self, warm: SVD | None) -> tuple[Status, Yielded]:
        """Call the solver with each budget in turn, until a call passes the time limit.

        No call's time is forecast, since a fixed cost would look like a slow iteration.
        """
        stop, spent = self.stop, 0.0
        # A peer must transfer its data. The driver stops by itself, and then takes a last step.
        spare = stop.compile_seconds if self.settings.plugin.budgeted else stop.seconds
        result: Yielded | None = None
        for budget in self._budgets():
            if result is not None and spent > self._total_seconds():
                self._reason = (
                    f"its calls had used {BUDGETED_TOTAL} times stop.seconds before a budget of "
                    f"{budget}; list its budgets, so that none is left out"
                )
                return Status.TIME_LIMIT, result
            if_late = None if result is None else self._outcome(Status.TIME_LIMIT, result)
            self._allow(stop.seconds + spare + GRACE_SECONDS, if_late)
            self.memory.resume()
            call = self._call(budget, warm)
            is_late = call.seconds > stop.seconds or call.iterations < budget
            if is_late and result is not None:
                return Status.TIME_LIMIT, result  # what came too late is not scored
            result, spent = call.result, spent + call.seconds
            status = self._record(call.scored, call.iterations, call.seconds)
            if ending := Status.TIME_LIMIT if is_late else status:
                return ending, result
        assert result is not None
        return Status.ITERATION_LIMIT, result

    def _total_seconds(self) -> float:
        return math.inf if self.variant.budgets else BUDGETED_TOTAL * self.stop.seconds

    def _call(self, budget: int, warm: SVD | None) -> _Call:
        """Run a whole fit. A peer pays for its own part only."""
        settings = replace(self.settings, max_iter=budget)
        if settings.plugin.budgeted:
            run = self._new_run(settings, warm)
            run.step()
            self._pause()
            return _Call(self._scored(run), _result(run), run.seconds, budget)
        began = solving_time()
        space, limit = self._workspace(), self.stop.seconds
        solution = solve(space, settings, self.lam, self.rank, warm, seconds=limit)
        seconds = solving_time() - began + self._setup_seconds
        self._pause()
        iterations = budget if solution.converged else len(solution.history)
        return _Call(solution.svd, solution.svd, seconds, iterations)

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

    def _allow(self, seconds: float, if_late: Outcome | None = None) -> None:
        deadline = time.monotonic() + seconds
        if not math.isclose(deadline, self._deadline, rel_tol=0, abs_tol=_SLACK_SECONDS):
            self._deadline = deadline
            self.send(Deadline(seconds, if_late))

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
            return None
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


def _result(run: Run) -> Yielded:
    return run.predictions if isinstance(run, PredictionRun) else run.finish()
