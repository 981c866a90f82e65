"""Shows how a long call is getting on, on a terminal or in a notebook."""

import math
import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

Watcher = Callable[[str, int, int], None]  # a description, the steps done, and all of them or 0

_DELAY = 2.0  # seconds; a call that ends sooner shows nothing
_NOTEBOOK_PERIOD = 0.5  # seconds between redraws, each of which is a message to the browser
_QUIET_SECONDS = 5.0  # between a command's lines of progress, where there is no terminal to redraw

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_stage: ContextVar[tuple[str, int, int]] = ContextVar("stage", default=("", 0, 0))


@contextmanager
def _setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def watching(watcher: Watcher) -> AbstractContextManager[None]:
    return _setting(_watcher, watcher)


def hidden() -> AbstractContextManager[None]:
    return watching(lambda description, done, total: None)


def stage(name: str, done: int = 0, total: int = 0) -> AbstractContextManager[None]:
    """Say what the iterations that are reported meanwhile are part of."""
    return _setting(_stage, (f"{name}: ", done, total))


def report(lam: float, rank: int, iteration: int, change: float) -> None:
    if watcher := _watcher.get():
        name, done, total = _stage.get()
        text = f"{name}λ = {lam:.4g}, operating rank {rank}, iteration {iteration}"
        watcher(f"{text}, change {change:.1e}" if math.isfinite(change) else text, done, total)


def count(stage: str, done: int, total: int) -> None:
    if watcher := _watcher.get():
        watcher(stage, done, total)


@contextmanager
def shown() -> Iterator[None]:
    """Show the progress of a call once it has taken a while, unless it has a watcher."""
    open_line = None if _watcher.get() else _line_for_this_place()
    if open_line is None:
        yield
        return
    due, line = time.monotonic() + _DELAY, None

    def update(description: str, done: int, total: int) -> None:
        nonlocal line
        if line is None and time.monotonic() >= due:
            line = stack.enter_context(open_line())
        if line is not None:
            line(description, done, total)

    with ExitStack() as stack, watching(update):
        yield


def _line_for_this_place() -> Callable[[], AbstractContextManager[Watcher]] | None:
    """Parallel calls would overwrite each other's lines, so only the main thread has one."""
    is_main = threading.current_thread() is threading.main_thread()
    if os.environ.get("MCBENCH_PROGRESS") == "0" or not is_main or multiprocessing.parent_process():
        return None
    ipython = sys.modules.get("IPython")
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _notebook_line
    try:
        return partial(progress_line, _DELAY) if sys.stderr.isatty() else None
    except (AttributeError, ValueError):  # there is no such stream, or it is closed
        return None


def _counted(description: str, done: int, total: int) -> str:
    return f"[{done}/{total}] {description}" if total else description


@contextmanager
def _notebook_line() -> Iterator[Watcher]:
    from IPython.display import display

    handle, drawn = display({"text/plain": ""}, raw=True, display_id=True), -_NOTEBOOK_PERIOD

    def update(description: str, done: int, total: int) -> None:
        nonlocal drawn
        if time.monotonic() - drawn >= _NOTEBOOK_PERIOD:
            drawn = time.monotonic()
            handle.update({"text/plain": _counted(description, done, total)}, raw=True)

    try:
        yield update
    finally:
        handle.update({"text/plain": ""}, raw=True)


@contextmanager
def progress_line(elapsed: float = 0.0) -> Iterator[Watcher]:
    """Yield a watcher that draws on the standard error stream. Names are never read as markup."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
    from rich.table import Column

    console, last = Console(stderr=True, markup=False, highlight=False), time.monotonic()
    text = TextColumn(
        "{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1)
    )
    columns = TimeElapsedColumn(), BarColumn(10), text
    # Seldom redrawn, since drawing competes with the timed runs for a core.
    bar = Progress(
        *columns,
        console=console,
        transient=True,
        expand=True,  # so a narrow terminal cuts the text, and not the clock
        redirect_stdout=bool(sys.stdout and sys.stdout.isatty()),
        refresh_per_second=1,
        disable=not console.is_terminal,
    )
    task = bar.add_task("starting", total=None)
    bar.tasks[0].start_time = bar.get_time() - elapsed

    def update(description: str, done: int, total: int) -> None:
        nonlocal last
        description = _counted(description, done, total)
        is_first = bar.tasks[0].description == "starting"
        bar.update(
            task, description=description, completed=done, total=total or None, refresh=is_first
        )
        if not console.is_terminal and time.monotonic() - last > _QUIET_SECONDS:
            last = time.monotonic()
            console.print(description, soft_wrap=True)

    if console.is_terminal:
        with bar:
            yield update
    else:
        yield update
