"""Runs one solver on one problem in the worker, and sends each point as it is measured."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import FitWarning
from ..fitting.options import FitOptions
from ..fitting.solving.driver import Run
from ..fitting.solving.settings import Settings
from ..fitting.solving.solve import solve
from ..fitting.solving.workspace import Workspace
from ..kernels.clock import solving_time
from ..matrix.base import Matrix
from ..matrix.factors import SVD
from .data import Prepared
from .memory import PeakMemory
from .plan import Entrant, Stage
from .tasks import Outcome, Task, suboptimality
from .validation import MAX_RUNS

GRACE_SECONDS = 2.0
BUDGETED_TOTAL = 4  # times `stop.seconds`, for all the calls of one run
_THINNING = 1.04  # the ratio between evaluated iterations, so the first 25 all are
_BUDGET_GROWTH = 1.5

Send = Callable[[str, Any], None]


class Measurement:
    """The runner kills the worker if a time that it is allowed runs out before the next word."""

    def __init__(
        self,
        task: Task,
        entrant: Entrant,
        data: Prepared,
        scorer: Workspace,
        matrix: Callable[[], Matrix],
        send: Send,
    ) -> None:
        self.task, self.entrant, self.stop = task, entrant, task.chain.stop
        self.data, self.scorer, self.matrix, self.send = data, scorer, matrix, send
        self.settings = Settings.of(
            FitOptions(
                solver=entrant.solver,
                options=entrant.options,
                tol=0,
                dtype=entrant.dtype,
                seed=task.config.seed * MAX_RUNS + task.repeat,  # so two seeds share no start
                threads=task.threads,
            )
        )

    def warm_up(self, stage: Stage) -> None:
        """Run one iteration off the record, so that imports and first calls are not timed."""
        space = Workspace(self.matrix())
        self.send("allow", self.stop.seconds + self.stop.compile_seconds)
        Run(space, replace(self.settings, max_iter=1), stage.lam, self._rank(stage)).step()
        self.send("allow", None)

    def run(self, stage: Stage, reference: dict[str, Any], warm: SVD | None) -> SVD | None:
        self.stage, self.reference, self.memory = stage, reference, PeakMemory()
        self._distances: list[tuple[int, float]] = []
        is_calls = self.settings.solver.budgeted or self.task.config.timing == "calls"
        status, estimate = self._by_calls(warm) if is_calls else self._by_iterations(warm)
        outcome: Outcome = {"status": status, "peak_mb": self.memory.peak / 1e6}
        if estimate is not None:
            outcome["final"] = self._score(estimate)
        self.send("outcome", outcome)
        return estimate

    def _rank(self, stage: Stage) -> int:
        return min(stage.rank, *self.scorer.x.shape)

    def _by_iterations(self, warm: SVD | None) -> tuple[str, SVD]:
        stop, space = self.stop, Workspace(self.matrix())
        run = Run(space, self.settings, self.stage.lam, self._rank(self.stage), warm)
        status, due, recorded, last = None, 1, 0, 0.0
        while status is None:
            self.send("allow", stop.seconds - run.seconds + last + GRACE_SECONDS)
            self.memory.resume()
            while status is None and len(run.history) < due:
                before = run.seconds
                run.step(stop.change)
                last = run.seconds - before
                status = self._limit(run, last)
            self._pause()
            if len(run.history) > recorded:
                recorded = len(run.history)
                is_done = self._record(self._scored(run), recorded, run.seconds)
                status = "reached" if is_done else status
            due = math.floor(recorded * _THINNING) + 1
        run.close()
        return status, run.finish()

    def _scored(self, run: Run) -> SVD:
        """Return what a point is scored on: the iterate as yielded, or what a call returns."""
        is_svd = self.data.solves == "svd"  # its values come from the final step
        return run.finish() if is_svd or self.task.config.timing == "calls" else run.estimate()

    def _limit(self, run: Run, last: float) -> str | None:
        if run.is_exhausted:
            return "finished"
        if run.change < self.stop.change:
            return "converged"
        if len(run.history) >= self.stop.iterations:
            return "iteration-limit"
        # An iteration that is expected to overrun is not begun.
        return "time-limit" if run.seconds + last > self.stop.seconds else None

    def _by_calls(self, warm: SVD | None) -> tuple[str, SVD | None]:
        stop, is_budgeted = self.stop, self.settings.solver.budgeted
        estimate, spent, per_iteration = None, 0.0, 0.0
        for budget in self._budgets():
            expected = per_iteration * budget
            if expected > stop.seconds or spent + expected > BUDGETED_TOTAL * stop.seconds:
                return "time-limit", estimate
            settings, matrix = replace(self.settings, max_iter=budget), self.matrix()
            transfer = stop.compile_seconds if is_budgeted else 0
            self.send("allow", stop.seconds + expected + transfer + GRACE_SECONDS)
            self.memory.resume()
            scored, estimate, seconds = self._call(matrix, settings, warm)
            is_done = self._record(scored, budget, seconds)
            if is_done or seconds > stop.seconds:
                return "time-limit" if seconds > stop.seconds else "reached", estimate
            spent, per_iteration = spent + seconds, seconds / budget
        return "iteration-limit", estimate

    def _call(self, matrix: Matrix, settings: Settings, warm: SVD | None) -> tuple[SVD, SVD, float]:
        """Return what is scored, the result and the time. A peer pays for its own part only."""
        lam, rank = self.stage.lam, self._rank(self.stage)
        if settings.solver.budgeted:
            run = Run(Workspace(matrix), settings, lam, rank, warm)
            run.step()
            self._pause()
            return self._scored(run), run.finish(), run.seconds
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            began = solving_time()
            solution = solve(Workspace(matrix), settings, lam, rank, warm)
            seconds = solving_time() - began
        self._pause()
        return solution.svd, solution.svd, seconds

    def _budgets(self) -> Iterator[int]:
        if self.entrant.budgets:
            yield from sorted(
                {min(budget, self.stop.iterations) for budget in self.entrant.budgets}
            )
            return
        first = range(1, 2 if self.settings.solver.budgeted else 17)
        later = (math.ceil(first[-1] * _BUDGET_GROWTH**k) for k in itertools.count(1))
        yield from itertools.takewhile(self.stop.iterations.__gt__, itertools.chain(first, later))
        yield self.stop.iterations

    def _pause(self) -> None:
        self.memory.pause()
        self.send("allow", None)

    def _score(self, estimate: SVD) -> dict[str, Any]:
        lam, x = self.stage.lam, self.scorer.x
        objective = self.settings.objective.value(x, estimate, lam)
        if self.data.scaling.recipe.scale:
            error = self.data.scaling.rmse(self.data.original(), estimate.factors())
        else:  # centring does not change the error, so the objective already holds it
            error = math.sqrt(2 * max(objective - lam * float(estimate.d.sum()), 0) / x.nnz)
        score = {
            "objective": objective,
            "rank": len(estimate.d),
            "train_rmse": error,
            "test_rmse": self.data.test_rmse(estimate),
        }
        if values := self.reference.get("values"):
            found = np.append(estimate.d, np.zeros(len(values)))[: len(values)]
            score["value_error"] = float(np.abs(found / values - 1).max())
        return score

    def _record(self, estimate: SVD, iteration: int, seconds: float) -> bool:
        """Send the point, and say whether it meets the target."""
        score, reference = self._score(estimate), self.reference
        self.send("point", {"iteration": iteration, "seconds": seconds, **score})
        if self.stop.value_error and "value_error" in score:
            return score["value_error"] <= self.stop.value_error
        if "objective" not in reference or not self.stop.suboptimality:
            return False
        distance = suboptimality(score["objective"], reference["objective"], reference["at_zero"])
        self._distances.append((iteration, distance))
        return distance <= self.stop.suboptimality and (reference["is_settled"] or self._stalled())

    def _stalled(self) -> bool:
        """Say whether the run's second half gained less than the target.

        A reference that may not be the optimum can be beaten, so passing it ends no run.
        """
        *earlier, (now, distance) = self._distances
        halfway = [before for iteration, before in earlier if 2 * iteration <= now]
        return bool(halfway) and halfway[-1] - distance <= self.stop.suboptimality
