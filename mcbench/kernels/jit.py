"""How kernels are compiled and cached on disk."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core import event

from . import threads

# Everything but the assumption that values are finite: a NaN must stay visible.
FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


@cache
def cache_folder() -> Path | None:
    """Return a writable folder named after the kernels' source, or None if there is none.

    Numba does not notice an edit to a callee in another file, so any edit changes the folder.
    """
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    roots = [
        numba.config.CACHE_DIR,
        Path(user_cache, "mcbench"),
        Path(__file__).parent / "__pycache__",
    ]
    for root in filter(None, roots):
        folder = Path(root, f"kernels-{digest.hexdigest()[:16]}")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    folder, users_folder = cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")  # read once, as the function is decorated
    try:
        return numba.njit(
            cache=folder is not None, nogil=True, fastmath=FAST_MATH, error_model="numpy", **options
        )(function)
    finally:
        numba.config.CACHE_DIR = users_folder


def serial(function: Callable[..., Any]) -> Any:
    """Compile a kernel that runs on the calling thread."""
    return _compile(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into each kernel that calls it."""
    return numba.njit(inline="always", fastmath=FAST_MATH, error_model="numpy")(function)


def threaded(function: Any) -> Callable[..., Any]:
    """Compile a kernel with one `prange`, and a twin that never touches the thread pool."""
    twin = FunctionType(function.__code__, function.__globals__)
    twin.__qualname__ = f"{function.__qualname__}_threaded"  # the cache's key
    one_thread = _compile(function)
    prange_only = dict.fromkeys(
        ("comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil", "fusion"),
        False,
    )
    many_threads = _compile(twin, parallel={**prange_only, "prange": True})

    def call(*arguments: Any) -> Any:
        if threads.count() == 1:
            return one_thread(*arguments)
        with threads.pool_lock():
            return many_threads(*arguments)

    return call


class _Notice(event.Listener):
    """Explains the pause, the first time that a kernel is not found in the cache."""

    said = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith(__name__.rpartition(".")[0]):
            self.said = True
            outlook = (
                "later runs reuse them" if cache_folder() else "set NUMBA_CACHE_DIR to keep them"
            )
            print(f"mcbench: compiling kernels for this CPU; {outlook}.", file=sys.stderr)

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())
