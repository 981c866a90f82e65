"""The Gibbs sampler of x_ij = a_i · b_j + r_i + c_j + noise of precision τ v_i w_j."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...kernels.layout import Csr, transpose
from ...matrix.factors import SVD
from ...matrix.observed import Observed
from ...streams import Stream, generator
from ..options import FitOptions
from ..solving.driver import Run
from ..solving.workspace import Workspace
from .features import Features
from .running_mean import RunningMean
from .samples import Samples, SideSamples
from .side import Side, as_partner

_START_ITERATIONS, _START_SHRINK, _START_LIMIT = 5, 3.0, 5.0
_EQUAL_NOISE_SWEEPS = 3
_FLOAT32_PRECISION = 3e3  # above this, a row's system is too ill-conditioned for float32
_SAMPLE_NUMBERS, _LEAST_SAMPLES, _MOST_SAMPLES = 2**24, 12, 64


class Noise(NamedTuple):
    by_row: bool  # it always differs by column
    outlier: float  # the deviations from which an entry counts for less


HEAVY_TAILS, LIGHT_TAILS = Noise(True, 5.0), Noise(False, 10.0)


def _start(x: Csr, rank: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, float]:
    """Return both sides from a quick `complete`, which spares most of the burn-in, and a τ."""
    (m, n), rows, rest = x.shape, x.row_numbers(), x.values.clip(-_START_LIMIT, _START_LIMIT)
    col_offsets = np.bincount(x.indices, rest, n) / (
        np.bincount(x.indices, minlength=n) + _START_SHRINK
    )
    rest -= col_offsets[x.indices]
    row_offsets = np.bincount(rows, rest, m) / (x.counts + _START_SHRINK)
    rest -= row_offsets[rows]
    centred, found = Observed(x.with_values(rest)), SVD.zero(x.shape)
    if centred.energy > 1e-20:
        lam = 0.5 * math.sqrt(centred.energy) * (m**-0.5 + n**-0.5)  # half the noise's norm
        run = Run(Workspace(centred), FitOptions(), lam, min(rank, m, n))
        for _ in range(_START_ITERATIONS):
            run.step()
        found = run.estimate()
    sides = []
    for vectors, offsets, other in ((found.u, row_offsets, n), (found.v, col_offsets, m)):
        start = np.c_[
            0.1 * rng.standard_normal((len(offsets), rank)), offsets, np.ones(len(offsets))
        ]
        start[:, : len(found.d)] = vectors * np.sqrt(found.d) * (len(offsets) / other) ** 0.25
        sides.append(start)
    return (
        sides[0],
        sides[1],
        1 / max(centred.squared_error(*found.factors()) / max(len(rest), 1), 0.05),
    )


class Chain:
    """The state of the sampler. Its matrix has an empty last row and column, for unseen labels."""

    def __init__(
        self, x: Csr, rank: int, features: tuple[Features, Features], noise: Noise, seed: int
    ) -> None:
        self.rng = generator(seed, Stream.SAMPLER)
        self.sweeps, self.entries = 0, len(x.values)
        x = Csr(
            np.append(x.indptr, x.indptr[-1]), x.indices, x.values, (x.shape[0] + 1, x.shape[1] + 1)
        )
        self.noise = noise
        a, b, self.tau = _start(x, rank, self.rng)
        x = x.with_values(x.values.clip(-1e9, 1e9).astype(np.float32))
        self.rows = Side(x, a, features[0], self.rng)
        self.cols = Side(transpose(x), b, features[1], self.rng)

    def sweep(self, mean: RunningMean | None = None) -> None:
        """Draw everything once. Conditional means go into `mean`: they vary less than draws."""
        rows, cols = self.rows, self.cols
        for side, other in ((cols, rows), (rows, cols)):
            side.draw_prior()
            squares = side.draw_vectors(other, self.tau, self.noise.outlier)
            if self.sweeps >= _EQUAL_NOISE_SWEEPS and (side is cols or self.noise.by_row):
                side.draw_weights(self.tau * squares, self.sweeps < 20 or self.sweeps % 3 == 0)
            self.tau = (
                2 * self.rng.standard_gamma(1 + self.entries / 2) / (squares @ side.weight + 1e-8)
            )
            if mean:
                mean.add(*((rows.draw, cols.mean) if side is cols else (rows.mean, cols.draw)))
        self.sweeps += 1
        most = self.tau * rows.weight.max() * cols.weight.max()
        if most > _FLOAT32_PRECISION and rows.draw.dtype == np.float32:
            rows.use_float64()
            cols.use_float64()

    def run(self, burn_in: int, kept: int, after_sweep: Callable[[int], None]) -> Samples:
        """Go on for these sweeps, and return the mean of the kept ones with some of their draws."""
        rows, cols = self.rows, self.cols
        room = _SAMPLE_NUMBERS // (rows.draw.size + cols.draw.size)
        count = min(max(room, _LEAST_SAMPLES), _MOST_SAMPLES, kept)
        slots = {(k + 1) * kept // count - 1: k for k in range(count)}
        stored = [SideSamples.empty(count, *side.draw.shape) for side in (rows, cols)]
        mean, priors = RunningMean(rows.draw.shape, cols.draw.shape, 2 * kept), []
        for sweep in range(-burn_in, kept):
            self.sweep(mean if sweep >= 0 else None)
            if (k := slots.get(sweep)) is not None:
                stored[0].factors[k], stored[0].weights[k] = rows.draw, rows.weight
                stored[1].factors[k], stored[1].weights[k] = (
                    as_partner(cols.draw),
                    self.tau * cols.weight,
                )
                priors.append(rows.prior)
            after_sweep(self.sweeps)
        slopes, precisions = map(np.array, zip(*priors, strict=True))
        return Samples(mean.result(), stored[0], stored[1], slopes, precisions)
