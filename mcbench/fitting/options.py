"""The options of a fit: each one's default and meaning, for every entry point that takes it."""

import contextlib
import inspect
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Final, Literal, TypeVar

from .. import registry
from ..errors import InputError, check_count, check_memory, check_number

if TYPE_CHECKING:  # `mcbench --help` reads this file, and must not wait for Numba
    from ..objectives.base import Objective

Documented = TypeVar("Documented")
UNLIMITED: Final = "unlimited"
Rank = int | Literal["unlimited"] | None


def _option(default: Any, meaning: str) -> Any:
    return field(default=default, metadata={"meaning": meaning})


@dataclass(frozen=True)
class FitOptions:
    """A signature takes its defaults from here, and passes on `FitOptions.among(locals())`.

    The options are checked as they are made, but for those that depend on the matrix.
    """

    lam: float | None = _option(None, "The penalty λ. By default it is chosen on held-out entries.")
    rank: Rank = _option(
        None,
        "The most that the solution's rank may be. By default it grows as needed, unless held-out "
        'entries show that a lower one predicts as well; "unlimited" gives the convex optimum.',
    )
    solver: str = _option("accelerated-als", "A solver's name, as `mcbench list` shows them.")
    center: str | None = _option(None, 'Subtract the means of "rows", "columns" or "both" first.')
    scale: str | None = _option(None, 'Divide by the spreads of "rows", "columns" or "both" first.')
    shrink: float = _option(
        0.0, "Pull each centre towards the overall mean, as this many more entries there would."
    )
    tol: float = _option(
        1e-5, "Stop when ‖M_new − M_old‖² / ‖M_old‖² is below this. With 0, run every iteration."
    )
    max_iter: int = _option(1000, "The most iterations to run.")
    warm_start: Any = _option(None, "An earlier fit to start from, matched by label.")
    dtype: Any = _option(
        None, "The working precision. By default it is float32, then float64 if `tol` needs it."
    )
    seed: int = _option(0, "The seed of the random start, and of the held-out entries.")
    threads: int | None = _option(None, "The number of threads. By default, all cores.")
    options: Mapping[str, Any] | None = _option(None, "The solver's own keyword options.")
    trace: bool = _option(
        False, "Also record each iteration's objective and rank in `history`, which takes time."
    )

    def __post_init__(self) -> None:
        self.plugin.check(self.options or {})
        check_number("tol", self.tol)
        check_count("max_iter", self.max_iter)
        check_count("seed", self.seed, least=0)
        check_count("threads", 1 if self.threads is None else self.threads)
        if self.dtype is not None:
            object.__setattr__(self, "dtype", _precision(self.dtype))

    @cached_property
    def plugin(self) -> registry.Solver:
        return registry.solvers.get(self.solver)

    @property
    def grows(self) -> bool:
        """Whether the driver is to grow the solver's rank from 1."""
        given = (self.options or {}).get("grow", False) if self.plugin.can_grow else False
        if given not in (True, False):
            raise InputError(f"grow must be True or False; got {given!r}")
        return bool(given)

    @property
    def objective(self) -> "Objective":
        return self.plugin.objective

    @property
    def is_unlimited(self) -> bool:
        return isinstance(self.rank, str) and self.rank == UNLIMITED

    def rank_limit(self, shape: tuple[int, int]) -> int | None:
        """Return the rank that was given, capped at the shorter side, or None for no limit."""
        if isinstance(self.rank, str) and not self.is_unlimited:
            raise InputError(f'rank must be a whole number or "{UNLIMITED}"; got {self.rank!r}')
        return None if self.is_unlimited else checked_rank(self.rank, shape)

    def checked_lam(self, objective: "Objective", lam: float | None) -> float | None:
        """Return λ, or None if it is to be chosen. Refuse a problem that the solver cannot take."""
        if self.objective.yields_predictions:
            raise InputError(
                f"{self.plugin.name} yields only predictions, so it runs only in a study "
                "with `solves: prediction`"
            )
        if lam is None:
            lam = objective.default_lam if self.plugin.shrinks else 0.0
        lam = None if lam is None else check_number("lam", lam)
        if reason := self.plugin.refusal(objective.name, lam or 0.0):
            raise InputError(f"{reason}; see `mcbench list`, and `svd` for complete matrices")
        if lam == 0 and self.is_unlimited:
            raise InputError(
                f'rank="{UNLIMITED}" needs a λ above 0 and a solver that takes one, since nothing '
                "else would bound the rank; give a number as the rank, or leave it out"
            )
        return lam

    @classmethod
    def among(cls, arguments: Mapping[str, Any], **others: Any) -> "FitOptions":
        """Return the options among a call's arguments, with the defaults for the rest."""
        return cls(**{name: arguments[name] for name in MEANINGS if name in arguments} | others)


MEANINGS: dict[str, str] = {
    option.name: option.metadata["meaning"] for option in fields(FitOptions)
}
SVD_TOL = 1e-9  # close singular values converge slowly, so the change must be small


def _precision(dtype: Any) -> Any:
    import numpy as np

    with contextlib.suppress(TypeError):
        if np.dtype(dtype) in (np.float32, np.float64):
            return np.dtype(dtype)
    raise InputError(f"dtype must be float32, float64 or None; got {dtype!r}")


def checked_rank(rank: Any, shape: tuple[int, int]) -> int | None:
    """Return the rank, capped at the shorter side."""
    if rank is None:
        return None
    rank = min(check_count("rank", rank), *shape)
    what = f"a fit of {shape[0]:,} × {shape[1]:,} at rank {rank:,}"
    check_memory(what, 32 * rank * (sum(shape) + rank), "lower the rank")
    return rank


def documents_options(entry: Documented) -> Documented:
    """End the docstring with the meaning of each option that it does not explain itself."""
    text = inspect.cleandoc(entry.__doc__ or "")
    for name in inspect.signature(entry).parameters:  # type: ignore[arg-type]
        if name in MEANINGS and f"\n{name}: " not in text:
            text += "\n" + textwrap.fill(f"{name}: {MEANINGS[name]}", 96, subsequent_indent="    ")
    entry.__doc__ = text
    return entry
