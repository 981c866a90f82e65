"""Finds solvers, datasets and metrics. The built-in ones register as any other does."""

import functools
import importlib
import inspect
import pkgutil
import re
import sys
import threading
import traceback
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from . import objectives, plugin_files
from .errors import InputError, check_choice, unknown

if TYPE_CHECKING:
    from .objectives.base import Objective

Function = TypeVar("Function", bound=Callable[..., Any])
Requirement = Callable[[], str | None]  # returns the reason why a plugin cannot run here

_RESERVED = {"solver": {"name", "label", "dtype", "budgets"}, "dataset": {"name"}}
# A user's plugin may have had the name of any later built-in one first, and so replaces it.
_FIRST_BUILT_IN = (
    "accelerated-als als cmfrec hardimpute r-softimpute randomized-svd scipy-svds softimpute "
    "softimpute-als svd-als bfi dslabs-movielens file gaussian insteval movielens netflix ratings"
)
_GROW = inspect.Parameter("grow", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=bool)
_METRIC_NAME = re.compile(r"[A-Za-z][\w@.-]*")


def _layers(function: Any) -> list[Any]:
    """Return a callable and all that it wraps, through decorators and partials."""
    is_partial = isinstance(function, functools.partial)
    inner = function.func if is_partial else inspect.unwrap(function)
    return [function] if inner is function else [function, *_layers(inner)]


def _calling_files() -> tuple[Path, ...]:
    """Return the files on the stack, from a decorator's caller to where we began an import."""
    files: list[Path] = []
    for frame, _ in traceback.walk_stack(sys._getframe()):  # noqa: SLF001
        name = frame.f_code.co_filename
        if name == __file__ and files:
            break
        is_machinery = name.startswith("<frozen") or name == importlib.__file__
        if not is_machinery and name not in (__file__, plugin_files.__file__):
            files.append(Path(name).resolve())
    return tuple(files)


@dataclass(frozen=True)
class Plugin:
    name: str
    function: Callable[..., Any]
    requires: Requirement | None
    registered_by: tuple[Path, ...]  # the files whose calls led to it, the outermost last

    @property
    def summary(self) -> str:
        described = (f for f in _layers(self.function) if f.__doc__ != functools.partial.__doc__)
        text = inspect.getdoc(next(described)) or ""
        return " ".join(text.split("\n\n")[0].split())

    @property
    def options(self) -> dict[str, inspect.Parameter]:
        parameters = list(inspect.signature(self.function).parameters.values())
        own = parameters if isinstance(self, Dataset) else parameters[1:]
        # What a partial has bound under one of the keys of studies stays as it is bound.
        partials = (f for f in _layers(self.function) if isinstance(f, functools.partial))
        fixed = {name for f in partials for name in f.keywords}
        fixed &= _RESERVED["solver" if isinstance(self, Solver) else "dataset"]
        named = (p for p in own if p.kind in (p.KEYWORD_ONLY, p.POSITIONAL_OR_KEYWORD))
        return {p.name: p for p in named if p.name not in fixed}

    def annotation(self, option: str) -> Any:
        """Return an option's type, or `Any` if it has none that can be resolved."""
        given, code = self.options[option].annotation, _layers(self.function)[-1]
        if given is inspect.Parameter.empty:
            return Any
        scope = getattr(code, "__globals__", None) or vars(inspect.getmodule(code) or typing)
        try:
            holder = SimpleNamespace(__annotations__={option: given})
            return typing.get_type_hints(holder, scope)[option]
        except (NameError, AttributeError, SyntaxError, TypeError):
            return Any

    @property
    def file(self) -> Path:
        """The file that holds its code."""
        code = _layers(self.function)[-1]
        try:
            is_instance = not (inspect.isroutine(code) or inspect.isclass(code))
            return Path(inspect.getfile(type(code) if is_instance else code)).resolve()
        except (TypeError, OSError):  # it is compiled, or was typed at a prompt
            return self.registered_by[0]

    @property
    def origin(self) -> Path:
        """The file whose import registered it."""
        return self.registered_by[-1]

    def obstacle(self) -> str | None:
        try:
            return self.requires() if self.requires else None
        except Exception as error:  # such as the import that it tries
            return f"{type(error).__name__}: {error}"

    def check(self, options: Mapping[str, Any]) -> None:
        """Refuse a call that cannot work: an unknown option, or a missing requirement."""
        for name in options:
            if name not in self.options:
                raise InputError(unknown(f"{self.name} option", name, self.options))
        if reason := self.obstacle():
            raise InputError(f"{self.name} cannot run: {reason}")


@dataclass(frozen=True)
class Solver(Plugin):
    solves: str
    claims_to_shrink: bool
    final_svd: bool | None
    budgeted: bool
    threaded_blas: bool
    distributed: bool
    float64: bool
    version: Callable[[], str] | None

    @functools.cached_property
    def can_grow(self) -> bool:
        """Whether the driver gives it the option `grow`. One of its own by that name stays so."""
        completes = not (self.objective.uses_every_cell or self.objective.yields_predictions)
        return completes and not self.budgeted and _GROW.name not in super().options

    @property
    def options(self) -> dict[str, inspect.Parameter]:
        return super().options | ({_GROW.name: _GROW} if self.can_grow else {})

    @property
    def objective(self) -> "Objective":
        return objectives.get(self.solves)

    @property
    def shrinks(self) -> bool:
        return self.claims_to_shrink and self.objective.has_penalty

    def refusal(self, solves: str, lam: float) -> str | None:
        """Return why this solver cannot take the problem, if it cannot."""
        if self.solves not in objectives.get(solves).solved_by:
            own, asked = (objectives.get(name).description for name in (self.solves, solves))
            return f"{self.name} solves {own}, not {asked}"
        if lam > 0 and not self.shrinks:
            return f"{self.name} does not shrink, so it takes only lam=0"
        return None

    def refusal_on_spark(self) -> str | None:
        if self.distributed:
            return None
        able = ", ".join(solver.name for solver in solvers.all() if solver.distributed)
        return (
            f"{self.name} needs the whole matrix on one machine, or does not declare "
            f"distributed=True; on Spark, use one of {able}"
        )


@dataclass(frozen=True)
class Dataset(Plugin):
    credit: str
    simulated: bool


@dataclass(frozen=True)
class CustomMetric(Plugin):
    label: str
    log: bool
    higher_is_better: bool


Kind = TypeVar("Kind", bound=Plugin)


def _key(name: str) -> str:
    return re.sub(r"[._-]", "", name).lower()


def _gives_way(plugin: Plugin) -> bool:
    """Say whether this is a built-in plugin whose name a user's may take."""
    module = getattr(plugin.function, "__module__", None) or ""
    is_built_in = module.startswith(("mcbench_solvers.", "mcbench_datasets."))
    return is_built_in and plugin.name not in _FIRST_BUILT_IN.split()


def _may_replace(earlier: Plugin, later: Plugin) -> bool:
    """Say whether the same code registers a name again, as a notebook's cell does."""
    if earlier.origin == later.origin and earlier.file == later.file:
        return True
    modules = {getattr(plugin.function, "__module__", None) for plugin in (earlier, later)}
    is_another_file = earlier.origin != later.origin and later.origin in plugin_files.loaded
    return len(modules) == 1 and not is_another_file


class Registry(Generic[Kind]):
    def __init__(self, kind: str, has_bundled: bool = True) -> None:
        self.kind = kind
        self.broken: dict[str, str] = {}  # modules that could not be imported, with the reason
        self._plugins: dict[str, Kind] = {}
        self._searched: set[str] = set() if has_bundled else {f"mcbench_{kind}s"}
        self._lock = threading.RLock()

    def add(self, plugin: Kind) -> None:
        self._search(entry_points=False)
        if not callable(plugin.function):
            raise InputError(
                f"the {self.kind} {plugin.name!r} must be a function or another callable; "
                f"got a {type(plugin.function).__name__}"
            )
        if taken := sorted(set(plugin.options) & _RESERVED.get(self.kind, set())):
            raise InputError(
                f"{plugin.name} has an option {taken[0]!r}, which is a key of studies; rename it"
            )
        earlier = self._plugins.get(_key(plugin.name), plugin)
        if not (_may_replace(earlier, plugin) or _gives_way(earlier)):
            owner = earlier.origin if earlier.origin in plugin_files.loaded else earlier.file
            raise InputError(
                f"the {self.kind} name {plugin.name!r} is taken by {owner}; choose another"
            )
        self._plugins[_key(plugin.name)] = plugin

    def get(self, name: str) -> Kind:
        for entry_points in (False, True):  # scanning the installed packages is slow
            self._search(entry_points)
            plugin = self._plugins.get(_key(str(name)))
            if plugin and (entry_points or not _gives_way(plugin)):
                return plugin
        skipped = "".join(f" {module} was skipped: {why}." for module, why in self.broken.items())
        hint = " For your own, import its file, or name that in a study's plugins"
        hint += " or with --plugin." if self.kind == "solver" else "."
        raise InputError(unknown(self.kind, name, [p.name for p in self.all()]) + hint + skipped)

    def has(self, name: str) -> bool:
        return any(_key(plugin.name) == _key(name) for plugin in self.all())

    def all(self) -> list[Kind]:
        self._search(entry_points=False)
        self._search(entry_points=True)
        return sorted(self._plugins.values(), key=lambda plugin: plugin.name)

    def _search(self, entry_points: bool) -> None:
        place = f"mcbench.{self.kind}s" if entry_points else f"mcbench_{self.kind}s"
        with self._lock:
            if place in self._searched:
                return
            self._searched.add(place)
            if entry_points:
                from importlib import metadata

                modules = [point.module for point in metadata.entry_points(group=place)]
            else:
                found = pkgutil.iter_modules(importlib.import_module(place).__path__)
                modules = [f"{place}.{module.name}" for module in found]
            for module in modules:
                try:
                    importlib.import_module(module)
                except Exception as error:
                    self.broken[module] = f"{type(error).__name__}: {error}"


solvers: Registry[Solver] = Registry("solver")
datasets: Registry[Dataset] = Registry("dataset")
metrics: Registry[CustomMetric] = Registry("metric", has_bundled=False)


def _every_plugin() -> list[Plugin]:
    return [*solvers.all(), *datasets.all(), *metrics.all()]


def solver(
    name: str,
    *,
    solves: str = "completion",
    shrinks: bool = True,
    final_svd: bool | None = None,
    budgeted: bool = False,
    threaded_blas: bool = False,
    distributed: bool = False,
    float64: bool = False,
    requires: Requirement | None = None,
    version: Callable[[], str] | None = None,
) -> Callable[[Function], Function]:
    """Register a generator `(problem, **options)` that yields `Factors`, one an iteration.

    name: what `solver=` and studies call it. Letter case and `.`, `_`, `-` do not matter.
    solves: "completion", which also enters recovery and prediction studies; "recovery", which is
        completion with λ = 0 only; "svd"; or "prediction", if it yields predictions.
    shrinks: it can take λ > 0.
    final_svd: the driver ends the fit with the paper's thresholded SVD, which reveals the rank.
        By default it does so only where the problem is the paper's: completion with λ > 0, or SVD.
    budgeted: it cannot pause, so it runs `problem.budget` iterations and yields once.
    threaded_blas: its work is in BLAS rather than in our kernels, so BLAS gets the threads.
    distributed: it uses only the matrix operations that Spark has too.
    float64: it needs double precision, which it gets unless the caller names a `dtype`.
    requires: returns the reason why it cannot run on this machine, or None.
    version: returns the version of another program that it runs. A new one outdates stored runs.
    """
    _check_name("solver", name)
    check_choice("solves", solves, objectives.NAMES)

    def register(function: Function) -> Function:
        traits = solves, shrinks, final_svd, budgeted, threaded_blas, distributed, float64
        solvers.add(Solver(name, function, requires, _calling_files(), *traits, version))
        return function

    return register


def dataset(
    name: str, *, credit: str = "", simulated: bool = False, requires: Requirement | None = None
) -> Callable[[Function], Function]:
    """Register a function `(**options)` that returns a matrix, or training and test matrices.

    name: what studies and `load_dataset` call it.
    credit: whose data they are, which reports show.
    simulated: the data are made up, which reports say.
    requires: returns the reason why it cannot be loaded on this machine, or None.
    """
    _check_name("dataset", name)

    def register(function: Function) -> Function:
        datasets.add(Dataset(name, function, requires, _calling_files(), credit, simulated))
        return function

    return register


def metric(
    name: str, *, label: str | None = None, log: bool = False, higher_is_better: bool = False
) -> Callable[[Function], Function]:
    """Register a function `(iterate)` that scores each evaluated iterate of a study with a number.

    name: its column in the results, and its key under `metrics` and `stop`.
    label: its title in tables and on axes. By default, the name.
    log: its axis is logarithmic.
    higher_is_better: a level under `stop` is reached from below.
    """
    _check_name("metric", name)
    if not _METRIC_NAME.fullmatch(name):
        raise InputError(f"{name!r} cannot name a column; use letters, digits and _, and a label")

    def register(function: Function) -> Function:
        traits = label or name, log, higher_is_better
        metrics.add(CustomMetric(name, function, None, _calling_files(), *traits))
        return function

    return register


def _check_name(kind: str, name: Any) -> None:
    if not isinstance(name, str) or not _key(name):
        raise InputError(f'a {kind} needs a name: write @mcbench.{kind}("its-name")')


def explain(error: BaseException) -> str:
    """Return an exception in one line, with its place in a plugin's file if it has one."""
    frames = list(traceback.walk_tb(error.__traceback__))
    files = {plugin.file for plugin in _every_plugin()}
    own = [
        (frame, line)
        for frame, line in frames
        if frame.f_globals.get("__name__", "").startswith(plugin_files.PREFIX)
        or Path(frame.f_code.co_filename).resolve() in files
    ]
    frame, line = (own or frames)[-1]
    place = f"{Path(frame.f_code.co_filename).name}, line {line}"
    return f"{type(error).__name__}: {str(error)[:2000]} ({place})"


def load_dataset(name: str, **options: Any) -> Any:
    """Return what the dataset plugin returns: a matrix, or training and test matrices.

    name: a dataset, as `mcbench list` shows them.
    options: that dataset's own keyword options.
    """
    plugin = datasets.get(name)
    plugin.check(options)
    return plugin.function(**options)


def load_file(path: Path) -> list[Plugin]:
    """Import a plugin file, once, and return the plugins that it defines."""
    path = path.resolve()
    if path.suffix != ".py" or not path.is_file():
        raise InputError(f"there is no Python file {path}")

    def defined() -> list[Plugin]:
        return [found for found in _every_plugin() if path in (found.file, *found.registered_by)]

    if not defined():
        plugin_files.load(path)
    return defined()
