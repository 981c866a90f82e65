"""Fast matrix completion, and fair comparisons of its solvers."""

import lazy_loader

from . import old_pickles

# The public names are in __init__.pyi. Each is imported on first use, so that `mcbench --help`
# does not wait for Numba, nor a fit for pandas, scikit-learn or Spark.
__getattr__, _, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [
    name for name in _names if name not in ("BayesianImputer", "SoftImpute", "plugin", "spark")
]
old_pickles.install()


def __dir__() -> list[str]:
    return [*__all__, "plugin"]  # not the imputers, which may lack scikit-learn
