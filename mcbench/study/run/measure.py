"""Runs one solver on one problem in the worker, and sends each point as it is measured."""

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import replace

from ...errors import FitWarning
from ...fitting.options import FitOptions
from ...fitting.solving.driver import Run
from ...fitting.solving.solve import solve
from ...fitting.solving.stopping import StoppingRule
from ...fitting.solving.workspace import Workspace
from ...kernels.clock import solving_time
from ...matrix.base import Entries
from ...matrix.factors import SVD
from ..config.plan import SolverVariant, Stage
from ..config.validation import MAX_RUNS
from ..metrics import Iterate
from ..outcomes import OptimumKind, Outcome, Point, Reference, Scores, Status
from ..prepared import Prepared
from .memory import PeakMemory
from .tasks import Deadline, Send, Task

GRACE_SECONDS = 2.0
BUDGETED_TOTAL = 4  # times `stop.seconds`, for all the calls of one run
_THINNING = 1.04  # the ratio between evaluated iterations, so the first 25 all are
_BUDGET_GROWTH = 1.5


class Measurement:
    """Each stretch of a solver's work is preceded by its deadline, which the runner enforces."""

    def __init__(
        self, task: Task, variant: SolverVariant, data: Prepared, matrix: Entries, send: Send
    ) -> None:
        self.task, self.variant, self.stop = task, variant, task.chain.stop
        self.data, self.matrix, self.send = data, matrix, send
        given = {"solver": variant.solver, "options": variant.options, "dtype": variant.dtype}
        seed = task.config.seed * MAX_RUNS + task.repeat  # so two seeds share no start
        self.settings = FitOptions.among(given, tol=0, seed=seed, threads=task.threads)

    def warm_up(self, stage: Stage) -> None:
        """Run one iteration off the record, so that imports and first calls are not timed."""
        space = Workspace(self.matrix)
        self.send(Deadline(self.stop.seconds + self.stop.compile_seconds))
        Run(space, replace(self.settings, max_iter=1), stage.lam, self._rank(stage)).step()
        self.send(Deadline(math.inf))

    def run(self, stage: Stage, reference: Reference, warm: SVD | None) -> SVD | None:
        self.stage, self.reference, self.memory = stage, reference, PeakMemory()
        self._distances: list[tuple[int, float]] = []
        is_calls = self.settings.plugin.budgeted or self.task.config.timing == "calls"
        status, estimate = self._by_calls(warm) if is_calls else self._by_iterations(warm)
        final = {} if estimate is None else self._scores(estimate)
        self.send(Outcome(status, final=final, peak_mb=self.memory.peak / 1e6))
        return estimate

    def _rank(self, stage: Stage) -> int:
        return min(stage.rank, *self.matrix.shape)

    def _by_iterations(self, warm: SVD | None) -> tuple[Status, SVD]:
        stop, space = self.stop, Workspace(self.matrix)
        run = Run(space, self.settings, self.stage.lam, self._rank(self.stage), warm)
        rule = StoppingRule(stop.change, stop.iterations, stop.seconds)
        status, due, recorded = None, 1, 0
        while status is None:
            self.send(Deadline(stop.seconds - run.seconds + run.last_seconds + GRACE_SECONDS))
            self.memory.resume()
            while status is None and len(run.history) < due:
                run.step(stop.change)
                status = Status(reason.value) if (reason := run.stop_reason(rule)) else None
            self._pause()
            if len(run.history) > recorded:
                recorded = len(run.history)
                is_done = self._record(self._scored(run), recorded, run.seconds)
                status = Status.REACHED if is_done else status
            due = math.floor(recorded * _THINNING) + 1
        run.close()
        return status, run.finish()

    def _scored(self, run: Run) -> SVD:
        """Return what a point is scored on: the iterate as yielded, or what a call returns."""
        is_final = self.data.objective.scores_final_step or self.task.config.timing == "calls"
        return run.finish() if is_final else run.estimate()

    def _by_calls(self, warm: SVD | None) -> tuple[Status, SVD | None]:
        stop, is_budgeted = self.stop, self.settings.plugin.budgeted
        estimate, spent, per_iteration = None, 0.0, 0.0
        for budget in self._budgets():
            expected = per_iteration * budget
            if expected > stop.seconds or spent + expected > BUDGETED_TOTAL * stop.seconds:
                return Status.TIME_LIMIT, estimate
            transfer = stop.compile_seconds if is_budgeted else 0
            self.send(Deadline(stop.seconds + expected + transfer + GRACE_SECONDS))
            self.memory.resume()
            scored, estimate, seconds = self._call(budget, warm)
            is_done = self._record(scored, budget, seconds)
            if is_done or seconds > stop.seconds:
                return Status.TIME_LIMIT if seconds > stop.seconds else Status.REACHED, estimate
            spent, per_iteration = spent + seconds, seconds / budget
        return Status.ITERATION_LIMIT, estimate

    def _call(self, budget: int, warm: SVD | None) -> tuple[SVD, SVD, float]:
        """Return what is scored, the result and the time. A peer pays for its own part only."""
        lam, rank = self.stage.lam, self._rank(self.stage)
        settings = replace(self.settings, max_iter=budget)
        if settings.plugin.budgeted:
            run = Run(Workspace(self.matrix), settings, lam, rank, warm)
            run.step()
            self._pause()
            return self._scored(run), run.finish(), run.seconds
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            began = solving_time()
            solution = solve(Workspace(self.matrix), settings, lam, rank, warm)
            seconds = solving_time() - began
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

    def _pause(self) -> None:
        self.memory.pause()
        self.send(Deadline(math.inf))

    def _scores(self, estimate: SVD) -> Scores:
        return Iterate(estimate, self.data, self.stage.lam, self.reference).scores()

    def _record(self, estimate: SVD, iteration: int, seconds: float) -> bool:
        """Send the point, and say whether it meets the target."""
        scores, (metric, level) = self._scores(estimate), self.task.chain.target
        self.send(Point(iteration, seconds, scores))
        if not level or metric not in scores:
            return False
        self._distances.append((iteration, scores[metric]))
        is_optimum = self.reference.converged and self.reference.kind != OptimumKind.BEST_FOUND
        may_be_beaten = metric == "suboptimality" and not is_optimum
        return scores[metric] <= level and (not may_be_beaten or self._stalled())

    def _stalled(self) -> bool:
        """Say whether the run's second half gained less than the target.

        A reference that may not be the optimum can be beaten, so passing it ends no run.
        """
        *earlier, (now, distance) = self._distances
        halfway = [before for iteration, before in earlier if 2 * iteration <= now]
        return bool(halfway) and halfway[-1] - distance <= self.stop.suboptimality
