"""Decides when a run has converged, for fits and for studies alike.

A small relative change is only a reason to look. The run has converged if the optimality
conditions then show it to be near the optimum. Otherwise it goes on, to a smaller change.
"""

from collections.abc import Generator, Iterator
from dataclasses import replace

from ... import progress
from ...kernels.clock import solving_time
from .driver import Run
from .optimality import Optimality
from .stopping import StoppingRule, StopReason

_LEAST_TOLERANCE = 1e-18  # nine digits of every cell have stopped moving
_RESOLVED_TOLERANCE = 1e-10  # the conditions for a smaller one are lost in rounding
# A solver may stand still for a few iterations between the stages of its continuation.
_REST_ITERATIONS = 10
_EARLY_TOLERANCE = 1e-3  # a rank that is too low already shows at this change
_FIRST_TIE_CHECK = 8  # iterations; it is repeated whenever their number has doubled


class Convergence:
    """Iterates a run under a rule, and then holds the `reason` why it stopped.

    With `can_grow`, it stops as soon as the rank is seen to bind.
    """

    def __init__(self, run: Run, rule: StoppingRule, can_grow: bool = False) -> None:
        self.run, self.rule, self.can_grow = run, rule, can_grow
        self.reason: StopReason | None = None
        self._state: Optimality | None = None
        self._resting: list[int] = []  # the latest iterations in a row that moved nothing

    def finish(self) -> bool:
        """Run all the iterations, and say whether the run converged."""
        for _ in self.iterations():
            pass
        has_ended = self.reason in (StopReason.CONVERGED, StopReason.FINISHED)
        # A budgeted solver finishes whether it has converged or not.
        return has_ended and not self.run.settings.plugin.budgeted

    @property
    def state(self) -> Optimality:
        """The run's present result, with its objective and its optimality conditions."""
        if self._state is None:
            self._state = Optimality(self.run)
        return self._state

    def iterations(self) -> Iterator[None]:
        """Pause after each iteration, so that the caller can score it."""
        run, wanted = self.run, self.rule.tol
        tol = max(wanted, _EARLY_TOLERANCE) if self.can_grow else wanted
        must_step = False
        while True:
            self.reason = yield from self._until_change(tol, must_step)
            if self.reason != StopReason.CONVERGED or run.settings.plugin.budgeted:
                return
            began = solving_time()
            if self.can_grow and run.is_full and self.state.rank_binds():
                return
            if tol > wanted and run.change >= wanted:
                tol = wanted
            elif self._is_near_enough(tol) or self._has_come_to_rest(tol):
                return
            else:
                if tol > _LEAST_TOLERANCE:
                    tol = max(min(tol, run.change) / 10, _LEAST_TOLERANCE)
                must_step = run.is_rough = True
            run.seconds += solving_time() - began

    def _until_change(self, tol: float, must_step: bool) -> Generator[None, None, StopReason]:
        run, rule = self.run, replace(self.rule, tol=tol)
        reason = run.stop_reason(replace(rule, tol=0) if must_step else rule)
        while reason is None:
            self._state = None
            run.step(tol)
            if run.is_exhausted:
                return StopReason.FINISHED
            if run.settings.trace:
                run.trace()
            progress.report(run.lam, run.rank, len(run.history), run.change)
            yield
            if tol and (self._fades_to_zero() or self._is_tied(tol)):
                return StopReason.CONVERGED
            reason = run.stop_reason(rule)
        return reason

    def _is_near_enough(self, tol: float) -> bool:
        wanted = self.rule.tol
        checked = wanted if tol > _LEAST_TOLERANCE else max(wanted, _RESOLVED_TOLERANCE)
        return not wanted or self.state.is_near(checked)

    def _has_come_to_rest(self, tol: float) -> bool:
        """Say whether a run that fails the conditions has stood still for long, and so must end."""
        count = len(self.run.history)
        if tol > _LEAST_TOLERANCE:
            return False
        if count - 1 not in self._resting:
            self._resting.clear()
        self._resting.append(count)
        return len(self._resting) >= _REST_ITERATIONS

    def _fades_to_zero(self) -> bool:
        """The relative change never settles on the way to zero."""
        return self.run.is_fading and self.run.space.zero_is_optimal(self.run.lam)

    def _is_tied(self, tol: float) -> bool:
        """Say whether the iterates only wander among optima, as when an SVD's rank cuts a tie."""
        run, count = self.run, len(self.run.history)
        is_due = count >= _FIRST_TIE_CHECK and count.bit_count() == 1
        if not (is_due and run.settings.objective.uses_every_cell):
            return False
        is_stuck = run.change > run.history[count // 2].change / 4
        return is_stuck and self.state.is_stationary(tol)
