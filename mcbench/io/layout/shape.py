"""Decides whether a grid is a table or a list of triplets, by weighing each possible reading."""

from dataclasses import replace
from functools import cached_property

from ...describing.description import period_places
from ...describing.evidence import CLOSE, Rules
from ...describing.keys import DUE_PAIRS, due_pairs, equal_pairs, joined
from ...describing.names import names_calendar, plain
from ...errors import InputError
from ..grid import Grid
from ..options import Options
from ..tokens import NUMERIC, Kind, kind_of
from .blanks import usable_columns
from .long_table import long_table_options
from .names import ONLY_VALUE_NAME
from .profile import Profile
from .row_labels import with_joined_column
from .triplet_columns import Roles, is_stamp, is_unnamed, named_roles, open_columns

_FEW_LINES, _SOME_LINES, _MANY_LINES = 5, 10, 20  # below each, a pattern may well be chance
_NARROW = 6  # columns; a wider file is seldom triplets with further fields
_DISTINCT, _FEW_GAPS = 0.8, 0.05  # shares of the lines
_DUE = 3  # equal pairs, of which unrelated columns give none in one table of twenty
_SPARSE = 0.2  # of the possible pairs; a panel has more


class Listing:
    """The reading of a grid as triplets. The columns in `spare` could hold the values as well."""

    def __init__(self, grid: Grid, options: Options, usable: list[int]) -> None:
        self.grid, self.options, self.usable = grid, options, usable
        self.named = named_roles(grid, options, usable)
        rest = open_columns(grid, self.named, usable)
        self.is_possible = len(rest) >= self.named.count(None)
        if self.is_possible:
            self.roles = Roles(*(rest.pop(0) if role is None else role for role in self.named))
        self.spare = rest if None in self.named else []
        self.unused = [k for k in rest if not is_stamp(grid, k) and not is_unnamed(grid, k)]
        self.is_named, self.has_header = None not in self.named[:2], bool(grid.names)
        self.lines = len(grid.sample)

    @cached_property
    def keys(self) -> tuple[Profile, Profile]:
        return Profile(self.grid.sampled(self.roles.row)), Profile(
            self.grid.sampled(self.roles.col)
        )

    @cached_property
    def has_gaps(self) -> bool:
        """Whether, as a table, it has anything to fill."""
        columns = (Profile(self.grid.sampled(k)) for k in [self.roles.value, *self.unused])
        return any(column.gap_share for column in columns if column.is_numeric)

    @cached_property
    def distinct_pairs(self) -> int:
        return len(set(zip(*(key.cells for key in self.keys), strict=True)))

    @property
    def due(self) -> float:
        """How many pairs of lines would have the same keys, if those were measurements."""
        return due_pairs(*(key.codes for key in self.keys))

    @property
    def density(self) -> float:
        row, col = self.keys
        return self.distinct_pairs / ((row.codes.max() + 1) * (col.codes.max() + 1))

    @property
    def has_repeats(self) -> bool:
        return not all(key.is_distinct for key in self.keys)

    @property
    def has_value_name(self) -> bool:
        return any(ONLY_VALUE_NAME.fullmatch(plain(name)) for name in self.grid.names or [])

    @property
    def is_hinted(self) -> bool:
        name = plain(self.grid.title(self.roles.value)) if self.has_header else ""
        is_rating = name in ("rating", "stars", "value")  # a weight or a score may be in a table
        return is_rating or self.named[:2] != [None, None] or self.options.duplicates != "error"

    @property
    def key_names(self) -> list[str]:
        return [self.grid.names[k] if self.grid.names else "" for k in self.roles[:2]]


NAMED_TRIPLETS: Rules[Listing] = Rules(start=4)


@NAMED_TRIPLETS.worth(-4)
def _named_fractions(it: Listing) -> bool:
    """A label has a fraction, as in `1.2`."""
    return any(key.has_fractions for key in it.keys)


@NAMED_TRIPLETS.worth(-4)
def _survey(it: Listing) -> bool:
    """No row label repeats, and both the column labels and a further column are numbers."""
    row, col = it.keys
    others = (Profile(it.grid.sampled(k)) for k in it.unused)
    return it.lines > 2 and row.is_distinct and col.is_numeric and any(o.is_numeric for o in others)


THREE_COLUMNS: Rules[Listing] = Rules()


@THREE_COLUMNS.worth(4)
def _hinted(it: Listing) -> bool:
    """One column has a name such as `user`, `item` or `rating`, or `duplicates` is set."""
    return it.is_hinted


@THREE_COLUMNS.worth(2)
def _text(it: Listing) -> bool:
    """One of the first two columns is text."""
    return any(key.is_text for key in it.keys)


@THREE_COLUMNS.worth(2)
def _headerless(it: Listing) -> bool:
    """There is no header."""
    return not it.has_header


@THREE_COLUMNS.worth(-10)
def _no_values(it: Listing) -> bool:
    """The third column is text, and not numbers among which one word marks the gaps."""
    values = Profile(it.grid.sampled(it.roles.value))
    words = {cell for cell in values.cells if kind_of(cell) is Kind.TEXT}
    return values.is_text and (len(words) > 1 or not values.share(*NUMERIC))


@THREE_COLUMNS.worth(-10)
def _fractions(it: Listing) -> bool:
    """A label has a fraction, or is typed like `7.0` where few lines or no repeats bear it out."""
    is_borne_out = it.has_repeats and it.lines >= _FEW_LINES
    return any(key.has_fractions or (key.has_points and not is_borne_out) for key in it.keys)


@THREE_COLUMNS.worth(-2)
def _points(it: Listing) -> bool:
    """A label is typed like `7.0`, and neither column is text."""
    return any(key.has_points for key in it.keys) and not _text(it)


@THREE_COLUMNS.worth(-8)
def _row_names(it: Listing) -> bool:
    """The first column is text that never repeats, and the second is not text."""
    row, col = it.keys
    return row.is_text and row.is_distinct and not col.is_text


@THREE_COLUMNS.worth(-4)
def _one_line_a_row(it: Listing) -> bool:
    """There is a header, and no row label repeats."""
    return it.has_header and it.keys[0].is_distinct


@THREE_COLUMNS.worth(-2)
def _measured_once(it: Listing) -> bool:
    """There is a header, no row label repeats, and the column labels are numbers."""
    return it.has_header and it.keys[0].is_distinct and it.keys[1].is_numeric


@THREE_COLUMNS.worth(-2)
def _too_few_to_tell(it: Listing) -> bool:
    """Both columns are numbers, and none repeats in twenty lines or fewer."""
    return not _text(it) and not it.has_repeats and it.lines <= _MANY_LINES


@THREE_COLUMNS.worth(-2)
def _a_gap(it: Listing) -> bool:
    """A label is missing."""
    return any(key.gap_share for key in it.keys)


@THREE_COLUMNS.worth(-4)
def _gaps(it: Listing) -> bool:
    """A label is missing below a header, or in more than a twentieth of the lines."""
    share = sum(key.gap_share for key in it.keys) / 2
    return share > (0 if it.has_header else _FEW_GAPS)


@THREE_COLUMNS.worth(-2)
def _pairs_repeat(it: Listing) -> bool:
    """Both columns are numbers, and a fifth of their pairs are repeats."""
    return not _text(it) and it.distinct_pairs <= _DISTINCT * it.lines


@THREE_COLUMNS.worth(-4)
def _fillable(it: Listing) -> bool:
    """The values have gaps, and the pairs repeat as chance would, or cover under half the cells."""
    repeats = equal_pairs(joined(*(key.codes for key in it.keys)))
    is_key = repeats <= it.due / 4 and (it.due >= _DUE or it.density > 0.5)
    return it.has_gaps and not is_key and (it.has_header or repeats > 1)


@THREE_COLUMNS.worth(-4)
def _log(it: Listing) -> bool:
    """A further column of times comes first, and the column labels are numbers."""
    first = it.usable[0]
    is_timed = it.has_header and first not in it.roles and is_stamp(it.grid, first)
    return is_timed and it.keys[1].is_numeric


@THREE_COLUMNS.worth(-4)
def _dated(it: Listing) -> bool:
    """There is a header, and the two columns are years and their months or quarters."""
    row, col = it.keys
    is_part = {*col.cells} in ({*map(str, range(1, last + 1))} for last in (4, 12))
    is_part |= col.is_numeric and names_calendar(it.key_names[1])
    return it.has_header and row.is_numeric and row.is_calendar and is_part


MORE_COLUMNS: Rules[Listing] = Rules(start=-4)


@MORE_COLUMNS.worth(4)
def _keyed(it: Listing) -> bool:
    """The first two columns hold labels that repeat, and never as a pair, in ten or more lines."""
    if any(key.has_points or key.gap_share for key in it.keys) or it.lines < _SOME_LINES:
        return False
    if is_unnamed(it.grid, it.usable[0]):  # a table's own row names
        return False
    is_narrow = len(it.usable) <= _NARROW and not it.has_gaps
    return it.distinct_pairs == it.lines and it.due > (0 if is_narrow else DUE_PAIRS)


@MORE_COLUMNS.worth(-4)
def _panel(it: Listing) -> bool:
    """They are both text, or one is a period, and no lone measurement is named like `rating`."""
    is_dated = any(key.is_calendar for key in it.keys) or any(map(names_calendar, it.key_names))
    is_text = it.has_header and all(key.is_text for key in it.keys)
    measured = sum(Profile(it.grid.sampled(k)).has_points for k in [it.roles.value, *it.unused])
    return (is_dated or is_text) and (not it.has_value_name or measured > 1)


@MORE_COLUMNS.worth(-4)
def _gappy_panel(it: Listing) -> bool:
    """Other columns have gaps, and the pairs cover a fifth of the possible ones."""
    return it.has_gaps and it.density >= _SPARSE


def as_triplets(grid: Grid, options: Options) -> tuple[Grid, Roles | None]:
    """Return the columns of the triplets, or None for a table. The grid may get a joined column."""
    is_asked = options.layout == "triplets" or options.names_triplets
    if options.layout == "table" or (options.layout is None and options.index is not None):
        return grid, None
    if not is_asked and (options.columns or period_places(grid.names or [])):
        return grid, None
    if not options.names_triplets and (found := long_table_options(grid, options)):
        options, is_asked = replace(options, **found), True
    for key in options.row, options.col:
        grid = with_joined_column(grid, key)
    it = Listing(grid, options, usable_columns(grid, options))
    if is_asked:
        return grid, _settled(it, takes_first=not it.has_header)
    if not it.is_possible or not it.lines:
        return grid, None
    is_named = it.is_named and not (it.spare and _named_fractions(it))
    rules = NAMED_TRIPLETS if is_named else MORE_COLUMNS if it.spare else THREE_COLUMNS
    points = rules.points(it)
    if points <= -CLOSE:
        return grid, None
    if points < CLOSE:
        raise _unclear_layout(it)
    return grid, _settled(it, takes_first=False)


def _settled(it: Listing, takes_first: bool) -> Roles:
    if not it.is_possible or (it.spare and not takes_first):
        raise InputError(
            f"it is unclear which of its {len(it.usable)} columns make the triplets; "
            "set row, col and value"
        )
    if len(set(it.roles)) < 3:
        raise InputError("row, col and value must be three different columns")
    return it.roles


def _unclear_layout(it: Listing) -> InputError:
    text = (
        "it could be triplets (row, column, value) or a table; set layout to 'triplets' or 'table'"
    )
    if it.spare:
        first, second = map(it.grid.title, it.roles[:2])
        text += (
            f". For triplets, also set row to {first}, col to {second} and value to the column of "
            "values; for a table, also set ignore to any column of numbers that are labels"
        )
    return InputError(text)
