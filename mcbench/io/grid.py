"""A file's cells before they are taken as a matrix."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..errors import InputError, unknown
from .options import Column
from .tokens import NUMERIC, kind_of, plain

SAMPLE_ROWS, SAMPLE_CELLS = 2000, 60_000

Row = list[str]


class StoredAxes(NamedTuple):
    """The labels that pandas stored in a file, in their own types."""

    rows: Any  # a pandas index, whose levels are the first columns
    names: dict[str, Any]  # each column's label, by its name in the file
    is_range: bool = False  # the first column was made from a RangeIndex, and is not in the file


@dataclass(frozen=True)
class Grid:
    """A table's cells, column by column, with the header set apart."""

    columns: list[Any]  # Arrow chunked arrays, the header left out
    names: list[str] | None
    sample: list[Row]  # the first rows, as trimmed text
    place: Callable[[int], str]  # where a row is in the file: "line 7"
    notes: list[str] = field(default_factory=list)  # what the file was taken to be
    delimiter: str = ""
    encoding: str = "utf-8"
    is_typed: bool = False  # the format declares its columns, so no empty cell is padding
    has_index: bool = False  # the file itself says that its first column is labels
    stored_axes: StoredAxes | None = None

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


class Start(NamedTuple):
    """Where the data begin, and the header above them."""

    first_row: int  # of the data, among the sampled rows
    names: list[str] | None
    width: int
    notes: list[str]


class Preview(NamedTuple):
    """A file whose format does not say where its titles and header end."""

    rows: list[Row]  # at least the first few, as trimmed text
    place: Callable[[int], str]
    decode: Callable[[Start], tuple[list[Any], Callable[[int], str]]]  # a grid's columns and place
    notes: list[str]
    delimiter: str = ""
    encoding: str = "utf-8"

    def grid(self, start: Start) -> Grid:
        """Decode the whole file, given where its data begin."""
        rows = self.rows[start.first_row : start.first_row + SAMPLE_ROWS]
        if not rows:
            raise InputError("it has a header but no data")
        sample = [row for row in rows if len(row) == start.width and any(row)]
        (columns, place), notes = self.decode(start), self.notes + start.notes
        return Grid(columns, start.names, sample, place, notes, self.delimiter, self.encoding)


def usual_width(rows: list[Row]) -> int:
    """Return the commonest number of cells, among the rows that hold a number if any does."""
    with_numbers = [row for row in rows if any(kind_of(cell) in NUMERIC for cell in row[-50:])]
    widths = Counter(len(row) for row in reversed(with_numbers or rows) if any(row))
    return widths.most_common(1)[0][0] if widths else 0
