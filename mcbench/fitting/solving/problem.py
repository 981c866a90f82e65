"""What a solver is given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...matrix.base import Matrix, seen_shares
from ...matrix.factors import SVD, Factors
from ...matrix.orthogonal import orthonormal
from ...matrix.spectrum import leading_directions, truncated_svd, unexplained
from ...streams import Stream, generator


@dataclass(eq=False, repr=False)
class Problem:
    """Minimise ½‖P_Ω(X − M)‖² + λ‖M‖* over M of rank at most `rank`.

    `matrix` is X in the working precision `dtype`, after any centring and scaling. Data of
    extreme size come divided by a power of two, and `lam` with them. `threads` is what a
    solver may use, and `budget` is the number of iterations that a budgeted solver runs.
    """

    matrix: Matrix
    lam: float
    rank: int
    _seed: int
    threads: int
    budget: int
    _warm: SVD | None = None  # of rank 1 or more
    _is_settled: bool = False
    _on_seconds: Callable[[float], None] = lambda seconds: None
    _starts_spectrally: bool = False

    def __post_init__(self) -> None:
        self.shape, self.dtype = self.matrix.shape, self.matrix.dtype
        self.is_warm = self._warm is not None

    @cached_property
    def rng(self) -> np.random.Generator:
        return generator(self._seed, Stream.SOLVER)

    @property  # made anew each time, so that its memory is freed once a solver has moved on
    def start(self) -> Factors:
        """The starting point: balanced factors of a warm start, or else random a and zero b.

        In a recovery study, and for a solver of recovery, the cold start is balanced factors of
        `spectral_start`.
        """
        if self._warm is not None or self._starts_spectrally:
            u, d, v = self.start_svd
            return Factors(u * np.sqrt(d), v * np.sqrt(d))
        (m, n), rank = self.shape, self.rank
        a = generator(self._seed, Stream.RANDOM_START).random((m, rank), np.float32)
        a -= 0.5
        a *= np.float32(np.sqrt(12 / m))  # columns of about unit length
        return Factors(a.astype(self.dtype, copy=False), np.zeros((n, rank), self.dtype))

    @cached_property
    def start_svd(self) -> SVD:
        """The same point as u, d and v. From cold it is the paper's: random u, d = 1, v = 0."""
        if self._warm is None:
            if self._starts_spectrally:
                return self.spectral_start
            a, b = self.start
            return SVD(orthonormal(a), np.ones(self.rank, self.dtype), b)
        warm = SVD(*(part.astype(self.dtype) for part in self._warm.leading(self.rank)))
        return warm if len(warm.d) == self.rank else self._widened(warm)

    @property
    def spectral_start(self) -> SVD:
        """The leading `rank` singular triplets of P_Ω(X) / p, where p is the share observed."""
        rng, x = generator(self._seed, Stream.SPECTRAL_START), self.matrix
        u, d, v = truncated_svd(x, self.rank, rng, self.dtype)
        return SVD(u, d * (self.shape[0] * self.shape[1] / x.nnz), v)

    def report_seconds(self, seconds: float) -> None:
        """Replace the clock's reading for this iteration, for a solver in another program.

        seconds: how long that program says the iteration took.
        """
        self._on_seconds(float(seconds))

    def _widened(self, warm: SVD) -> SVD:
        """Add the residual's leading directions, each sized by a proximal step."""
        x = self.matrix
        outside = unexplained(x, warm)
        u, values, v = leading_directions(outside, self.rank - len(warm.d), self.rng, self.dtype)
        density = seen_shares(x, u, v)
        # The values are underestimates, so a direction below λ still gets room to grow.
        least = (1e-9 if self._is_settled else 0.02) * max(self.lam, float(values[0]))
        d = np.maximum(values - self.lam, least) * np.maximum(0.5 / density, 1)
        d = np.maximum(d, 1e-12 * warm.d[0]).astype(self.dtype)
        return SVD(np.hstack([warm.u, u]), np.append(warm.d, d), np.hstack([warm.v, v]))
