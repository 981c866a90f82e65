"""The second implementation of the matrix operations: each runs on cached blocks of rows."""

import weakref
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..matrix.base import Affine, Entries, Operator, Transposable
from ..matrix.observed import Observed
from .cluster import Block, Cluster, quietly


class Distributed(Transposable, Entries):
    """One orientation of the matrix, as an RDD with one `Block` in each partition."""

    def __init__(
        self,
        cluster: Cluster,
        blocks: Any,
        shape: tuple[int, int],
        flipped: Callable[[], "Distributed"] | None,
        dtype: Any = np.float64,
        parent: Any = None,
    ) -> None:
        self.cluster, self.blocks, self.shape, self.dtype = cluster, blocks, shape, np.dtype(dtype)
        self._parent = parent  # its cache must outlive this
        super().__init__(flipped)

    def cached(self) -> "Distributed":
        from pyspark import StorageLevel

        if not self.blocks.is_cached:
            self.blocks.persist(StorageLevel.MEMORY_AND_DISK)
        weakref.finalize(self, quietly, self.blocks.unpersist).atexit = False
        return self

    def run(self, operation: Callable[..., Any], *arrays: np.ndarray) -> list[Any]:
        return self.cluster.run(self.blocks, operation, *arrays)

    def cast(self, *factors: np.ndarray) -> list[np.ndarray]:
        return [np.ascontiguousarray(factor, self.dtype) for factor in factors]

    def _derived(
        self, change: Callable[[Observed, slice], Observed], flip: Any, dtype: Any = None
    ) -> "Distributed":
        """Return the matrix with each block changed. `flip` does the same to the transpose."""
        blocks = self.blocks.map(lambda b: Block(b.rows, change(Observed(b.csr), b.rows).csr))
        dtype = dtype or self.dtype
        return Distributed(self.cluster, blocks, self.shape, lambda: flip(self.T), dtype, self)

    @cached_property
    def _totals(self) -> tuple[np.ndarray, float]:
        counts, energies = zip(*self.run(lambda x, _: (x.counts, x.energy)), strict=True)
        return np.concatenate(counts), sum(energies)

    @cached_property
    def counts(self) -> np.ndarray:
        return self._totals[0]

    @property
    def energy(self) -> float:
        return self._totals[1]

    def __matmul__(self, b: np.ndarray) -> np.ndarray:
        return np.concatenate(self.run(lambda x, _, b: x @ b, *self.cast(b)))

    def residual(self, a: np.ndarray, b: np.ndarray) -> Operator:
        return _Residual(self, *self.cast(a, b))

    def residual_product(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        parts = self.run(lambda x, rows, a, b: x.residual_product(a[rows], b), *self.cast(a, b))
        return np.concatenate(parts)

    def squared_error(self, a: np.ndarray, b: np.ndarray) -> float:
        return sum(self.run(lambda x, rows, a, b: x.squared_error(a[rows], b), *self.cast(a, b)))

    def descend(
        self,
        a: np.ndarray,
        b: np.ndarray,
        curvature: np.ndarray,
        lam: float,
        relaxation: float = 1.0,
        steps: np.ndarray | None = None,  # unused: a search costs less than sending them
    ) -> tuple[np.ndarray, float]:
        parts = self.run(
            lambda x, rows, a, b: x.descend(a[rows], b, curvature, lam, relaxation),
            *self.cast(a, b),
        )
        moved, errors = zip(*parts, strict=True)
        return np.concatenate(moved), sum(errors)

    def ridge(self, b: np.ndarray, lam: float) -> np.ndarray:
        return np.concatenate(self.run(lambda x, _, b: x.ridge(b, lam), *self.cast(b)))

    def working_copy(self, dtype: np.dtype, unit: float) -> "Distributed":
        copy = self._derived(
            lambda x, _: x.working_copy(dtype, unit), lambda t: t.working_copy(dtype, unit), dtype
        )
        copy.counts = self.counts
        return copy.cached()

    def moments(self, row_center: np.ndarray, cols: Affine) -> np.ndarray:
        # As one array, since each broadcast has a fixed cost.
        split = len(row_center), len(row_center) + len(cols.center)

        def moments(x: Observed, rows: slice, joined: np.ndarray) -> np.ndarray:
            own, *other = np.split(joined, split)
            return x.moments(own[rows], Affine(*other))

        return np.concatenate(self.run(moments, np.concatenate([row_center, *cols])))

    def row_ranges(self) -> np.ndarray:
        return np.concatenate(self.run(lambda x, _: x.row_ranges()))

    def standardised(self, rows: Affine, cols: Affine) -> "Distributed":
        return self._derived(
            lambda x, own: x.standardised(rows.at(own), cols), lambda t: t.standardised(cols, rows)
        )

    def drawn(self, rows: np.ndarray, cols: np.ndarray, share: float, is_drawn: bool) -> Entries:
        return self._derived(
            lambda x, own: x.drawn(rows[own], cols, share, is_drawn),
            lambda t: t.drawn(cols, rows, share, is_drawn),
        )

    def within(self, limit: float, rows: Affine, cols: Affine) -> Entries:
        return self._derived(
            lambda x, own: x.within(limit, rows.at(own), cols),
            lambda t: t.within(limit, cols, rows),
        )


class _Residual(Operator):
    """Computed again in each product: storing it would cost a round of its own."""

    def __init__(self, x: Distributed, a: np.ndarray, b: np.ndarray) -> None:
        self.x, self.a, self.b, self.shape = x, a, b, x.shape

    def __matmul__(self, c: np.ndarray) -> np.ndarray:
        arrays = self.x.cast(self.a, self.b, c)
        return np.concatenate(
            self.x.run(lambda x, rows, a, b, c: x.residual(a[rows], b) @ c, *arrays)
        )

    @property
    def T(self) -> "_Residual":
        return _Residual(self.x.T, self.b, self.a)


def paired(cluster: Cluster, by_rows: Any, by_cols: Any, shape: tuple[int, int]) -> Distributed:
    """Return the matrix whose two orientations are these RDDs of blocks, cached."""
    flipped = Distributed(cluster, by_cols, (shape[1], shape[0]), None).cached()
    return Distributed(cluster, by_rows, shape, lambda: flipped).cached()
