"""Finds a DataFrame's columns, and says which types can be labels and values."""

from datetime import UTC, datetime
from typing import Any

import numpy as np
import pyarrow as pa

from ..errors import InputError, unknown

# Spark's names for its types. Beside these, a label may be a struct or an array of them.
_NUMBERS = ("byte", "short", "integer", "long", "float", "double", "decimal", "boolean")
_TEXTS = ("string", "char", "varchar")
_TIMES = ("date", "time", "timestamp", "timestamp_ntz", "daytimeinterval")


def by_position(frame: Any) -> Any:
    """Return the DataFrame with plain, distinct names, whatever dots or repeats its own have."""
    return frame.toDF(*(f"c{k}" for k in range(len(frame.columns))))


def label_column(frame: Any, name: str) -> str:
    """Return the name in `by_position` of a column of labels."""
    plain, kind = _find(frame, name)
    if reason := _label_refusal(kind):
        raise InputError(f"the column {name!r} is of type {kind.simpleString()}; {reason}")
    return plain


def value_column(frame: Any, name: str) -> tuple[str, bool]:
    """Return the name in `by_position` of a column of values, and whether it holds text."""
    plain, kind = _find(frame, name)
    if kind.typeName() not in _NUMBERS + _TEXTS:
        raise InputError(
            f"the column {name!r} is of type {kind.simpleString()}; values must be numbers"
        )
    return plain, kind.typeName() in _TEXTS


def _find(frame: Any, name: str) -> tuple[str, Any]:
    if not hasattr(frame, "sparkSession"):
        raise InputError(
            f"expected a Spark DataFrame; for {type(frame).__name__}, use mcbench.complete"
        )
    names = frame.columns
    if name not in names:
        raise InputError(unknown("column", name, names))
    if names.count(name) > 1:
        raise InputError(f"{names.count(name)} columns are named {name!r}; rename all but one")
    return f"c{names.index(name)}", frame.schema[names.index(name)].dataType


def _label_refusal(kind: Any) -> str | None:
    name = kind.typeName()
    if name == "array":
        return _label_refusal(kind.elementType)
    if name == "struct" and len(set(kind.names)) == len(kind.names):
        return next(filter(None, (_label_refusal(field.dataType) for field in kind)), None)
    if getattr(kind, "collation", None) not in (None, "UTF8_BINARY"):
        return (
            "a fit tells labels apart by their exact text, and a collation may not. Apply "
            "collate(..., 'UTF8_BINARY'), after lower() if case does not matter"
        )
    if name not in (*_NUMBERS, *_TEXTS, *_TIMES, "binary"):
        return "labels cannot be of that type, so cast it to string"
    return None


def python_labels(labels: Any) -> np.ndarray:
    """Return an Arrow column as hashable labels; structs and arrays become tuples."""
    if pa.types.is_integer(labels.type) and not labels.null_count:
        return np.asarray(labels).astype(np.int64)
    return np.fromiter(map(_hashable, labels.to_pylist()), object, len(labels))


def _hashable(label: Any) -> Any:
    if isinstance(label, dict | list):
        return tuple(map(_hashable, label.values() if isinstance(label, dict) else label))
    if isinstance(label, datetime) and label.tzinfo:
        return label.astimezone(UTC)  # in its own zone, the hour that repeats equals itself
    return label
