"""The observed entries of a matrix that has most of its cells, kept as a dense table."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..kernels.layout import Csr, tile_count, transpose
from ..kernels.tables import cellwise, sweeps
from ..kernels.tables.layout import Table, surveyed
from .base import Affine, Transposable
from .observed import Observed

# The share of observed cells above which a fit is quicker on a table than on sparse rows, as
# `experiments/layouts.py` measures it. It is the same on every machine, and so are the results.
DENSE_SHARE = 0.45


def is_dense(shape: tuple[int, int], entries: int) -> bool:
    return entries >= DENSE_SHARE * shape[0] * shape[1]


def laid_out(cells: Csr | Table) -> Observed:
    """Return the entries in the layout that costs less, whichever they came in."""
    if isinstance(cells, Table):
        is_kept = is_dense(cells.shape, int(cells.row_counts.sum()))
        return Masked(cells) if is_kept else Observed(cells.to_csr())
    if is_dense(cells.shape, len(cells.values)):
        return Masked(Table.from_csr(cells))
    return Observed(cells)


class Masked(Observed):
    """A table with NaN in its gaps, or with an axis of 1 its transpose. Both share one array.

    Solvers that visit one entry at a time get sparse rows from `csr`, as from any `Observed`.
    """

    def __init__(self, table: Table, axis: int = 0) -> None:
        self.table, self.axis, self.dtype = table, axis, table.values.dtype
        self.shape = table.shape[axis], table.shape[1 - axis]
        Transposable.__init__(self, None)

    @cached_property
    def csr(self) -> Csr:
        if self.axis:
            return transpose(self.T.csr, tile_count(self.shape, self.nnz))
        return self.table.to_csr()

    def transposed(self) -> "Masked":
        return Masked(self.table, 1 - self.axis)

    @property
    def counts(self) -> np.ndarray:
        return self.table.col_counts if self.axis else self.table.row_counts

    @cached_property
    def energy(self) -> float:
        if self.table.energy is not None:
            return self.table.energy
        return self.squared_error(*(np.zeros((size, 0)) for size in self.shape))

    def __matmul__(self, b: np.ndarray) -> np.ndarray:
        return sweeps.product(self.table, self.axis, b)

    def residual(self, a: np.ndarray, b: np.ndarray) -> "Masked":
        return self._with_values(sweeps.residuals(self.table, self.axis, a, b))

    def residual_product_and_rows(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, ...]:
        return sweeps.residual_product_and_rows(self.table, self.axis, a, b)

    def negated_sampled_product(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return sweeps.negated_sampled_product(self.table, self.axis, a, b)

    def sampled_squares(self, a: np.ndarray, b: np.ndarray) -> float:
        return sweeps.sampled_squares(self.table, self.axis, a, b)

    def squared_error(self, a: np.ndarray, b: np.ndarray) -> float:
        return sweeps.squared_error(self.table, self.axis, a, b)

    def descend(
        self,
        a: np.ndarray,
        b: np.ndarray,
        curvature: np.ndarray,
        lam: float,
        relaxation: float | np.ndarray = 1.0,
        steps: np.ndarray | None = None,
    ) -> tuple[np.ndarray, float]:
        return sweeps.descend(self.table, self.axis, a, b, curvature, lam, relaxation, steps)

    def working_copy(self, dtype: np.dtype, unit: float) -> "Masked":
        if unit == 1 and dtype == self.dtype:
            return Masked(self.table, self.axis)
        rows, cols = (Affine(np.zeros(size), np.ones(size)) for size in self.table.shape)
        sides = rows.center, rows.weight / unit, *cols
        copy = self.table.with_values(cellwise.standardised(self.table, *sides, dtype))
        return Masked(replace(copy, energy=self.energy / unit**2), self.axis)

    def moments(self, row_center: np.ndarray, cols: Affine) -> np.ndarray:
        return cellwise.moments(self.table, self.axis, row_center, *cols)

    def row_ranges(self) -> np.ndarray:
        values, along = self.table.values, 1 - self.axis
        low = np.fmin.reduce(values, along, initial=np.inf)
        return np.column_stack([low, np.fmax.reduce(values, along, initial=-np.inf)])

    def standardised(self, rows: Affine, cols: Affine) -> "Masked":
        rows, cols = (cols, rows) if self.axis else (rows, cols)
        return self._with_values(cellwise.standardised(self.table, *rows, *cols, self.dtype))

    def drawn(self, rows: np.ndarray, cols: np.ndarray, share: float, is_drawn: bool) -> Observed:
        if self.axis:
            return self.T.drawn(cols, rows, share, is_drawn).T
        return laid_out(surveyed(cellwise.drawn(self.table, rows, cols, share, is_drawn))[0])

    def lines(self, axis: int, positions: np.ndarray) -> "Masked":
        values = self.table.values.take(positions, axis ^ self.axis)
        return Masked(surveyed(values)[0], self.axis)

    def _with_values(self, values: np.ndarray) -> "Masked":
        return Masked(self.table.with_values(values), self.axis)
