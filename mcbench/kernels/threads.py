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

# Below this many multiply-adds in a pass, waking a second thread costs more than it saves.
MIN_THREADED_WORK = 500_000


class _Local(threading.local):
    count = 1
    requested: int | None = 1


class _Process:
    """State that all Python threads share, and that a forked child must not inherit."""

    def __init__(self, may_thread: bool) -> None:
        self.may_thread = may_thread
        # Numba's workqueue layer aborts if two threads enter it, and the others oversubscribe.
        self.pool_lock = threading.Lock()
        self.blas_lock = threading.Lock()
        self.blas_users = 0
        self.blas_limit: Any = None


_local = _Local()
_process = _Process(may_thread=True)


def _after_fork() -> None:
    global _process
    try:
        # GNU OpenMP kills a child that enters a pool which its parent had started.
        may_thread = numba.threading_layer() != "omp"
    except ValueError:
        may_thread = True
    _process = _Process(may_thread)
    _local.count = 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@cache
def blas_controller() -> ThreadpoolController:
    """Return the one controller: each new one rescans the loaded libraries, for 5 ms."""
    return ThreadpoolController().select(user_api="blas")


def count() -> int:
    """Return the number of threads that kernels called from this Python thread use."""
    return _local.count


def pool_lock() -> threading.Lock:
    return _process.pool_lock


def resolve(requested: int | None) -> int:
    """Return the threads to use: all cores, but one in the worker of a process pool."""
    if not _process.may_thread:
        return 1
    if requested is not None:
        return min(requested, numba.config.NUMBA_NUM_THREADS)
    is_worker = multiprocessing.parent_process() is not None
    if is_worker and "NUMBA_NUM_THREADS" not in os.environ:
        return 1
    return numba.config.NUMBA_NUM_THREADS


@contextmanager
def use(requested: int | None, work: float = float("inf")) -> Iterator[None]:
    """Give the threads to the kernels, and hold BLAS to one so that it cannot fight them."""
    outer, process = (_local.count, _local.requested), _process
    inner = resolve(requested) if work >= MIN_THREADED_WORK else 1
    numba_threads = numba.get_num_threads() if inner > 1 else inner
    with process.blas_lock:
        if process.blas_users == 0:
            process.blas_limit = blas_controller().limit(limits=1)
        process.blas_users += 1
    try:
        _local.count, _local.requested = inner, requested
        if numba_threads != inner:
            numba.set_num_threads(inner)
        yield
    finally:
        _local.count, _local.requested = outer
        if numba_threads != inner:
            numba.set_num_threads(numba_threads)
        with process.blas_lock:
            process.blas_users -= 1
            if process.blas_users == 0:
                process.blas_limit.restore_original_limits()


def use_for(work: float) -> AbstractContextManager[None]:
    """Decide again, within the same request, for a kernel that costs more than a pass."""
    return use(_local.requested, work)
