"""A count: a transformed normal value, rounded and cut off at 0 (Kowal and Canale, 2020)."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import boxcox1p

from .base import Seen, between
from .number import Number, normal_line

_POWERS = 0.0, 0.5, 1.0  # for counts that are overdispersed, Poisson's, and symmetric
_NARROW = 0.05  # deviations; so short an interval is as good as its middle, which is quicker


@dataclass(frozen=True)
class Count(Number):
    """Count k stands for the values from k − ½ to k + ½, after Box and Cox's transformation."""

    name: ClassVar[str] = "count"

    power: float

    @classmethod
    def of(cls, seen: Seen, trusts_all: bool = False) -> "Count":
        misfits = [normal_line(boxcox1p(seen.levels, power), seen).misfit for power in _POWERS]
        return cls.fit(seen, trusts_all, power=_POWERS[int(np.argmin(misfits))])

    def forward(self, values: Any) -> Any:
        return boxcox1p(values, self.power)

    def backward(self, places: np.ndarray) -> np.ndarray:
        places = places.clip(0, None if self.power else 700)  # exp(710) overflows
        return (1 + self.power * places) ** (1 / self.power) - 1 if self.power else np.expm1(places)

    def limits(self, seen: Seen) -> dict[str, Any]:
        return {"least": 0.0, "top": float(self.latent(seen.levels[-1]))}

    def valid(self, values: np.ndarray) -> np.ndarray:
        return np.round(values)

    @property
    def is_linear(self) -> bool:
        return False

    @property
    def gap_ceiling(self) -> float:
        return np.inf if np.isnan(self.limit) else float(self.latent(np.ceil(self.limit) - 0.5))

    def cells(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        low, high = self.latent(values - 0.5), self.latent(values + 0.5)
        low[values == 0] = -np.inf
        is_narrow = high - low < _NARROW
        low[is_narrow] = high[is_narrow] = self.latent(values[is_narrow])
        return between(low, high, (values >= 0) & (low <= self.reach))

    def decode(self, z: np.ndarray) -> np.ndarray:
        return np.round(super().decode(z))
