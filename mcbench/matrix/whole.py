"""Matrices with no missing cell, for the SVD: dense, or sparse with zeros plus low rank."""

from functools import cached_property
from typing import Any

import numpy as np

from ..kernels.dense import gram, multiply, precise_gram
from .base import Affine, Entries, Matrix, Operator, PlusLowRank


class _Whole(Entries):
    """Everything follows from the product, since every cell is observed."""

    @property
    def counts(self) -> np.ndarray:
        return np.full(self.shape[0], self.shape[1])

    def residual(self, a: np.ndarray, b: np.ndarray) -> Operator:
        return PlusLowRank(self, a, -b)

    def filled(self, a: np.ndarray, b: np.ndarray) -> Operator:
        return self

    def residual_product(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self.residual(a, b) @ b

    def squared_error(self, a: np.ndarray, b: np.ndarray) -> float:
        return max(_sum_energy(self, a, -b), 0.0)


def _sum_energy(x: Matrix, a: np.ndarray, b: np.ndarray) -> float:
    """Return ‖X + abᵀ‖², with zeros in X's unstored cells."""
    cross = np.vdot(x @ b, a)
    return float(x.energy + 2 * cross + np.vdot(precise_gram(a, a), precise_gram(b, b)))


class Dense(_Whole):
    def __init__(self, table: np.ndarray, is_transposed: bool = False) -> None:
        self.table, self.is_transposed = np.ascontiguousarray(table), is_transposed
        rows, cols = table.shape
        self.shape, self.dtype = (cols, rows) if is_transposed else (rows, cols), table.dtype

    @property
    def T(self) -> "Dense":
        return Dense(self.table, not self.is_transposed)

    @cached_property
    def energy(self) -> float:
        return float(np.einsum("ij,ij->", self.table, self.table, dtype=np.float64))

    def __matmul__(self, b: np.ndarray) -> np.ndarray:
        if self.is_transposed:
            return gram(self.table, b).astype(self.dtype, copy=False)
        return multiply(self.table, b)

    def to_scipy(self) -> Any:
        return self._cells.copy()

    @property
    def _cells(self) -> np.ndarray:
        return self.table.T if self.is_transposed else self.table

    def moments(self, row_center: np.ndarray, cols: Affine) -> np.ndarray:
        m, n = self.shape
        e, w = self._cells - cols.center[:n] - row_center[:m, None], cols.weight[:n]
        sums = w.sum(), e @ w, w @ w, e @ w**2, e**2 @ w**2
        return np.column_stack(np.broadcast_arrays(*sums))

    def row_ranges(self) -> np.ndarray:
        return np.column_stack([self._cells.min(axis=1), self._cells.max(axis=1)])

    def standardised(self, rows: Affine, cols: Affine) -> "Dense":
        m, n = self.shape
        centred = self._cells - cols.center[:n] - rows.center[:m, None]
        return Dense(centred * rows.weight[:m, None] * cols.weight[:n])

    def working_copy(self, dtype: np.dtype, unit: float) -> "Dense":
        table = self.table if unit == 1 else self.table / unit
        return Dense(table.astype(dtype, copy=False), self.is_transposed)


class ZeroFilled(_Whole):
    """Stored entries with zeros elsewhere, plus abᵀ, which is how centring keeps it sparse."""

    def __init__(self, stored: Any, shift: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        self.stored, self.shift = stored, shift
        self.shape, self.dtype = stored.shape, stored.dtype

    @property
    def T(self) -> "ZeroFilled":
        return ZeroFilled(self.stored.T, self.shift and (self.shift[1], self.shift[0]))

    @cached_property
    def energy(self) -> float:
        return max(_sum_energy(self.stored, *self.shift), 0.0) if self.shift else self.stored.energy

    def __matmul__(self, b: np.ndarray) -> np.ndarray:
        return (PlusLowRank(self.stored, *self.shift) if self.shift else self.stored) @ b

    def to_scipy(self) -> Any:
        from scipy.sparse.linalg import aslinearoperator as operator

        if self.shift is None:
            return self.stored.to_scipy()
        a, b = self.shift
        return operator(self.stored.to_scipy()) + operator(a) @ operator(b.T)

    def working_copy(self, dtype: np.dtype, unit: float) -> "ZeroFilled":
        shift = self.shift and ((self.shift[0] / unit).astype(dtype), self.shift[1].astype(dtype))
        return ZeroFilled(self.stored.working_copy(dtype, unit), shift)

    def moments(self, row_center: np.ndarray, cols: Affine) -> np.ndarray:
        m, n = self.shape
        own, other, w = row_center[:m], cols.center[:n], cols.weight[:n]
        _, wx, _, wwx, wwxx = self.stored.moments(np.zeros(m), Affine(np.zeros(n), w)).T
        ww = w * w
        wwx_other = (self.stored @ (ww * other)[:, None])[:, 0]
        center_squares = own**2 * ww.sum() + 2 * own * (ww @ other) + ww @ other**2
        sums = (
            w.sum(),
            wx - own * w.sum() - w @ other,
            ww.sum(),
            wwx - own * ww.sum() - ww @ other,
            wwxx - 2 * (own * wwx + wwx_other) + center_squares,
        )
        return np.column_stack(np.broadcast_arrays(*sums))

    def row_ranges(self) -> np.ndarray:
        ranges = self.stored.row_ranges()
        gaps = self.stored.counts < self.shape[1]
        ranges[gaps, 0] = np.minimum(ranges[gaps, 0], 0)
        ranges[gaps, 1] = np.maximum(ranges[gaps, 1], 0)
        return ranges

    def standardised(self, rows: Affine, cols: Affine) -> "ZeroFilled":
        m, n = self.shape
        stored = self.stored.standardised(*(Affine(0 * w, w) for _, w in (rows, cols)))
        a = -np.column_stack([rows.center * rows.weight, rows.weight])[:m]
        b = np.column_stack([cols.weight, cols.center * cols.weight])[:n]
        size = np.abs(b).max(axis=0).clip(1e-300)  # b stays within float32's range
        return ZeroFilled(stored, (a * size, b / size))
