"""What a config expands to: the problems, and the solvers entered on each."""

from dataclasses import dataclass
from typing import Any

from .schema import Stop
from .yaml_file import Key


@dataclass(frozen=True)
class Entrant:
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
    solves: str
    center: str | None
    scale: str | None
    shrink: float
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
    entrants: list[Entrant]


@dataclass(frozen=True)
class Choice:
    """The chains of one entry of `problems`, and those to run if its data are not here."""

    key: Key
    chains: list[Chain]
    otherwise: "Choice | None"
