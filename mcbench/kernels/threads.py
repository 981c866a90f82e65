"""The one place that decides how many threads the kernels and BLAS use."""

import multiprocessing
import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any

import numba
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the libraries are scanned)
from threadpoolctl import ThreadpoolController

from .. import resources

# Below this many multiply-adds in a pass, waking a second thread costs more than it saves.
MIN_THREADED_WORK = 500_000


class _Local(threading.local):
    count = 1
    requested: int | None = 1


class _BlasLimit:
    """Holds BLAS to one thread for as long as any Python thread is fitting."""

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0
        self.before: list[tuple[Any, int]] = []


_local, _blas = _Local(), _BlasLimit()


def _after_fork() -> None:
    global _blas
    _blas, _local.count = _BlasLimit(), 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@cache
def blas_controller() -> ThreadpoolController:
    """Return the one controller: each new one rescans the loaded libraries, for 5 ms."""
    return ThreadpoolController().select(user_api="blas")


def count() -> int:
    """Return the number of threads that kernels called from this Python thread use."""
    return _local.count


def resolve(requested: int | None) -> int:
    """Return the threads to use: all that can run at once, but one in a process pool's worker."""
    if "NUMBA_NUM_THREADS" in os.environ:
        most = numba.config.NUMBA_NUM_THREADS
        return min(requested or most, most)
    if requested is not None:
        return min(requested, resources.allowed_cores())
    return 1 if multiprocessing.parent_process() is not None else resources.cores()


@contextmanager
def use(requested: int | None, work: float = float("inf")) -> Iterator[None]:
    """Give the threads to the kernels, and hold BLAS to one so that it cannot fight them."""
    outer, blas = (_local.count, _local.requested), _blas
    inner = resolve(requested) if work >= MIN_THREADED_WORK else 1
    with blas.lock:
        if blas.users == 0:
            # Not by `limit`, which describes each library anew, for as long as a small kernel runs.
            blas.before = [(lib, lib.num_threads) for lib in blas_controller().lib_controllers]
            for library, _ in blas.before:
                _set_blas_threads(library, 1)
        blas.users += 1
    try:
        _local.count, _local.requested = inner, requested
        yield
    finally:
        _local.count, _local.requested = outer
        with blas.lock:
            blas.users -= 1
            if blas.users == 0:
                for library, before in blas.before:
                    _set_blas_threads(library, before)


def _set_blas_threads(library: Any, count: int) -> None:
    # From 3.8, threadpoolctl obeys only the first Python thread that sets a limit, until cleared.
    clear = getattr(library, "clear_controlling_thread", lambda force: None)
    clear(force=True)
    library.set_num_threads(count)
    clear(force=True)


def use_for(work: float) -> AbstractContextManager[None]:
    """Decide again, within the same request, for a kernel that costs more than a pass."""
    return use(_local.requested, work)
