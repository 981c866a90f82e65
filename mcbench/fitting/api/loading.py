"""`load`."""

import os
from pathlib import Path
from typing import Any

from ..model import storage
from ..model.fit import Fit
from ..model.low_rank import LowRank
from ..model.posterior import Posterior
from ..model.sampled import SampledEstimate

_MODELS: dict[Any, Any] = {LowRank: Fit, SampledEstimate: Posterior}


def load(path: str | os.PathLike[str]) -> Fit | Posterior:
    """Read a saved fit or posterior. Nothing in the file is executed.

    path: a file that `save` or `--save` wrote.
    """
    parts = storage.read(Path(path).expanduser(), list(_MODELS))
    return _MODELS[type(parts.estimate)](parts)
