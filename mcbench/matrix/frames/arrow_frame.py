"""Arrow's tables and record batches."""

import contextlib
import json
from typing import Any

import numpy as np
import pyarrow as pa

from ..labels import Axes, Labels, label_array
from . import exact
from .base import Frame


def index_columns(table: Any) -> list[str]:
    """Return the names of the columns in which pandas stored its index."""
    stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    return [name for name in stored if name in table.column_names]


def _to_pandas(table: Any, **changes: Any) -> Any:
    """Convert a table, with some entries of the record that pandas left in it replaced."""
    record = json.dumps(table.schema.pandas_metadata | changes)
    return table.replace_schema_metadata({"pandas": record}).to_pandas()


def stored_index(table: Any) -> Any:
    """Return the pandas index that some columns hold, or None."""
    index = index_columns(table)
    return _to_pandas(table.select(index), column_indexes=[]).index if index else None


def stored_names(table: Any) -> list[Any]:
    """Return the other columns' labels, in the types that they had in pandas."""
    index = index_columns(table)
    names = [name for name in table.column_names if name not in index]
    levels = (table.schema.pandas_metadata or {}).get("column_indexes", [])
    if [level["pandas_type"] for level in levels] in ([], ["unicode"]):
        return names
    import pandas as pd

    # A name that cannot be restored, such as that of a column added later, leaves them as text.
    with contextlib.suppress(TypeError, ValueError, SyntaxError, KeyError):
        if len(levels) == 1 and levels[0]["numpy_type"].startswith("period"):  # Arrow fails on it
            return list(pd.PeriodIndex(names, dtype=levels[0]["numpy_type"]))
        return list(_to_pandas(table.select(names).slice(0, 0), index_columns=[]).columns)
    return names


def stored_range(table: Any) -> tuple[range, Any] | None:
    """Return the RangeIndex that pandas recorded and its name, unless it only counts from 0."""
    for level in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(level, dict) and level.get("kind") == "range":
            labels = range(level["start"], level["stop"], level["step"])
            is_default = labels == range(table.num_rows) and level["name"] is None
            if len(labels) == table.num_rows and not is_default:  # a slice keeps the old record
                return labels, level["name"]
    return None


def metadata_for(fields: list[Any], old: Any) -> dict[bytes, bytes] | None:
    """Return the old schema's metadata, without pandas' record of the types that have changed."""
    if not (record := old.pandas_metadata):
        return old.metadata
    kept = {(field.name, field.type) for field in old}
    retyped = {field.name for field in fields if (field.name, field.type) not in kept}
    for entry in record["columns"]:
        if entry.get("field_name") in retyped:  # or `to_pandas` would make integers of estimates
            entry.update(pandas_type="object", numpy_type="object", metadata=None)
    return old.metadata | {b"pandas": json.dumps(record).encode()}


def float_array(kind: Any, values: np.ndarray) -> Any:
    floats = pa.array(values, from_pandas=True)
    return floats.cast(kind, safe=False) if pa.types.is_floating(kind) else floats


def filled_array(column: Any, values: np.ndarray, gaps: np.ndarray) -> Any:
    kind = column.type
    if pa.types.is_decimal(kind):
        cells, digits = exact.with_decimals(column.to_pylist(), values, gaps, kind.scale)
        if digits > kind.precision:
            wider = pa.decimal128 if digits <= exact.DECIMAL_DIGITS else pa.decimal256
            kind = wider(digits, kind.scale)
        return pa.array(cells, kind)
    if pa.types.is_integer(kind) and exact.exceeds_float(values[~gaps]):
        return pa.array(exact.with_integers(column.to_pylist(), values, gaps, str(kind)), kind)
    return float_array(kind, values)


def dictionary_of(column: Any) -> list[Any] | None:
    if not pa.types.is_dictionary(column.type):
        return None
    chunks = getattr(column, "chunks", [column])
    return list(dict.fromkeys(name for chunk in chunks for name in chunk.dictionary.to_pylist()))


def array_with(column: Any, cells: list[Any], gaps: np.ndarray) -> Any:
    kind, items = column.type, exact.with_cells(column.to_pylist(), cells, gaps)
    if (names := dictionary_of(column)) is None:
        is_void = pa.types.is_null(kind) or (gaps.all() and pa.types.is_floating(kind))
        return pa.array(items, None if is_void else kind)
    places = {name: place for place, name in enumerate(dict.fromkeys(names + cells))}
    codes = pa.array([places.get(item) for item in items], kind.index_type)
    return pa.DictionaryArray.from_arrays(
        codes, pa.array([*places], kind.value_type), ordered=kind.ordered
    )


class ArrowFrame(Frame):
    """Its rows have labels only if it was made from a pandas DataFrame that had some."""

    def __init__(self, table: Any) -> None:
        index, names, rows = index_columns(table), table.column_names, None
        self._places = [k for k, name in enumerate(names) if name not in index]
        if index:
            rows = label_array(stored_index(table))
        elif numbered := stored_range(table):
            rows = np.array(numbered[0], np.int64)
        cols = label_array(stored_names(table))
        axes = Axes(Labels(table.num_rows, rows), Labels(len(cols), cols))
        super().__init__(table, axes, [table.field(k).type for k in self._places])

    def is_categorical(self, kind: Any) -> bool:
        return pa.types.is_dictionary(kind)

    def is_float32(self, kind: Any) -> bool:
        return pa.types.is_float32(kind)

    def is_integer(self, kind: Any) -> bool:
        return pa.types.is_integer(kind)

    def is_number(self, kind: Any) -> bool:
        return pa.types.is_floating(kind) or self.whole_type(kind) is not None

    def whole_type(self, kind: Any) -> np.dtype | None:
        is_whole = pa.types.is_integer(kind) or pa.types.is_boolean(kind)
        return np.dtype(kind.to_pandas_dtype()) if is_whole else None

    def is_ordered(self, kind: Any) -> bool:
        return bool(kind.ordered)

    def categories(self, k: int) -> list[Any] | None:
        return dictionary_of(self.native.column(self._places[k]))

    def column_with(self, k: int, cells: list[Any], gaps: np.ndarray) -> Any:
        return array_with(self.native.column(self._places[k]), cells, gaps)

    def cells(self, k: int) -> np.ndarray:
        column = self.native.column(self._places[k])
        if self.is_number(self.types[k]):
            return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        return np.fromiter(column.to_pylist(), object, len(column))

    def filled_column(self, k: int, values: np.ndarray, gaps: np.ndarray) -> Any:
        return filled_array(self.native.column(self._places[k]), values, gaps)

    def float_column(self, k: int, values: np.ndarray) -> Any:
        return float_array(self.types[k], values)

    def with_columns(self, columns: dict[int, Any]) -> Any:
        arrays, fields = self.native.columns, list(self.native.schema)
        for k, column in columns.items():
            place = self._places[k]
            arrays[place], fields[place] = column, fields[place].with_type(column.type)
        metadata = metadata_for(fields, self.native.schema)
        return type(self.native).from_arrays(arrays, schema=pa.schema(fields, metadata))

    def select(self, order: list[int]) -> Any:
        return self.native.select([self._places[k] for k in order])
