"""`load`."""

import os
from pathlib import Path

from ..model import storage
from ..model.fit import Fit
from ..model.low_rank import LowRank


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a saved fit. Nothing in the file is executed.

    path: a file that `Fit.save` or `--save` wrote.
    """
    return Fit(storage.read(Path(path).expanduser(), [LowRank]))
