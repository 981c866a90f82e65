"""The observed entries of a matrix on this machine."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..kernels import cellwise, sweeps
from ..kernels.layout import Csr, balanced_cuts, tile_count, transpose
from ..kernels.ridge import ridge
from .base import Affine, Entries, Transposable

PIECE_ENTRIES = 8_000_000


class Observed(Transposable, Entries):
    """CSR entries, and their transpose once it is asked for, so that no thread scatters."""

    def __init__(self, csr: Csr, transposed: Callable[[], "Observed"] | None = None) -> None:
        self._csr, self.shape, self.dtype = csr, csr.shape, csr.values.dtype
        super().__init__(transposed)

    @property
    def csr(self) -> Csr:
        return self._csr

    def transposed(self) -> "Observed":
        return Observed(transpose(self.csr, tile_count(self.shape[::-1], self.nnz)))

    @property
    def counts(self) -> np.ndarray:
        return self._csr.counts

    @cached_property
    def energy(self) -> float:
        values = self.csr.values.astype(np.float64, copy=False)
        return float(values @ values)

    def __matmul__(self, b: np.ndarray) -> np.ndarray:
        return sweeps.product(self.csr, b)

    def residual(self, a: np.ndarray, b: np.ndarray) -> "Observed":
        def stored(x: Observed, a: np.ndarray, b: np.ndarray) -> Csr:
            return x.csr.with_values(sweeps.residuals(x.csr, a, b))

        return Observed(stored(self, a, b), lambda: Observed(stored(self.T, b, a)))

    def residual_product(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self.residual_product_and_rows(a, b)[0]

    def residual_product_and_rows(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, ...]:
        """Also return the squared norm of each row of the residual."""
        return sweeps.residual_product_and_rows(self.csr, a, b)

    def negated_sampled_product(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return −P_Ω(abᵀ) b."""
        return sweeps.negated_sampled_product(self.csr, a, b)

    def sampled_squares(self, a: np.ndarray, b: np.ndarray) -> float:
        """Return ‖P_Ω(abᵀ)‖²."""
        return sweeps.sampled_squares(self.csr, a, b)

    def squared_error(self, a: np.ndarray, b: np.ndarray) -> float:
        return sweeps.squared_error(self.csr, a, b)

    def descend(
        self,
        a: np.ndarray,
        b: np.ndarray,
        curvature: np.ndarray,
        lam: float,
        relaxation: float | np.ndarray = 1.0,
        steps: np.ndarray | None = None,
    ) -> tuple[np.ndarray, float]:
        return sweeps.descend(self.csr, a, b, curvature, lam, relaxation, steps)

    def ridge(self, b: np.ndarray, lam: float) -> np.ndarray:
        return ridge(self.csr, b, float(lam))

    def to_scipy(self) -> Any:
        import scipy.sparse as sp

        csr = self.csr if self.csr.tiles == 1 else transpose(self.T.csr)
        indptr = csr.indptr.astype(np.int32 if self.nnz < 2**31 else np.int64)
        return sp.csr_array((csr.values.copy(), csr.indices.copy(), indptr), self.shape)

    def working_copy(self, dtype: np.dtype, unit: float) -> "Observed":
        copy = Observed(self._csr.with_values(self.working_values(dtype, unit)))
        tiles = tile_count(self.shape, len(self._csr.values))
        if tiles == self._csr.tiles:
            return copy
        flipped = copy.T
        return Observed(transpose(flipped.csr, tiles), lambda: flipped)

    def working_values(self, dtype: np.dtype, unit: float) -> np.ndarray:
        values = self.csr.values if unit == 1 else self.csr.values / unit
        return values.astype(dtype, copy=False)

    def release(self) -> None:
        self._transpose = lambda: None

    def moments(self, row_center: np.ndarray, cols: Affine) -> np.ndarray:
        return cellwise.moments(self.csr, row_center, *cols)

    def row_ranges(self) -> np.ndarray:
        return cellwise.row_ranges(self.csr)

    def standardised(self, rows: Affine, cols: Affine) -> "Observed":
        if self.csr.tiles == 1 and len(self.csr.values) > 4 * PIECE_ENTRIES:
            return _LazilyStandardised(self.csr, rows, cols)
        return Observed(self.csr.with_values(cellwise.standardised(self.csr, *rows, *cols)))

    def drawn(self, rows: np.ndarray, cols: np.ndarray, share: float, is_drawn: bool) -> "Observed":
        mask = cellwise.drawn(self.csr, rows, cols, share)
        return Observed(self.csr.select(mask if is_drawn else ~mask))

    def lines(self, axis: int, positions: np.ndarray) -> "Observed":
        """Return these rows, or with an axis of 1 these columns. The positions must rise."""
        whole = self.to_scipy()
        part = whole[:, positions] if axis else whole[positions]
        return Observed(Csr(part.indptr, part.indices, part.data, part.shape))

    def within(self, limit: float, rows: Affine, cols: Affine) -> "Observed":
        is_kept = np.abs(cellwise.standardised(self.csr, *rows, *cols)) <= limit
        return self if is_kept.all() else Observed(self.csr.select(is_kept))


class _LazilyStandardised(Observed):
    """Standardises a piece at a time where it can, which saves a fit 8 bytes an entry."""

    def __init__(self, original: Csr, rows: Affine, cols: Affine) -> None:
        super().__init__(original)
        self._rows, self._cols = rows, cols

    def _piece(self, rows: slice) -> Observed:
        part = self._csr.row_range(rows.start, rows.stop)
        values = cellwise.standardised(part, *self._rows.at(rows), *self._cols)
        return Observed(part.with_values(values))

    def _pieces(self) -> Iterator[tuple[slice, Observed]]:
        cuts = balanced_cuts(self.counts, self.nnz // PIECE_ENTRIES)
        return ((slice(*rows), self._piece(slice(*rows))) for rows in pairwise(cuts))

    @cached_property
    def csr(self) -> Csr:
        return self._piece(slice(0, self.shape[0])).csr

    @cached_property
    def energy(self) -> float:
        return sum(piece.energy for _, piece in self._pieces())

    def squared_error(self, a: np.ndarray, b: np.ndarray) -> float:
        return sum(piece.squared_error(a[rows], b) for rows, piece in self._pieces())

    def working_values(self, dtype: np.dtype, unit: float) -> np.ndarray:
        values, indptr = np.empty(self.nnz, dtype), self._csr.indptr
        for rows, piece in self._pieces():
            values[indptr[rows.start] : indptr[rows.stop]] = piece.working_values(dtype, unit)
        return values
