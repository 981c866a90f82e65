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
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from . import threads

# Everything but the assumption that values are finite: a NaN must stay visible.
FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_QUICK_CACHE_TESTED_TO = (0, 68)  # it leans on Numba's internals, so later ones get the plain cache


def _home_cache() -> Path | None:
    try:
        return Path.home() / ".cache"
    except RuntimeError:  # a user without a home, as in some containers
        return None


@cache
def cache_folder() -> Path | None:
    """Return a writable folder named after the kernels' source, or None if there is none.

    Numba does not notice an edit to a callee in another file, so any edit changes the folder.
    """
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or _home_cache()
    roots = [
        numba.config.CACHE_DIR,
        user_cache and Path(user_cache, "mcbench"),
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


class _QuickCache(FunctionCache):
    """Loads machine code without importing the compiler's tables, a fifth of a warm start."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    kernel = numba.njit(nogil=True, fastmath=FAST_MATH, error_model="numpy", **options)(function)
    if (folder := cache_folder()) is None:
        return kernel
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:  # the folder is read once, as the cache is made
        if numba.version_info.short <= _QUICK_CACHE_TESTED_TO:
            kernel._cache = _QuickCache(function)  # noqa: SLF001 (Numba has no setter)
        else:
            kernel.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_folder
    return kernel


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

    def call(*arguments: Any, is_small: bool = False) -> Any:
        if is_small or threads.count() == 1:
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
