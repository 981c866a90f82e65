"""Helpers for the authors of plugins. The products run on the kernels' threads."""

import importlib.util
import os
from pathlib import Path

from .errors import DataUnavailableError, check_memory, install_hint
from .kernels.dense import column_squares, entries, gram, multiply
from .matrix.base import Matrix, Operator
from .matrix.orthogonal import basis, orthonormal, small_svd, tall_svd
from .operations.coordinates import StoredResidual
from .operations.epochs import StochasticGradient
from .operations.gradients import downhill, has_risen, over_gram, sampled_squares
from .operations.krylov import conjugate_gradients, partial_svd
from .operations.tangent import TangentSpace
from .registry import Requirement
from .truth import with_truth

__all__ = [
    "DataUnavailableError",
    "Matrix",
    "Operator",
    "StochasticGradient",
    "StoredResidual",
    "TangentSpace",
    "basis",
    "check_memory",
    "column_squares",
    "conjugate_gradients",
    "data_folder",
    "downhill",
    "entries",
    "gram",
    "has_risen",
    "multiply",
    "needs",
    "orthonormal",
    "over_gram",
    "partial_svd",
    "sampled_squares",
    "small_svd",
    "tall_svd",
    "with_truth",
]


def needs(module: str, extra: str | None = None) -> Requirement:
    """Return a `requires` check for a plugin that imports an optional module.

    module: the module's name.
    extra: the extra of mcbench that installs it, if there is one.
    """

    def check() -> str | None:
        if importlib.util.find_spec(module):
            return None
        return f"{module} is not installed" + (f"; {install_hint(extra)}" if extra else "")

    return check


def data_folder() -> Path:
    """Return where data sets are looked for and downloaded to: MCBENCH_DATA, or a user cache."""
    import pooch

    return Path(os.environ.get("MCBENCH_DATA") or pooch.os_cache("mcbench") / "data").expanduser()
