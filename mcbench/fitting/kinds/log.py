"""A positive, skewed number, whose logarithm is modelled."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .base import Seen
from .number import Number, normal_line
from .wild import is_tame

SKEWED = 0.025  # the share of variance that a normal line misses, at a skewness of about 0.7
_SHIFTS = 0.1, 0.3, 0.6  # quantiles; the last makes the logarithm nearly linear for most values
_AS_GOOD = 1.5  # times the least misfit, which is about its sampling error


@dataclass(frozen=True)
class Log(Number):
    """The model is of log(value + shift)."""

    name: ClassVar[str] = "log"

    shift: float

    @classmethod
    def of(cls, seen: Seen, trusts_all: bool = False) -> "Log":
        """A column that is said to be of this kind gets a shift only if it holds a zero."""
        is_plain = trusts_all and seen.levels[0] > 0
        return cls.fit(seen, trusts_all, shift=0.0 if is_plain else shift_for(seen))

    def forward(self, values: Any) -> Any:
        return np.log(values + self.shift)

    def backward(self, places: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(places, 700)) - self.shift  # exp(710) overflows

    def limits(self, seen: Seen) -> dict[str, Any]:
        limits = super().limits(seen)
        if self.shift and np.isnan(self.limit):  # or a column with no zero would get some
            limits["least"] = float(seen.levels[0])
        return limits | {"top": float(self.latent(seen.levels[-1]))}

    @property
    def is_linear(self) -> bool:
        return False


def shift_for(seen: Seen) -> float:
    """Return the least of a few quantiles of the positive values that makes the logarithms normal.

    Zeros need a shift. So do amounts that crowd towards zero, as a gamma distribution's do, since
    their plain logarithms have a long tail downwards.
    """
    positive = seen.only(seen.levels > 0)
    totals = positive.counts.cumsum()
    shifts = positive.levels[totals.searchsorted(np.multiply(_SHIFTS, totals[-1]))].tolist()
    if seen.levels[0] > 0:
        if not np.isnan(seen.limit):
            return 0.0
        shifts.insert(0, 0.0)
    tame = seen.only(is_tame(np.log(seen.levels + shifts[0])))
    misfits = np.array([normal_line(np.log(tame.levels + shift), tame).misfit for shift in shifts])
    return shifts[np.argmax(misfits <= max(SKEWED, _AS_GOOD * misfits.min()))]
