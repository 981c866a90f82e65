"""Digests of the code that a run's result depends on."""

import ast
import hashlib
import importlib.util
import sys
from collections.abc import Iterator
from pathlib import Path

from . import machine


def own_code() -> str:
    """Return a digest of mcbench's source, and of the libraries that set its speed."""
    names = "python", "numba", "llvmlite", "numpy", "scipy"
    source = b"".join(file.read_bytes() for file in sorted(Path(__file__).parents[2].rglob("*.py")))
    libraries = [machine.versions().get(name) for name in names]
    return f"{hashlib.sha256(source).hexdigest()} {libraries} {machine.blas()}"


def plugin_code(file: Path) -> str:
    """Return a digest of a plugin's file, the user's modules that it imports, and its libraries."""
    digest, pending, seen = hashlib.sha256(), [file], {file}
    while pending:
        source = pending.pop().read_bytes()
        digest.update(source)
        for origin in _imported(source):
            if {"site-packages", "dist-packages"} & set(origin.parts) or origin.suffix != ".py":
                digest.update(str(origin.stat().st_mtime_ns).encode())  # an upgrade rewrites it
                continue
            files = origin.parent.rglob("*.py") if origin.name == "__init__.py" else [origin]
            pending += sorted(set(files) - seen)
            seen.update(pending)
    return digest.hexdigest()


def _imported(source: bytes) -> Iterator[Path]:
    """Yield the file of each top-level module that is imported, but for ours and Python's."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except SyntaxError:
        return
    names = [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
    names += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.module and not n.level]
    known = {"mcbench", "numpy", "scipy", "numba", *sys.stdlib_module_names}  # see `own_code`
    for name in sorted({name.partition(".")[0] for name in names} - known):
        try:
            spec = importlib.util.find_spec(name)
        except (ImportError, ValueError):
            continue
        if spec and spec.origin and Path(spec.origin).is_file():
            yield Path(spec.origin)
