"""Finds a header by what stands above the columns of numbers.

The header is the words or years above those columns. Whatever precedes it is a title, and
further rows of words below it, such as units or a survey's questions, belong to it.
"""

from collections import Counter
from itertools import pairwise

from ..grid import Row, Start
from ..options import Options
from ..tokens import (
    NUMERIC,
    Kind,
    has_number,
    is_decorated,
    is_distinct,
    is_note,
    is_year,
    kind_of,
    share,
)
from .names import names_labels, names_triplets

_JUDGED_ROWS = 100


def find_block(rows: list[Row], width: int, options: Options) -> Start | None:
    """Return where the data start, or None if no row is clearly a header."""
    full = [row for row in rows if len(row) == width and any(row)]
    body = full[len(full) // 2 :][-_JUDGED_ROWS:]
    numeric = [k for k in range(width) if share([row[k] for row in body], *NUMERIC) > 0.5]
    if options.header is False or len(full) < 2 or len(numeric) < 2:
        return None
    table = _Table(rows, width, numeric, body, options)
    first = table.first_header_row()
    if first is None:
        return None
    end = table.header_end(first)
    if end is None:
        return None
    named = first if options.skip is not None else table.names_row(first, end)
    titles = sum(map(any, rows[:named]))
    descriptors, declared = _declared_by_gct(rows)
    end = max(end, first + 1 + declared)
    count = sum(map(any, rows[named:end]))
    notes = [f"title lines skipped: {titles}"] * bool(titles)
    notes += [f"header rows: {count}"] * (count > 1)
    names, top = table.names(named, end)
    return Start(end, names, width, notes, top, descriptors)


def _declared_by_gct(rows: list[Row]) -> tuple[int, int]:
    """Return the numbers of descriptive columns and rows, which may be numeric, of GCT 1.3."""
    counts = rows[1][2:4] if rows[0][:1] == ["#1.3"] else []
    if len(counts) == 2 and all(count.isdecimal() for count in counts):
        return int(counts[0]) + 1, int(counts[1])
    return 0, 0


class _Table:
    """A file's first rows, and the columns that hold numbers further down."""

    def __init__(
        self, rows: list[Row], width: int, numeric: list[int], body: list[Row], options: Options
    ) -> None:
        self.width, self.numeric, self.body, self.options = width, numeric, body, options
        self.ends_empty = not any(row[-1] for row in body)
        self.rows = [self._padded(row) for row in rows]

    def _padded(self, row: Row) -> Row:
        """Make up for a delimiter that ends only the header, or only the other rows."""
        if len(row) == self.width - 1 and self.ends_empty:
            return [*row, ""]
        return row if any(row[self.width :]) else row[: self.width]

    def _over_numbers(self, row: Row) -> Row:
        return [row[k] for k in self.numeric] if len(row) == self.width else []

    def first_header_row(self) -> int | None:
        for position, row in enumerate(self.rows[:-1]):
            if self._is_names(row) or self._is_years(row) or self._is_split_names(position):
                return position
            is_worded = share(self._over_numbers(row), Kind.TEXT) > 0.5
            if is_worded and self.options.skip is None and self._is_names(self.rows[position + 1]):
                continue  # a title with a number in it, such as an instrument's serial
            if any(row) and (self.options.skip is not None or self._may_be_table(row)):
                return None
        return None

    def _may_be_table(self, row: Row) -> bool:
        """Say whether a row could be data or R's short header, rather than a title."""
        if len(row) == self.width - 1 > 2 and all(row) and not is_note(row[0]):
            return not any(self._is_names(other) for other in self.rows[:_JUDGED_ROWS])
        numbers = [cell for cell in self._over_numbers(row) if kind_of(cell) in NUMERIC]
        if not numbers or (len(numbers) > 1 and all(map(is_year, numbers))):
            return False
        is_setting = self.width > 2 and sum(map(bool, row)) <= max(2, self.width // 3)
        is_misplaced = kind_of(row[0]) in NUMERIC and 0 not in self.numeric
        return not (is_setting or is_misplaced or is_note(row[0]))

    def _is_names(self, row: Row) -> bool:
        cells = self._over_numbers(row)
        if self.numeric[0] == 0 and cells and not cells[0]:
            cells = cells[1:]  # pandas leaves the labels' column unnamed
        words = {cell for cell in cells if kind_of(cell) is Kind.TEXT}
        is_filled = sum(map(bool, cells)) >= 0.8 * len(cells)
        return len(words) > 1 and is_filled and not has_number(cells)

    def _is_split_names(self, position: int) -> bool:
        """Say whether two rows name the columns only together, as questions and their parts do."""
        upper, lower = self.rows[position : position + 2]
        if len(upper) != len(lower) or self._is_names(lower) or self._is_years(lower):
            return False
        is_words = not has_number(self._over_numbers(upper) + self._over_numbers(lower))
        merged = [own or group for group, own in zip(upper, lower, strict=True)]
        return is_words and any(self._over_numbers(upper)) and self._is_names(merged)

    def _is_years(self, row: Row) -> bool:
        """Say whether a row's numbers are years in order, and those below them are not."""
        at = [k for k, cell in enumerate(row) if kind_of(cell) in NUMERIC]
        if len(row) != self.width or len(at) < 2 or not all(is_year(row[k]) for k in at):
            return False
        steps = [b - a for a, b in pairwise(int(row[k][:4]) for k in at)]
        repeats = set(Counter(row[k] for k in at).values())  # once for each group of columns
        is_ordered = (
            min(steps) > 0 or max(steps) < 0 or (len(repeats) == 1 and 1 < min(repeats) < len(at))
        )
        if not is_ordered or not all(self._over_numbers(row)[1:]):
            return False
        others = [other for other in self.body if other != row]
        below = [other[k] for other in others for k in at if kind_of(other[k]) in NUMERIC]
        if sum(map(is_year, below)) < len(below) / 4:
            return len(at) > 2 or (abs(steps[0]) in (1, 5, 10) and at[0] > 0)
        is_even = len(at) > 3 and set(steps) in ({1}, {-1})
        return is_even and not any(_counts_on([other[k] for k in at]) for other in others)

    def header_end(self, first: int) -> int | None:
        """Return the first row after the header, or None if no data follow."""
        marks = {str(marker).strip() for marker in self.options.missing}
        valued = [cells for cells in map(self._over_numbers, self.rows) if has_number(cells)]
        marks |= {cell for cells in valued[1:_JUDGED_ROWS] for cell in cells}
        end, count = first + 1, 1
        for position in range(first + 1, len(self.rows)):
            row, cells = self.rows[position], self._over_numbers(self.rows[position])
            words = [c for c in cells if kind_of(c) is Kind.TEXT and c not in marks]
            words = [word for word in words if not is_decorated(word)]
            numbers = [cell for cell in cells if kind_of(cell) in NUMERIC]
            if numbers:
                # A unit may be "1", and years may stand below the names of their groups.
                is_header = len(words) > 3 * len(numbers) or self._is_years(row)
                is_header |= not is_distinct(self._over_numbers(self.rows[first])) and (
                    len(numbers) == len(cells) and all(map(is_year, numbers)) and count == 1
                )
                if not (is_header or self._is_setting(row)):
                    return end
            elif cells and all(map(is_decorated, row)):
                pass  # a row of formats, such as "5s" and "14n"
            elif not words:
                if not (cells and count > 1 and not any(cells) and self._is_caption(row[0])):
                    continue
            elif len(set(words)) == 1 and self._is_label(row[0], position):
                continue  # a row of one marker, such as "n.d."
            end, count = position + 1, count + 1
        return None

    def _is_setting(self, row: Row) -> bool:
        """Say whether a row's numbers describe the columns, as after "Dilution:"."""
        return is_note(row[0]) and row[0].endswith(":") and not self.body[-1][0].endswith(":")

    def _is_caption(self, cell: str) -> bool:
        """Say whether a row that holds only this cell describes the labels below it."""
        is_odd = kind_of(cell) is Kind.TEXT and 0 in self.numeric
        return bool(cell) and (is_odd or is_note(cell) or names_labels(cell))

    def _is_label(self, cell: str, position: int) -> bool:
        """Say whether a first cell is like the next one, as "r1" is like "r2"."""
        following = next((row[0] for row in self.rows[position + 1 :] if any(row)), "")
        stems = {text.rstrip("0123456789") for text in (cell, following)}
        return bool(cell and following) and len(stems) == 1

    def names_row(self, first: int, end: int) -> int:
        """Choose among the header's rows. One may be a title that happens to be as wide."""

        def merit(position: int) -> tuple[bool, ...]:
            row = self.rows[position]
            is_joined = all(map(any, self.rows[position:end]))
            is_comment = row[0].startswith(("#", "%", "!"))
            is_unique = is_distinct(self._over_numbers(row))
            return names_triplets(row), is_unique, not is_comment, is_joined

        rows = self.rows
        found = (k for k in range(first, end) if self._is_names(rows[k]) or self._is_years(rows[k]))
        return max(found, key=merit, default=first)

    def names(self, named: int, end: int) -> tuple[Row, int]:
        """Return the names and their first row. Names that repeat are joined with their groups."""
        own = self.rows[named]
        if is_distinct(self._over_numbers(own)) and all(self._over_numbers(own)[1:]):
            return own, named
        top = named
        while top and any(self._over_numbers(self.rows[top - 1])):
            top -= 1
        levels = [row for row in self.rows[top:end] if any(self._over_numbers(row))]
        joined, groups = list(own), [""] * len(levels)
        for k in range(self.numeric[0], self.width):
            cells = [row[k] for row in levels]
            if any(cells):  # a group's name holds over the empty cells that it was merged with
                first = next(level for level, cell in enumerate(cells) if cell)
                groups[first:] = cells[first:]
                joined[k] = " ".join(filter(None, groups))
        return (joined, top) if is_distinct(self._over_numbers(joined)) else (own, named)


def _counts_on(cells: Row) -> bool:
    if not all(cell.isdecimal() for cell in cells):
        return False
    return {int(b) - int(a) for a, b in pairwise(cells)} in ({1}, {-1})
