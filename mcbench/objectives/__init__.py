"""The problems that solvers solve: one module for each value of `solves`, found by being here."""

import importlib
import pkgutil
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .base import Objective

NAMES = tuple(module.name for module in pkgutil.iter_modules(__path__) if module.name != "base")


def get(name: str) -> "Objective":
    """Return the objective that a value of `solves` names."""
    return importlib.import_module(f".{name}", __name__).OBJECTIVE
