"""The mean of many low-rank matrices, kept at a low rank itself."""

import numpy as np

from ....kernels.dense import gram, multiply
from ....matrix.factors import Factors
from ....matrix.orthogonal import orthonormal
from ....streams import probes

_HELD_NUMBERS = 2**24  # 64 MB; the more terms wait, the rarer are the compressions


class RunningMean:
    """Averages a bᵀ + offsets. Terms wait side by side, and are compressed when they fill up."""

    def __init__(self, rows: tuple[int, ...], cols: tuple[int, ...], terms: int) -> None:
        (m, size), n = rows, cols[0]
        self._is_flipped, self._width = m < n, size - 2
        self._rank = min(2 * size, m, n)
        room = min(max(_HELD_NUMBERS // ((m + n) * size), 4), terms) * self._width
        self._tall, self._short = (
            np.zeros((length, self._rank + room), np.float32) for length in (max(m, n), min(m, n))
        )
        self._offsets, self._terms, self._used = (np.zeros(m), np.zeros(n)), 0, self._rank
        self._is_first = True

    def add(self, a: np.ndarray, b: np.ndarray) -> None:
        """Add a term whose sides have rows (vector, offset, 1)."""
        if self._used == self._tall.shape[1]:
            self._compress()
        place = slice(self._used, self._used + self._width)
        tall, short = (b, a) if self._is_flipped else (a, b)
        self._tall[:, place], self._short[:, place] = tall[:, :-2], short[:, :-2]
        for total, side in zip(self._offsets, (a, b), strict=True):
            total += side[:, -2]
        self._terms, self._used = self._terms + 1, place.stop

    def _compress(self) -> None:
        """Project the sum on its leading subspace, found by subspace iteration from the last."""
        tall, short, rank = self._tall, self._short, self._rank
        tall[:, self._used :] = 0
        basis = short[:, :rank]
        if self._is_first:
            basis = multiply(short, probes().standard_normal((short.shape[1], rank)))
        left = orthonormal(multiply(tall, gram(short, basis)))
        basis = orthonormal(multiply(short, gram(tall, left)))
        tall[:, :rank] = multiply(tall, gram(short, basis))
        short[:, :rank], self._used, self._is_first = basis, rank, False

    def result(self) -> Factors:
        self._compress()
        tall, short = self._tall[:, : self._rank] / self._terms, self._short[:, : self._rank]
        a, b = (short, tall) if self._is_flipped else (tall, short)
        rows, cols = (total / self._terms for total in self._offsets)
        return Factors(np.c_[a, rows, np.ones(len(a))], np.c_[b, np.ones(len(b)), cols])
