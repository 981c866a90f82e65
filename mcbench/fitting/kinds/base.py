"""What every kind of column can do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ...kernels.sampling.cells import BETWEEN, EXACT, GAP


class Seen(NamedTuple):
    """A column's distinct values in rising order, and how often each occurs.

    If `limit` is a number, the column's `gaps` are known to lie below it.
    """

    levels: np.ndarray
    counts: np.ndarray
    limit: float = np.nan
    gaps: int = 0

    @classmethod
    def of(cls, values: np.ndarray, limit: float = np.nan, gaps: int = 0) -> "Seen":
        levels, counts = np.unique(values, return_counts=True)
        return cls(levels, counts, limit, 0 if np.isnan(limit) else gaps)

    def only(self, is_kept: np.ndarray) -> "Seen":
        return self._replace(levels=self.levels[is_kept], counts=self.counts[is_kept])

    @property
    def is_whole(self) -> bool:
        return bool((self.levels == np.round(self.levels)).all())

    @property
    def novelty(self) -> float:
        """The chance that a further value is a new one: the share seen once (Good, 1953)."""
        return float(np.count_nonzero(self.counts == 1) / self.counts.sum())


@dataclass(frozen=True)
class Kind(ABC):
    """Latent draws `z` have the axes cell, draw and latent column. Fields are numbers or arrays."""

    name: ClassVar[str]

    @property
    def width(self) -> int:
        """The number of latent columns."""
        return 1

    @property
    def is_linear(self) -> bool:
        """Whether decoding the latent mean gives the mean."""
        return False

    @property
    def gap_ceiling(self) -> float:
        """The latent value below which the column's gaps lie."""
        return np.inf

    @property
    def least_noise(self) -> float:
        """The variance below which the latent noise cannot fall, where values tie by nature."""
        return 0.0

    @abstractmethod
    def cells(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the roles and bounds of `Cells`, a line for each value.

        A value that the column cannot take is a GAP, so that it informs nothing.
        """

    @abstractmethod
    def decode(self, z: np.ndarray) -> np.ndarray:
        """Return the value of each cell in each draw."""

    def valid(self, values: np.ndarray) -> np.ndarray:
        """Return the nearest values that the column could hold."""
        return values

    def estimate(self, z: np.ndarray) -> np.ndarray:
        """Return each cell's best single value."""
        return self.decode(z).mean(axis=1)


def between(
    low: np.ndarray, high: np.ndarray, is_usable: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the `cells` of a kind with one latent column, from its bounds."""
    roles = np.full(len(low), EXACT, np.int8)
    roles[low < high] = BETWEEN
    roles[~is_usable] = GAP
    return roles[:, None], low[:, None], high[:, None]


def nearest(levels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the position of the level that is nearest to each value."""
    return np.searchsorted(levels[:-1] / 2 + levels[1:] / 2, values)
