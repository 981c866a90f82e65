"""Starts a chain from a quick `complete`, which spares most of the burn-in."""

import math
from typing import NamedTuple

import numpy as np

from ....kernels.layout import Csr
from ....matrix.factors import SVD
from ....matrix.observed import Observed
from ...options import FitOptions
from ...solving.driver import Run
from ...solving.workspace import Workspace
from .factor import OUTLIER

_ITERATIONS = 5  # the leading directions are then in place
_SHRINK = 3.0  # the entries that an offset of zero is worth
_LEAST_NOISE = 0.05  # of the variance; a fit to few entries has less error than it will keep


class Start(NamedTuple):
    offsets: tuple[np.ndarray, np.ndarray]
    svd: SVD
    tau: float

    @classmethod
    def of(cls, x: Csr, rank: int) -> "Start":
        (m, n), rows, rest = x.shape, x.row_numbers(), x.values.clip(-OUTLIER, OUTLIER)
        col_counts = np.bincount(x.indices, minlength=n)
        col_offsets = np.bincount(x.indices, rest, n) / (col_counts + _SHRINK)
        rest -= col_offsets[x.indices]
        row_offsets = np.bincount(rows, rest, m) / (x.counts + _SHRINK)
        rest -= row_offsets[rows]
        centred, found = Observed(x.with_values(rest)), SVD.zero(x.shape)
        if centred.energy > 1e-20:
            lam = 0.5 * math.sqrt(centred.energy) * (m**-0.5 + n**-0.5)  # half the noise's norm
            run = Run(Workspace(centred), FitOptions(), lam, min(rank, m, n))
            for _ in range(_ITERATIONS):
                run.step()
            found = run.estimate()
        noise = centred.squared_error(*found.factors()) / max(len(rest), 1)
        return cls((row_offsets, col_offsets), found, 1 / max(noise, _LEAST_NOISE))

    def factor(self, axis: int, rank: int, rng: np.random.Generator) -> np.ndarray:
        """Return the rows (vector, offset, 1) of one side. Directions not yet found are random."""
        offsets, others = self.offsets[axis], len(self.offsets[1 - axis])
        lines, vectors = len(offsets), (self.svd.u, self.svd.v)[axis]
        factor = np.c_[0.1 * rng.standard_normal((lines, rank)), offsets, np.ones(lines)]
        factor[:, : len(self.svd.d)] = vectors * np.sqrt(self.svd.d) * (lines / others) ** 0.25
        return factor
