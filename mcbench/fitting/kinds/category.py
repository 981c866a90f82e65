"""A category: the one whose latent value is the largest (McCulloch and Rossi, 1994)."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...kernels.sampling.cells import EXACT, GAP, LARGEST, SMALLER
from .base import Seen, nearest
from .ordinal import Levelled, NamedOrdinal

MOST_LATENT = 32  # columns for one category, as a row's cost grows with their square
_RARE = 0.015  # a level with a smaller share is hardly ever the likeliest


@dataclass(frozen=True)
class Pair(NamedOrdinal):
    """Two categories need only one latent value, as a flag does."""

    name: ClassVar[str] = "category"


@dataclass(frozen=True)
class Category(Levelled):
    """Its first latent columns are the `choices`, of which the rare levels share the last.

    Each further one has a level's mean of the column in `sources`, from `sizes` values of it.
    """

    name: ClassVar[str] = "category"

    sources: np.ndarray = field(default_factory=lambda: np.zeros(0))
    effects: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    sizes: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))

    @classmethod
    def of(cls, seen: Seen) -> "Category | Pair":
        kind = Pair if len(seen.levels) == 2 else cls
        return kind(seen.levels, seen.counts / seen.counts.sum())

    @property
    def width(self) -> int:
        return self.choices + len(self.sources)

    @cached_property
    def choices(self) -> int:
        common = int(np.count_nonzero(self.shares >= _RARE))
        return min(len(self.levels), MOST_LATENT, common + 1 if common > 1 else MOST_LATENT)

    @cached_property
    def _commonest_first(self) -> np.ndarray:
        return np.argsort(-self.shares, kind="stable")

    def cells(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        at = nearest(self.levels, values)
        own = np.argsort(self._commonest_first).clip(max=self.choices - 1)[at]
        roles = np.full((len(values), self.width), SMALLER, np.int8)
        roles[np.arange(len(values)), own] = LARGEST
        low, high = np.full(roles.shape, -np.inf), np.full(roles.shape, np.inf)
        if len(self.sources):
            roles[:, self.choices :] = np.where(self.sizes[at] > 0, EXACT, GAP)
            low[:, self.choices :] = high[:, self.choices :] = self.effects[at]
        roles[self.levels[at] != values] = GAP
        return roles, low, high

    def decode(self, z: np.ndarray) -> np.ndarray:
        places, last = z[..., : self.choices].argmax(axis=2), self.choices - 1
        if len(self.levels) > self.choices:
            is_rare = places == last
            # The latent value's later digits serve as a uniform number, which picks among them.
            uniform = np.abs(z[is_rare, last]).astype(float) * 1024 % 1
            totals = self.shares[self._commonest_first[last:]].cumsum()
            places[is_rare] += totals.searchsorted(uniform * totals[-1])
        return self.levels[self._commonest_first[places]]

    def estimate(self, z: np.ndarray) -> np.ndarray:
        return self.likeliest(z)
