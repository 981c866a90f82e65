"""Turns columns of cells into numbers or labels."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ..formulas import unescaped
from ..grid import Grid
from ..options import Options
from ..tokens import FLAG, FLAGGED_GAP, MISSING, SIGN_GAP, TRUTHS
from .typed_labels import has_own_type, typed_labels

Namer = Callable[[int], str]

_PROBED_ROWS = 4096
_CANONICAL_INTEGER = r"^(0|-?[1-9][0-9]{0,17})$"
_NUMBER = r"(?i)^[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|inf|infinity)$"


class EmptyLabelError(InputError):
    pass


class NotNumberError(InputError):
    """Some cells are neither numbers nor gaps. `positions` says which."""

    def __init__(self, example: str, spellings: list[str], positions: np.ndarray) -> None:
        self.example, self.spellings, self.positions = example, spellings, positions
        super().__init__(self.advice("value to another column if this one is not numeric"))

    def advice(self, other: str) -> str:
        if len(self.spellings) > 5:
            return f"{self.example}, which is no number. Correct such cells, or set {other}"
        listed = " and ".join(repr(text[:40]) for text in self.spellings)
        return (
            f"{self.example}, which is no number. Correct it, or set missing to {listed} if that "
            f"marks a missing cell, or set {other}"
        )


def is_text(column: Any) -> bool:
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def to_numpy(column: Any, dtype: Any) -> np.ndarray:
    """Copy a column without nulls. Arrow's own `to_numpy` would import pandas."""
    chunks = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
    if dtype is bool:
        chunks = [chunk.cast(pa.uint8()) for chunk in chunks]
    parts = [
        np.frombuffer(chunk.buffers()[1], dtype, chunk.offset + len(chunk))[chunk.offset :]
        for chunk in chunks
        if len(chunk)
    ]
    return np.concatenate(parts) if parts else np.zeros(0, dtype)


def is_empty(column: Any) -> np.ndarray:
    if not is_text(column):
        return to_numpy(column.is_null(), bool)
    is_blank = pc.or_(
        pc.utf8_is_space(column), pc.invert(pc.binary_length(column).cast(pa.bool_()))
    )
    return to_numpy(pc.or_kleene(is_blank, column.is_null()), bool)


def _first(mask: Any) -> int | None:
    position = pc.index(mask, True).as_py()
    return None if position < 0 else position


def numbers(column: Any, options: Options, delimiter: str, name: Namer) -> tuple[np.ndarray, str]:
    """Return the cells as float64 with NaN for missing, and the decimal mark that they use."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    decimal = options.decimal or "."
    try:
        if is_text(column) and (decimal == "," or delimiter == ";"):
            raise pa.ArrowInvalid("a point may group thousands")
        values = column.cast(pa.float64(), safe=False)
    except pa.ArrowNotImplementedError:
        raise InputError(f"{name(0)} is of type {column.type}, not a number; set ignore") from None
    except pa.ArrowInvalid:
        values, decimal = _parse_untidy(column.cast(pa.string()), options, delimiter, name)
    result = to_numpy(values.fill_null(np.nan) if values.null_count else values, np.float64)
    for marker in options.missing:
        if re.match(_NUMBER, str(marker)):
            is_single = pa.types.is_float32(column.type)  # which holds −999.9 as −999.90002
            result[result == float(np.float32(marker) if is_single else marker)] = np.nan
    return result, decimal


def _parse_untidy(column: Any, options: Options, delimiter: str, name: Namer) -> tuple[Any, str]:
    # Parse each distinct text once: real files repeat themselves, and regular expressions are slow.
    encoded = pc.dictionary_encode(column).combine_chunks()
    typed = pc.utf8_trim_whitespace(encoded.dictionary)

    def describe(spelling: int) -> str:
        place = name(pc.index(encoded.indices, spelling).as_py())
        return f"{place} holds {typed[spelling].as_py()[:40]!r}"

    text = pc.utf8_lower(typed)
    markers = [*MISSING, *(str(marker).strip().lower() for marker in options.missing)]
    text = pc.if_else(pc.is_in(text, pa.array(markers)), None, text)
    text = pc.if_else(pc.match_substring_regex(typed, f"^({FLAGGED_GAP}|{SIGN_GAP})$"), None, text)
    unflagged = pc.replace_substring_regex(typed, f"([0-9]){FLAG}$", r"\1")
    text = pc.if_else(pc.is_null(text), text, pc.utf8_lower(unflagged))
    for word, digit in TRUTHS.items():
        text = pc.if_else(pc.equal(text, word), digit, text)
    text = pc.replace_substring(text, "−", "-")
    spaced = pc.match_substring_regex(
        text, "^[-+]?[0-9]{1,3}([ '’\u00a0\u202f][0-9]{3})+([.,][0-9]*)?$"
    )
    text = pc.if_else(spaced, pc.replace_substring_regex(text, "[ '’\u00a0\u202f]", ""), text)
    decimal = options.decimal or _decimal_mark(text, delimiter, describe)
    grouping = "." if decimal == "," else ","
    grouped = pc.match_substring_regex(text, f"^{_groups(grouping)}([{decimal}][0-9]*)?$")
    text = pc.if_else(grouped, pc.replace_substring(text, grouping, ""), text)
    stray = pc.match_substring(text, grouping)
    text = pc.replace_substring(text, ",", ".")
    is_wrong = pc.or_(stray, pc.invert(pc.match_substring_regex(text, _NUMBER)))
    if (wrong := _first(is_wrong)) is not None:
        spellings = pc.unique(typed.filter(is_wrong))[:6].to_pylist()
        is_cell_wrong = to_numpy(is_wrong.take(encoded.indices).fill_null(False), bool)
        raise NotNumberError(describe(wrong), spellings, np.flatnonzero(is_cell_wrong))
    return pc.utf8_ltrim(text, "+").cast(pa.float64()).take(encoded.indices), decimal


def _groups(mark: str) -> str:
    return f"[-+]?[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}})+"


def _decimal_mark(text: Any, delimiter: str, describe: Namer) -> str:
    """Return the decimal mark, judging by cells such as 1,5. A cell such as 1,234 is ambiguous."""
    unambiguous, ambiguous = {}, {}
    for mark, other in (".,", ",."):
        fraction = f"^({_groups(other)}|[-+]?[0-9]*)[{mark}][0-9]+(e[-+]?[0-9]+)?$"
        is_decimal = pc.match_substring_regex(text, fraction)
        is_grouped = pc.match_substring_regex(text, f"^{_groups(mark)}$")
        unambiguous[mark] = _first(pc.and_not(is_decimal, is_grouped))
        ambiguous[mark] = _first(pc.and_(is_decimal, is_grouped))
    point, comma = unambiguous["."], unambiguous[","]
    if point is not None and comma is not None:
        raise InputError(
            f"{describe(point)} but {describe(comma)}; use one decimal mark throughout"
        )
    if point is not None or comma is not None:
        return "." if comma is None else ","
    for mark, other in (".,", ",."):  # only thousands are marked twice, as in 1,234,567
        if (
            _first(pc.match_substring_regex(text, f"^{_groups(mark)}[{mark}][0-9]{{3}}$"))
            is not None
        ):
            return other
    if delimiter == ";" and ambiguous["."] is None:  # chosen because the comma is the decimal mark
        return "." if ambiguous[","] is None else ","
    unclear = ambiguous["." if delimiter == ";" else ","]
    if unclear is not None:
        raise InputError(f"{describe(unclear)}, which may be a fraction or thousands; set decimal")
    return "."


def label_values(texts: Sequence[str], is_escaped: bool) -> np.ndarray:
    """Return labels as integers if all are spelled as integers are, and else as typed."""
    if all(re.match(_CANONICAL_INTEGER, text) for text in texts):
        return np.array([int(text) for text in texts], np.int64)
    return np.array([unescaped(text) if is_escaped else text for text in texts], object)


def column_labels(grid: Grid, position: int) -> tuple[np.ndarray, np.ndarray]:
    if has_own_type(grid.columns[position]):
        return typed_labels(grid.columns[position], grid.namer(position))
    return labels(grid.columns[position], grid.namer(position), grid.delimiter)


def column_numbers(grid: Grid, position: int, options: Options) -> tuple[np.ndarray, str]:
    return numbers(grid.columns[position], options, grid.delimiter, grid.namer(position))


def _encoded(column: Any) -> tuple[Any, np.ndarray]:
    """Return the distinct texts, and each cell's position among them."""
    lengths, head = None, column[:_PROBED_ROWS]
    # A sorted file repeats a label in runs, which are quicker to find than to hash.
    if len(head) < len(column) and 8 * len(pc.run_end_encode(head.combine_chunks()).values) < len(
        head
    ):
        runs = [pc.run_end_encode(chunk) for chunk in column.chunks]
        ends = (to_numpy(chunk.run_ends, np.int32) for chunk in runs)
        lengths = np.concatenate([np.diff(own, prepend=0) for own in ends])
        column = pa.chunked_array([chunk.values for chunk in runs])
    encoded = pc.dictionary_encode(column, null_encoding="encode")
    codes = to_numpy(pa.chunked_array([chunk.indices for chunk in encoded.chunks]), np.int32)
    return encoded.chunks[-1].dictionary, codes if lengths is None else codes.repeat(lengths)


def labels(column: Any, name: Namer, delimiter: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct labels in the order met, and each cell's position among them.

    `delimiter` is empty unless the cells come from text.
    """
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    try:
        if not is_text(column):
            column = column.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise InputError(f"{name(0)} is of type {column.type}, which cannot be a label") from None
    spellings, codes = _encoded(column)
    if (
        not spellings.null_count
        and pc.all(pc.match_substring_regex(spellings, _CANONICAL_INTEGER)).as_py()
    ):
        return to_numpy(spellings.cast(pa.int64()), np.int64), codes
    positions: dict[str, int] = {}
    merged = np.empty(len(spellings), np.int32)
    for code, spelling in enumerate(spellings.to_pylist()):
        label = (spelling or "").strip()
        if not label:
            raise EmptyLabelError(
                f"{name(int(np.argmax(codes == code)))} is empty; give it a label"
            )
        if delimiter and delimiter in label and "\n" in label:
            raise InputError(f"{name(int(np.argmax(codes == code)))} opens a quote; close it")
        merged[code] = positions.setdefault(label, len(positions))
    return label_values(list(positions), is_escaped=bool(delimiter)), merged[codes]
