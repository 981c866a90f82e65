"""`load`."""

import os
from pathlib import Path

from ..model import storage
from ..model.estimate import Arrays, Record
from ..model.fit import Fit
from ..model.low_rank import LowRank
from ..posterior.posterior import Posterior, posterior_from


def load(path: str | os.PathLike[str]) -> Fit | Posterior:
    """Read a saved fit or posterior. Nothing in the file is executed.

    path: a file that `save` or `--save` wrote.
    """
    return storage.read(Path(path).expanduser(), _model_from)


def _model_from(record: Record, arrays: Arrays) -> Fit | Posterior:
    if record["kind"] == storage.POSTERIOR:
        return posterior_from(record, arrays)
    return Fit(storage.decode({LowRank.kind: LowRank}[record["kind"]], record, arrays))
