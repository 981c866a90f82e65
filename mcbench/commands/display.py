"""Tables on the terminal. Users' names are never read as markup."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table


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
