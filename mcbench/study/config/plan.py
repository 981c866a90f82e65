"""What a config expands to: the problems, and the solvers entered on each."""

from dataclasses import dataclass, field
from typing import Any

from ...matrix.scaling import Recipe
from ...objectives.base import Objective
from .schema import Stop
from .yaml_file import Key

TRUE_RANK = 0  # as a stage's rank, it stands for that of the data's true matrix


@dataclass(frozen=True)
class Setting:
    """The model that a factorisation fits, where each solver has its own."""

    lam: float
    rank: int
    recipe: Recipe


@dataclass(frozen=True)
class SolverVariant:
    """A solver with one choice of options, or with `candidates` for a validation split to judge."""

    label: str
    solver: str
    options: dict[str, Any]
    dtype: str | None
    budgets: list[int] | None
    setting: Setting | None = None
    choice: str = ""  # what sets a candidate apart from the others
    point: dict[str, Any] = field(default_factory=dict)  # the same, as values by name
    candidates: tuple["SolverVariant", ...] = ()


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
    family: str = ""  # names the problems that differ from this one only in the dataset's options


@dataclass(frozen=True)
class Target:
    """The metric that runs race on, and the level that ends one. A level of 0 ends none."""

    metric: str
    level: float
    key: Key = ()  # where the config sets it, if it does


@dataclass(frozen=True)
class Chain:
    """Problems on the same data, each started from the last one's result. Most hold one."""

    label: str
    data: Data
    stages: list[Stage]
    stop: Stop
    target: Target
    variants: list[SolverVariant]
    instances: int
    validation: float
    grid: dict[str, Any]  # the values of the dataset's options that vary in its family


@dataclass(frozen=True)
class Choice:
    """The chains of one entry of `problems`, and those to run if its data are not here."""

    key: Key
    chains: list[Chain]
    otherwise: "Choice | None"
