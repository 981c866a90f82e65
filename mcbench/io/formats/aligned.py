"""Cuts text whose columns are aligned by spaces, where a blank stretch is an empty cell."""

import re

import numpy as np

from ..grid import usual_width
from ..tokens import has_number

_MOST_BYTES = 2**25  # larger files come from programs, which leave no cell blank
_LEAST_ROWS = 3


def cut_at_gutters(data: bytes, separator: str) -> bytes | None:
    """Return the text with this separator, or None if its spaces alone divide it evenly.

    A gutter is a position that is blank in every line of the data.
    """
    if len(data) > _MOST_BYTES or b"  " not in data or b"\t" in data or b'"' in data:
        return None
    lines = data.decode().split("\n")
    rows = [line.split() for line in lines]
    width = usual_width(rows[:2000])
    full = [k for k, row in enumerate(rows) if len(row) == width]
    first = next(
        (k for k in full if has_number(rows[k][1:]) and has_number(rows[k][-1:] + rows[k][1:2])),
        None,
    )
    if first is None or len(full) < _LEAST_ROWS:
        return None
    last = next(k for k in reversed(range(len(rows))) if _is_data(rows[k], width) or k == first)
    while first and _is_data(rows[first - 1], width):
        first -= 1
    top = next(
        (k for k in range(first - 1, max(first - 4, -1), -1) if len(rows[k]) >= width), first
    )
    if len({len(row) for row in rows[top : last + 1] if row}) == 1:
        return None
    spans = _spans([line for line in lines[first : last + 1] if not line.startswith("#")])
    cut = [_cut(line, spans) if line.strip() else [] for line in lines[top : last + 1]]
    if len(spans) < width or None in cut:
        return None
    lines[top : last + 1] = [separator.join(row or []) for row in cut]
    return "\n".join(lines).encode()  # a title or a note is then one cell


def _is_data(row: list[str], width: int) -> bool:
    return len(row) > 1 and 2 * sum(has_number([cell]) for cell in row) >= min(len(row), width)


def _spans(lines: list[str]) -> np.ndarray:
    """Return the start and the end of each stretch between gutters."""
    is_used = np.zeros(max(map(len, lines)) + 2, bool)
    for line in lines:
        is_used[1 : len(line) + 1] |= np.frombuffer(line.encode("utf-32-le"), np.uint32) != 32
    return np.flatnonzero(np.diff(is_used)).reshape(-1, 2)


def _cut(line: str, spans: np.ndarray) -> list[str] | None:
    """Give each word to the column that it overlaps most, or return None if two would share one."""
    row = [""] * len(spans)
    for word in re.finditer(r"\S+", line):
        k = int(
            (np.minimum(spans[:, 1], word.end()) - np.maximum(spans[:, 0], word.start())).argmax()
        )
        if row[k]:
            return None
        row[k] = word[0]
    return row
