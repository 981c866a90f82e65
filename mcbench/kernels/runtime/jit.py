"""Compiles the kernels that are written in Python, with Numba."""

import pickle
from collections.abc import Callable
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from . import cache

# Everything but the assumption that values are finite: a NaN must stay visible.
FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_QUICK_LOAD_TESTED_TO = (0, 68)


class _Cache(NullCache):
    """Stands in for Numba's cache, whose index a crash or a second process can damage."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.name = f"{function.__module__}.{function.__qualname__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (stored := cache.load(f"{self.name}{signature}")) is None:
            cache.announce_compiling()
            return None
        try:
            if numba.version_info.short <= _QUICK_LOAD_TESTED_TO:
                rtsys.initialize(context)  # the compiler's tables are a fifth of a warm start
            else:
                context.refresh()
            return CompileResult._rebuild(context, *pickle.loads(stored))  # noqa: SLF001
        except Exception:
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:
            cache.save(f"{self.name}{signature}", serialize.dumps(compiled._reduce()))  # noqa: SLF001


def _njit(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(fastmath=FAST_MATH, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )


def serial(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a kernel that runs on the calling thread, and keep it on disk."""
    kernel = _njit(function, nogil=True, **options)
    kernel._cache = _Cache(function)  # noqa: SLF001 (Numba has no setter)
    return kernel


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return _njit(function, no_cpython_wrapper=True)


def leaf(function: Callable[..., Any]) -> Any:
    """Compile a helper that makes no array, and so need not count references to those it gets."""
    return _njit(function, no_cpython_wrapper=True, _nrt=False)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into each kernel that calls it."""
    return _njit(function, inline="always")
