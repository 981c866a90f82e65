"""Finds where a file's titles, header and data begin, by weighing each possible reading."""

from collections.abc import Iterator
from typing import NamedTuple

from ....describing.evidence import CLOSE
from ....errors import InputError
from ...grid import SAMPLE_ROWS, Preview, Row, Start, usual_width
from ...options import Options
from ...tokens import is_distinct
from ..signs import is_a_scale, signed_columns, without_signs
from .footer import count_footer_rows
from .lines import MORE_HEADER, NAMES, TITLE, Line, Page

_CLEAR_NAMES = 4  # the points of words or years; only such names outweigh the lines above them


class Reading(NamedTuple):
    """`line` has the names, or else it is the first of the data."""

    points: int
    line: Line
    has_header: bool


def find_start(preview: Preview, options: Options) -> Start:
    """Find the header and the data among a file's titles, comments, blank rows and footer."""
    rows = spelled = preview.rows[:SAMPLE_ROWS]
    width = usual_width(rows)
    if not width:
        raise InputError("it holds no data")
    last = preview.last_rows()
    full = [row for row in rows if len(row) == width and any(row[1:])]
    if signed := signed_columns(full[len(full) // 2 :]):
        top = full[0] if is_a_scale(full[0], signed) else None
        rows = [row if row is top else without_signs(row, signed) for row in rows]
        last = [without_signs(row, signed) for row in last]
    footer = last[len(last) - count_footer_rows(last, width) :]
    notes = [row for row in footer if any(row)]
    if notes and [row for row in rows if any(row)][-len(notes) :] == notes:
        rows = rows[: max(k for k, row in enumerate(rows) if row == notes[0])] or rows
    page = Page(rows, width, options.marker_texts)
    best = _best(list(_readings(page, may_have_titles=options.skip is None)), options.header)
    start = _below_header(best.line) if best.has_header else _without_header(best.line, preview)
    if start.names == best.line.row and signed:
        start = start._replace(names=spelled[best.line.position])
    skipped = [f"footer lines skipped: {len(notes)}"] * bool(notes)
    return start._replace(notes=start.notes + skipped, footer_rows=len(footer))


def _readings(page: Page, may_have_titles: bool) -> Iterator[Reading]:
    """Yield the one reading without a header, and one for each line that could hold the names."""
    filled = [k for k, row in enumerate(page.rows) if any(row)]
    titles, has_begun = 0, False
    for position in filled:
        line = Line(page, position)
        as_title = TITLE.points(line) if may_have_titles and position != filled[-1] else 0
        if line.fits and not (
            has_begun and line.numbers and not line.is_worded and not line.is_years
        ):
            as_names = NAMES.points(line)
            if not has_begun or as_names >= _CLEAR_NAMES:
                yield Reading(titles + as_names, line, has_header=True)
        if not as_title and not has_begun:
            has_begun = True
            yield Reading(titles, line, has_header=False)
        if has_begun and (line.is_data or not may_have_titles):
            return
        titles += as_title


def _best(readings: list[Reading], header: bool | None) -> Reading:
    (plain,) = (one for one in readings if not one.has_header)
    headed = max(
        (one for one in readings if one.has_header), key=lambda one: one.points, default=None
    )
    if header is False or headed is None:
        return plain
    if header or headed.points - plain.points >= CLOSE:
        return headed
    if plain.points - headed.points >= CLOSE:
        return plain
    raise InputError(
        f"the first row ({', '.join(headed.line.row[:5])}) could be column names or values; "
        "set header"
    )


def _title_notes(rows: list[Row]) -> list[str]:
    titles = sum(map(any, rows))
    return [f"title lines skipped: {titles}"] if titles else []


def _without_header(line: Line, preview: Preview) -> Start:
    rows, width, first = line.page.rows, line.page.width, line.position
    if len(line.typed) != width:
        raise InputError(
            f"{preview.place(first)} has {len(line.typed)} cells and most have {width}; mend it, "
            "or set skip to the number of lines above the header"
        )
    notes = _title_notes(rows[:first])
    while first and len(rows[first - 1]) == width > 1 and not notes:
        first -= 1  # empty rows may be rows of the matrix
    return Start(first, None, width, notes)


def _below_header(named: Line) -> Start:
    page, end = named.page, named.position + 1
    for position in range(end, len(page.rows) - 1):
        line = Line(page, position)
        if any(line.row) and MORE_HEADER.points(line):
            end = position + 1
        elif line.numbers or (line.fits and not page.numeric):
            break
    descriptors, declared = _declared_by_gct(page.rows)
    end = max(end, named.position + 1 + declared)
    names, top = _names(named, end)
    count = sum(map(any, page.rows[named.position : end]))
    notes = _title_notes(page.rows[: named.position]) + [f"header rows: {count}"] * (count > 1)
    return Start(end, names, page.width, notes, top, descriptors)


def _declared_by_gct(rows: list[Row]) -> tuple[int, int]:
    """Return the numbers of descriptive columns and rows, which may be numeric, of GCT 1.3."""
    counts = rows[1][2:4] if len(rows) > 1 and rows[0][:1] == ["#1.3"] else []
    if len(counts) == 2 and all(count.isdecimal() for count in counts):
        return int(counts[0]) + 1, int(counts[1])
    return 0, 0


def _names(named: Line, end: int) -> tuple[Row, int]:
    """Return the names and their first row. Names that repeat are joined with their groups."""
    page, top = named.page, named.position
    if is_distinct(named.cells) and all(named.cells[1:]):
        return named.row, top
    while top and any(Line(page, top - 1).cells):
        top -= 1
    levels = [line.row for k in range(top, end) if any((line := Line(page, k)).cells)]
    joined, groups = list(named.row), [""] * len(levels)
    for k in range(page.numeric[0], page.width):
        cells = [row[k] for row in levels]
        if any(cells):  # a group's name holds over the empty cells that it was merged with
            first = next(level for level, cell in enumerate(cells) if cell)
            groups[first:] = cells[first:]
            joined[k] = " ".join(filter(None, groups))
    is_better = is_distinct(page.over_numbers(joined))
    return (joined, top) if is_better else (named.row, named.position)
