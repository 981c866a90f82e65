"""Epochs of stochastic gradient descent, with an adaptive step for each row and column."""

import math

import numpy as np

from ..kernels import stochastic
from ..matrix.base import Matrix
from ..matrix.factors import Factors
from .gradients import on_this_machine


class StochasticGradient:
    """Descends ½‖P_Ω(X − abᵀ)‖² + ½ Σ λ_i‖a_i‖² + ½ Σ μ_j‖b_j‖², an entry at a time.

    `weights` gives each row's λ_i and each column's μ_j, of which each of a line's entries carries
    an equal share. The steps are AdaGrad's, with two sums of squared gradients for each line: one
    for its first coordinate, and one for the rest. Both begin at `initial_sum`, which is positive.
    A line without entries stays at its start.
    """

    def __init__(
        self,
        x: Matrix,
        start: Factors,
        weights: tuple[np.ndarray, np.ndarray],
        initial_sum: float,
        rng: np.random.Generator,
    ) -> None:
        entries, counts = on_this_machine(x).csr, (x.counts, x.T.counts)
        a, b = (np.asarray(side, x.dtype) for side in start)
        if a.ndim != 2 or len(a) != x.shape[0] or b.shape != (x.shape[1], a.shape[1]):
            raise ValueError(
                f"factors of shapes {a.shape} and {b.shape} do not fit a {x.shape} matrix"
            )
        self._records = [
            stochastic.Records(side, weight / count.clip(1), initial_sum)
            for side, weight, count in zip((a, b), weights, counts, strict=True)
        ]
        self._earlier = [side.table.copy() for side in self._records]
        # As many blocks as a block has entries. A larger matrix then has both more blocks for the
        # threads to share, and more work to repay each wait between two strata.
        size = max(min(math.isqrt(math.isqrt(x.nnz)), *x.shape), 1)
        row_groups, col_groups = (_even_groups(count, size) for count in counts)
        draws = rng.integers(2**32, size=x.nnz, dtype=np.uint32)
        self._blocks = stochastic.shuffled_blocks(entries, row_groups, col_groups, size, draws)
        self._rng = rng

    def epoch(self, first_rate: float, rate: float) -> Factors:
        """Take a step for each entry, in strata that are drawn anew, and return new factors.

        first_rate: the learning rate of each line's first coordinate, in the factors' unit.
        rate: that of the other coordinates.
        """
        for side, earlier in zip(self._records, self._earlier, strict=True):
            earlier[:] = side.table
        size, (a, b) = len(self._blocks.starts), self._records
        # A Latin square, so that each stratum has each group of columns once.
        strata = np.add.outer(self._rng.permutation(size), self._rng.permutation(size)) % size
        stochastic.descend(self._blocks, strata, a, b, (first_rate, rate))
        return Factors(a.factor.copy(), b.factor.copy())

    def undo(self) -> None:
        """Return the factors and the sums to what they were before the last epoch."""
        for side, earlier in zip(self._records, self._earlier, strict=True):
            side.table[:] = earlier


def _even_groups(counts: np.ndarray, size: int) -> np.ndarray:
    """Return each line's group. Dealt in the order of their counts, they get about equal work."""
    groups = np.empty(len(counts), np.int32)
    groups[np.argsort(counts, kind="stable")] = np.arange(len(counts)) % size
    return groups
