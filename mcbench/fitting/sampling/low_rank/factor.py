"""The rows, or the columns, in the sampler: their vectors, their prior and their noise."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import gammaln

from ....kernels.dense import gram, multiply
from ....kernels.layout import Csr
from ....kernels.sampling.conditional import draw_rows
from .features import Features

OUTLIER = 5.0  # deviations of the noise, which a normal value passes once in two million times
_SHAPE_RANGE = 0.5, 200.0  # of the weights: from Cauchy's tails to noise that is all alike
_SCALE_SHAPE = 10.0  # of the Gamma prior, with mean 1, on the scale of Wishart's
_LEAST_WEIGHT = 1e-6  # so that a line's system stays within float32


class Prior(NamedTuple):
    """A line's vector and offset are normal around its features @ slopes."""

    slopes: np.ndarray
    precision: np.ndarray

    def gradient(self, features: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """Return that of each line's log prior: precision @ (prior mean − present value)."""
        difference = multiply(features, self.slopes)
        difference -= factor[:, :-1]
        return multiply(difference, self.precision)


def as_partner(factor: np.ndarray) -> np.ndarray:
    """Turn rows (vector, offset, 1) into (vector, 1, offset), so a product adds the offsets."""
    partner = factor.copy()
    partner[:, -2], partner[:, -1] = 1, factor[:, -2]
    return partner


def _inverse_cholesky(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lower, failed = lapack.dpotrf(matrix, lower=True)
    if failed:  # by rounding, as each has a positive ridge
        lower = np.linalg.cholesky(matrix + 1e-5 * np.diag(matrix.diagonal()))
    return lower, lapack.dtrtri(lower, lower=True)[0]


class FactorSampler:
    """Line i has the row (vector, offset, 1) of `draw`, and `weight[i]` times the usual precision.

    Lines without entries are drawn from the prior, and take no part in estimating it.
    """

    def __init__(
        self, x: Csr, start: np.ndarray, features: Features, rng: np.random.Generator
    ) -> None:
        self.x, self.rng, self.groups = x, rng, features.groups
        self.draw = self.mean = start.astype(x.values.dtype)
        self.features, self.seen = features.values.astype(x.values.dtype), np.flatnonzero(x.counts)
        self.weight, self.shape = np.ones(len(start)), 8.0  # weights are Gamma(shape, shape)
        self._halves, self._seen_features = x.counts / 2, self.features[self.seen]
        self._gram, self._sizes = gram(self._seen_features), np.bincount(self.groups)
        self._ridges = np.r_[1, np.full(len(self._sizes) - 1, 10.0)]  # the first is the constant's
        self._counts = np.unique(self._halves[self.seen], return_counts=True)
        self._below = np.tri(start.shape[1] - 1, k=-1)
        self._scale = 1.0  # of the Wishart prior; it must be small where the noise is
        self.prior: Prior

    def draw_prior(self) -> None:
        """Draw from the normal-Wishart conditional of Simm and others (2017), then its scales.

        With lines A of size d, features F and ridges R, let G = FᵀF + R. Then

            precision ~ Wishart(lines + d, (scale · I + AᵀA − AᵀF G⁻¹ FᵀA)⁻¹),
            slopes ~ N(G⁻¹FᵀA, G⁻¹ ⊗ precision⁻¹).

        Each group of features' ridge, and the scale, have conjugate Gamma conditionals.
        """
        seen, rng = self.draw.take(self.seen, axis=0), self.rng
        size = seen.shape[1] - 1
        whitening = _inverse_cholesky(self._gram + np.diag(self._ridges[self.groups]))[1]
        explained = whitening @ gram(self._seen_features, seen)[:, :-1]
        scatter = gram(seen)[:-1, :-1] - explained.T @ explained + self._scale * np.eye(size)
        lower, inverse = _inverse_cholesky(scatter)
        bartlett = rng.standard_normal((size, size)) * self._below
        bartlett.flat[:: size + 1] = np.sqrt(rng.chisquare(len(seen) + size - np.arange(size)))
        root = inverse.T @ bartlett
        noise = rng.standard_normal(explained.shape) @ lapack.dtrtri(bartlett, lower=True)[0]
        slopes = whitening.T @ (explained + noise @ lower.T)
        squares = np.bincount(self.groups, np.square(slopes @ root).sum(axis=1))
        ridges = rng.standard_gamma(1 + self._sizes * size / 2) / (1e-3 + squares / 2)
        self._ridges[1:] = ridges[1:]
        rate = _SCALE_SHAPE + np.vdot(root, root) / 2
        self._scale = rng.standard_gamma(_SCALE_SHAPE + size**2 / 2) / rate
        self.prior = Prior(slopes, root @ root.T)

    def draw_vectors(self, other: "FactorSampler", tau: float) -> np.ndarray:
        """Draw every line given the other side, and return its Σ_j weight_j error_ij²."""
        own = tau * self.weight
        gradient = self.prior.gradient(self.features, self.draw)
        roots = np.sqrt(own), np.sqrt(other.weight)
        normal = self.rng.standard_normal(gradient.shape, np.float32)
        partner, precision = as_partner(other.draw), self.prior.precision
        self.mean, self.draw, squares = draw_rows(
            self.x, self.draw, partner, roots, precision, gradient, normal, OUTLIER
        )
        return squares / own

    def draw_weights(self, squares: np.ndarray) -> None:
        """A line with n entries has weight ~ Gamma(shape + n / 2, shape + squares / 2)."""
        self.weight = self.rng.standard_gamma(self.shape + self._halves)
        self.weight /= self.shape + squares / 2
        np.maximum(self.weight, _LEAST_WEIGHT, out=self.weight)

    def draw_shape(self, squares: np.ndarray) -> None:
        """Take a Metropolis step with the weights integrated out, so the data say how they vary."""
        halves, rates = self._halves[self.seen], squares[self.seen] / 2
        distinct, times = self._counts

        def log_evidence(shape: float) -> float:
            return (
                len(halves) * (shape * np.log(shape) - gammaln(shape))
                + times @ gammaln(shape + distinct)
                - (shape + halves) @ np.log(shape + rates)
            )

        # Steps are of any size, since the number of lines sets the right one.
        other = self.shape * np.exp(self.rng.standard_normal() * 10 ** -self.rng.random())
        if _SHAPE_RANGE[0] <= other <= _SHAPE_RANGE[1]:
            gain = log_evidence(other) - log_evidence(self.shape)
            self.shape = other if gain > -self.rng.standard_exponential() else self.shape

    def use_float64(self) -> None:
        self.x, self.draw = self.x.with_values(self.x.values.astype(float)), self.draw.astype(float)
        self.features = self.features.astype(float)
        self._seen_features = self.features[self.seen]
