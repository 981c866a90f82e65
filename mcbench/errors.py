"""The errors and warnings of mcbench, and the checks that raise them."""

import difflib
import importlib
import inspect
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FrameType, ModuleType
from typing import Any

from . import resources


class InputError(ValueError):
    """A file, table, option or config cannot be used. The message says why, and what to do."""


class DataUnavailableError(InputError):
    """A dataset's files are not on this machine."""


class SolverError(RuntimeError):
    """A solver yielded something that is no estimate of the matrix."""


class NonFiniteError(SolverError):
    """A solver yielded NaN or infinity."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


class FitWarning(UserWarning):
    """A result was computed, but may not be the one that was meant."""


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside mcbench."""
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "mcbench":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Keep the text of each different `FitWarning` in a list. Other warnings show as usual."""
    texts: list[str] = []
    show = warnings.showwarning

    def keep(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, FitWarning):
            show(message, category, *place, **more)
        elif str(message) not in texts:
            texts.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = keep
        yield texts


def install_hint(extra: str) -> str:
    return f"run `pip install '.[{extra}]'` in mcbench's source folder"


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(f"{module} is not installed: {install_hint(extra)}") from error


def unknown(what: str, name: Any, choices: Iterable[Any]) -> str:
    """Return the message for a wrong name, with the nearest valid one."""
    valid = [str(choice) for choice in choices]
    nearest = difflib.get_close_matches(str(name).lower(), valid, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listed = ", ".join(valid[:30]) + (", ..." if len(valid) > 30 else "")
    return f"unknown {what} {name!r}.{hint} Valid: {listed or 'none'}."


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise InputError(unknown(f"{name} value", value, choices))


def check_number(name: str, value: Any, below: float = math.inf) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 <= float(value) < below
    ):
        limit = "" if below == math.inf else f" and below {below:g}"
        raise InputError(f"{name} must be a finite number, at least 0{limit}; got {value!r}")
    return float(value)


def check_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}; got {value!r}")
    return int(value)


def check_memory(what: str, needed: float, remedy: str) -> None:
    """Refuse work that needs more bytes than the machine, or its container, has.

    what: the work, as the subject of the error's sentence.
    needed: its estimated size in bytes.
    remedy: what the user can do instead.
    """
    if needed < 2**28:
        return
    total = resources.memory()
    if needed > total:
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB, and this machine has "
            f"{total / 1e9:,.1f} GB; {remedy}"
        )
