"""The options that the driver needs, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import objectives, registry
from ...errors import InputError, check_count, check_memory, check_number
from ...objectives.base import Objective
from ..options import FitOptions


@dataclass(frozen=True)
class Settings:
    solver: registry.Solver
    options: Mapping[str, Any]
    tol: float
    max_iter: int
    dtype: np.dtype | None
    seed: int
    threads: int | None
    trace: bool

    @classmethod
    def of(cls, given: FitOptions) -> "Settings":
        plugin = registry.solvers.get(given.solver)
        plugin.check(given.options or {})
        return cls(
            plugin,
            given.options or {},
            check_number("tol", given.tol),
            check_count("max_iter", given.max_iter),
            None if given.dtype is None else _precision(given.dtype),
            check_count("seed", given.seed, least=0),
            None if given.threads is None else check_count("threads", given.threads),
            bool(given.trace),
        )

    @property
    def objective(self) -> Objective:
        return objectives.get(self.solver.solves)

    def checked_lam(self, objective: Objective, lam: float | None) -> float | None:
        """Return λ, or None if it is to be chosen. Refuse a problem that the solver cannot take."""
        if lam is None:
            lam = objective.default_lam if self.solver.shrinks else 0.0
        lam = None if lam is None else check_number("lam", lam)
        if reason := self.solver.refusal(objective.name, lam or 0.0):
            raise InputError(f"{reason}; see `mcbench list`, and `svd` for complete matrices")
        return lam


def _precision(dtype: Any) -> np.dtype:
    try:
        if np.dtype(dtype) in (np.float32, np.float64):
            return np.dtype(dtype)
    except TypeError:
        pass
    raise InputError(f"dtype must be float32, float64 or None; got {dtype!r}")


def checked_rank(rank: int | None, shape: tuple[int, int]) -> int | None:
    """Return the rank, capped at the shorter side."""
    if rank is None:
        return None
    rank = min(check_count("rank", rank), *shape)
    what = f"a fit of {shape[0]:,} × {shape[1]:,} at rank {rank:,}"
    check_memory(what, 32 * rank * (sum(shape) + rank), "lower the rank")
    return rank
