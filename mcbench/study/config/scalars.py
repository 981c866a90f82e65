"""Decides whether an unquoted YAML value is text, by the type that is wanted in its place."""

import re
import types
import typing
from pathlib import PurePath
from typing import Any

from pydantic import BaseModel

_INTEGER = re.compile(r"[-+]?[0-9][0-9_]{0,30}")
_FLOAT = re.compile(r"[-+]?([0-9][0-9_]*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"~": None, "null": None, "true": True, "false": False}


class Unquoted(str):
    """A value as it was typed, which may yet stand for a number, a truth value or null."""

    @property
    def value(self) -> Any:
        if _INTEGER.fullmatch(self):
            return int(self.replace("_", ""))
        if _FLOAT.fullmatch(self):
            return float(self.replace("_", ""))
        return _WORDS.get(self.lower(), str(self))


def alternatives(kind: Any) -> list[Any]:
    """Return the members of a union, or else the type itself, without constraints."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin is typing.Annotated:
        return alternatives(parts[0])
    if origin in (typing.Union, types.UnionType):
        return [member for part in parts for member in alternatives(part)]
    return alternatives(kind.__supertype__) if isinstance(kind, typing.NewType) else [kind]


def as_meant(item: Any, kind: Any) -> Any:
    """Return the item with each unquoted value as `kind` wants it. A model decides for itself."""
    kinds = alternatives(kind)
    if item is None or (_is_null(item) and type(None) in kinds):
        return None
    if any(_is_a(member, BaseModel) for member in kinds):
        return item
    generic = (typing.get_args(k) for k in kinds if typing.get_origin(k) is not typing.Literal)
    inner = [part for part in next(filter(None, generic), ()) if part is not ...]
    if isinstance(item, dict):
        return {key: as_meant(part, inner[-1] if inner else Any) for key, part in item.items()}
    if isinstance(item, list):
        inner = inner if len(inner) == len(item) else [inner[0] if inner else Any] * len(item)
        return list(map(as_meant, item, inner))
    if not isinstance(item, Unquoted):
        return item
    if inner and len([k for k in kinds if k is not type(None)]) == 1:  # one item for a list
        return as_meant(item, inner[0])
    return str(item) if _is_text(item, kinds) else item.value


def as_text(item: Any) -> Any:
    """Return the item with every unquoted value as it was typed."""
    if isinstance(item, dict):
        return {key: as_text(part) for key, part in item.items()}
    if isinstance(item, list):
        return list(map(as_text, item))
    return str(item) if isinstance(item, Unquoted) else item


def _is_null(item: Any) -> bool:
    return isinstance(item, Unquoted) and item.value is None


def _is_a(kind: Any, base: Any) -> bool:
    return isinstance(kind, type) and not typing.get_origin(kind) and issubclass(kind, base)


def _is_text(item: Unquoted, kinds: list[Any]) -> bool:
    if any(typing.get_origin(k) is typing.Literal and item in typing.get_args(k) for k in kinds):
        return True
    if not any(_is_a(kind, str | PurePath) for kind in kinds):
        return False
    # Either is allowed, as for a column's name or position. Nobody pads a quantity with zeros.
    value = item.value
    if re.match(r"0[0-9]", item):
        return True
    is_whole = type(value) is float and "e" in item.lower() and value.is_integer()
    return not (
        type(value) in kinds
        or (type(value) is int and float in kinds)
        or (is_whole and int in kinds)
    )
