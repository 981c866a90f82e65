"""Delimited text: finds the delimiter on a sample, then lets Arrow parse the whole."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.csv

from ...errors import InputError
from ..grid import SAMPLE_CELLS, SAMPLE_ROWS, TAIL_ROWS, Preview, Record, Row, Start, usual_width
from ..tokens import NUMERIC, Kind, kind_of, share
from .aligned import cut_at_gutters
from .source import File, as_utf8, line_at

MAX_LINE_BYTES = 2**25
_DELIMITERS = {"::": "'::'", "\t": "tab", ";": "semicolon", "|": "'|'", ",": "comma", " ": "space"}
_UNIT = "\x1f"  # stands in for a delimiter that Arrow cannot take
_GUESS_BYTES, _TAIL_BYTES, _TITLE_BYTES = 1 << 14, 1 << 17, 1 << 25
# GEO and some instruments announce the table, below lines that may look like data themselves.
_TABLE_BEGINS = re.compile(rb'(?im)^"?(![a-z_]+_table_begin|\[data\])"?[\t,; ]*\n')
_COMMENTS = re.compile(rb"(?:#.*\n+(?=#))*")
csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))


def read_text(file: File) -> Preview:
    data, encoding = as_utf8(file.data, file.options.encoding, file.name)
    _check_line_lengths(data)
    lines_above, delimiter = file.options.skip or 0, file.options.delimiter
    if hint := re.match(rb'"?sep=(.)"?\n', data):  # Excel's own first line
        lines_above, delimiter = max(lines_above, 1), delimiter or hint[1].decode()
    if file.options.skip is None and data[:4].lstrip(b'"')[:1] in (b"!", b"^", b"["):
        begins = _TABLE_BEGINS.search(data, 0, _TITLE_BYTES)
        lines_above = data.count(b"\n", 0, begins.end()) if begins else lines_above
    typed = data
    if file.lines:
        lines_above = max(lines_above, file.lines.start)
        data = data[: _line_offset(data, min(file.lines.stop, data.count(b"\n") + 1))]
    data = data[_line_offset(data, lines_above) :] if lines_above else data
    delimiter = delimiter or _guess_delimiter(data)
    aligned = cut_at_gutters(data, _UNIT) if delimiter == " " else None
    data, separator = (aligned, _UNIT) if aligned else _normalised(data, delimiter)
    numbered, tail = _sample(data, separator, SAMPLE_CELLS), _tail(data, separator)
    notes = [f"{_DELIMITERS.get(delimiter, repr(delimiter))}-separated text"]
    notes += [encoding] * (encoding != "utf-8")

    def span(start: Start) -> tuple[int, int]:
        """Return the offsets at which the data begin and end."""
        offset = _line_offset(data, numbered[start.first_row][0] - 1)
        return offset, max(offset, tail[-start.footer_rows][0] if start.footer_rows else len(data))

    def decode(start: Start) -> tuple[list[Any], Callable[[int], str]]:
        (offset, end), above = span(start), numbered[start.first_row][0] - 1 + lines_above
        text = data[:end]
        body = partial(_body_lines, text, offset, separator, start.width, above)
        columns = _parse(text, offset, separator, start.width, body)
        return columns, lambda k: f"line {next(itertools.islice(body(), k, None))}"

    def records(start: Start) -> Iterator[Record]:
        lines, (offset, end) = io.BytesIO(typed), span(start)
        for line in itertools.islice(lines, lines_above):
            yield from _typed_records(io.BytesIO(line), *_normalised(line, delimiter), None)
        yield from _typed_records(lines, data[:offset], separator, None)
        yield from _typed_records(lines, data[offset:end], separator, start.width)
        yield from _typed_records(lines, data[end:], separator, None)
        for line in lines:  # the tables below
            yield from _typed_records(io.BytesIO(line), *_normalised(line, delimiter), None)

    def all_rows() -> Iterator[tuple[int, Row]]:
        if re.search(rb"\n[ %s]*\n[^\n]" % re.escape(separator.encode()), data):
            for line, row in _records(data, 0, separator):
                yield lines_above + line - 1, [cell.strip() for cell in row]

    return Preview(
        [row for _, row in numbered],
        lambda k: f"line {numbered[k][0] + lines_above}",
        decode,
        notes,
        delimiter,
        encoding,
        [row for _, row in tail],
        records,
        "\r\n" if b"\r\n" in file.data[: 1 << 20].replace(b"\0", b"") else "\n",
        all_rows=all_rows,
    )


def _typed_records(
    lines: io.BytesIO, data: bytes, separator: str, width: int | None
) -> Iterator[Record]:
    """Pair each record of the normalised `data` with the next of the file's own lines."""
    reader, done = csv.reader(map(bytes.decode, io.BytesIO(data)), delimiter=separator), 0
    for cells in reader:
        typed = b"".join(itertools.islice(lines, reader.line_num - done))
        done = reader.line_num
        yield Record(typed.decode().removesuffix("\n"), cells, len(cells) == width)


def _check_line_lengths(data: bytes) -> None:
    position = 0
    while position + MAX_LINE_BYTES < len(data):
        end = data.rfind(b"\n", position, position + MAX_LINE_BYTES)
        if end < 0:
            line = line_at(data, position)
            raise InputError(
                f"line {line} is longer than the limit of {MAX_LINE_BYTES:,} bytes; "
                "save so wide a table as triplets, Parquet or .npy"
            )
        position = end + 1


def _line_offset(data: bytes, lines: int) -> int:
    position = 0
    for _ in range(min(lines, len(data))):
        position = data.find(b"\n", position) + 1 or len(data)
    return position


def _normalised(data: bytes, delimiter: str) -> tuple[bytes, str]:
    """Return the text with a one-byte delimiter that a quote may follow directly."""
    unit, mark = _UNIT.encode(), delimiter.encode()
    has_quotes = b'"' in data
    if delimiter == " ":
        if has_quotes:
            data = re.sub(rb"(?m)^[ \t]+|[ \t]+$", b"", data)
            return re.sub(rb'("[^"\n]*")|[ \t]+', lambda found: found[1] or unit, data), _UNIT
        data = data.replace(b"\t", b" ")
        while b"  " in data:
            data = data.replace(b"  ", b" ")
        return data.replace(b" \n", b"\n").replace(b"\n ", b"\n").strip(b" "), " "
    if len(mark) > 1:
        data, mark, delimiter = data.replace(mark, unit), unit, _UNIT
    if has_quotes and b' "' in data[: data.rfind(b'"') + 1]:
        pattern = rb"(?m)(^|" + re.escape(mark) + rb') *("(?:[^"]|"")*")'
        data = re.sub(pattern, rb"\1\2", data)
    return data, delimiter


def _records(data: bytes, offset: int, separator: str) -> Iterator[tuple[int, Row]]:
    """Yield each record, with the number of its first line."""
    stream = io.BytesIO(data)
    stream.seek(offset)
    reader, line = csv.reader(map(bytes.decode, stream), delimiter=separator), 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"a quote near line {line} is never closed; close or remove it") from None


def _sample(data: bytes, separator: str, most_cells: int) -> list[tuple[int, Row]]:
    sample: list[tuple[int, Row]] = []
    cells = 0
    for line, row in _records(data, 0, separator):
        if not row and not (sample and sample[-1][1]):
            continue  # one empty line stands for a run of them
        sample.append((line, [cell.strip() for cell in row]))
        cells += len(row)
        if len(sample) == SAMPLE_ROWS or (cells > most_cells and len(sample) > 24):
            break
    return sample


def _tail(data: bytes, separator: str) -> list[tuple[int, Row]]:
    """Return the last records, each with its offset."""
    starts: list[int] = []
    position = len(data)
    while position and len(starts) < TAIL_ROWS:
        position = data.rfind(b"\n", 0, position - 1) + 1
        starts.append(position)
        if len(data) - position > _TAIL_BYTES and len(starts) > 24:
            break
    while position and len(starts) > 1 and data.count(b'"', starts[-1]) % 2:
        starts.pop()  # it is inside a quoted cell
    starts.reverse()
    records = _records(data, starts[0], separator) if starts else ()
    return [(starts[line - 1], [cell.strip() for cell in row]) for line, row in records]


def _guess_delimiter(data: bytes) -> str:
    """Return the first delimiter that gives rows of one width and a column of numbers."""
    comments = _COMMENTS.match(data)
    if comments and data.count(b"\n", 0, comments.end()) > 5:  # they would outvote the table
        data = data[comments.end() :]
    end = max(_line_offset(data, 60), data.find(b"\n", _GUESS_BYTES) + 1 or len(data))
    head, scores, split_shares = data[:end], {}, {}
    for delimiter in _DELIMITERS:
        if delimiter.encode() not in head.replace(b"\t", b" " if delimiter == " " else b"\t"):
            continue
        rows = [row for _, row in _sample(*_normalised(head, delimiter), 3000) if any(row)]
        width = usual_width(rows)
        usual = [row for row in rows if len(row) == width]
        if width < 2:
            continue
        data_rows = usual[1:] or usual
        numeric = [share([row[k] for row in data_rows], *NUMERIC) for k in range(width)[-50:]]
        is_clean = not any(kind_of(cell) is Kind.TEXT for row in data_rows for cell in row[1:])
        after_titles = len(rows) - rows.index(usual[0])
        is_regular = len(usual) >= max(0.9 * after_titles, 0.3 * len(rows))
        scores[delimiter] = max(numeric) > 0.5, is_regular, is_clean, len(usual)
        split_shares[delimiter] = len(usual) / len(rows)
    if not scores:
        return "\t"  # one column
    if 1 in split_shares.values():  # then a character in few of the rows belongs to their labels
        scores = {mark: score for mark, score in scores.items() if split_shares[mark] > 0.5}
    if " " in scores and _splits_only_text(scores, split_shares):
        del scores[" "]
    best = max(scores, key=lambda delimiter: scores[delimiter][:2])
    if not scores[best][1]:
        return max(scores, key=lambda delimiter: (scores[delimiter][0], scores[delimiter][3]))
    # "1,5 2,5" splits evenly at its commas too, but not into numbers.
    if best == "," and not scores[","][2] and all(scores.get(" ", [False])):
        rows = [row for _, row in _sample(*_normalised(head, " "), 3000)]
        if "," not in rows[-1][0] or kind_of(rows[-1][0]) in NUMERIC:
            return " "
    return best


def _splits_only_text(scores: dict[str, Any], split_shares: dict[str, float]) -> bool:
    """Say whether another delimiter is more even than spaces, which then lie within the cells."""
    if not scores[" "][1]:
        return any(score[1] for score in scores.values())
    return split_shares[" "] < 1 and 1 in split_shares.values()


def _is_filler(text: str, separator: str) -> bool:
    """Say whether a line of the wrong width is blank or a comment."""
    bare = text.replace(separator, " ").strip().lstrip('"')
    return not bare or (bare.startswith("#") and not bare.upper().startswith("#N/A"))


def _body_lines(data: bytes, offset: int, separator: str, width: int, above: int) -> Iterator[int]:
    """Yield the line of each row that Arrow keeps. Slow, so it runs only to explain an error."""
    for line, cells in _records(data, offset, separator):
        if len(cells) == width:
            yield above + line
        elif not _is_filler(separator.join(cells), separator):
            remedy = "close its quote" if any("\n" in cell for cell in cells) else "mend the line"
            raise InputError(
                f"line {above + line} has {len(cells)} cells and the others have {width}; "
                f"{remedy}, or set delimiter if it was mistaken"
            )


def _parse(data: bytes, offset: int, separator: str, width: int, body: Any) -> list[Any]:
    names = [str(k) for k in range(width)]
    if offset >= len(data):
        raise InputError("it has a header but no data")
    first_length = (data.find(b"\n", offset) + 1 or len(data)) - offset
    for block_size in (min(max(1 << 22, 256 * first_length), 1 << 27), 4 * MAX_LINE_BYTES):
        try:
            return pa.csv.read_csv(
                pa.BufferReader(pa.py_buffer(data).slice(offset)),
                pa.csv.ReadOptions(column_names=names, block_size=block_size),
                pa.csv.ParseOptions(
                    delimiter=separator,
                    newlines_in_values=data.find(b'"', offset) >= 0,
                    invalid_row_handler=lambda row: (
                        "skip" if _is_filler(row.text, separator) else "error"
                    ),
                ),
                pa.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()), check_utf8=False
                ),
            ).columns
        except pa.ArrowInvalid as error:
            reason = str(error)
            if "straddl" not in reason:
                break
    for _ in body():
        pass
    raise InputError(f"it cannot be parsed: {reason[:200]}")
