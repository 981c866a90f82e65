"""The second implementation of the matrix operations: each runs on cached blocks of rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..matrix.base import Affine, Entries, Operator, Transposable
from ..matrix.observed import Observed
from .cluster import Cluster
from .store import Derivation


@dataclass(eq=False)
class Version:
    """What a matrix shares with its transpose. The executors keep its files while this lives."""

    dtype: np.dtype
    counts: dict[int, np.ndarray]  # by side, as far as they are known
    parent: "Version | None" = None  # from which a lost block is derived again
    derivations: tuple[Derivation, ...] = ()
    energy: float | None = None


class Distributed(Transposable, Entries):
    """The matrix that the cluster's blocks hold on side 0, or its transpose on side 1."""

    def __init__(
        self, cluster: Cluster, version: Version, shape: tuple[int, int], side: int = 0
    ) -> None:
        self.cluster, self.version, self.shape, self.side = cluster, version, shape, side
        self.dtype = version.dtype
        super().__init__(None)

    def transposed(self) -> "Distributed":
        return Distributed(self.cluster, self.version, self.shape[::-1], 1 - self.side)

    def run(self, operation: Callable[..., Any], *arrays: np.ndarray) -> list[Any]:
        return self.cluster.run(self.version.derivations, self.side, operation, *arrays)

    def cast(self, *factors: np.ndarray) -> list[np.ndarray]:
        return [np.ascontiguousarray(factor, self.dtype) for factor in factors]

    def _derived(
        self,
        change: Callable[..., Observed],
        *per_line: Any,
        dtype: np.dtype | None = None,
        keeps_entries: bool = False,
    ) -> "Distributed":
        """Return the matrix with each block changed, which happens in the first round to need it.

        per_line: nothing, or some arrays for the rows and as many for the columns.
        """
        last = self.version
        version = Version(np.dtype(dtype or self.dtype), last.counts if keeps_entries else {}, last)
        by_side = [np.array(arrays) for arrays in (per_line[::-1] if self.side else per_line)]
        version.derivations = *last.derivations, self.cluster.derivation(version, change, *by_side)
        return Distributed(self.cluster, version, self.shape, self.side)

    def _count(self) -> float:
        """Learn this side's counts, and return the energy, which comes in the same round."""
        counts, energies = zip(*self.run(lambda x, _: (x.counts, x.energy)), strict=True)
        self.version.counts[self.side] = np.concatenate(counts)
        return sum(energies)

    @property
    def counts(self) -> np.ndarray:
        if self.side not in self.version.counts:
            energy = self._count()
            if self.version.energy is None:
                self.version.energy = energy
        return self.version.counts[self.side]

    @property
    def energy(self) -> float:
        if self.version.energy is None:
            self.version.energy = self._count()
        return self.version.energy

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
        relaxation: float | np.ndarray = 1.0,
        steps: np.ndarray | None = None,
    ) -> tuple[np.ndarray, float]:
        def descend(
            x: Observed, rows: slice, a: np.ndarray, b: np.ndarray, known: np.ndarray
        ) -> Any:
            own = known[rows].copy() if len(known) else np.zeros(x.shape[0])
            return *x.descend(a[rows], b, curvature, lam, relaxation, own), own

        known = steps if steps is not None and steps.any() else np.zeros(0)
        moved, errors, taken = zip(*self.run(descend, *self.cast(a, b), known), strict=True)
        if steps is not None:
            steps[:] = np.concatenate(taken)
        return np.concatenate(moved), sum(errors)

    def ridge(self, b: np.ndarray, lam: float) -> np.ndarray:
        return np.concatenate(self.run(lambda x, _, b: x.ridge(b, lam), *self.cast(b)))

    def working_copy(self, dtype: np.dtype, unit: float) -> "Distributed":
        return self._derived(lambda x: x.working_copy(dtype, unit), dtype=dtype, keeps_entries=True)

    def moments(self, row_center: np.ndarray, cols: Affine) -> np.ndarray:
        # As one array, since each broadcast has a fixed cost. With weights of one, as in plain
        # centring, they need not go, and three of the five sums need not come back.
        is_plain = bool((cols.weight == 1).all())
        given = [row_center, cols.center] if is_plain else [row_center, *cols]
        split = len(row_center), len(row_center) + len(cols.center)

        def moments(x: Observed, rows: slice, joined: np.ndarray) -> np.ndarray:
            own, center, weight = np.split(joined, split)
            sums = x.moments(
                own[rows], Affine(center, np.ones(len(center)) if is_plain else weight)
            )
            return sums[:, [1, 4]] if is_plain else sums

        sums = np.concatenate(self.run(moments, np.concatenate(given)))
        return np.column_stack([self.counts, sums[:, 0], self.counts, sums]) if is_plain else sums

    def row_ranges(self) -> np.ndarray:
        return np.concatenate(self.run(lambda x, _: x.row_ranges()))

    def standardised(self, rows: Affine, cols: Affine) -> "Distributed":
        return self._derived(
            lambda x, own, other: x.standardised(Affine(*own), Affine(*other)),
            rows,
            cols,
            keeps_entries=True,
        )

    def drawn(self, rows: np.ndarray, cols: np.ndarray, share: float, is_drawn: bool) -> Entries:
        return self._derived(
            lambda x, own, other: x.drawn(own[0], other[0], share, is_drawn), [rows], [cols]
        )

    def within(self, limit: float, rows: Affine, cols: Affine) -> Entries:
        return self._derived(
            lambda x, own, other: x.within(limit, Affine(*own), Affine(*other)), rows, cols
        )


class _Residual(Operator):
    """Computed again in each product, since most residuals serve only a few."""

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
