"""What is known of a matrix's latent values, and what a sampled model can say of the others."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from ...errors import check_memory
from ...kernels.layout import Csr
from ...kernels.sampling import variates
from ...kernels.sampling.cells import EXACT, GAP, Cells
from ...streams import probes

Arrays = dict[str, np.ndarray]

_PERMUTATIONS = 61  # more than a category has latent columns, so that those are independent


class Latent(NamedTuple):
    """The latent values of which something is known. `cells` has an item for each entry of x."""

    x: Csr  # its values agree with the cells
    cells: Cells

    @property
    def is_exact(self) -> bool:
        return not (self.cells.roles != EXACT).any()

    def dense(self) -> Cells:
        (m, n), places = self.x.shape, (self.x.row_numbers(), self.x.indices)
        check_memory(f"a dense {m:,} × {n:,} table", 120 * m * n, "leave ordered and kinds unset")
        unbounded = np.full((m, n), np.inf)
        table = Cells(np.full((m, n), GAP, np.int8), -unbounded, unbounded, self.cells.blocks)
        for part, known in zip(table[:3], self.cells[:3], strict=True):
            part[places] = known
        return table

    def row_keys(self) -> np.ndarray:
        """Return a hash of each row, so that equal rows get equal estimates wherever they stand."""
        bits = self.x.values.astype(np.float32).view(np.uint32).astype(np.uint64)
        totals = np.zeros(len(bits) + 1, np.uint64)
        np.cumsum(variates.keyed(bits, self.x.indices), out=totals[1:])
        return np.diff(totals[self.x.indptr])


class Wanted(NamedTuple):
    """Latent cells, by position. −1 is a row or a column that the fit has not seen."""

    i: np.ndarray
    j: np.ndarray
    ceilings: np.ndarray  # infinite, unless the cell is a gap below a limit


class Rows(ABC):
    """The predictive distribution of some rows' latent values."""

    draws: ClassVar[int]  # how many are enough for a cell's mean
    is_by_row: ClassVar[bool] = False  # it works on whole rows, and has no quick `means`

    @abstractmethod
    def simulate(self, cells: Wanted, count: int) -> np.ndarray:
        """Return about `count` evenly spread draws of each cell, in the order of the samples."""

    def means(self, cells: Wanted) -> np.ndarray:
        return self.simulate(cells, self.draws).mean(axis=1, dtype=float)

    @abstractmethod
    def draw(self, cells: Wanted, k: int, n: int, key: np.uint64) -> np.ndarray:
        """Return the k-th of n joint draws. They come from samples that lie far apart."""


class LatentModel(ABC):
    """The stored samples of several chains, one chain after the other."""

    name: ClassVar[str]  # in a saved file

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    @abstractmethod
    def rank(self) -> int: ...

    @abstractmethod
    def fitted_rows(self, latent: Any) -> Rows:
        """`latent()` returns what is known of them, for a model that needs it."""

    @abstractmethod
    def new_rows(self, latent: Latent, identities: np.ndarray) -> Rows:
        """Equal rows get independent draws if their `identities` differ."""

    @abstractmethod
    def stored(self) -> Arrays: ...

    @classmethod
    @abstractmethod
    def from_stored(cls, arrays: Arrays) -> Self: ...


def normals_below(
    means: np.ndarray, sds: np.ndarray, ceilings: np.ndarray, standard: np.ndarray
) -> np.ndarray:
    """Turn standard normal numbers into those of these distributions, a line for each cell.

    Under a ceiling, each keeps its quantile within the part that is left.
    """
    if (is_cut := np.isfinite(ceilings)).any():
        left = log_ndtr((ceilings[is_cut, None] - means[is_cut]) / sds[is_cut])
        standard[is_cut] = ndtri_exp(log_ndtr(standard[is_cut]) + left)
    return means + sds * standard


def spread_normals(j: np.ndarray, count: int) -> np.ndarray:
    """Return `count` standard normal numbers for each latent column, as a Latin hypercube.

    They are the means of equally likely slices, so they say more than random ones would.
    """
    densities = np.exp(-(ndtri(np.linspace(0, 1, count + 1)) ** 2) / 2) / np.sqrt(2 * np.pi)
    slices = np.tile(-count * np.diff(densities), (_PERMUTATIONS, 1))
    return probes().permuted(slices.astype(np.float32), axis=1)[j % _PERMUTATIONS]


def keyed_normals(row_keys: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Return a standard normal number for each row's key and column."""
    return ndtri(variates.uniforms(variates.keyed(row_keys, j)))
