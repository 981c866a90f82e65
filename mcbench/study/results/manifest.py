"""What `manifest.json` holds: the study, its machine, and a record of each problem."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from ... import objectives
from ...errors import InputError
from ...objectives.base import Objective
from ..outcomes import OptimumKind

FORMAT_VERSION = 3


@dataclass(frozen=True, kw_only=True)
class ProblemRecord:
    """One problem of a study. What differs between instances is that of the first."""

    problem: str  # its label
    path: str | None  # the label of the path of which it is a stage
    family: str  # names the problems that differ from it only in `grid`
    grid: dict[str, Any]  # the dataset's options that vary in its family
    instances: int
    skipped: str = ""  # why the dataset refused its options, if it did

    dataset: str
    options: dict[str, Any]
    center: str | None
    scale: str | None
    shrink: float
    holdout: float
    digest: str
    credit: str
    simulated: bool
    rows: int
    cols: int
    entries: int

    solves: str
    lam: float
    operating_rank: int | None  # None where each solver has its own

    solution_rank: int | None  # None without a reference solve
    at_zero: float  # f(0)
    optimum: float  # the lowest objective of the reference solve and all runs
    optima: list[float] = field(default_factory=list)  # that of each instance
    optimum_kind: OptimumKind
    reference_objective: float | None
    reference_converged: bool | None
    lower_bound: float | None
    trusted_to: float | None = None  # the least suboptimality that every certificate vouches for

    measure: str  # the metric that runs race on
    level: float  # its value that ends a run, or 0
    target: float  # `stop.suboptimality`
    value_target: float  # `stop.value_error`, where that is the measure
    seconds_limit: float

    @property
    def objective(self) -> Objective:
        return objectives.get(self.solves)


@dataclass(frozen=True)
class MetricRecord:
    """What a report needs of a metric, so that it needs no plugin."""

    name: str
    label: str
    is_log: bool
    is_higher_better: bool


@dataclass(frozen=True, kw_only=True)
class Manifest:
    format_version: int = FORMAT_VERSION
    name: str
    origin: str  # a digest of the config's path
    date: str
    config: dict[str, Any]  # as it was understood, with every default
    hardware: dict[str, Any]  # of the runner's machine
    blas: list[str]
    threads: int
    versions: dict[str, str]
    notes: list[str] = field(default_factory=list)
    problems: list[ProblemRecord] = field(default_factory=list)  # none until the study has ended
    solvers: dict[str, str] = field(default_factory=dict)  # the plugin behind each label
    metrics: list[MetricRecord] = field(default_factory=list)  # those that the study lists
    planned_runs: int | None = None  # given only while some of them have yet to end

    @classmethod
    def of(cls, stored: dict[str, Any]) -> "Manifest":
        return _MANIFEST.validate_python(up_to_date(stored))

    def as_stored(self) -> dict[str, Any]:
        return json.loads(json.dumps(asdict(self), default=str))

    @property
    def is_remote(self) -> bool:
        """Whether the runs took place on a cluster, so that `hardware` says nothing of them."""
        parallel = self.config.get("parallel", {})
        return bool(parallel.get("scheduler")) or parallel.get("slurm") is not None


_MANIFEST = TypeAdapter(Manifest)


def up_to_date(stored: dict[str, Any]) -> dict[str, Any]:
    """Give a manifest of format 1 what later formats added."""
    if "metrics" in stored or "problems" not in stored:
        return stored
    problems = []
    for old in stored["problems"]:
        measure = "value_error" if old["value_target"] else "suboptimality"
        added = {"family": old["problem"], "grid": {}, "instances": 1, "optima": [old["optimum"]]}
        added |= {"measure": measure, "level": old["value_target"] or old["target"]}
        problems.append(old | added)
    return stored | {"problems": problems, "metrics": []}


def read_manifest(folder: Path) -> dict[str, Any]:
    """Return a folder's manifest as it is stored, once it is known to be sound."""
    try:
        stored = json.loads((folder / "manifest.json").read_text("utf-8"))
        version = int(stored["format_version"])
        if version <= FORMAT_VERSION:
            Manifest.of(stored)
            return stored
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{folder} is no results folder: it lacks a sound manifest.json") from None
    raise InputError(
        f"{folder} has format version {version}, and this mcbench reads up to "
        f"{FORMAT_VERSION}; upgrade mcbench"
    )
