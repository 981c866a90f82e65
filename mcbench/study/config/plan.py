"""What a config expands to: the problems, and the solvers entered on each."""

from dataclasses import dataclass
from typing import Any

from ...matrix.scaling import Recipe
from ...objectives.base import Objective
from .schema import Stop
from .yaml_file import Key


@dataclass(frozen=True)
class SolverVariant:
    """A solver with one choice of options."""

    label: str
    solver: str
    options: dict[str, Any]
    dtype: str | None
    budgets: list[int] | None


@dataclass(frozen=True)
class Data:
    """A dataset with one choice of options, and how it is prepared."""

    dataset: str
    options: dict[str, Any]
    objective: Objective
    recipe: Recipe
    holdout: float


@dataclass(frozen=True)
class Stage:
    label: str
    lam: float
    rank: int


@dataclass(frozen=True)
class Chain:
    """Problems on the same data, each started from the last one's result. Most hold one."""

    label: str
    data: Data
    stages: list[Stage]
    stop: Stop
    variants: list[SolverVariant]

    @property
    def target(self) -> tuple[str, float]:
        """The metric that runs race on, and the level that ends one. A level of 0 ends none."""
        levels = [(name, getattr(self.stop, name)) for name in self.data.objective.race_metrics]
        return next((target for target in levels if target[1]), levels[-1])


@dataclass(frozen=True)
class Choice:
    """The chains of one entry of `problems`, and those to run if its data are not here."""

    key: Key
    chains: list[Chain]
    otherwise: "Choice | None"
