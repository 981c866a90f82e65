"""Checks a config against the schema and the plugins, and says where a mistake is."""

import contextlib
import inspect
import itertools
import math
import re
import typing
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import PydanticUserError, TypeAdapter, ValidationError

from ... import registry
from ...errors import InputError, unknown
from .scalars import alternatives, as_meant, as_text
from .schema import SECTIONS, Config, Named, Section
from .yaml_file import Document, Key

MAX_RUNS = 100_000
Model = TypeVar("Model", bound=Section)


def validated_config(document: Document) -> Config:
    if document.data is None:
        raise document.error(
            (), "the file is empty; it should be a mapping with problems and solvers"
        )
    return validated(document, Config, document.data, ())


def validated(document: Document, section: type[Model], given: Any, place: Key) -> Model:
    try:
        return section.model_validate(given)
    except ValidationError as errors:
        raise _explain(document, errors, place) from None


def _explain(document: Document, errors: ValidationError, place: Key) -> InputError:
    # A misspelt key is also a missing one, and the misspelling is the cause.
    error = min(errors.errors(), key=lambda error: error["type"] != "extra_forbidden")
    key = (*place, *error["loc"])
    if error["type"] == "extra_forbidden":
        parent = next((part for part in key[-2::-1] if isinstance(part, str)), "")
        valid = SECTIONS.get(parent, Config).model_fields
        return document.error(key, unknown("key", key[-1], valid))
    if error["type"] == "missing":
        return document.error(key[:-1], f"the key {key[-1]!r} is missing")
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
    document: Document,
    plugin: registry.Plugin,
    entry: Named,
    key: Key,
    others: Collection[str] = (),
) -> list[dict[str, Any]]:
    """Return each combination of the entry's options, checked against their annotations.

    The entry keeps its options as they were understood, which is how the manifest shows them.
    `others` are its keys that are not for the plugin.
    """
    given, axes = entry.model_extra or {}, {}
    for name, value in given.items():
        if name in others:
            continue
        if name not in plugin.options:
            valid = [*plugin.options, *type(entry).model_fields]
            raise document.error((*key, name), unknown(f"{plugin.name} option", name, valid))
        axes[name], given[name] = _values(document, plugin.annotation(name), value, (*key, name))
    for name, parameter in plugin.options.items():
        if parameter.default is inspect.Parameter.empty and name not in given:
            raise document.error(key, f"{plugin.name} needs the option {name!r}")
    check_runs(document, math.prod(map(len, axes.values())), key)
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _values(document: Document, kind: Any, value: Any, key: Key) -> tuple[list[Any], Any]:
    """Return the values that an option takes in turn, and the option in plain YAML values."""
    try:
        adapter = TypeAdapter(kind)
    except (NameError, PydanticUserError):
        kind, adapter = Any, TypeAdapter(Any)
    is_grid = isinstance(value, list) and not _takes_a_list(kind)
    if _takes_a_list(kind) and not isinstance(value, list) and as_meant(value, kind) is not None:
        value = [value]
    if is_grid and not value:
        raise document.error(key, "an empty list makes no runs")
    checked, plain = [], []
    for item in value if is_grid else [value]:
        try:
            meant, result = _validated(adapter, item, kind)
        except ValidationError as errors:
            raise document.error(key, _complaint(errors.errors()[0])) from None
        if isinstance(meant, bool) and not isinstance(result, bool):
            raise document.error(key, f"a number is needed here; got {meant}")
        is_path = isinstance(result, Path)
        checked.append(document.resolve(result) if is_path else _nested_paths(document, result))
        plain.append(as_text(meant))
    return checked, plain if is_grid else plain[0]


def _nested_paths(document: Document, value: Any) -> Any:
    """Make each path in a list or a mapping relative to the config.

    One that exists only in the working folder stays there, where released configs rely on it.
    """
    if type(value) in (list, tuple, set, frozenset):
        return type(value)(_nested_paths(document, part) for part in value)
    if type(value) is dict:
        return {name: _nested_paths(document, part) for name, part in value.items()}
    if not isinstance(value, Path):
        return value
    beside = document.resolve(value)
    return value if value.exists() and not beside.exists() else beside


def _takes_a_list(kind: Any) -> bool:
    wanted = (part for part in alternatives(kind) if part is not type(None))
    return all((typing.get_origin(part) or part) in (tuple, list, Sequence) for part in wanted)


def _validated(adapter: TypeAdapter[Any], item: Any, kind: Any) -> tuple[Any, Any]:
    """Return the first valid reading, and its result: as meant, as typed, or in lower case."""
    meant, text = as_meant(item, kind), as_text(item)
    try:
        return meant, adapter.validate_python(meant)
    except ValidationError:
        for reading in (text, text.lower()) if isinstance(text, str) else (text,):
            with contextlib.suppress(ValidationError):
                return reading, adapter.validate_python(reading)
        raise


def _complaint(error: Any) -> str:
    if error["type"] == "literal_error":
        return unknown("value", error["input"], re.findall("'([^']*)'", error["ctx"]["expected"]))
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if error["type"] == "model_type":
        message = "it should be a mapping of keys to values"
    is_whole_section = isinstance(error["input"], dict)
    return message if is_whole_section else f"{message}; got {str(error['input'])[:60]!r}"
