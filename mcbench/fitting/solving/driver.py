"""The one driver: it runs a solver's iterations, keeps the clock, and takes the final step."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from ...errors import SolverError
from ...kernels import threads
from ...kernels.clock import solving_time
from ...matrix.factors import SVD, Factors
from ..options import FitOptions
from .change import ChangeMeter
from .growth import with_growing_rank
from .problem import Problem
from .stopping import StoppingRule, StopReason
from .workspace import Workspace

FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
# float32 is left for float64 at this change, or after this many iterations without a new low.
_FLOAT32_FLOOR, _FLOAT32_STALL, _STALL_ITERATIONS = 1e-11, 1e-8, 20
_FLOAT32_LEAST_LAM = 1e-5  # of ‖X‖; a smaller penalty drowns in the gradient's rounding


class Step(NamedTuple):
    iteration: int
    seconds: float
    change: float
    objective: float | None = None
    rank: int | None = None


class Run:
    """One solver on one problem. The clock covers all its set-up, but no compilation."""

    def __init__(
        self,
        space: Workspace,
        settings: FitOptions,
        lam: float,
        rank: int,
        warm: SVD | None = None,
        is_settled: bool = False,
        history: list[Step] | None = None,
    ) -> None:
        self.space, self.settings, self.lam, self.rank = space, settings, lam, rank
        self.grows = settings.grows
        self._asked = space.objective or settings.objective
        self.history = [] if history is None else history
        self.seconds = self.history[-1].seconds if self.history else 0.0
        self.change, self.is_exhausted, self.last_seconds = math.inf, False, 0.0
        self.is_rough = False  # the tolerance is ours, not the user's, so the change may be a guess
        self._reported_seconds: list[float] = []
        is_faint = 0 < lam < _FLOAT32_LEAST_LAM * math.sqrt(space.x.energy)
        self.dtype = settings.dtype or (FLOAT64 if is_faint or settings.plugin.float64 else FLOAT32)
        self._start: tuple[SVD | None, bool] | None = warm, is_settled
        self._meter = ChangeMeter(space.x.shape)
        self._lowest = math.inf, 0  # the lowest change so far, and its iteration
        self._factors: Factors | None = None
        self._has_yielded = False
        self._iterates: Iterator[Any] = iter(())

    def step(self, tol: float = 0.0) -> None:
        """Run one iteration, or find that the solver has none left."""
        began = solving_time()
        if self._has_used_up_float32():
            self._start, self.dtype = (self._svd(), True), FLOAT64
        if self._start is not None:
            self._begin(*self._start)
        with self._blas_threads():
            yielded = next(self._iterates, self)
        if yielded is self:
            if not self._has_yielded:
                raise SolverError(f"{self.settings.plugin.name} ended without yielding")
            self.is_exhausted = True
            return
        self._take(yielded, tol)
        self._has_yielded = True
        reported = self._reported_seconds
        self.last_seconds = reported[-1] if reported else solving_time() - began
        reported.clear()
        self.seconds += self.last_seconds
        self.history.append(Step(len(self.history) + 1, self.seconds, self.change))

    def stop_reason(self, rule: StoppingRule) -> StopReason | None:
        if self.is_exhausted:
            return StopReason.FINISHED
        return rule.reason(self.change, len(self.history), self.seconds + self.last_seconds)

    @property
    def is_fading(self) -> bool:
        """Whether the estimate has shrunk to a small part of its greatest size."""
        return self._meter.size <= 1e-3 * self._meter.peak_size

    @property
    def is_full(self) -> bool:
        """Whether the last iterate has as many columns as it may."""
        return self._factors is not None and self._factors.a.shape[1] == self.rank

    def trace(self) -> None:
        """Add the objective and the rank to the record of the last iteration."""
        now = self.estimate()
        self.history[-1] = self.history[-1]._replace(objective=self.value(now), rank=len(now.d))

    def value(self, estimate: SVD) -> float:
        """Return the objective at an estimate, in the data's units."""
        return self.settings.objective.value(self.space.x, estimate, self.lam)

    def factors(self) -> Factors:
        """Return the last iterate as the solver gave it, but in the data's units."""
        assert self._factors is not None
        (a, b), unit = self._factors, self.space.unit
        return Factors(a, b) if unit == 1 else Factors(a, b * np.float64(unit))

    def estimate(self) -> SVD:
        """Return the last iterate, in the data's units."""
        return self._without_rounding(self._svd())

    def finish(self) -> SVD:
        """Return the result: the last iterate, after the paper's final step where that is due."""
        self._meter.release()
        takes_final_step = self.settings.plugin.final_svd
        if takes_final_step is None:
            takes_final_step = self._asked.has_final_step(self.lam)
        if not takes_final_step:
            # A study scores the answer as it is. A user must not get a random start as a fit.
            is_for_a_user = self.space.objective is None and self.settings.plugin.final_svd is None
            return self._without_rounding(self._svd(clears_empty=is_for_a_user))
        u, d, v = self._without_rounding(self._svd(clears_empty=True))
        if len(d):
            unit, x = self.space.unit, self._matrix
            u, d, v = self.settings.objective.final_step(x, SVD(u, d / unit, v), self.lam / unit)
            d = d * unit
        return self._without_rounding(SVD(u, d, v))

    def close(self) -> None:
        """Free the solver's arrays; `estimate` still works."""
        self._iterates, self._meter = iter(()), ChangeMeter(self.space.x.shape)

    def _svd(self, clears_empty: bool = False) -> SVD:
        assert self._factors is not None
        (a, b), x = self._factors, self._matrix
        if clears_empty and not (x.counts.all() and x.T.counts.all()):
            # Zero is optimal for a line without entries, but alternating steps only creep there.
            a, b = a * (x.counts > 0)[:, None], b * (x.T.counts > 0)[:, None]
        u, d, v = SVD.of(a, b)
        return SVD(u, d * self.space.unit, v)

    def _without_rounding(self, estimate: SVD) -> SVD:
        return estimate.trimmed(1e-7 if self.dtype == FLOAT32 else 1e-13)

    def _begin(self, warm: SVD | None, is_settled: bool) -> None:
        settings, unit = self.settings, self.space.unit
        self._start, self._iterates = None, iter(())
        self._matrix = self.space.working(self.dtype)
        warm = warm and SVD(warm.u, warm.d / unit, warm.v).trimmed()
        problem = Problem(
            self._matrix,
            self.lam / unit,
            self.rank,
            settings.seed,
            threads.resolve(settings.threads),
            settings.max_iter,
            warm if warm and len(warm.d) else None,
            is_settled,
            self._reported_seconds.append,
            self._asked.starts_spectrally or settings.objective.starts_spectrally,
        )
        self._iterates = self._iterations(problem)

    def _iterations(self, problem: Problem) -> Iterator[Any]:
        plugin, options = self.settings.plugin, dict(self.settings.options or {})
        if plugin.can_grow:
            options.pop("grow", None)

        def iterate(stage: Problem) -> Iterator[Any]:
            iterates = plugin.function(stage, **options)
            if not isinstance(iterates, Iterator):
                raise SolverError(f"{plugin.name} must yield its factors, not return them")
            return iterates

        return with_growing_rank(iterate, problem) if self.grows else iterate(problem)

    def _take(self, yielded: Any, tol: float) -> None:
        self._factors = self._checked(yielded)
        self.change = self._meter.update(self._factors, tol, self.is_rough)

    def _has_used_up_float32(self) -> bool:
        may_switch = self.settings.dtype is None and not self.settings.plugin.budgeted
        if not may_switch or self.dtype == FLOAT64 or self._factors is None:
            return False
        self._lowest = lowest, when = min(self._lowest, (self.change, len(self.history)))
        is_stalled = lowest < _FLOAT32_STALL and len(self.history) - when >= _STALL_ITERATIONS
        return is_stalled or self.change < _FLOAT32_FLOOR

    def _blas_threads(self) -> AbstractContextManager[Any]:
        if not self.settings.plugin.threaded_blas:
            return nullcontext()
        return threads.blas_controller().limit(limits=threads.resolve(self.settings.threads))

    def _checked(self, yielded: Any) -> Factors:
        name, (m, n) = self.settings.plugin.name, self.space.x.shape
        if not (isinstance(yielded, tuple) and len(yielded) == 2):
            raise SolverError(f"{name} yielded {type(yielded).__name__}; yield Factors(a, b)")
        a, b = np.asarray(yielded[0]), np.asarray(yielded[1])
        if a.ndim != 2 or len(a) != m or b.shape != (n, a.shape[1]) or a.shape[1] > self.rank:
            raise SolverError(
                f"{name} yielded factors of shapes {a.shape} and {b.shape}; "
                f"they must be ({m}, r) and ({n}, r), with r at most {self.rank}"
            )
        if a.dtype.kind != "f" or b.dtype.kind != "f":
            raise SolverError(f"{name} yielded {a.dtype} and {b.dtype} factors; they must be real")
        return Factors(a, b)
