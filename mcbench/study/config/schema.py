"""The keys of a study's YAML file."""

import copy
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from ... import objectives
from .scalars import Unquoted, as_meant

Item = TypeVar("Item")
CHOOSING = "`mcbench complete` prints a λ and a rank that suit a file"
_NAMING = {"name", "label"}  # here even `null` is a word
_MAY_BE_BLANK = {"description", "plugins", "metrics", "stop", "spark", "settings", "parallel"}


def _no_truth(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("a number is needed here")
    return value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _side(value: Any) -> Any:
    value = value.lower() if isinstance(value, str) else value
    return None if value == "none" else value


NotTruth = BeforeValidator(_no_truth)
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False), NotTruth]
Seconds = Annotated[float, Field(gt=0, le=1e7), NotTruth]
Count = Annotated[int, Field(ge=1), NotTruth]
Several = Annotated[list[Item], Field(min_length=1), BeforeValidator(_listed)]
Side = Annotated[Literal["rows", "columns", "both"] | None, BeforeValidator(_side)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _as_meant(cls, given: Any) -> Any:
        """Read each key's value by its type. A plugin's options wait for their annotations."""
        if not isinstance(given, dict):
            return given
        meant = dict(given)
        for name in given.keys() & cls.model_fields.keys():
            value = given[name]
            is_word = name in _NAMING and isinstance(value, Unquoted) and value != "~"
            meant[name] = as_meant(value, str if is_word else cls.model_fields[name].annotation)
            if name in _MAY_BE_BLANK and (value is None or value == "~"):
                del meant[name]
        return meant


class Stop(Section):
    """The limits of a run. Any other key is a level of the metric that it names."""

    model_config = ConfigDict(extra="allow")
    suboptimality: Amount = 1e-6
    seconds: Seconds = 60
    iterations: Count = 100_000
    change: Amount = 0
    value_error: Amount = 0
    compile_seconds: Seconds = 20
    reference_seconds: Seconds = 300


class Named(Section):
    """A plugin's name, and beside it the plugin's own options."""

    model_config = ConfigDict(extra="allow")
    name: str

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value


class SolverEntry(Named):
    label: str | None = None
    dtype: Several[Literal["float32", "float64"] | None] = Field(default=[None])
    budgets: Several[Count] | None = None


class Settings(Section):
    """The keys of a problem that a solver may carry too, where each has its own model."""

    lam: Several[Amount] = []
    rank: Several[Count] = []
    center: Several[Side] = []
    scale: Several[Side] = []
    shrink: Several[Amount] = []


class ProblemEntry(Section):
    dataset: Named
    lam: Several[Amount] = Field(default_factory=lambda: [0.0])
    rank: Several[Count] | None = None
    label: str | None = None
    solves: Literal[*objectives.NAMES] = "completion"  # type: ignore[valid-type]
    center: Side = None
    scale: Side = None
    shrink: Amount = 0
    holdout: Annotated[Amount, Field(lt=1)] = 0
    path: bool = False
    stop: Stop = Stop()
    solvers: Several[SolverEntry] | None = None
    otherwise: "ProblemEntry | None" = None
    instances: Count | None = None
    validation: Annotated[Amount, Field(gt=0, lt=1)] = 0.1

    @model_validator(mode="after")
    def _needs_a_model(self) -> "ProblemEntry":
        objective = objectives.get(self.solves)
        has_default = {"rank": objective.needs_truth, "lam": objective.default_lam is not None}
        for name, may_lack in has_default.items():
            is_given = name in self.model_fields_set and getattr(self, name)
            if not (is_given or may_lack or objective.is_tuned):
                raise ValueError(f"the key {name!r} is missing; {CHOOSING}")
        return self


class Spark(Section):
    master: str = "local[*]"
    partitions: Count | None = None
    settings: dict[str, str | bool] = Field(default_factory=dict)


class Parallel(Section):
    jobs: Count | None = None
    scheduler: str | None = None
    slurm: dict[str, Any] | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_sbatch_options(cls, given: Any) -> Any:
        """A bare `slurm:` asks for its defaults, and `jobs` may stand among its options."""
        if not isinstance(given, dict) or "slurm" not in given:
            return given
        options = {} if given["slurm"] in (None, "~", "null") else copy.copy(given["slurm"])
        if not isinstance(options, dict):
            raise ValueError("slurm takes sbatch's options, such as {partition: main, time: 60}")
        return (
            ({"jobs": options.pop("jobs")} if "jobs" in options else {})
            | given
            | {"slurm": options}
        )

    @model_validator(mode="after")
    def _one_kind(self) -> "Parallel":
        if self.scheduler and (self.jobs or self.slurm is not None):
            raise ValueError("a Dask cluster brings its own workers; give `scheduler` by itself")
        return self

    @property
    def is_remote(self) -> bool:
        return bool(self.scheduler) or self.slurm is not None


class Config(Section):
    name: str | None = None
    description: str = ""
    plugins: Annotated[list[str], BeforeValidator(_listed)] = Field(default_factory=list)
    repeats: Count = 1
    seed: Annotated[int, Field(ge=0), NotTruth] = 0
    threads: Count | None = None
    timing: Literal["iterations", "calls"] = "iterations"
    reference: Literal["certified", "uncertified", "none"] = "certified"
    backend: Literal["local", "spark"] = "local"
    spark: Spark = Spark()
    stop: Stop = Stop()
    problems: Several[ProblemEntry]
    solvers: Several[SolverEntry] | None = None
    instances: Count = 1
    metrics: Annotated[list[str], BeforeValidator(_listed)] = Field(default_factory=list)
    parallel: Parallel = Parallel()


SECTIONS: dict[str, type[Section]] = {
    "stop": Stop,
    "spark": Spark,
    "problems": ProblemEntry,
    "otherwise": ProblemEntry,
    "parallel": Parallel,
}
