"""Fast matrix completion, and fair comparisons of its solvers."""

import importlib
from typing import TYPE_CHECKING, Any

from . import old_pickles
from .version import __version__

old_pickles.install()

# Names are imported on first use, so that `mcbench --help` does not wait for Numba, nor a fit
# for pandas, scikit-learn or Spark.
_HOMES = {
    "Factors": "matrix.factors",
    "Fit": "fitting.model.fit",
    "FitWarning": "errors",
    "Incomplete": "matrix.incomplete",
    "InputError": "errors",
    "Problem": "fitting.solving.problem",
    "SoftImpute": "fitting.api.estimator",
    "SolverError": "errors",
    "biscale": "matrix.biscale",
    "complete": "fitting.api.completion",
    "dataset": "registry",
    "lambda_max": "fitting.api.completion",
    "load": "fitting.api.loading",
    "load_dataset": "registry",
    "load_results": "study.results",
    "path": "fitting.api.paths",
    "read": "io.reader",
    "solver": "registry",
    "svd": "fitting.api.decomposition",
}
__all__ = ["__version__", *(name for name in _HOMES if name != "SoftImpute")]

if TYPE_CHECKING:
    from . import plugin as plugin
    from . import spark as spark
    from .errors import FitWarning as FitWarning
    from .errors import InputError as InputError
    from .errors import SolverError as SolverError
    from .fitting.api.completion import complete as complete
    from .fitting.api.completion import lambda_max as lambda_max
    from .fitting.api.decomposition import svd as svd
    from .fitting.api.estimator import SoftImpute as SoftImpute
    from .fitting.api.loading import load as load
    from .fitting.api.paths import path as path
    from .fitting.model.fit import Fit as Fit
    from .fitting.solving.problem import Problem as Problem
    from .io.reader import read as read
    from .matrix.biscale import biscale as biscale
    from .matrix.factors import Factors as Factors
    from .matrix.incomplete import Incomplete as Incomplete
    from .registry import dataset as dataset
    from .registry import load_dataset as load_dataset
    from .registry import solver as solver
    from .study.results import load_results as load_results
else:

    def __getattr__(name: str) -> Any:
        if name in ("plugin", "spark"):
            return importlib.import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module 'mcbench' has no attribute {name!r}")
        value = globals()[name] = getattr(
            importlib.import_module(f".{_HOMES[name]}", __name__), name
        )
        return value

    def __dir__() -> list[str]:
        return [*__all__, "plugin"]
