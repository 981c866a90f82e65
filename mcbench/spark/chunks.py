"""Reads a DataFrame's rows into chunks, each with its own numbering of the labels."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from ..matrix.labels import Labels
from .columns import python_labels

CHUNK_ENTRIES = 1_000_000
SIDES = ("row", "column")


class Lines(NamedTuple):
    """Distinct labels, with the number of observed entries that each has."""

    labels: np.ndarray
    counts: np.ndarray


class Summary(NamedTuple):
    """All that the driver learns of some rows. `largest` is a value, its row and its column."""

    sides: tuple[Lines, ...]
    largest: tuple[float, Any, Any]


class Chunk(NamedTuple):
    """Observed entries, whose two arrays of codes point at the summary's labels."""

    summary: Summary
    codes: tuple[np.ndarray, ...]
    values: np.ndarray


def compact_codes(codes: np.ndarray, size: int) -> np.ndarray:
    """Return numbers below `size` in the fewest bytes, since Spark copies them several times."""
    return codes.astype(np.min_scalar_type(max(size - 1, 0)), copy=False)


def _compact_values(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        narrower = (values.astype(dtype) for dtype in (np.int8, np.float32))
        return next((narrow for narrow in narrower if np.array_equal(narrow, values)), values)


def read(batches: Iterable[Any]) -> Iterator[Chunk | InputError]:
    """Yield the chunks of Arrow batches, or the error that each gave."""
    for table in _gathered(batches):
        try:
            yield _from_arrow(table)
        except InputError as error:  # if it were raised, Spark would retry and then bury it
            yield error


def _gathered(batches: Iterable[Any]) -> Iterator[Any]:
    waiting, rows = [], 0
    for batch in batches:
        waiting.append(batch)
        rows += batch.num_rows
        if rows >= CHUNK_ENTRIES:
            yield pa.Table.from_batches(waiting)
            waiting, rows = [], 0
    if rows:
        yield pa.Table.from_batches(waiting)


def _from_arrow(table: Any) -> Chunk:
    sides = [_encoded(table[side], side) for side in SIDES]
    if (
        "text" in table.column_names
        and (k := pc.index(table["text"].is_valid(), True).as_py()) >= 0
    ):
        row, col = (labels.name(codes[k]) for labels, codes in sides)
        raise InputError(
            f"row {row!r}, column {col!r} holds {table['text'][k].as_py()!r}, which is no "
            "number; make it null"
        )
    return chunk_of(sides, table["value"].to_numpy())  # a null becomes NaN


def _encoded(column: Any, side: str) -> tuple[Labels, np.ndarray]:
    if pa.types.is_integer(column.type) or pa.types.is_nested(column.type):
        labels, codes = python_labels(column), None
    else:  # so that each label becomes a Python object only once
        encoded = column.dictionary_encode().combine_chunks()
        labels, codes = python_labels(encoded.dictionary), encoded.indices
    if column.null_count or (labels != labels).any():
        raise InputError(f"an entry has no {side} label; drop it or give it one")
    distinct, positions = Labels.encode(labels, side)
    return distinct, positions if codes is None else positions[np.asarray(codes)]


def chunk_of(sides: list[tuple[Labels, np.ndarray]], values: np.ndarray) -> Chunk:
    """Return the entries that are not NaN. A label stays even if it has no others."""
    if (missing := np.isnan(values)).any():
        sides, values = [(labels, codes[~missing]) for labels, codes in sides], values[~missing]
    largest: tuple[float, Any, Any] = 0.0, None, None
    if len(values):
        k = np.abs(values).argmax()
        row, col = (labels.name(codes[k]) for labels, codes in sides)
        largest = float(values[k]), row, col
    lines = (Lines(own.array(), np.bincount(codes, minlength=own.size)) for own, codes in sides)
    codes = tuple(compact_codes(codes, labels.size) for labels, codes in sides)
    return Chunk(Summary(tuple(lines), largest), codes, _compact_values(values))


def merged(parts: Iterable[Summary | InputError | None]) -> Summary | InputError | None:
    """Return one summary of several, the first error among them, or None if there are none."""
    given = [part for part in parts if part is not None]
    summaries = [part for part in given if isinstance(part, Summary)]
    if len(summaries) < len(given):
        return next(part for part in given if isinstance(part, InputError))
    if len(summaries) < 2:
        return summaries[0] if summaries else None
    sides = []
    for k, side in enumerate(SIDES):
        labels, counts = map(np.concatenate, zip(*(s.sides[k] for s in summaries), strict=True))
        distinct, positions = Labels.encode(labels, side)
        sides.append(Lines(distinct.array(), np.bincount(positions, counts).astype(np.int64)))
    return Summary(tuple(sides), max((s.largest for s in summaries), key=lambda at: abs(at[0])))
