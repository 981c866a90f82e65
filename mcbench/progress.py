"""Lets a command watch the fits that it starts."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Watcher = Callable[[str, int, int], None]  # a description, the steps done, and all of them or 0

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
        text = f"λ = {lam:.4g}, operating rank {rank}, iteration {iteration}"
        watcher(f"{text}, change {change:.1e}" if iteration > 1 else text, 0, 0)


def count(stage: str, done: int, total: int) -> None:
    if watcher := _watcher.get():
        watcher(stage, done, total)
