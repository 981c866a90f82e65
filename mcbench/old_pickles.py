"""Opens pickles that hold no format version, and that name internal classes instead.

Newer pickles of a model hold its saved format, and name only public classes.
"""

import importlib
import sys
from types import ModuleType
from typing import Any

# Each module that such a pickle names and that is gone, and the one that has its classes now.
_MOVED = {
    "mcbench.fitting.certificate": "mcbench.matrix.certificate",
    "mcbench.fitting.driver": "mcbench.fitting.solving.driver",
    "mcbench.fitting.estimator": "mcbench.fitting.api.estimator",
    "mcbench.fitting.fit": __name__,
    "mcbench.fitting.paths": "mcbench.fitting.api.paths",
    "mcbench.fitting.selection": "mcbench.fitting.solving.selection",
    "mcbench.fitting.solve": "mcbench.fitting.solving.solve",
}


class _Alias(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if not name[0].isupper():  # tools that scan the loaded modules must import nothing
            raise AttributeError(name)
        return getattr(importlib.import_module(_MOVED[self.__name__]), name)


def install() -> None:
    sys.modules.update({name: _Alias(name) for name in _MOVED})


def renamed_attributes(state: dict[str, Any]) -> dict[str, Any]:
    """Return an `Incomplete`'s attributes under their present names."""
    return {name.lstrip("_"): value for name, value in state.items()}


class Fit:
    """Becomes a `mcbench.Fit` when it is given the attributes that one had."""

    def __setstate__(self, old: dict[str, Any]) -> None:
        fit = importlib.import_module("mcbench.fitting.model.fit")
        objective = sys.modules["mcbench.objectives"].get(("completion", "svd")[old["_is_whole"]])
        estimate = fit.LowRank(
            old["_solution"], old["_shrunk_d"], objective, old["solver"], old["selection"]
        )
        self.__class__ = fit.Fit
        fit.Fit.__init__(self, fit.Parts(estimate, old["_scaling"], old["_axes"], old["_pattern"]))
