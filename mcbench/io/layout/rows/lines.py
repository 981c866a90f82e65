"""The evidence that a line at the top of a file is a title, the names, or more of the header."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise

from ....describing import dates
from ....describing.evidence import Rules
from ....describing.names import names_labels
from ...grid import Row
from ...tokens import (
    NUMERIC,
    Kind,
    has_number,
    is_decorated,
    is_distinct,
    is_monotone,
    is_note,
    is_rising,
    is_year,
    kind_of,
    share,
)
from ..names import names_triplets
from ..profile import Profile

_JUDGED_ROWS = 100
_FILLED = 0.8  # of the cells, in a row of names
_LEAST_CATEGORIES = 3  # a row of data may well have a rare name in one or two
_LONG_ORDER = 8  # so many numbers are in order by chance in one row of 20,000


class Page:
    """A file's first rows, and the columns that hold numbers further down."""

    def __init__(self, rows: list[Row], width: int, markers: Iterable[str]) -> None:
        self.rows, self.width = rows, width
        full = [row for row in rows if len(row) == width and any(row)]
        self.body = full[len(full) // 2 :][-_JUDGED_ROWS:]
        self.numeric = [k for k in range(width) if self._is_numeric(k, full)]
        self.ends_empty = not any(row[-1] for row in self.body)
        self._markers = set(markers)

    def _is_numeric(self, k: int, full: list[Row]) -> bool:
        column = Profile([row[k] for row in self.body])
        if column.kinds[Kind.MISSING] == len(self.body):
            column = Profile([row[k] for row in full[1:]])
        return column.is_numeric

    def over_numbers(self, row: Row) -> Row:
        return [row[k] for k in self.numeric] if len(row) == self.width else []

    @cached_property
    def markers(self) -> set[str]:
        """The words that stand among the numbers of the data, and those that the user named."""
        valued = [cells for cells in map(self.over_numbers, self.rows) if has_number(cells)]
        return self._markers | {cell for cells in valued[1:_JUDGED_ROWS] for cell in cells}


class Line:
    """A row of the page. `row` makes up for a delimiter that ends only some of the lines."""

    def __init__(self, page: Page, position: int) -> None:
        self.page, self.position, self.typed = page, position, page.rows[position]
        self.row = self._fitted(self.typed)
        self.fits = len(self.row) == page.width
        self.cells = page.over_numbers(self.row)
        self.numbers = [cell for cell in self.cells if kind_of(cell) in NUMERIC]
        self.words = [cell for cell in self.cells if kind_of(cell) is Kind.TEXT]
        self.corner = self.row[0] if self.row else ""

    def _fitted(self, row: Row) -> Row:
        width = self.page.width
        if len(row) != width - 1 or not row:
            return row if any(row[width:]) else row[:width]
        if self.page.ends_empty:
            return [*row, ""]
        # R leaves the column of row names out of its header.
        is_named = share(row, Kind.TEXT) == 1 or (is_rising(row) and self.labels.is_text)
        return ["", *row] if is_named and all(row) and self.labels.could_label else row

    @cached_property
    def below(self) -> list[Row]:
        later, width = self.page.rows[self.position + 1 :], self.page.width
        return [row for row in later if len(row) == width and any(row) and row != self.typed]

    @cached_property
    def labels(self) -> Profile:
        """The first cells of the rows below."""
        return Profile([row[0] for row in self.below])

    @property
    def following(self) -> Row:
        return next((row for row in self.page.rows[self.position + 1 :] if any(row)), [""])

    @property
    def is_worded(self) -> bool:
        return len(self.words) > len(self.numbers)

    @property
    def is_data(self) -> bool:
        """Whether its numbers are surely values, so that no header can follow."""
        if not self.page.numeric:
            return self.fits and all(self.row)
        if not self.numbers or self.is_worded:
            return False
        if len(self.numbers) > 1 and all(map(is_year, self.numbers)):
            return False
        width = self.page.width
        is_setting = width > 2 and sum(map(bool, self.row)) <= max(2, width // 3)
        is_misplaced = kind_of(self.corner) in NUMERIC and 0 not in self.page.numeric
        return not (is_setting or is_misplaced or is_note(self.corner))

    @cached_property
    def resembles_data(self) -> bool:
        if not self.fits or not self.below:
            return False
        stem = self.corner.rstrip("0123456789")
        if stem != self.corner and stem and stem == self.below[0][0].rstrip("0123456789"):
            return True
        if kind_of(self.corner) is Kind.TEXT and dates.are_dates([self.corner, self.below[0][0]]):
            return True
        others = {*range(self.page.width)} - {*self.page.numeric}
        words = [k for k in others if kind_of(self.row[k]) is Kind.TEXT]
        return any(self.row[k] == row[k] for k in words for row in self.below)

    @cached_property
    def is_years(self) -> bool:
        """Whether its numbers are years in order, and those below them are not."""
        row = self.row
        at = [k for k, cell in enumerate(row) if kind_of(cell) in NUMERIC]
        if not self.fits or len(at) < 2 or not all(is_year(row[k]) for k in at):
            return False
        steps = [b - a for a, b in pairwise(int(row[k][:4]) for k in at)]
        repeats = set(Counter(row[k] for k in at).values())  # once for each group of columns
        is_grouped = len(repeats) == 1 and 1 < min(repeats) < len(at)
        if not (min(steps) > 0 or max(steps) < 0 or is_grouped) or not all(self.cells[1:]):
            return False
        later = [[other[k] for k in at] for other in self.below[:_JUDGED_ROWS]]
        numbers = [cell for cells in later for cell in cells if kind_of(cell) in NUMERIC]
        if sum(map(is_year, numbers)) < len(numbers) / 4:
            return len(at) > 2 or (abs(steps[0]) in (1, 5, 10) and at[0] > 0)
        counts_on = any(is_rising(cells, True) or is_rising(cells[::-1], True) for cells in later)
        return len(at) > 3 and set(steps) in ({1}, {-1}) and bool(later) and not counts_on

    @cached_property
    def numerals(self) -> dict[int, str]:
        """Its numbers by column, if those after the corner are all distinct numbers."""
        found = {k: self.row[k] for k in self.page.numeric if k and self.fits}
        is_named = all(kind_of(cell) in NUMERIC for cell in found.values())
        return found if is_named and is_distinct([*found.values()]) and self.below else {}

    @property
    def is_ordered(self) -> bool:
        """Whether its numerals are in order, as those of the rows below are not."""
        below = ([row[k] for k in self.numerals] for row in self.below[:20])
        return is_monotone([*self.numerals.values()]) and not all(map(is_monotone, below))

    @property
    def has_label_above(self) -> bool:
        """Whether a word or nothing stands in its corner, above distinct labels."""
        if kind_of(self.corner) in NUMERIC:
            return False
        others = [k for k in range(self.page.width) if not k or k not in self.page.numeric]
        return is_distinct([" ".join(row[k] for k in others) for row in self.below])

    @property
    def counts_up(self) -> bool:
        return (
            len(self.row) > 2 and is_rising(self.row, True) and not is_rising(self.below[0], True)
        )


TITLE: Rules[Line] = Rules()


@TITLE.worth(2)
def _other_width(it: Line) -> bool:
    """It starts with a word, has another width than the table, and is no row that was cut short."""
    if len(it.typed) == it.page.width or kind_of(it.typed[0]) is not Kind.TEXT:
        return False
    is_cut_short = share(it.typed[1:], *NUMERIC) == 1 and it.labels.is_text
    is_set_off = len(it.typed) < it.page.width - 1 and _precedes_a_blank(it)
    return it.corner.startswith(("#", "%")) or is_set_off or not is_cut_short


def _precedes_a_blank(it: Line) -> bool:
    later = it.page.rows[it.position + 1 :]
    return not any(
        next((row for row in later if len(row) in (0, it.page.width) or not any(row)), "x")
    )


@TITLE.worth(2)
def _padded(it: Line) -> bool:
    """Only its first cell is filled, with text, and it cannot be a labelled row without values."""
    if len(it.typed) != it.page.width or kind_of(it.corner) is not Kind.TEXT or any(it.row[1:]):
        return False
    is_labelled = it.labels.share(Kind.TEXT) == 1 and it.labels.is_distinct
    return bool(it.below) and (not is_labelled or not any(it.following[1:]))


@TITLE.worth(1)
def _comment(it: Line) -> bool:
    """It and the next line start with `#` or `%`, and it holds no value."""
    is_comment = it.corner.startswith(("#", "%")) and it.following[0].startswith(("#", "%"))
    return is_comment and not (it.numbers and not it.words)


@TITLE.worth(12)
def _last_comment(it: Line) -> bool:
    """It and the line above have words after a first cell that is only `#` or `%`."""
    pair = it.page.rows[max(it.position - 1, 0) : it.position + 1]
    return len(pair) == 2 and all(row[:1] in (["#"], ["%"]) and any(row[1:]) for row in pair)


NAMES: Rules[Line] = Rules(start=-4)


@NAMES.worth(8)
def _words(it: Line) -> bool:
    """It has mostly words above the columns of numbers, or above text if there are no numbers."""
    if not any(it.cells) or not it.below:
        return share(it.row[1:] or it.row, Kind.TEXT) > 0.5
    return it.is_worded


@NAMES.worth(4)
def _many_words(it: Line) -> bool:
    """Above the numbers it has different words, no number, and few empty cells."""
    cells = it.cells[1:] if it.page.numeric[:1] == [0] and not it.corner else it.cells
    is_filled = sum(map(bool, cells)) >= _FILLED * len(cells)
    return len(set(it.words)) > 1 and is_filled and not it.numbers


@NAMES.worth(6)
def _triplet_names(it: Line) -> bool:
    """It has names such as `user`, `item` and `rating`."""
    return names_triplets(it.row)


@NAMES.worth(10)
def _years(it: Line) -> bool:
    """It has years in order, above numbers that are no years."""
    return it.is_years


@NAMES.worth(6)
def _word_among_whole_numbers(it: Line) -> bool:
    """It starts with no number, and has some words among whole numbers, as in `id,1,2,mean`."""
    is_mixed = bool(it.words) and not it.is_worded and not share(it.numbers, Kind.REAL)
    return is_mixed and kind_of(it.corner) not in NUMERIC and not it.numerals and not it.is_years


@NAMES.worth(6)
def _corner(it: Line) -> bool:
    """It has distinct numbers, after a first cell that is unlike the labels below it."""
    if not it.numerals or not it.has_label_above or it.is_worded:
        return False
    if not it.corner:
        return it.labels.is_text or is_rising(it.labels.cells)
    if kind_of(it.corner) is not Kind.TEXT:
        return False
    words = [cell for cell in it.row if kind_of(cell) is Kind.TEXT]
    return it.labels.is_numeric or any(map(names_labels, words))


@NAMES.worth(3)
def _empty_corner(it: Line) -> bool:
    """It has distinct whole numbers after an empty cell, above whole labels that do not rise."""
    if it.corner or not it.numerals or share([*it.numerals.values()], Kind.INTEGER) < 1:
        return False
    return it.labels.could_label and it.labels.is_numeric and not is_rising(it.labels.cells)


@NAMES.worth(3)
def _ordered(it: Line) -> bool:
    """It has three or more numbers in order after a label, five that count up, or any eight."""
    if len(it.numerals) < 3 or not it.is_ordered:
        return False
    if it.has_label_above and it.labels.could_label:
        return True
    is_long = len(it.row) > 4 or it.corner == "0"
    return (it.counts_up and is_long) or len(it.numerals) >= _LONG_ORDER


@NAMES.worth(3)
def _stands_out(it: Line) -> bool:
    """Its numbers are whole and in order, above fractions or above far smaller numbers."""
    numerals = [*it.numerals.values()]
    if len(numerals) < 2 or share(numerals, Kind.INTEGER) < 1 or not is_monotone(numerals):
        return False
    if not (it.counts_up or (it.has_label_above and it.labels.could_label)):
        return False
    cells = [row[k] for row in it.below[:_JUDGED_ROWS] for k in it.numerals]
    whole = [abs(int(cell)) for cell in cells if kind_of(cell) is Kind.INTEGER]
    return share(cells, Kind.REAL) > 0.5 or (bool(whole) and int(numerals[0]) > 10 * max(whole))


@NAMES.worth(3)
def _counts_above_fractions(it: Line) -> bool:
    """All its cells count up by one, and the first column holds fractions."""
    return bool(it.numerals) and it.counts_up and it.labels.share(Kind.REAL) > 0.5


@NAMES.worth(-6)
def _like_the_data(it: Line) -> bool:
    """One of its words recurs below it, or it starts as the next row does, as `r1` above `r2`."""
    return it.resembles_data


@NAMES.worth(1)
def _unique(it: Line) -> bool:
    """It gives each column of numbers its own word or year."""
    return (it.is_worded or it.is_years) and all(it.cells[1:]) and is_distinct(it.cells)


@NAMES.worth(-1)
def _remark(it: Line) -> bool:
    """It starts with `#`, `%` or `!`, or it ends as a sentence does."""
    return it.corner.startswith(("#", "%", "!")) or (it.is_worded and it.row[-1].endswith("."))


MORE_HEADER: Rules[Line] = Rules()


@MORE_HEADER.worth(1)
def _units(it: Line) -> bool:
    """Above two or more columns of numbers it has words that mark no gap, and hardly a number."""
    words = [word for word in it.words if word not in it.page.markers and not is_decorated(word)]
    if len(it.cells) < 2 or len(words) <= 3 * len(it.numbers):
        return False
    return len(set(words)) > 1 or not it.resembles_data


@MORE_HEADER.worth(1)
def _short_units(it: Line) -> bool:
    """It is too short for the table, and holds only words where that has numbers."""
    rest = it.row if it.page.numeric[:1] == [0] else it.row[1:]
    is_short = len(it.row) < it.page.width and bool(it.page.numeric)
    return is_short and bool(rest) and all(kind_of(cell) is Kind.TEXT for cell in rest)


@MORE_HEADER.worth(1)
def _years_of_groups(it: Line) -> bool:
    """It has years in order, or years directly below names that repeat."""
    above = it.page.over_numbers(it.page.rows[it.position - 1])
    is_below_groups = not is_distinct(above) and not has_number(above)
    return it.is_years or (is_below_groups and all(map(is_year, it.cells)))


@MORE_HEADER.worth(1)
def _setting(it: Line) -> bool:
    """It starts with a word and a colon, such as `Dilution:`, as the rows below do not."""
    is_named = is_note(it.corner) and it.corner.endswith(":")
    return it.fits and is_named and not it.page.body[-1][0].endswith(":")


@MORE_HEADER.worth(1)
def _formats(it: Line) -> bool:
    """Each of its cells is a format, such as `5s` or `14n`, and those of the next row are not."""
    return bool(it.cells) and all(map(is_decorated, it.row)) and not is_decorated(it.following[-1])


@MORE_HEADER.worth(1)
def _nameless(it: Line) -> bool:
    """It has no number, and it alone has no label, as in `,-,kg`."""
    if it.corner or not it.fits or has_number(it.row) or not it.page.numeric or not it.below:
        return False
    return (
        all(it.labels.cells)
        and it.labels.is_text
        and not any(
            kind_of(cell) is Kind.TEXT and cell == other
            for row in it.below
            for cell, other in zip(it.row, row, strict=True)
        )
    )


@MORE_HEADER.worth(1)
def _undated(it: Line) -> bool:
    """It has no number and starts with a word, above a column of dates."""
    if not it.words or has_number(it.row) or kind_of(it.corner) is not Kind.TEXT:
        return False
    return it.labels.is_calendar and not dates.is_period(it.corner)


@MORE_HEADER.worth(1)
def _unlike_the_categories(it: Line) -> bool:
    """It has no number, a word twice, and none that recurs, above three columns where all do."""
    if not it.fits or has_number(it.row):
        return False
    worded = [k for k, cell in enumerate(it.row) if kind_of(cell) is Kind.TEXT]
    if len({it.row[k] for k in worded}) == len(worded):  # a rare row of data has no such echo
        return False
    counts = {k: Counter(row[k] for row in it.below if row[k]) for k in worded}
    if any(it.row[k] in counts[k] for k in worded):
        return False
    return sum(min(own.values(), default=0) > 1 for own in counts.values()) >= _LEAST_CATEGORIES


@MORE_HEADER.worth(1)
def _caption(it: Line) -> bool:
    """Below a second row of the header, it holds only a name or a note for the labels."""
    above = it.page.rows[max(it.position - 2, 0) : it.position]
    if len(above) < 2 or not it.cells or any(it.cells) or not it.corner:
        return False
    is_odd = kind_of(it.corner) is Kind.TEXT and 0 in it.page.numeric
    is_below_header = all(any(it.page.over_numbers(row)) for row in above)
    return is_below_header and (is_odd or is_note(it.corner) or names_labels(it.corner))
