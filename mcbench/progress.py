"""Lets a command watch the fits that it starts."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Watcher = Callable[[float, int, int, float], None]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def report(lam: float, rank: int, iteration: int, change: float) -> None:
    if watcher := _watcher.get():
        watcher(lam, rank, iteration, change)
