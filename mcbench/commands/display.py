"""Progress and tables on the terminal. Users' names are never read as markup."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

_QUIET_SECONDS = 5.0  # between lines of progress, where there is no terminal to redraw


def show_table(
    title: str, head: Sequence[str], rows: Sequence[Sequence[str]], note: str = ""
) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    table = Table(*head, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*row)
    console.print()
    console.print(title, style="bold")
    console.print(table)
    if note:
        console.print(note, style="dim")


@contextmanager
def progress_line() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a function of a description, the steps done and the steps in all (0 if unknown)."""
    console, last = Console(stderr=True, markup=False, highlight=False), time.monotonic()
    columns = TimeElapsedColumn(), BarColumn(20), TextColumn("{task.description}", markup=False)
    # Seldom redrawn, since drawing competes with the timed runs for a core.
    bar = Progress(
        *columns,
        console=console,
        transient=True,
        refresh_per_second=1,
        disable=not console.is_terminal,
    )
    task = bar.add_task("starting", total=None)

    def update(description: str, done: int, total: int) -> None:
        nonlocal last
        description = f"[{done}/{total}] {description}" if total else description
        bar.update(task, description=description, completed=done, total=total or None)
        if not console.is_terminal and time.monotonic() - last > _QUIET_SECONDS:
            last = time.monotonic()
            console.print(description, soft_wrap=True)

    if console.is_terminal:
        with bar:
            yield update
    else:
        yield update
