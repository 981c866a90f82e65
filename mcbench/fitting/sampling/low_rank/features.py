"""What the prior of a row or a column may depend on: its pattern of cells, and users' features."""

from typing import NamedTuple

import numpy as np

from ....kernels import sweeps
from ....kernels.layout import Csr
from ....matrix.base import Matrix
from ....matrix.observed import Observed
from ....matrix.orthogonal import orthonormal, tall_svd

_VECTORS = 30  # of the pattern; on MovieLens more add nothing
_SPARE_VECTORS, _ROUNDS = 10, 3  # for subspace iteration (Halko, Martinsson and Tropp, 2011)
_LINES_FOR_A_VECTOR = 10  # the usual least for each slope of a regression

GivenFeatures = tuple[np.ndarray | None, np.ndarray | None]  # a line for each row, and each column


class Features(NamedTuple):
    """A row for each line and for the unseen label. Columns of one group share a ridge."""

    values: np.ndarray
    groups: np.ndarray


class PatternBasis(NamedTuple):
    """Describes a line by which cells it has: their number, and the pattern's leading vectors."""

    vectors: np.ndarray  # a row for each line of the other side
    center: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, x: Observed, rng: np.random.Generator) -> "PatternBasis":
        (m, n), csr = x.shape, x.csr
        count = min(_VECTORS, m // _LINES_FOR_A_VECTOR, n // 2) if x.nnz else 0
        vectors = np.zeros((n, 0))
        if count:
            ones = np.ones(x.nnz, np.float32)
            pattern, flipped = (Observed(side.with_values(ones)) for side in (csr, x.T.csr))
            vectors = _leading_vectors(pattern, flipped, min(count + _SPARE_VECTORS, m, n), rng)
        plain = cls(vectors[:, :count], np.zeros(count + 1), np.ones(count + 1))
        seen = plain.describe(csr)[x.counts > 0] if x.nnz else plain.center[None]
        scale = seen.std(axis=0)
        scale[1:] = scale[1:].max(initial=0)  # the later vectors count for less
        return cls(plain.vectors, seen.mean(axis=0), np.where(scale > 1e-6, scale, np.inf))

    @classmethod
    def none(cls, x: Observed) -> "PatternBasis":
        """Return a basis under which every line's features are zero."""
        return cls(np.zeros((x.shape[1], 0)), np.zeros(1), np.full(1, np.inf))

    def describe(self, x: Csr) -> np.ndarray:
        """Return each row's features. Those of an empty row are zero, as it has no pattern."""
        counts = x.counts.clip(1)[:, None]
        sums = sweeps.product(x.with_values(np.ones(len(x.values))), self.vectors)
        features = (np.c_[np.log(counts), sums / np.sqrt(counts)] - self.center) / self.scale
        return features * (x.counts > 0)[:, None]


def _leading_vectors(
    x: Matrix, flipped: Matrix, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return right singular vectors of the pattern, with long rows and full columns damped."""
    rows, cols = (side.counts.clip(1)[:, None].astype(np.float32) for side in (x, flipped))
    damping = cols**-0.25
    vectors = rng.standard_normal((len(cols), count), np.float32)
    for _ in range(_ROUNDS):
        left = orthonormal(x @ (damping * vectors) / np.sqrt(rows))
        vectors = tall_svd(damping * (flipped @ (left / np.sqrt(rows))))[0]
    return (damping * vectors).astype(float)


def features_of(x: Csr, pattern: PatternBasis, given: np.ndarray | None) -> Features:
    """Return the constant, the pattern's features and the user's, which have a mean of zero."""
    described, counts = pattern.describe(x), x.counts
    given = np.zeros((len(counts), 0)) if given is None else given
    known = np.c_[np.ones(len(counts)), given]
    known = np.r_[known, np.eye(1, known.shape[1])]
    # An empty line has no pattern. It gets that of a typical entry's line with its features.
    weighted = known[:-1].T * (counts * np.count_nonzero(counts) / max(counts.sum(), 1))
    ridge = np.diag(np.r_[1e-9, np.full(given.shape[1], 10.0)])
    typical = known @ np.linalg.solve(weighted @ known[:-1] + ridge, weighted @ described)
    typical[:-1][counts > 0] = described[counts > 0]
    sizes = [size for size in (1, 1, described.shape[1] - 1, given.shape[1]) if size]
    return Features(
        np.c_[known[:, :1], typical, known[:, 1:]], np.repeat(np.arange(len(sizes)), sizes)
    )
