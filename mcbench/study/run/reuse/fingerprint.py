"""Digests of the code that a run's result depends on."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from ....errors import InputError
from ....registry import Plugin, Solver
from .. import machine
from .sources import (
    bundled_folders,
    calls_the_library,
    environment_variables,
    library_files,
    source_files,
)

PACKAGE = Path(__file__).parents[3]
_LARGE_BYTES = 1 << 26
# The kernels, the driver and the scoring. Reading, saving and reporting change no run.
_MEASURED = (
    "kernels/**/*.py",
    "matrix/*.py",
    "objectives/*.py",
    "operations/*.py",
    "fitting/solving/*.py",
    "fitting/options.py",
    "study/run/data.py",
    "study/run/measure.py",
    "study/run/reference.py",
    "study/run/worker.py",
    "study/outcomes.py",
    "streams.py",
    "study/metrics.py",
    "study/prepared.py",
    "truth.py",
)
_INPUT_ONLY = {"assembly.py", "incomplete.py", "labels.py", "tables.py"}  # the data have a digest


def own_code(backend: str) -> str:
    """Return a digest of the source that every run depends on, and of its libraries."""
    names = ["python", "numba", "llvmlite", "numpy", "scipy", *["pyspark"] * (backend == "spark")]
    patterns = [*_MEASURED, *["spark/*.py"] * (backend == "spark")]
    files = (file for pattern in patterns for file in sorted(PACKAGE.glob(pattern)))
    source = _joined(file_content(file) for file in files if file.name not in _INPUT_ONLY)
    return f"{source} {[machine.versions().get(name) for name in names]} {machine.blas()}"


def plugin_code(plugin: Plugin, only_python: bool = False) -> str:
    """Return a digest of the files behind a plugin, its libraries' versions and its environment."""
    own = [file for file in source_files(plugin) if file.suffix == ".py" or not only_python]
    if calls_the_library(own):
        own += sorted(PACKAGE.glob("fitting/**/*.py")) + sorted(bundled_folders()[0].glob("*.py"))
    libraries = library_files(plugin)
    parts = [*map(file_content, own + libraries), *map(_versions_behind, libraries)]
    if not only_python:
        parts += [repr(variable_digests(environment_variables(own))), _program_version(plugin)]
    return _joined(parts)


def variable_digests(names: Iterable[str]) -> dict[str, str]:
    """Return a digest of each environment variable, since its value may be a secret."""
    return {name: _joined([repr(os.environ.get(name))]) for name in names}


def _program_version(plugin: Plugin) -> str:
    if not (isinstance(plugin, Solver) and plugin.version) or plugin.obstacle():
        return ""
    try:
        return str(plugin.version())
    except Exception as error:
        raise InputError(
            f"the `version` function of {plugin.name} raised {error!r}; mend it, or say with "
            "`requires` when the solver cannot run"
        ) from None


def paths_among(value: Any) -> list[Path]:
    """Return the paths in an option's value, or in a mapping of options."""
    if isinstance(value, Mapping):
        return paths_among(list(value.values()))
    if isinstance(value, list | tuple | set | frozenset):
        return [path for part in value for path in paths_among(part)]
    return [value] if isinstance(value, Path) else []


def _joined(parts: Iterable[str]) -> str:
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


@cache
def _versions_behind(file: Path) -> str:
    """Return the version of the package that holds a file, or else when the file was installed."""
    for top in (file, *file.parents):
        if top.parent.name in ("site-packages", "dist-packages"):
            if owners := _owners().get(top.name.partition(".")[0]):
                return " ".join(sorted(map(metadata.version, owners)))
            break
    return str(file.stat().st_mtime_ns)


_owners = cache(metadata.packages_distributions)


def file_content(file: Path) -> str:
    """Return a digest of a file or a folder. A large file goes by its size and its last change."""
    try:
        if file.is_dir():
            inside = sorted(part for part in file.rglob("*") if part.is_file())
            return _joined(f"{part.relative_to(file)} {file_content(part)}" for part in inside)
        facts = file.stat()
        if facts.st_size > _LARGE_BYTES or not file.is_file():  # a pipe can be read only once
            return f"{facts.st_size}-{facts.st_mtime_ns}"
        return hashlib.sha256(file.read_bytes()).hexdigest()
    except OSError:
        return "absent"
