"""Weka's ARFF. SciPy's reader takes neither text, nor sparse rows, nor names outside ASCII."""

import re
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ..grid import Grid
from .source import File, as_utf8
from .typed import check_cells, typed_grid

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)")
_TOKEN = re.compile(rf"{_QUOTED}|%.*|[^\s,{{}}%]+")
_NUMERIC = "numeric", "real", "integer"
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}


def is_arff(data: bytes) -> bool:
    head = data[:1_000_000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return bool(re.match(rb"(?i)(?:\s|%[^\r\n]*+)*+@relation\s", head))


def read_arff(file: File) -> Grid:
    lines = as_utf8(file.data, file.options.encoding, file.name)[0].decode().split("\n")
    start = next((k for k, line in enumerate(lines) if line.lower().split()[:1] == ["@data"]), None)
    attributes = [found for line in lines[:start] if (found := _ATTRIBUTE.match(line.strip()))]
    if start is None or not attributes:
        raise InputError("it starts as ARFF does, but lacks @attribute or @data")
    kinds = [found[2].strip() for found in attributes]
    if any(kind.lower().startswith("relational") for kind in kinds):
        raise InputError("it has a relational attribute, which is no column; flatten it in Weka")
    numbers = [k for k in range(start + 1, len(lines)) if lines[k].strip()[:1] not in ("", "%")]
    check_cells(len(numbers), len(kinds))
    # A sparse row leaves out its zeros, and its first levels.
    defaults = [next(iter(_cells(kind)), None) if kind.startswith("{") else "0" for kind in kinds]
    rows = [_row(lines[k].strip(), defaults, k + 1) for k in numbers]
    columns = [_column([row[k] for row in rows], kind) for k, kind in enumerate(kinds)]
    grid = typed_grid(columns, [_unquoted(found[1]) for found in attributes], "ARFF")
    return replace(grid, place=lambda k: f"line {numbers[k] + 1}")


def _cells(text: str) -> list[Any]:
    tokens = (token for token in _TOKEN.findall(text) if token[0] != "%")
    return [None if token == "?" else _unquoted(token) for token in tokens]


def _unquoted(token: str) -> str:
    if token[0] not in "'\"":
        return token
    return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), token[1:-1])


def _row(line: str, defaults: list[Any], number: int) -> list[Any]:
    line = re.sub(r",\s*\{[\d.]+\}$", "", line)  # the row's weight
    cells, width = _cells(line), len(defaults)
    if line.startswith("{"):
        places = [int(cell) if str(cell).isdecimal() else width for cell in cells[::2]]
        if len(cells) % 2 or max(places, default=0) >= width:
            raise InputError(f"line {number} is no list of columns and values; mend the line")
        given = dict(zip(places, cells[1::2], strict=True))
        return [given.get(k, default) for k, default in enumerate(defaults)]
    if len(cells) != width:
        raise InputError(
            f"line {number} has {len(cells)} cells and there are {width} attributes; mend the line"
        )
    return cells


def _column(cells: list[Any], kind: str) -> Any:
    column = pa.array(cells, pa.string())
    if kind.startswith("{"):
        levels = pa.array([*dict.fromkeys(filter(None, [*_cells(kind), *cells]))], pa.string())
        column = pa.DictionaryArray.from_arrays(pc.index_in(column, levels), levels)
    elif kind.lower().startswith(_NUMERIC):
        for number in pa.int64(), pa.float64():
            try:
                return pa.chunked_array([column.cast(number)])
            except pa.ArrowInvalid:
                pass  # as text, its stray word is then refused with its line
    return pa.chunked_array([column])
