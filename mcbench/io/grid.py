"""A file's cells before they are taken as a matrix."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError, unknown
from .options import Column
from .tokens import (
    plain,
)

SAMPLE_ROWS, SAMPLE_CELLS = 2000, 60_000

Row = list[str]


@dataclass
class Grid:
    columns: list[Any]  # Arrow chunked arrays, the header left out
    names: list[str] | None
    sample: list[Row]  # the first rows, as trimmed text
    place: Callable[[int], str]  # where a row is in the file: "line 7"
    notes: list[str] = field(default_factory=list)  # what the file was taken to be
    delimiter: str = ""
    encoding: str = "utf-8"
    is_typed: bool = False  # so no cell is blank by accident
    has_index: bool = False  # the file itself says that its first column is labels

    def title(self, position: int) -> str:
        return repr(self.names[position]) if self.names else str(position)

    def namer(self, position: int) -> Callable[[int], str]:
        """Return a function that says where a row's cell in this column is."""
        return lambda k: f"{self.place(k)}, column {self.title(position)}"

    def sampled(self, position: int) -> list[str]:
        return [row[position] for row in self.sample]

    def find(self, column: Column) -> int:
        """Return the position of a column that an option names."""
        names = self.names or []
        if isinstance(column, str):
            for spell in (str, plain):
                found = [k for k, name in enumerate(names) if spell(name) == spell(column)]
                if len(found) == 1:
                    return found[0]
        if str(column).isdecimal() and int(column) < len(self.columns):
            return int(column)
        hint = " Give each column by itself." * ("," in str(column))
        raise InputError(unknown("column", column, names or range(len(self.columns))) + hint)
