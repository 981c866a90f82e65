"""A study's data after splitting and standardising, as every solver gets them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..fitting.solving.prediction import Cells, with_room_for_unseen
from ..kernels.layout import Csr
from ..matrix.base import Entries
from ..matrix.biscale import fit_scaling
from ..matrix.factors import Factors
from ..matrix.incomplete import Incomplete
from ..matrix.labels import Axes
from ..matrix.scaling import Recipe, Scaling
from ..objectives.base import Objective
from ..streams import Stream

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
    is_table: bool = False  # this and `depth` are those of the training entries' `Incomplete`
    depth: int = 0

    def original(self) -> Entries:
        return self.objective.matrix(self.train)

    @cached_property
    def standardised(self) -> Entries:
        return self.scaling.apply(self.original())

    def standardised_by(self, recipe: Recipe) -> "Prepared":
        return replace(self, scaling=fit_scaling(self.original(), recipe))

    def for_validation(self, share: float, seed: int) -> "Prepared":
        """Return data whose test entries are a share of these training entries."""
        kept, held = self.original().split(share, seed, Stream.HOLDOUT, self.depth)
        if not (kept.nnz and held.nnz):
            raise InputError(f"validation = {share:g} leaves no entry on one side of the split")
        test = held.csr.row_numbers(), held.csr.indices, held.csr.values
        scaling = fit_scaling(kept, self.scaling.recipe)
        # A trial has no truth, so that not even a user's metric can tune on it.
        return replace(
            self, train=kept.csr, scaling=scaling, test=test, truth=None, depth=self.depth + 1
        )

    def for_predictions(self) -> tuple[Incomplete, Cells]:
        """Return the training entries and the test cells, as a `PredictionProblem` has them."""
        assert self.test is not None and isinstance(self.train, Csr)
        csr, cells = with_room_for_unseen(self.train, self.test[:2])
        train = Incomplete(csr, Axes.unlabelled(csr.shape), is_table=self.is_table)
        train.depth = self.depth
        return train, cells
