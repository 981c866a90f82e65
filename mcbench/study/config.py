"""Checks a study's file against the schema and the plugins, and expands its grids."""

import importlib
import inspect
import itertools
import math
import re
import typing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import PydanticUserError, TypeAdapter, ValidationError

from .. import registry
from ..errors import InputError, unknown
from .schema import SECTIONS, Config, Named, ProblemEntry, SolverEntry, Stop
from .yaml_file import Document, Key

MAX_RUNS = 100_000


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


def bundled_configs() -> dict[str, Path]:
    folders = [Path(folder) for folder in importlib.import_module("mcbench_configs").__path__]
    return {file.stem: file for folder in folders for file in sorted(folder.glob("*.yaml"))}


def locate(name: str) -> Path:
    """Return the config at this path, or the bundled one of this name."""
    path, bundled = Path(name).expanduser(), bundled_configs()
    if path.is_file():
        return path
    if name in bundled:
        return bundled[name]
    raise InputError(
        f"there is no file {path}, and it is an {unknown('bundled config', name, bundled)}"
    )


class Study:
    def __init__(self, path: Path) -> None:
        self.document, self._folder, self._runs = Document(path), path.resolve().parent, 0
        try:
            self.config = config = Config.model_validate(self.document.data)
        except ValidationError as errors:
            raise self._explain(errors) from None
        self.name = config.name or path.stem
        self.plugins = [self._path(name) for name in config.plugins]
        for k, file in enumerate(self.plugins):
            try:
                registry.load_file(file)
            except (Exception, SystemExit) as error:
                reason = error if isinstance(error, InputError) else f"{file.name}: {error!r}"
                raise self.document.error(("plugins", k), str(reason)) from None
        self._entrants = self._expand_solvers(config.solvers or [], ("solvers",))
        self._labels: set[str] = set()
        self.choices = [
            self._expand(entry, ("problems", k)) for k, entry in enumerate(config.problems)
        ]

    def default_folder(self) -> Path:
        return Path("results", re.sub(r"[^\w-]+", "-", self.name).strip("-")[:80] or "study")

    def _path(self, name: str | Path) -> Path:
        path = self._folder / Path(name).expanduser()
        windows_form = self._folder / Path(str(name).replace("\\", "/")).expanduser()
        return windows_form if not path.exists() and windows_form.exists() else path

    def _explain(self, errors: ValidationError) -> InputError:
        # A misspelt key is also a missing one, and the misspelling is the cause.
        error = min(errors.errors(), key=lambda error: error["type"] != "extra_forbidden")
        key = tuple(error["loc"])
        if error["type"] == "extra_forbidden":
            parent = next((part for part in key[-2::-1] if isinstance(part, str)), "")
            valid = SECTIONS.get(parent, Config).model_fields
            return self.document.error(key, unknown("key", key[-1], valid))
        if error["type"] == "missing":
            return self.document.error(key[:-1], f"the key {key[-1]!r} is missing")
        return self.document.error(key, _complaint(error))

    def _count(self, runs: int, key: Key) -> None:
        if runs > MAX_RUNS:
            raise self.document.error(
                key, f"the grids make at least {runs:,} runs; the limit is {MAX_RUNS:,}"
            )

    def _plugin(self, kind: registry.Registry[Any], entry: Named, key: Key) -> Any:
        try:
            return kind.get(entry.name)
        except InputError as error:
            raise self.document.error((*key, "name"), str(error)) from None

    def _grid(self, plugin: registry.Plugin, entry: Named, key: Key) -> list[dict[str, Any]]:
        """Return each combination of the entry's options, checked against their annotations."""
        given, axes = entry.model_extra or {}, {}
        for name, value in given.items():
            if name not in plugin.options:
                valid = [*plugin.options, *type(entry).model_fields]
                raise self.document.error(
                    (*key, name), unknown(f"{plugin.name} option", name, valid)
                )
            axes[name] = self._values(plugin, name, value, (*key, name))
        for name, parameter in plugin.options.items():
            if parameter.default is inspect.Parameter.empty and name not in given:
                raise self.document.error(key, f"{plugin.name} needs the option {name!r}")
        self._count(math.prod(map(len, axes.values())), key)
        return [
            dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())
        ]

    def _values(self, plugin: registry.Plugin, name: str, value: Any, key: Key) -> list[Any]:
        try:
            kind = typing.get_type_hints(plugin.function).get(name, Any)
            adapter = TypeAdapter(kind)
        except (NameError, PydanticUserError):
            kind, adapter = Any, TypeAdapter(Any)
        values = value if isinstance(value, list) else [value]
        if typing.get_origin(kind) in (tuple, list):  # the list is the value, not a grid
            values = [values]
        if not values:
            raise self.document.error(key, "an empty list makes no runs")
        checked = []
        for item in values:
            try:
                checked.append(_validated(adapter, item))
            except ValidationError as errors:
                raise self.document.error(key, _complaint(errors.errors()[0])) from None
            if isinstance(item, bool) and not isinstance(checked[-1], bool):
                raise self.document.error(key, f"a number is needed here; got {item}")
        return [self._path(item) if isinstance(item, Path) else item for item in checked]

    def _expand_solvers(self, entries: list[SolverEntry], key: Key) -> list[Entrant]:
        entrants: dict[str, Entrant] = {}
        for k, entry in enumerate(entries):
            plugin = self._plugin(registry.solvers, entry, (*key, k))
            grid = self._grid(plugin, entry, (*key, k))
            for options, dtype in itertools.product(grid, entry.dtype):
                shown = _varying(options, grid) if entry.label else options
                details = _spelled(shown)
                details += [dtype] if dtype and (len(entry.dtype) > 1 or not entry.label) else []
                label = (entry.label or plugin.name) + (
                    f" ({', '.join(details)})" if details else ""
                )
                if label in entrants:
                    raise self.document.error(
                        (*key, k), f"{label} is entered twice; give it a label"
                    )
                entrants[label] = Entrant(label, plugin.name, options, dtype, entry.budgets)
            self._count(len(entrants), key)
        return list(entrants.values())

    def _expand(self, entry: ProblemEntry, key: Key) -> Choice:
        plugin = self._plugin(registry.datasets, entry.dataset, (*key, "dataset"))
        grid = self._grid(plugin, entry.dataset, (*key, "dataset"))
        entrants = self._expand_solvers(entry.solvers or [], (*key, "solvers")) or self._entrants
        if not entrants:
            raise self.document.error((), "the key 'solvers' is missing")
        if entry.solves == "svd" and entry.holdout:
            raise self.document.error((*key, "holdout"), "an SVD uses every cell; remove holdout")
        size = len(grid) * len(entry.lam) * len(entry.rank) * len(entrants)
        self._runs += size * self.config.repeats
        self._count(self._runs, key)
        stop = self.config.stop.model_copy(update=entry.stop.model_dump(exclude_unset=True))
        chains = []
        for options in grid:
            data = Data(
                plugin.name, options, entry.solves, entry.center, entry.scale, entry.holdout
            )
            shown = _varying(options, grid) if entry.label else _identifying(options, grid)
            details = _spelled(shown) + ["SVD"] * (entry.solves == "svd")
            name = ", ".join([entry.label or plugin.name, *details])
            name += " (simulated)" * (plugin.simulated and "simulated" not in name.lower())
            pairs = list(itertools.product(entry.lam, entry.rank))
            if entry.path:
                pairs.sort(key=lambda pair: (-pair[0], pair[1]))
            stages = [
                Stage(self._unique(f"{name}, λ = {lam:g}, rank {r}"), lam, r) for lam, r in pairs
            ]
            groups = [stages] if entry.path else [[stage] for stage in stages]
            chains += [Chain(name, data, group, stop, entrants) for group in groups]
        otherwise = self._expand(entry.otherwise, (*key, "otherwise")) if entry.otherwise else None
        return Choice(key, chains, otherwise)

    def _unique(self, label: str) -> str:
        candidates = itertools.chain([label], (f"{label} #{k}" for k in itertools.count(2)))
        chosen = next(candidate for candidate in candidates if candidate not in self._labels)
        self._labels.add(chosen)
        return chosen


def _validated(adapter: TypeAdapter[Any], item: Any) -> Any:
    """Validate the item; failing that, as lower-case text, for `100K` or a file named `2024`."""
    try:
        return adapter.validate_python(item)
    except ValidationError:
        if isinstance(item, str | int) and not isinstance(item, bool):
            try:
                return adapter.validate_python(str(item).lower())
            except ValidationError:
                pass
        raise


def _complaint(error: Any) -> str:
    if error["type"] == "literal_error":
        return unknown("value", error["input"], re.findall("'([^']*)'", error["ctx"]["expected"]))
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if error["type"] == "model_type":
        message = "it should be a mapping of keys to values"
    is_whole_section = isinstance(error["input"], dict)
    return message if is_whole_section else f"{message}; got {str(error['input'])[:60]!r}"


def _varying(options: dict[str, Any], grid: list[dict[str, Any]]) -> dict[str, Any]:
    # A grid's first and last combinations differ in every option that varies.
    return {name: value for name, value in options.items() if grid[0][name] != grid[-1][name]}


def _identifying(options: dict[str, Any], grid: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the options that vary, and the first two, which mostly name the data."""
    return dict(list(options.items())[:2]) | _varying(options, grid)


def _spelled(options: dict[str, Any]) -> list[str]:
    return [v.name if isinstance(v, Path) else f"{name}={v}" for name, v in options.items()]
