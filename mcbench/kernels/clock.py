"""The clock of timed runs, which leaves out compilation."""

import threading
import time
from collections.abc import Callable

from numba.core import event


class _CompilerTime(event.Listener, threading.local):
    """Adds up the time for which this thread compiled, or loaded compiled code."""

    seconds, depth, since = 0.0, 0, 0.0

    def on_start(self, _: event.Event) -> None:
        if self.depth == 0:
            self.since = time.perf_counter()
            for watcher in _watchers:
                watcher(True)
        self.depth += 1

    def on_end(self, _: event.Event) -> None:
        self.depth -= 1
        if self.depth == 0:
            for watcher in _watchers:
                watcher(False)
            self.seconds += time.perf_counter() - self.since


_watchers: list[Callable[[bool], None]] = []
_compiler_time = _CompilerTime()
event.register("numba:compiler_lock", _compiler_time)


def watch_compiler(watcher: Callable[[bool], None]) -> None:
    """Call the watcher with True when Numba starts to compile, and with False when it ends."""
    _watchers.append(watcher)


def solving_time() -> float:
    """Return a clock in seconds that stands still while Numba compiles, plugins' code too."""
    return time.perf_counter() - _compiler_time.seconds
