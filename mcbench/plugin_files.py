"""Imports plugin files, so that each folder's modules are its own and any process finds them.

This module is also a package, with a subpackage for each folder that holds a plugin file. The
subpackage's name spells the folder's path. So a child process that unpickles a plugin's function
imports this module, which installs the finder, and needs nothing else from its parent.
"""

import builtins
import functools
import hashlib
import importlib
import importlib.util
import os
import sys
import sysconfig
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any
from urllib.parse import quote, unquote_to_bytes

__path__: list[str] = []
PREFIX = f"{__name__}."
loaded: set[Path] = set()


def load(path: Path) -> None:
    """Import a file, once. Its path must be resolved."""
    folder = path.parent
    if str(folder) not in sys.path:  # for what imports on a plugin's behalf, such as pickle
        sys.path.append(str(folder))
    _qualified.cache_clear()
    loaded.add(path)
    is_importable = path.stem.isidentifier() and not path.with_suffix("").is_dir()
    name = path.stem if is_importable else _spelled(path.name)
    try:
        module = importlib.import_module(f"{PREFIX}{_spelled(folder)}.{name}")
    except BaseException:
        loaded.discard(path)
        raise
    # Numba's cache finds a function's module by name, and earlier releases wrote this one there.
    sys.modules[f"mcbench_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:8]}"] = module


@functools.cache
def is_library(path: Path) -> bool:
    """Say whether a path belongs to Python or to an installed package, and not to the user."""
    is_installed = bool({"site-packages", "dist-packages"} & set(path.parts))
    return is_installed or path.is_relative_to(sysconfig.get_path("stdlib"))


def find_own(name: str, folder: Path) -> ModuleSpec | None:
    """Return the user's top-level module that `import name` means in a plugin of this folder."""
    if name in sys.stdlib_module_names or name.partition("_")[0] == "mcbench":
        return None
    installed = PathFinder.find_spec(name, [place for place in sys.path if is_library(Path(place))])
    if installed and installed.origin:
        return None
    spec = _nearest(name, folder)
    if spec and not spec.origin:  # a bare directory gives way to any real module of its name
        usual = find_usual(name)
        return None if installed or (usual and usual.origin) else spec
    return spec


def find_usual(name: str) -> ModuleSpec | None:
    """Return the top-level module that `import name` means outside plugins."""
    try:
        return importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return None


def _nearest(name: str, folder: Path) -> ModuleSpec | None:
    """Find a module. Bare directories of one name are not merged, as Python would merge them."""
    places = _places(folder)
    spec = PathFinder.find_spec(name, places)
    if spec and not spec.origin:
        directories = (Path(place, name.rpartition(".")[2]) for place in places)
        spec.submodule_search_locations = [str(next(filter(Path.is_dir, directories)))]
    return spec


def _places(folder: Path) -> list[str]:
    """Return the folder, and then the user's entries of `sys.path`, the nearest first."""
    entries = [Path(entry).resolve() for entry in sys.path]
    own = [entry for entry in entries if not is_library(entry)]
    own.sort(key=lambda entry: -sum(map(entry.is_relative_to, (folder, *folder.parents))))
    return list(dict.fromkeys(map(str, [folder, *own])))


def _spelled(path: Path | str) -> str:
    return quote(os.fsencode(path), safe="").replace(".", "%2E")


def _path_of(spelled: str) -> Path:
    return Path(os.fsdecode(unquote_to_bytes(spelled)))


@functools.cache
def _qualified(name: str, folder: Path, search_path: tuple[str, ...]) -> str:
    """Return the name to import for a top-level one. `search_path` only keys the cache."""
    if (spec := find_own(name, folder)) is None:
        return name
    usual = find_usual(name)
    if spec.origin and usual and usual.origin and Path(usual.origin).resolve() == Path(spec.origin):
        # What the program has imported, or keeps elsewhere, is shared with it.
        is_beside = Path(spec.origin).is_relative_to(folder)
        own = f"{PREFIX}{_spelled(folder)}.{name}"
        if own not in sys.modules and (name in sys.modules or not is_beside):
            return name
    return f"{PREFIX}{_spelled(folder)}.{name}"


class _Imports:
    """`import` and `importlib.import_module`, as the modules of one folder see them."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._importlib = ModuleType("importlib")
        vars(self._importlib).update(
            __getattr__=functools.partial(getattr, importlib), import_module=self.import_module
        )

    def _full(self, name: str) -> str:
        top, dot, rest = name.partition(".")
        return top and _qualified(top, self._folder, tuple(sys.path)) + dot + rest

    def import_module(self, name: str, package: str | None = None) -> ModuleType:
        return importlib.import_module(self._full(name) or name, package and self._full(package))

    def statement(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        # Compiled code passes an empty list, and then looks for the plain name in `sys.modules`.
        full = name if level or fromlist == [] else self._full(name)
        module = builtins.__import__(full, globals, locals, fromlist, level)
        if full != name and not fromlist:
            return sys.modules[self._full(name.partition(".")[0])]
        return self._importlib if module is importlib else module


class _Loader(SourceFileLoader):
    def create_module(self, spec: ModuleSpec) -> ModuleType:
        folder = _path_of(spec.name.removeprefix(PREFIX).partition(".")[0])
        module = ModuleType(spec.name)
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": _Imports(folder).statement}
        return module

    def get_code(self, fullname: str) -> CodeType:
        # From the source: cached bytecode misses an edit made within the same second.
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


class _Finder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith(PREFIX):
            return None
        folder, *parts = map(_path_of, name.removeprefix(PREFIX).split("."))
        if not parts:
            package = ModuleSpec(name, None, is_package=True)
            package.submodule_search_locations = [str(folder)]
            return package
        if parts[0].suffix:  # a file whose name no import statement could spell
            spec = importlib.util.spec_from_file_location(name, folder / parts[0])
        else:
            spec = _nearest(name, folder) if len(parts) == 1 else PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        elif spec and not spec.origin:  # a bare directory must not follow its parent's path
            spec.submodule_search_locations = list(spec.submodule_search_locations or [])
        return spec


sys.meta_path.insert(0, _Finder())
