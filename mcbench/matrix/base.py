"""What a solver may ask of a matrix, wherever the matrix is stored."""

import itertools
import math
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..kernels.dense import column_squares, gram, multiply
from ..streams import Stream, generator


class Operator(ABC):
    """Anything that multiplies a tall, thin array from either side."""

    shape: tuple[int, int]

    @abstractmethod
    def __matmul__(self, b: np.ndarray) -> np.ndarray: ...

    @property
    @abstractmethod
    def T(self) -> "Operator": ...


class PlusLowRank(Operator):
    """The operator base + abᵀ, which is never formed."""

    def __init__(self, base: Operator, a: np.ndarray, b: np.ndarray) -> None:
        self.base, self.a, self.b, self.shape = base, a, b, base.shape

    def __matmul__(self, c: np.ndarray) -> np.ndarray:
        product = self.base @ c
        product += multiply(self.a, gram(self.b, c))
        return product

    @property
    def T(self) -> "PlusLowRank":
        return PlusLowRank(self.base.T, self.b, self.a)


class Matrix(Operator):
    """The data X of a problem. `x @ b` is P_Ω(X) b; for a complete matrix, Ω is every cell."""

    dtype: np.dtype

    @property
    @abstractmethod
    def T(self) -> "Matrix": ...

    @property
    @abstractmethod
    def counts(self) -> np.ndarray:
        """The number of observed entries in each row."""

    @cached_property
    def nnz(self) -> int:
        return int(self.counts.sum())

    @property
    @abstractmethod
    def energy(self) -> float:
        """‖P_Ω(X)‖², which is twice the objective at zero."""

    @abstractmethod
    def residual(self, a: np.ndarray, b: np.ndarray) -> Operator:
        """Return P_Ω(X − abᵀ), for use in several products.

        a, b: factors of shapes (m, r) and (n, r).
        """

    @abstractmethod
    def residual_product(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return P_Ω(X − abᵀ) b.

        a, b: factors of shapes (m, r) and (n, r).
        """

    @abstractmethod
    def squared_error(self, a: np.ndarray, b: np.ndarray) -> float:
        """Return ‖P_Ω(X − abᵀ)‖².

        a, b: factors of shapes (m, r) and (n, r).
        """

    def filled(self, a: np.ndarray, b: np.ndarray) -> Operator:
        """Return X* = P_Ω(X − abᵀ) + abᵀ, as sparse plus low rank.

        a, b: factors of shapes (m, r) and (n, r).
        """
        return PlusLowRank(self.residual(a, b), a, b)

    def descend(
        self,
        a: np.ndarray,
        b: np.ndarray,
        curvature: np.ndarray,
        lam: float,
        relaxation: float | np.ndarray = 1.0,
        steps: np.ndarray | None = None,
    ) -> tuple[np.ndarray, float]:
        """Step each row of a down its ridge regression on b; also return the error before.

        a, b: factors of shapes (m, r) and (n, r).
        curvature: r numbers. Row i's gradient is divided by counts[i] · curvature + λ.
        lam: the ridge penalty λ.
        relaxation: each row's step, as a multiple of that of an exact line search. It may be r
            numbers, one for each column.
        steps: m float64 step lengths that may stand in for the line searches. A row whose number
            is zero is searched, and the result may be stored here for a later call.
        """
        raise NotImplementedError(f"{type(self).__name__} has no row-wise descent")

    def ridge(self, b: np.ndarray, lam: float) -> np.ndarray:
        """Return the a whose rows solve their ridge regressions on b.

        b: a factor of shape (n, r).
        lam: the ridge penalty λ.
        """
        raise NotImplementedError(f"{type(self).__name__} has no row-wise ridge regression")

    def to_scipy(self) -> Any:
        """Return a copy for SciPy's own solvers."""
        raise NotImplementedError(f"{type(self).__name__} cannot be copied to SciPy")


def seen_shares(x: Matrix, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Estimate ‖P_Ω(uvᵀ)‖² for each pair of unit columns, from the lines' numbers of entries."""
    shares = column_squares(u, x.counts)[1] * column_squares(v, x.T.counts)[1] / x.nnz
    return shares.clip(1e-9, 1)


class Affine(NamedTuple):
    """For each row, or each column: a centre to subtract, and then a weight to multiply by."""

    center: np.ndarray
    weight: np.ndarray

    def at(self, lines: slice) -> "Affine":
        return Affine(self.center[lines], self.weight[lines])


class Transposable:
    """Makes its transpose when that is first asked for, and keeps it."""

    def __init__(self, make_transpose: Callable[[], Any] | None) -> None:
        self._make_transpose = make_transpose
        self._transpose: Callable[[], Any] = lambda: None

    @property
    def T(self) -> Self:
        flipped = self._transpose()
        if flipped is None:
            flipped = (self._make_transpose or self.transposed)()
            self._transpose = lambda: flipped
            flipped.link_transpose(self)
        return flipped

    def transposed(self) -> Self:
        raise AssertionError("the transpose outlived its matrix")

    def link_transpose(self, original: Self) -> None:
        """Point back weakly: a cycle would keep gigabytes until the next collection."""
        self._transpose = weakref.ref(original)


class Entries(Matrix):
    """A matrix with the operations that the driver needs, and that are not for solvers."""

    @property
    @abstractmethod
    def T(self) -> "Entries": ...

    @abstractmethod
    def working_copy(self, dtype: np.dtype, unit: float) -> "Entries":
        """Return X / unit laid out for a solver, sharing no earlier set-up work."""

    @abstractmethod
    def moments(self, row_center: np.ndarray, cols: Affine) -> np.ndarray:
        """See `kernels.cellwise.moments`."""

    @abstractmethod
    def row_ranges(self) -> np.ndarray:
        """See `kernels.cellwise.row_ranges`."""

    @abstractmethod
    def standardised(self, rows: Affine, cols: Affine) -> "Entries":
        """See `kernels.cellwise.standardised`."""

    def drawn(self, rows: np.ndarray, cols: np.ndarray, share: float, is_drawn: bool) -> "Entries":
        """Return the entries that `kernels.cellwise.drawn` draws by these keys, or the others."""
        raise NotImplementedError(f"{type(self).__name__} cannot be split")

    def within(self, limit: float, rows: Affine, cols: Affine) -> "Entries":
        """Return the entries whose standardised values are at most `limit` in size."""
        raise NotImplementedError(f"{type(self).__name__} cannot be split")

    def release(self) -> None:
        """Free what was built for the moments."""

    def split(self, share: float, seed: int, stream: Stream, depth: int = 0) -> tuple[Any, Any]:
        """Return the entries that are kept, and those held out with chance `share`.

        Each draw of a stream gives every cell a random number, and holds out the low ones. A part
        of an earlier split has only high or only low numbers in that draw, so it takes the next:
        `depth` counts the splits that are known. One that is not known, as when the part was saved
        to a file, shows in a count that chance cannot explain. Such a draw is passed over too.
        """
        for number in itertools.count(depth):
            rng = generator(seed, stream, number)
            rows, cols = (rng.integers(2**64, size=size, dtype=np.uint64) for size in self.shape)
            held = self.drawn(rows, cols, share, True)
            if _is_plausible(held.nnz, self.nnz, share):
                break
        return self.drawn(rows, cols, share, False), held


def _is_plausible(held: int, total: int, share: float) -> bool:
    """Say whether chance can explain a count: it is within five binomial deviations.

    That says little of a few entries, so a part that should have three must also not be empty.
    """
    expected = total * share
    is_emptied = (held == 0 and expected >= 3) or (held == total and total - expected >= 3)
    return not is_emptied and abs(held - expected) <= 1 + 5 * math.sqrt(expected * (1 - share))
