"""A file's cells before they are taken as a matrix."""

import fnmatch
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..describing.names import plain
from ..errors import InputError, unknown
from .options import Column
from .tokens import has_number

SAMPLE_ROWS, SAMPLE_CELLS = 2000, 60_000
TAIL_ROWS = 300  # a footer is looked for in these

Row = list[str]


class StoredAxes(NamedTuple):
    """The labels that pandas stored in a file, in their own types."""

    rows: Any  # a pandas index, whose levels are the first columns
    names: dict[str, Any]  # each column's label, by its name in the file
    schema: Any  # the file's, with its fields in the order of the columns
    is_range: bool = False  # the first column was made from a RangeIndex, and is not in the file


class Record(NamedTuple):
    """A line of a text file, or several if a quoted cell spans them."""

    typed: str
    cells: Row  # unquoted, and not trimmed
    is_row: bool  # of the grid


class Worksheet(NamedTuple):
    """Where cells begin in a workbook, counting from 1."""

    book: bytes
    title: str
    row: int
    column: int


class Surround(NamedTuple):
    """What a file holds around its data, so that it can be written back."""

    titles: Sequence[Row] = ()
    header: Sequence[Row] = ()
    footer: Sequence[Row] = ()
    records: Callable[[], Iterator[Record]] | None = None  # all of a text file
    newline: str = "\n"
    worksheet: Worksheet | None = None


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
    surround: Surround = field(default_factory=Surround)
    descriptors: int = 0  # how many leading columns the file itself says are no values
    set_off: Sequence[Row] = ()  # the sampled rows that follow a blank one
    kept: np.ndarray | None = None  # which of the file's rows these are, once some are dropped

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

    def matching(self, pattern: Column) -> list[int]:
        """Return the columns that a name, a pattern such as "LFQ*" or a position picks."""
        names, text = self.names or [], str(pattern)
        if isinstance(pattern, str) or not 0 <= pattern < len(self.columns):
            wild = text.replace("[", "[[]")  # first as typed, since names hold units in brackets
            for spell, form in ((str, wild), (str, text), (str.casefold, wild)):
                found = [
                    k for k, n in enumerate(names) if fnmatch.fnmatchcase(spell(n), spell(form))
                ]
                if found:
                    return found
        if set(text) & set("*?"):
            raise InputError(unknown("column", text, names or range(len(self.columns))))
        return [self.find(pattern)]


class Start(NamedTuple):
    """Where the data begin, and the header above them."""

    first_row: int  # of the data, among the sampled rows
    names: list[str] | None
    width: int
    notes: list[str]
    header_row: int | None = None  # the first of them, if there are several
    descriptors: int = 0
    footer_rows: int = 0


class Preview(NamedTuple):
    """A file whose format does not say where its titles and header end."""

    rows: list[Row]  # at least the first few, as trimmed text
    place: Callable[[int], str]
    decode: Callable[[Start], tuple[list[Any], Callable[[int], str]]]  # a grid's columns and place
    notes: list[str]
    delimiter: str = ""
    encoding: str = "utf-8"
    # Text only: its last rows, which `decode` leaves out if they are a footer, and all its records.
    tail: list[Row] | None = None
    records: Callable[[Start], Iterator[Record]] | None = None
    newline: str = "\n"
    worksheet: Worksheet | None = None
    all_rows: Callable[[], Iterable[tuple[int, Row]]] = list  # with their lines, if any is blank

    def last_rows(self) -> list[Row]:
        return self.rows[-TAIL_ROWS:] if self.tail is None else self.tail

    def grid(self, start: Start) -> Grid:
        """Decode the whole file, given where its data begin and end."""
        rows = self.rows[start.first_row : start.first_row + SAMPLE_ROWS]
        if not any(rows):
            raise InputError("it has a header but no data")
        (columns, place), notes = self.decode(start), self.notes + start.notes
        if self.tail is None:
            columns = [column[: len(column) - start.footer_rows] for column in columns]
        sample = [row for row in rows if len(row) == start.width][: len(columns[0])]
        top = start.first_row - bool(start.names) if start.header_row is None else start.header_row
        last = self.last_rows()
        surround = Surround(
            self.rows[:top],
            self.rows[top : start.first_row],
            last[len(last) - start.footer_rows :],
            None if self.records is None else partial(self.records, start),
            self.newline,
            self.worksheet and self.worksheet._replace(row=self.worksheet.row + start.first_row),
        )
        return Grid(
            columns,
            start.names,
            [row for row in sample if any(row)],
            place,
            notes,
            self.delimiter,
            self.encoding,
            surround=surround,
            descriptors=start.descriptors,
            set_off=[row for above, row in pairwise(rows) if any(row) and not any(above)],
        )


def usual_width(rows: list[Row]) -> int:
    """Return the commonest number of cells, among the rows that hold a number if any does."""
    with_numbers = [row for row in rows if has_number(row[-50:])]
    widths = Counter(len(row) for row in reversed(with_numbers or rows) if any(row))
    return widths.most_common(1)[0][0] if widths else 0
