"""The Gibbs sampler of z_ij = a_i · b_j + r_i + c_j + noise of precision τ v_i w_j.

It is Bayesian probabilistic matrix factorisation (Salakhutdinov and Mnih, 2008), with offsets, with
features in the priors (Simm and others, 2017), and with noise that differs by row and by column.
"""

from functools import cached_property

import numpy as np

from ....kernels.dense import gram
from ....kernels.layout import Csr, transpose
from ....kernels.sampling.bounded_entries import redraw
from ....kernels.sampling.variates import keyed, new_key
from ..latent import Latent
from .factor import FactorSampler, as_partner
from .features import Features
from .running_mean import RunningMean
from .start import Start

_LEAST_NOISE = 1e-8  # a variance; noise-free data would otherwise drive the precision to infinity
_EQUAL_NOISE_SWEEPS = 3  # earlier errors show the start's faults, and not the lines' noise
_FLOAT32_PRECISION = 3e3  # above this, a row's system is too ill-conditioned for float32


class Data:
    """What chains share. The matrix gets an empty last row and column, for unseen labels.

    least_noise: the variance below which no line's noise can fall.
    """

    def __init__(
        self, latent: Latent, features: tuple[Features, Features], least_noise: float
    ) -> None:
        x, (m, n) = latent.x, latent.x.shape
        self.x = Csr(np.append(x.indptr, x.indptr[-1]), x.indices, x.values, (m + 1, n + 1))
        self.cells = None if latent.is_exact else latent.cells
        self.features, self.least_noise = features, max(least_noise, _LEAST_NOISE)
        self.by_rows = self.x.with_values(x.values.astype(np.float32))
        self.by_cols = transpose(self.by_rows)

    @cached_property
    def column_order(self) -> np.ndarray:
        """Where each entry of `by_cols` lies in `by_rows`."""
        places = np.arange(len(self.x.values), dtype=float)
        return transpose(self.x.with_values(places)).values.astype(np.int64)


class Chain:
    def __init__(self, data: Data, start: Start, rank: int, rng: np.random.Generator) -> None:
        self.data, self.rng, self.tau, self.sweeps = data, rng, start.tau, 0
        self.rows, self.cols = (
            FactorSampler(x, start.factor(axis, rank, rng), data.features[axis], rng)
            for axis, x in enumerate((data.by_rows, data.by_cols))
        )

    def set_values(self, values: np.ndarray) -> None:
        values = values.astype(self.rows.draw.dtype)
        self.rows.x = self.rows.x.with_values(values)
        self.cols.x = self.cols.x.with_values(values[self.data.column_order])

    def sweep(self, mean: RunningMean | None = None) -> None:
        """Draw everything once. Conditional means go into `mean`: they vary less than draws."""
        rows, cols, entries = self.rows, self.cols, len(self.data.x.values)
        if self.data.cells:
            self._draw_bounded_values()
        for side, other in ((cols, rows), (rows, cols)):
            side.draw_prior()
            least = self.data.least_noise * other.weight.mean() * side.x.counts
            squares = np.maximum(side.draw_vectors(other, self.tau), least)
            if self.sweeps >= _EQUAL_NOISE_SWEEPS:
                if self.sweeps < 20 or self.sweeps % 3 == 0:  # once near its place, it moves little
                    side.draw_shape(self.tau * squares)
                side.draw_weights(self.tau * squares)
            # τ ~ Gamma(1 + entries / 2, Σ v_i w_j error_ij² / 2)
            self.tau = 2 * self.rng.standard_gamma(1 + entries / 2) / (squares @ side.weight + 1e-8)
            if mean:
                mean.add(*((rows.draw, cols.mean) if side is cols else (rows.mean, cols.draw)))
        self.sweeps += 1
        most = self.tau * rows.weight.max() * cols.weight.max()
        if most > _FLOAT32_PRECISION and rows.draw.dtype == np.float32:
            rows.use_float64()
            cols.use_float64()

    def _draw_bounded_values(self) -> None:
        rows, cols = self.rows, self.cols
        assert self.data.cells
        x = rows.x.with_values(rows.x.values.copy())
        roots = np.sqrt(self.tau * rows.weight), np.sqrt(cols.weight)
        keys = keyed(np.array([new_key(self.rng)]), np.arange(x.shape[0]))
        redraw(x, self.data.cells, rows.draw, as_partner(cols.draw), roots, keys)
        self.set_values(x.values)

    def weakest_direction(self) -> float:
        """Return its strength, where 1 is the least that can be told from the noise.

        In an m × n matrix with unit noise and a share p of its cells, that is a singular value s
        with s² p = √(mn) (Baik, Ben Arous and Péché, 2005).
        """
        if not len(self.data.x.values):
            return 0.0
        grams = []
        for side in self.rows, self.cols:
            vectors = (side.mean[:, :-2] * np.sqrt(side.weight)[:, None])[side.seen]
            grams.append(gram(vectors - vectors.mean(axis=0)))
        cells = len(self.rows.seen) * len(self.cols.seen)
        squared = self.tau * np.linalg.eigvals(grams[0] @ grams[1]).real.min()
        return float(squared * len(self.data.x.values) / cells**1.5)
