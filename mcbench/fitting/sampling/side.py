"""The rows, or the columns, in the sampler: their vectors, their prior and their noise."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import gammaln

from ...kernels.conditional import draw_rows
from ...kernels.dense import gram, multiply
from ...kernels.layout import Csr
from .features import Features

_LEAST_NOISE = 1e-8  # a variance; noise-free data would otherwise drive the precision to infinity
_LEAST_SHAPE, _MOST_SHAPE = 0.5, 200.0
_SCALE_SHAPE = 10.0


class Prior(NamedTuple):
    """A line's vector and offset are normal around its features @ slopes."""

    slopes: np.ndarray
    precision: np.ndarray

    def pull(self, features: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """Return precision @ (prior mean − present value), for each line."""
        pull = multiply(features, self.slopes)
        pull -= factor[:, :-1]
        return multiply(pull, self.precision)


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


class Side:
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
        """Draw from the normal-Wishart conditional, and then each group of features' ridge."""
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
        self._ridges[1:] = (rng.standard_gamma(1 + self._sizes * size / 2) / (1e-3 + squares / 2))[
            1:
        ]
        self._scale = rng.standard_gamma(_SCALE_SHAPE + size**2 / 2) / (
            _SCALE_SHAPE + np.vdot(root, root) / 2
        )
        self.prior = Prior(slopes, root @ root.T)

    def draw_vectors(self, other: "Side", tau: float, outlier: float) -> np.ndarray:
        """Draw every line given the other side; return its squared errors, weighted by that."""
        own = tau * self.weight
        pull, roots = (
            self.prior.pull(self.features, self.draw),
            (np.sqrt(own), np.sqrt(other.weight)),
        )
        normal = self.rng.standard_normal(pull.shape, np.float32)
        self.mean, self.draw, squares = draw_rows(
            self.x,
            self.draw,
            as_partner(other.draw),
            roots,
            self.prior.precision,
            pull,
            normal,
            outlier,
        )
        return squares / own + (2 * _LEAST_NOISE * other.weight.mean()) * self._halves

    def draw_weights(self, squares: np.ndarray, draws_shape: bool) -> None:
        """The shape is drawn too, so that the data decide how far the lines' noise differs."""
        if draws_shape:
            halves, rates, (distinct, times) = (
                self._halves[self.seen],
                squares[self.seen] / 2,
                self._counts,
            )

            def evidence(shape: float) -> float:
                return (
                    len(halves) * (shape * np.log(shape) - gammaln(shape))
                    + times @ gammaln(shape + distinct)
                    - (shape + halves) @ np.log(shape + rates)
                )

            # Metropolis, with steps of any size, since the number of lines sets the right one.
            other = self.shape * np.exp(self.rng.standard_normal() * 10 ** -self.rng.random())
            if _LEAST_SHAPE <= other <= _MOST_SHAPE:
                gain = evidence(other) - evidence(self.shape)
                self.shape = other if gain > -self.rng.standard_exponential() else self.shape
        self.weight = self.rng.standard_gamma(self.shape + self._halves) / (
            self.shape + squares / 2
        )
        np.maximum(self.weight, 1e-6, out=self.weight)

    def use_float64(self) -> None:
        self.x, self.draw = self.x.with_values(self.x.values.astype(float)), self.draw.astype(float)
        self.features = self.features.astype(float)
        self._seen_features = self.features[self.seen]
