"""Helpers for the authors of plugins. The products run on the kernels' threads."""

import importlib.util

from .errors import check_memory, install_hint
from .kernels.dense import column_squares, entries, gram, multiply
from .matrix.base import Matrix, Operator
from .matrix.orthogonal import basis, orthonormal, small_svd, tall_svd
from .registry import Requirement

__all__ = [
    "Matrix",
    "Operator",
    "basis",
    "check_memory",
    "column_squares",
    "entries",
    "gram",
    "multiply",
    "needs",
    "orthonormal",
    "small_svd",
    "tall_svd",
]


def needs(module: str, extra: str | None = None) -> Requirement:
    """Return a `requires` check for an importable module, which an extra of mcbench may bring."""

    def check() -> str | None:
        if importlib.util.find_spec(module):
            return None
        return f"{module} is not installed" + (f"; {install_hint(extra)}" if extra else "")

    return check
