"""Writes a kind as plain values for JSON, and reads it back."""

from dataclasses import fields
from typing import Any

import numpy as np

from .base import Kind
from .category import Category, Pair
from .constant import Constant
from .count import Count
from .log import Log
from .number import Number
from .ordinal import NamedOrdinal, Ordinal
from .rating import Rating

# The keys, and the kinds' fields, are part of the saved format.
_KINDS: dict[str, type[Kind]] = {
    "number": Number,
    "log": Log,
    "count": Count,
    "ordinal": Ordinal,
    "named ordinal": NamedOrdinal,
    "rating": Rating,
    "pair": Pair,
    "category": Category,
    "constant": Constant,
}
_KEYS = {kind: key for key, kind in _KINDS.items()}


def to_record(kind: Kind) -> dict[str, Any]:
    values = {field.name: np.asarray(getattr(kind, field.name)).tolist() for field in fields(kind)}
    return {"kind": _KEYS[type(kind)], **values}


def from_record(record: dict[str, Any]) -> Kind:
    kind = _KINDS[record["kind"]]
    values = {field.name: record[field.name] for field in fields(kind) if field.name in record}
    arrays = {name: np.array(one, float) for name, one in values.items() if isinstance(one, list)}
    return kind(**values | arrays)
