"""A study's data after splitting and standardising, as every solver gets them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..kernels.layout import Csr
from ..matrix.base import Entries
from ..matrix.scaling import Scaling
from ..objectives.base import Objective

Triplets = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass
class Prepared:
    """The training entries on the original scale, their scaling, and any test entries.

    The test entries are rows, columns and values. Position −1 stands for an unseen label.
    """

    train: Csr | np.ndarray
    objective: Objective
    scaling: Scaling
    test: Triplets | None

    def original(self) -> Entries:
        return self.objective.matrix(self.train)

    @cached_property
    def standardised(self) -> Entries:
        return self.scaling.apply(self.original())
