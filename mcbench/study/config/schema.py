"""The keys of a study's YAML file."""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from ... import objectives
from .scalars import Unquoted, as_meant

Item = TypeVar("Item")
CHOOSING = "`mcbench complete` prints a λ and a rank that suit a file"
_NAMING = {"name", "label"}  # here even `null` is a word
_MAY_BE_BLANK = {"description", "plugins", "stop", "spark", "settings"}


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


class ProblemEntry(Section):
    dataset: Named
    lam: Several[Amount] = Field(default_factory=lambda: [0.0])
    rank: Several[Count]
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

    @model_validator(mode="after")
    def _needs_lam(self) -> "ProblemEntry":
        if objectives.get(self.solves).default_lam is None and "lam" not in self.model_fields_set:
            raise ValueError(f"the key 'lam' is missing; {CHOOSING}")
        return self


class Spark(Section):
    master: str = "local[*]"
    partitions: Count | None = None
    settings: dict[str, str | bool] = Field(default_factory=dict)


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


SECTIONS: dict[str, type[Section]] = {
    "stop": Stop,
    "spark": Spark,
    "problems": ProblemEntry,
    "otherwise": ProblemEntry,
}
