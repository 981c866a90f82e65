"""Checks a config against the schema and the plugins, and says where a mistake is."""

import inspect
import itertools
import math
import re
import types
import typing
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import PydanticUserError, TypeAdapter, ValidationError

from ... import registry
from ...errors import InputError, unknown
from .schema import CHOOSING, SECTIONS, Config, Named
from .yaml_file import Document, Key

MAX_RUNS = 100_000


def validated_config(document: Document) -> Config:
    try:
        return Config.model_validate(document.data)
    except ValidationError as errors:
        raise _explain(document, errors) from None


def _explain(document: Document, errors: ValidationError) -> InputError:
    # A misspelt key is also a missing one, and the misspelling is the cause.
    error = min(errors.errors(), key=lambda error: error["type"] != "extra_forbidden")
    key = tuple(error["loc"])
    if error["type"] == "extra_forbidden":
        parent = next((part for part in key[-2::-1] if isinstance(part, str)), "")
        valid = SECTIONS.get(parent, Config).model_fields
        return document.error(key, unknown("key", key[-1], valid))
    if error["type"] == "missing":
        hint = f"; {CHOOSING}" * (key[-1] == "rank")
        return document.error(key[:-1], f"the key {key[-1]!r} is missing{hint}")
    return document.error(key, _complaint(error))


def check_runs(document: Document, runs: int, key: Key) -> None:
    if runs > MAX_RUNS:
        raise document.error(
            key, f"the grids make at least {runs:,} runs; the limit is {MAX_RUNS:,}"
        )


def find_plugin(document: Document, kind: registry.Registry[Any], entry: Named, key: Key) -> Any:
    try:
        return kind.get(entry.name)
    except InputError as error:
        message = str(error)
        if kind is registry.datasets and Path(entry.name).suffix:
            message = f"for a file of your own, write {{name: file, path: {entry.name}}}"
        raise document.error((*key, "name"), message) from None


def option_grid(
    document: Document, plugin: registry.Plugin, entry: Named, key: Key
) -> list[dict[str, Any]]:
    """Return each combination of the entry's options, checked against their annotations."""
    given, axes = entry.model_extra or {}, {}
    for name, value in given.items():
        if name not in plugin.options:
            valid = [*plugin.options, *type(entry).model_fields]
            raise document.error((*key, name), unknown(f"{plugin.name} option", name, valid))
        axes[name] = _values(document, plugin, name, value, (*key, name))
    for name, parameter in plugin.options.items():
        if parameter.default is inspect.Parameter.empty and name not in given:
            raise document.error(key, f"{plugin.name} needs the option {name!r}")
    check_runs(document, math.prod(map(len, axes.values())), key)
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _values(
    document: Document, plugin: registry.Plugin, name: str, value: Any, key: Key
) -> list[Any]:
    try:
        kind = typing.get_type_hints(plugin.function).get(name, Any)
        adapter = TypeAdapter(kind)
    except (NameError, PydanticUserError):
        kind, adapter = Any, TypeAdapter(Any)
    values = value if isinstance(value, list) else [value]
    if _takes_a_list(kind) and value is not None:  # the list is the value, not a grid
        values = [values]
    if not values:
        raise document.error(key, "an empty list makes no runs")
    checked = []
    for item in values:
        try:
            checked.append(_validated(adapter, item))
        except ValidationError as errors:
            raise document.error(key, _complaint(errors.errors()[0])) from None
        if isinstance(item, bool) and not isinstance(checked[-1], bool):
            raise document.error(key, f"a number is needed here; got {item}")
    return [document.resolve(item) if isinstance(item, Path) else item for item in checked]


def _takes_a_list(kind: Any) -> bool:
    origin = typing.get_origin(kind) or kind
    if origin in (typing.Union, types.UnionType):
        return all(part is type(None) or _takes_a_list(part) for part in typing.get_args(kind))
    return origin in (tuple, list, Sequence)


def _validated(adapter: TypeAdapter[Any], item: Any) -> Any:
    """Validate the item; failing that, as lower-case text, for `100K` or a file named `2024`."""
    try:
        return adapter.validate_python(item)
    except ValidationError:
        if isinstance(item, str | int) and not isinstance(item, bool):
            try:
                return adapter.validate_python(str(item).lower())
            except ValidationError:
                pass
        raise


def _complaint(error: Any) -> str:
    if error["type"] == "literal_error":
        return unknown("value", error["input"], re.findall("'([^']*)'", error["ctx"]["expected"]))
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if error["type"] == "model_type":
        message = "it should be a mapping of keys to values"
    is_whole_section = isinstance(error["input"], dict)
    return message if is_whole_section else f"{message}; got {str(error['input'])[:60]!r}"
