"""Digests of the code that a run's result depends on."""

import hashlib
from pathlib import Path

from ...registry import Plugin
from . import machine
from .sources import library_files, source_files

_LARGE_BYTES = 1 << 26


def own_code() -> str:
    """Return a digest of mcbench's source, and of the libraries that set its speed."""
    names = "python", "numba", "llvmlite", "numpy", "scipy"
    source = b"".join(file.read_bytes() for file in sorted(Path(__file__).parents[2].rglob("*.py")))
    libraries = [machine.versions().get(name) for name in names]
    return f"{hashlib.sha256(source).hexdigest()} {libraries} {machine.blas()}"


def plugin_code(plugin: Plugin, only_python: bool = False) -> str:
    """Return a digest of the user's files behind a plugin, and of its libraries."""
    own = [file for file in source_files(plugin) if file.suffix == ".py" or not only_python]
    parts = [file_content(file) for file in own]
    parts += [str(file.stat().st_mtime_ns) for file in library_files(plugin)]  # an upgrade's mark
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


def file_content(file: Path) -> str:
    """Return a digest of a file. A large one goes by its size and the time of its last change."""
    if (facts := file.stat()).st_size > _LARGE_BYTES:
        return f"{facts.st_size}-{facts.st_mtime_ns}"
    return hashlib.sha256(file.read_bytes()).hexdigest()
