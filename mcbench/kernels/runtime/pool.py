"""Shares the parts of a kernel between the calling thread and helper threads.

Everyone claims parts from one counter, and the caller waits only for parts that have begun. So a
helper that gets no core costs almost nothing. Helpers spin between kernels, without the GIL, and
end when they have been idle for a moment or when something else wants their core.
"""

import _thread
import atexit
import ctypes
import os
import sys
import time
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ... import resources
from . import jit
from .native import I32, I64

# The words of the board that the threads share. Each group has cache lines to itself.
_GATE, _FUNCTION, _ARGUMENTS, _PARTS, _STOP = range(5)  # the gate is odd while a job is open
_NEXT, _INSIDE, _SEATS, _FAILED = range(16, 20)
_OWNED, _ALIVE, _REST, _REST_UNTIL = range(32, 36)
_YIELD, _NAP, _NAP_LENGTH, _CLOCK = range(48, 52)  # the system's functions, by address

# In nanoseconds:
_LINGER = 2_000_000  # a helper's wait for the next job; a new thread takes a twentieth of it
_CROWDED = 400_000  # a yield that takes this long gave the core to another task
_LEAST_REST, _MOST_REST, _SHORT_LIFE = 1_000_000, 250_000_000, 25_000_000
_SLICE = 500_000_000  # then the caller returns to Python, which alone can act on Ctrl-C
_CALLER_SPIN = 200_000  # then it naps, so that a helper which lost its core can have this one


def _word(builder: ir.IRBuilder, board: Any, index: Any) -> Any:
    return builder.gep(builder.inttoptr(board, I64.as_pointer()), [index])


def _on_words(generate: Any, count: int) -> tuple[Any, Any]:
    """Return what Numba wants of an intrinsic that takes and returns 64-bit integers."""
    return types.int64(*[types.int64] * count), lambda _, builder, __, args: generate(
        builder, *args
    )


@intrinsic
def _read(_: Any, board: Any, index: Any) -> Any:
    return _on_words(lambda b, *at: b.load_atomic(_word(b, *at), "seq_cst", 8), 2)


@intrinsic
def _swap(_: Any, board: Any, index: Any, value: Any) -> Any:
    return _on_words(lambda b, x, k, new: b.atomic_rmw("xchg", _word(b, x, k), new, "seq_cst"), 3)


@intrinsic
def _add(_: Any, board: Any, index: Any, value: Any) -> Any:
    return _on_words(lambda b, x, k, step: b.atomic_rmw("add", _word(b, x, k), step, "seq_cst"), 3)


def _emit_call(builder: ir.IRBuilder, function: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(I32, [I64] * len(arguments))
    return builder.zext(builder.call(builder.inttoptr(function, kind.as_pointer()), arguments), I64)


@intrinsic
def _call(_: Any, function: Any, first: Any, second: Any) -> Any:
    """Call a C function that takes at most two integers."""
    return _on_words(_emit_call, 3)


@intrinsic
def _now(_: Any, board: Any) -> Any:
    """Return the time as `time.time_ns` does, from C's `timespec_get`."""

    def generate(builder: ir.IRBuilder, board: Any) -> Any:
        slot = cgutils.alloca_once_value(builder, ir.ArrayType(I64, 2)(None))
        clock = builder.load(_word(builder, board, I64(_CLOCK)))
        _emit_call(builder, clock, builder.ptrtoint(slot, I64), I64(1))
        seconds, rest = cgutils.unpack_tuple(builder, builder.load(slot))
        return builder.add(builder.mul(seconds, I64(10**9)), rest)

    return _on_words(generate, 1)


@jit.serial
def _run(board: int, function: int, arguments: int, part: int, parts: int, helpers: int) -> int:
    """Run parts from `part` on, for a slice of time. Return the next, or −1 if one failed."""
    failed, deadline = 0, _now(board) + _SLICE
    if helpers == 0 or _swap(board, _OWNED, 1):  # or another Python thread has the helpers
        while part < parts:
            failed |= _call(function, arguments, part)
            part += 1
            if _now(board) > deadline:
                break
        return -1 if failed else part
    _swap(board, _FUNCTION, function)
    _swap(board, _ARGUMENTS, arguments)
    _swap(board, _PARTS, parts)
    _swap(board, _SEATS, helpers)
    _swap(board, _NEXT, part + 1)
    _add(board, _GATE, 1)
    while part < parts:
        failed |= _call(function, arguments, part)
        if _now(board) > deadline:
            part = _swap(board, _NEXT, parts)  # so the helpers find no more
            break
        part = _add(board, _NEXT, 1)
    _add(board, _GATE, 1)
    patience = _now(board) + _CALLER_SPIN
    while _read(board, _INSIDE):
        if _now(board) > patience:
            _call(_read(board, _NAP), _read(board, _NAP_LENGTH), 0)
    failed |= _swap(board, _FAILED, 0)
    _swap(board, _OWNED, 0)
    return -1 if failed else part


@jit.serial
def _serve(board: int) -> None:
    """A helper's life."""
    served = 0
    born = busy = _now(board)
    while not _read(board, _STOP):
        gate = _read(board, _GATE)
        if gate & 1 and gate != served:
            served = gate
            _add(board, _INSIDE, 1)
            # Once it is inside and the gate is still open, the caller will wait for it.
            if _read(board, _GATE) == gate and _add(board, _SEATS, -1) > 0:
                part = _add(board, _NEXT, 1)
                while part < _read(board, _PARTS):
                    if _call(_read(board, _FUNCTION), _read(board, _ARGUMENTS), part):
                        _swap(board, _FAILED, 1)
                    part = _add(board, _NEXT, 1)
                busy = _now(board)
            _add(board, _INSIDE, -1)
        before = _now(board)
        _call(_read(board, _YIELD), 0, 0)
        now = _now(board)
        if now - before > _CROWDED:
            rest = 4 * _read(board, _REST) if before - born < _SHORT_LIFE else _LEAST_REST
            rest = _MOST_REST if rest > _MOST_REST else rest
            _swap(board, _REST, rest)
            _swap(board, _REST_UNTIL, now + rest)
            break
        if now - busy > _LINGER:
            _swap(board, _REST, _LEAST_REST)
            break
    _add(board, _ALIVE, -1)


@jit.serial
def _count_helper(board: int, change: int) -> None:
    _add(board, _ALIVE, change)


def _reset() -> None:
    """Clear the board: at first, and in a forked child, which has none of its parent's threads."""
    _words[:] = 0
    if sys.platform == "win32":
        system, clock = ctypes.windll.kernel32, ctypes.cdll.ucrtbase["_timespec64_get"]
        functions, nap = (system.SwitchToThread, system.Sleep, clock), 0
    else:
        system = ctypes.CDLL(None)
        functions, nap = (system.sched_yield, system.usleep, system.timespec_get), 30
    _words[[_YIELD, _NAP, _CLOCK]] = [ctypes.cast(f, ctypes.c_void_p).value or 0 for f in functions]
    _words[[_NAP_LENGTH, _REST]] = nap, _LEAST_REST


def _start_helpers(wanted: int) -> None:
    if 0 < _view[_REST_UNTIL] - time.time_ns() <= _MOST_REST:
        return
    if not _serve.overloads:  # here, so that no helper holds the compiler's lock at a fork
        _serve.compile((types.int64,))
    # A helper that shares a core would lose it in mid-part, and the caller would have to wait.
    lacking = wanted - _view[_ALIVE]
    if (idle := resources.idle_cores()) < lacking:
        lacking, _view[_REST_UNTIL] = int(idle), time.time_ns() + _LEAST_REST
    for _ in range(lacking):
        _count_helper(_BOARD, 1)
        try:
            _thread.start_new_thread(_serve, (_BOARD,))
        except RuntimeError:  # the system allows no more threads, so the caller does their share
            _count_helper(_BOARD, -1)
            return


def _end_helpers() -> None:
    """Let the helpers finish: a fork should find no thread, and an exit unloads their code."""
    _view[_STOP], deadline = 1, time.monotonic() + 2
    while _view[_ALIVE] > 0 and time.monotonic() < deadline:
        time.sleep(2e-4)
    _view[_STOP] = 0


def run(function: int, arguments: tuple[Any, ...], parts: int, threads: int) -> None:
    """Call the native `function(arguments, part)` for each part, on up to this many threads."""
    helpers, part = max(min(threads, parts) - 1, 0), 0
    while part < parts:
        if helpers > _view[_ALIVE]:
            _start_helpers(helpers)
        part = _run(_BOARD, function, id(arguments), part, parts, helpers)
        if part < 0:
            raise MemoryError("a kernel could not allocate its working space")


_words = np.zeros(64, np.int64)
_view, _BOARD = _words.data, _words.ctypes.data
_reset()
atexit.register(_end_helpers)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_end_helpers, after_in_child=_reset)
