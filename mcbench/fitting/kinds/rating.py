"""Ratings: a few steps of one scale that every column shares."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .base import Seen, between
from .ordinal import Levelled
from .wild import WILD

# Of the variance: people who rate again differ from themselves by more (Hill and others, 1995).
# Without this floor, users who always give one rating would seem to know the truth.
_UNRELIABLE = 0.1


@dataclass(frozen=True)
class Rating(Levelled):
    """The steps are taken as exact numbers, so that no latent value has to be drawn for them."""

    name: ClassVar[str] = "ordinal"

    centre: float
    scale: float

    @classmethod
    def of(cls, seen: Seen) -> "Rating":
        shares = seen.counts / seen.counts.sum()
        centre = float(shares @ seen.levels)
        scale = float(np.sqrt(shares @ (seen.levels - centre) ** 2))
        return cls(seen.levels, shares, centre, scale)

    @property
    def is_linear(self) -> bool:
        return True

    @property
    def least_noise(self) -> float:
        """Rounding alone adds a step's square over 12 (Sheppard, 1898)."""
        return max(float(np.median(np.diff(self.levels)) / self.scale) ** 2 / 12, _UNRELIABLE)

    def cells(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        places = (values - self.centre) / self.scale
        reach = max(WILD, np.ptp(self.levels) / self.scale)
        return between(places, places, np.abs(places) <= reach)

    def decode(self, z: np.ndarray) -> np.ndarray:
        values = self.centre + self.scale * z[..., 0].astype(float)
        return values.clip(self.levels[0], self.levels[-1], out=values)

    def estimate(self, z: np.ndarray) -> np.ndarray:
        return super().estimate(z.mean(axis=1, dtype=float, keepdims=True))
