"""A study's data after splitting and standardising, as every solver gets them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..kernels.layout import Csr
from ..matrix.base import Entries
from ..matrix.biscale import fit_scaling
from ..matrix.factors import Factors
from ..matrix.scaling import Recipe, Scaling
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
    truth: Factors | None = None

    def original(self) -> Entries:
        return self.objective.matrix(self.train)

    @cached_property
    def standardised(self) -> Entries:
        return self.scaling.apply(self.original())

    def standardised_by(self, recipe: Recipe) -> "Prepared":
        return replace(self, scaling=fit_scaling(self.original(), recipe))

    def for_validation(self, share: float, seed: int) -> "Prepared":
        """Return data whose test entries are a share of these training entries."""
        kept, held = self.original().split(share, seed)
        if not (kept.nnz and held.nnz):
            raise InputError(f"validation = {share:g} leaves no entry on one side of the split")
        test = held.csr.row_numbers(), held.csr.indices, held.csr.values
        return Prepared(kept.csr, self.objective, fit_scaling(kept, self.scaling.recipe), test)
