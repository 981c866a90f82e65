"""Finds the files behind a plugin by reading its source, so unrun imports count too."""

import ast
import importlib
import os
import re
import sys
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path

from .... import plugin_files
from ....registry import Plugin

_COVERED = {"mcbench", "numpy", "scipy", "numba", *sys.stdlib_module_names}  # see `own_code`
# What a plugin may use of mcbench and still depend on no more than the kernels and the driver.
_PROTOCOL = {"solver", "dataset", "metric", "plugin", "Problem", "PredictionProblem", "Factors"}
_PROTOCOL |= {"Incomplete", "InputError", "SolverError", "FitWarning"}
# A plugin hardly writes such a file, so naming one is enough.
_INPUTS = re.compile(r".+\.(py|r|jl|m|sh|c|cpp|so|dll|dylib|json|toml|ya?ml|ini|cfg)", re.I)
_READERS = re.compile(r"open|read.*|load.*|genfromtxt|fromfile")
_KEPT_SOURCES = 256  # plugins share files, and each is looked at for several purposes
_NAMING_NODES = (
    *(ast.Import, ast.ImportFrom, ast.alias, ast.Attribute, ast.Subscript),
    *(ast.Call, ast.Constant, ast.BinOp, ast.Assign, ast.AnnAssign),
)
_WRITE_MODE = re.compile(r"[wax][bt+]*|r[bt]?\+[bt]?")


def source_files(plugin: Plugin) -> list[Path]:
    """Return all the user's files behind a plugin.

    They are the files that define and register it, the plugin files that import those, the
    modules and packages that any of them imports, and the files that they read by name.
    """
    return sorted(file for file in _reached(plugin) if not _is_library(file))


def library_files(plugin: Plugin) -> list[Path]:
    """Return a file of each installed package that the plugin comes from or imports."""
    return sorted(filter(_is_library, _reached(plugin)))


@cache
def bundled_folders() -> list[Path]:
    """Return the folders of the built-in solvers and of the built-in datasets."""
    packages = map(importlib.import_module, ("mcbench_solvers", "mcbench_datasets"))
    return [Path(next(iter(package.__path__))).resolve() for package in packages]


def is_built_in(plugin: Plugin) -> bool:
    """Say whether mcbench both defines and registers a plugin."""
    return {plugin.file.parent, plugin.origin.parent} <= set(bundled_folders())


def environment_variables(files: list[Path]) -> list[str]:
    """Return the names that the files look up in `os.environ`, or with `getenv`."""
    names: set[str] = set()
    for file in (file for file in files if file.suffix == ".py"):
        nodes = _nodes(file)
        for node in nodes:
            if isinstance(node, ast.Subscript) and _last_name(node.value) == "environ":
                names.update(_texts(node.slice, _assignments(nodes)))
            elif isinstance(node, ast.Call) and node.args and _reads_environment(node):
                names.update(_texts(node.args[0], _assignments(nodes)))
    return sorted(names)


def _reads_environment(call: ast.Call) -> bool:
    owner = _last_name(call.func.value) if isinstance(call.func, ast.Attribute) else ""
    return _called(call) == "getenv" or (owner, _called(call)) == ("environ", "get")


def calls_the_library(files: list[Path]) -> bool:
    """Say whether any of the files goes beyond the protocol, as by calling `mcbench.complete`."""
    used: set[str] = set()
    for node in (node for file in files if file.suffix == ".py" for node in _nodes(file)):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "mcbench":
            used.add(node.attr)
        elif isinstance(node, ast.ImportFrom) and (node.module or "").split(".")[0] == "mcbench":
            used.update((node.module or "").split(".")[1:2] or [name.name for name in node.names])
        elif isinstance(node, ast.alias) and node.name == "mcbench" and node.asname:
            return True
    return not used <= _PROTOCOL


def _is_library(file: Path) -> bool:
    return plugin_files.is_library(file) and not any(map(file.is_relative_to, bundled_folders()))


def _nodes(file: Path) -> list[ast.AST]:
    return _parsed(file.read_bytes())


@lru_cache(_KEPT_SOURCES)
def _parsed(source: bytes) -> list[ast.AST]:
    """Return the nodes that can name a module, a file or a variable."""
    try:
        return [node for node in ast.walk(ast.parse(source)) if isinstance(node, _NAMING_NODES)]
    except (SyntaxError, ValueError):
        return []


def _reached(plugin: Plugin) -> set[Path]:
    roots = [file for file in (plugin.file, *plugin.registered_by) if file.is_file()]
    found = _closure(roots, plugin.origin.parent)
    for file in plugin_files.loaded - found:
        if file.is_file() and not (theirs := _closure([file], file.parent)).isdisjoint(roots):
            found |= theirs  # it may change the plugin's settings
    return found


def _closure(roots: list[Path], folder: Path) -> set[Path]:
    pending, seen = list(roots), set(roots)
    while pending:
        file = pending.pop()
        if file.suffix != ".py" or (_is_library(file) and file not in roots):
            continue
        names = _file_names(file.read_bytes())
        places = (place / name for place in {file.parent, folder} for name in names)
        # Unlike pathlib, `os.path` takes any text, however long, for a name.
        used = [*_imported(_nodes(file), file, folder), *filter(os.path.isfile, places)]
        pending += (new := {path.resolve() for path in used if path.is_file()} - seen)
        seen |= new
    return seen


def _imported(nodes: list[ast.AST], file: Path, folder: Path) -> Iterator[Path]:
    names: list[str] = []
    for node in nodes:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and not node.level:
            names.append(node.module or "")
        elif isinstance(node, ast.ImportFrom):
            package = file.parents[min(node.level, len(file.parents)) - 1]
            yield package / "__init__.py"
            for name in [node.module] if node.module else [alias.name for alias in node.names]:
                yield from _module_files(package / name.partition(".")[0])
        elif isinstance(node, ast.Call) and _called(node) in ("import_module", "__import__"):
            if node.args and isinstance(node.args[0], ast.Constant):
                names.append(str(node.args[0].value))
            else:  # a computed name may be that of any neighbour, or lead into a package
                yield from folder.glob("*.py")
                names += _texts(node)
    for name in {name.partition(".")[0] for name in names} - _COVERED:
        if name.isidentifier():
            yield from _top_level_files(name, folder)


def _top_level_files(name: str, folder: Path) -> Iterator[Path]:
    spec = plugin_files.find_own(name, folder) or plugin_files.find_usual(name)
    if spec is None:  # the plugin may put a subfolder on the path only when it runs
        for place in folder.glob("*/"):
            yield from _module_files(place / name)
        return
    if spec.origin:
        yield Path(spec.origin)
    for package in map(Path, spec.submodule_search_locations or []):
        if not plugin_files.is_library(package):
            yield from package.rglob("*.py")


def _module_files(stem: Path) -> list[Path]:
    files = [stem.with_name(f"{stem.name}.py"), *stem.rglob("*.py")]
    return list(filter(os.path.isfile, files))


@lru_cache(_KEPT_SOURCES)
def _file_names(source: bytes) -> set[str]:
    """Return the scripts and settings that the source names, and whatever it reads by name."""
    names: list[str] = []
    nodes = _parsed(source)
    assigned = _assignments(nodes)
    for node in nodes:
        if isinstance(node, ast.Constant | ast.BinOp):
            names += filter(_INPUTS.fullmatch, ["/".join(_texts(node))])
        elif isinstance(node, ast.Call) and _reads_a_file(node):
            texts = _texts(node, dict(assigned))
            names += [*texts, "/".join(texts)]
    return set(names)


def _reads_a_file(call: ast.Call) -> bool:
    is_reader = bool(_READERS.fullmatch(_called(call)))
    return is_reader and not any(map(_WRITE_MODE.fullmatch, _texts(call)))


def _called(call: ast.Call) -> str:
    return _last_name(call.func)


def _last_name(node: ast.AST) -> str:
    return getattr(node, "attr", None) or getattr(node, "id", "")


def _assignments(nodes: list[ast.AST]) -> dict[str, ast.AST]:
    """Return the expression that is first assigned to each plain name, the module's own first."""
    assigned: dict[str, ast.AST] = {}
    for node in nodes:
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value is not None:
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                if isinstance(target, ast.Name):
                    assigned.setdefault(target.id, node.value)
    return assigned


def _texts(node: ast.AST, assigned: dict[str, ast.AST] | None = None) -> list[str]:
    """Return an expression's strings in order, with those of any `assigned` names that it uses.

    Each name is followed once, and is then taken out of `assigned`.
    """
    assigned = {} if assigned is None else assigned
    parts = [part for part in ast.walk(node) if isinstance(part, ast.Constant | ast.Name)]
    texts: list[str] = []
    for part in sorted(parts, key=lambda part: (part.lineno, part.col_offset)):
        if isinstance(part, ast.Constant):
            texts += [part.value] if isinstance(part.value, str) else []
        elif part.id in assigned:
            texts += _texts(assigned.pop(part.id), assigned)
    return texts
