"""The options that every kind of fit shares, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import registry
from ..errors import InputError, check_count, check_memory, check_number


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
    def checked(
        cls,
        solver: str,
        options: Mapping[str, Any] | None = None,
        tol: float = 1e-5,
        max_iter: int = 1000,
        dtype: Any = None,
        seed: int = 0,
        threads: int | None = None,
        trace: bool = False,
    ) -> "Settings":
        plugin = registry.solvers.get(solver)
        plugin.check(options or {})
        return cls(
            plugin,
            options or {},
            check_number("tol", tol),
            check_count("max_iter", max_iter),
            None if dtype is None else _precision(dtype),
            check_count("seed", seed, least=0),
            None if threads is None else check_count("threads", threads),
            bool(trace),
        )

    def checked_lam(self, solves: str, lam: float | None) -> float | None:
        """Return λ, which is 0 by default for an SVD and for a solver that does not shrink."""
        if lam is None and (solves == "svd" or not self.solver.shrinks):
            lam = 0.0
        lam = None if lam is None else check_number("lam", lam)
        if reason := self.solver.refusal(solves, lam or 0.0):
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
