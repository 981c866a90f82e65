"""Ordered levels, or a flag: a normal value that is cut into intervals (Albert and Chib, 1993)."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy.special import ndtri

from .base import Kind, Seen, between, nearest


@dataclass(frozen=True)
class Levelled(Kind):
    """A kind that takes only its `levels`, which the fit saw in these `shares`."""

    levels: np.ndarray
    shares: np.ndarray

    def valid(self, values: np.ndarray) -> np.ndarray:
        return self.levels[nearest(self.levels, values)]

    def chances(self, z: np.ndarray) -> np.ndarray:
        """Return each cell's chance of each level. One draw in the usual shares keeps it from 0."""
        (cells, draws), count = z.shape[:2], len(self.levels)
        slots = nearest(self.levels, self.decode(z)) + count * np.arange(cells)[:, None]
        tallies = np.bincount(slots.ravel(), minlength=cells * count).reshape(cells, count)
        return (tallies + self.shares) / (draws + 1)

    def likeliest(self, z: np.ndarray) -> np.ndarray:
        return self.levels[self.chances(z).argmax(axis=1)]


@dataclass(frozen=True)
class Ordinal(Levelled):
    """The cuts give each level its observed share of a standard normal distribution."""

    name: ClassVar[str] = "ordinal"

    @classmethod
    def of(cls, seen: Seen) -> Self:
        return cls(seen.levels, seen.counts / seen.counts.sum())

    @property
    def cuts(self) -> np.ndarray:
        return ndtri(self.shares.cumsum()[:-1])

    def cells(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        ends, at = np.r_[-np.inf, self.cuts, np.inf], nearest(self.levels, values)
        is_level = np.isclose(self.levels[at], values, rtol=1e-6, atol=0)  # also through float32
        return between(ends[at], ends[at + 1], is_level)

    def decode(self, z: np.ndarray) -> np.ndarray:
        return self.levels[np.searchsorted(self.cuts, z[..., 0])]


@dataclass(frozen=True)
class NamedOrdinal(Ordinal):
    """Ordered levels that are names, between which no mean lies."""

    def estimate(self, z: np.ndarray) -> np.ndarray:
        return self.likeliest(z)
