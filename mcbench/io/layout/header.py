"""Finds where a file's titles end, and whether a header follows."""

from itertools import takewhile

from ...errors import InputError
from ..grid import SAMPLE_ROWS, Preview, Row, Start, usual_width
from ..options import Options
from ..tokens import NUMERIC, Kind, has_number, is_distinct, is_monotone, is_rising, kind_of, share
from .footer import count_footer_rows
from .header_block import find_block
from .names import names_labels, names_triplets


def find_start(preview: Preview, options: Options) -> Start:
    """Find the header and the data among a file's titles, comments, blank rows and footer."""
    rows = preview.rows[:SAMPLE_ROWS]
    width = usual_width(rows)
    if not width:
        raise InputError("it holds no data")
    last = preview.last_rows()
    footer = last[len(last) - count_footer_rows(last, width) :]
    notes = [row for row in footer if any(row)]
    if notes and [row for row in rows if any(row)][-len(notes) :] == notes:
        rows = rows[: max(k for k, row in enumerate(rows) if row == notes[0])] or rows
    start = find_block(rows, width, options) or _plain_start(preview, rows, width, options)
    start = _past_nameless_units(start, rows)
    skipped = [f"footer lines skipped: {len(notes)}"] * bool(notes)
    return start._replace(notes=start.notes + skipped, footer_rows=len(footer))


def _past_nameless_units(start: Start, rows: list[Row]) -> Start:
    """Join to the header a row such as ",-,kg", which has no number and alone has no label."""
    body = rows[start.first_row :]
    if not start.names or len(body) < 2 or body[0][:1] != [""] or not any(body[0]):
        return start
    labels = [row[0] for row in body[1:] if any(row)]
    if has_number(body[0]) or not all(labels) or share(labels, Kind.TEXT) <= 0.5:
        return start
    top = start.first_row - 1 if start.header_row is None else start.header_row
    return start._replace(first_row=start.first_row + 1, header_row=top)


def _plain_start(preview: Preview, rows: list[Row], width: int, options: Options) -> Start:
    """Pass over the titles, and judge the next row, where no row is clearly a header."""
    first = 0
    while first < len(rows) - 1 and options.skip is None and _is_preamble(rows, first, width):
        first += 1
    while options.skip is not None and not any(rows[first]):
        first += 1
    top, body = rows[first], [row for row in rows[first + 1 :] if len(row) == width and any(row)]
    titles = sum(map(any, rows[:first]))
    notes = [f"title lines skipped: {titles}"] * bool(titles)
    if len(top) != width and options.header is not False and share(top, Kind.REAL) == 0:
        if len(top) == width - 1 and not any(row[-1] for row in body):  # rows end in a delimiter
            return Start(first + 1, [*top, ""], width, notes)
        if _is_r_header(top, body):
            return Start(first + 1, ["", *top], width, notes)
        if len(top) > width and not any(top[width:]):
            top = top[:width]
    if len(top) != width:
        raise InputError(
            f"{preview.place(first)} has {len(top)} cells and most have {width}; mend it, "
            "or set skip to the number of lines above the header"
        )
    if _is_header(top, body) if options.header is None else options.header:
        return Start(first + 1, top, width, notes)
    while first and len(rows[first - 1]) == width > 1 and not any(rows[first - 1]) and not titles:
        first -= 1  # empty rows may be rows of the matrix
    return Start(first, None, width, notes)


def _is_r_header(top: Row, body: list[Row]) -> bool:
    """Say whether the header is one cell short because R left the row labels' column unnamed."""
    row_names = [row[0] for row in body]
    is_short = bool(body) and len(top) == len(body[0]) - 1 and all(top) and is_distinct(top)
    is_named = share(top, Kind.TEXT) == 1 or (is_rising(top) and share(row_names, Kind.TEXT) == 1)
    return is_short and is_named and is_distinct(row_names) and not share(row_names, Kind.REAL)


def _is_preamble(rows: list[Row], position: int, width: int) -> bool:
    row, later = rows[position], [row for row in rows[position + 1 :] if any(row)]
    if not any(row):
        return True
    if not later or kind_of(row[0]) is not Kind.TEXT:
        return False
    following, body = later[0], [row for row in later if len(row) == width]
    precedes_header = len(following) == width and share(following[1:], Kind.TEXT) == 1
    precedes_header |= len(following) == width - 1 and _is_r_header(following, body)
    if row[0].startswith(("#", "%")) and not (len(row) == width and share(row[1:], *NUMERIC)):
        return len(row) != width or following[0].startswith(("#", "%")) or precedes_header
    if len(row) == width:
        if width == 1:
            return kind_of(following[0]) is Kind.TEXT
        # Padded by a spreadsheet, unless it is a labelled row with every cell missing.
        labels = [other[0] for other in body]
        is_labelled = share(labels, Kind.TEXT) == 1 and is_distinct(labels)
        is_padded = not any(row[1:]) and (not is_labelled or _is_header(following, body[1:]))
        is_note = precedes_header and (not all(row) or names_triplets(following))
        return is_padded or is_note or (not any(row[1:]) and not any(following[1:]))
    above_table = takewhile(lambda other: len(other) != width, rows[position:])
    if precedes_header or (not all(map(any, above_table)) and len(row) < width - 1):
        return True
    is_cut_short = (
        len(row) > 1 and share(row[1:], *NUMERIC) == 1 and share([r[0] for r in body], Kind.TEXT)
    )
    has_header_width = _is_r_header(row, body) or (len(row) > width and not any(row[width:]))
    has_header_width |= len(row) == width - 1 > 1 and not any(r[-1] for r in body)
    return not is_cut_short and not has_header_width


def _is_header(top: Row, body: list[Row]) -> bool:
    corner, rest = top[0], top[1:]
    if not body or not rest:
        return share(rest or top, Kind.TEXT) > 0.5
    firsts = [row[0] for row in body]
    if share(rest, Kind.TEXT):
        return _text_is_header(top, body)
    is_named = all(rest) and is_distinct(rest) and share(rest, *NUMERIC) == 1
    is_labelled = all(firsts) and is_distinct(firsts) and not share(firsts, Kind.REAL)
    if not is_named or any(kind_of(cell) is Kind.MISSING for cell in rest):
        return False
    cells = [cell for row in body for cell in row[1:]]
    is_whole = share(rest, Kind.INTEGER) == 1
    is_ordered = is_monotone(rest) and not all(is_monotone(row[1:]) for row in body[:20])
    stands_out = is_whole and is_monotone(rest)
    stands_out = stands_out and (share(cells, Kind.REAL) > 0.5 or _lies_apart(rest, cells))
    if not corner and is_labelled:
        is_indexed = is_rising(firsts) and len(cells) > 4 and (is_ordered or is_rising(rest))
        if share(firsts, Kind.TEXT) or stands_out or is_indexed:
            return True
        is_unclear = is_whole or (is_ordered and len(rest) > 2)
    elif kind_of(corner) is Kind.TEXT:
        if is_labelled and (names_labels(corner) or not share(firsts, Kind.TEXT)):
            return True
        if corner.rstrip("0123456789") == firsts[0].rstrip("0123456789"):  # r1 above r2
            return False
        if stands_out and len(rest) > 2:
            return True
        is_unclear = is_labelled and (stands_out or (is_ordered and len(rest) > 2))
    else:
        is_counted = len(top) > 2 and is_rising(top, by_one=True)
        if is_counted and share(firsts, Kind.REAL) > 0.5 and stands_out:
            return True
        is_long = len(top) > 4 or (len(top) == 4 and corner == "0")
        is_unclear = is_counted and (is_long or stands_out) and not is_rising(body[0], True)
    if is_unclear:
        raise InputError(
            f"the first row ({', '.join(top[:5])}) could be column names or values; set header"
        )
    return False


def _lies_apart(names: Row, cells: list[str]) -> bool:
    """Say whether these integers, such as years, are far above all the table's."""
    integers = [abs(int(cell)) for cell in cells if kind_of(cell) is Kind.INTEGER]
    return bool(integers) and int(names[0]) > 10 * max(integers)


def _text_is_header(top: Row, body: list[Row]) -> bool:
    """Say whether a first row with text in it is a header, rather than labels or a typo."""
    if names_triplets(top):
        return True
    columns = [[row[k] for row in body] for k in range(len(top))]
    above_numbers = [
        cell for cell, column in zip(top, columns, strict=True) if share(column, *NUMERIC) > 0.5
    ]
    if len(top) <= 5 and kind_of(top[0]) is not Kind.MISSING:
        recurs = any(top[k] in columns[k] for k in (0, 1))
        if recurs or share(top[:2], Kind.INTEGER) == 1:
            return False
    if not above_numbers:
        return True
    text = share(above_numbers, Kind.TEXT)
    words = [k for k, column in enumerate(columns) if share(column, *NUMERIC) <= 0.5]
    if not text and len(above_numbers) > 2 and any(top[k] for k in words):
        # Numbers such as doses may be names: judge them as if there were one column of labels.
        corner = next((top[k] for k in words if top[k] and names_labels(top[k])), top[words[0]])
        numeric = [k for k in range(len(top)) if k not in words]
        rest = [[" ".join(row[k] for k in words), *(row[k] for k in numeric)] for row in body]
        return _is_header([corner, *above_numbers], rest)
    return text > 0.5 or (text > 0 and not share(above_numbers, Kind.REAL) and _is_corner(top[0]))


def _is_corner(cell: str) -> bool:
    return not cell or kind_of(cell) is Kind.TEXT
