"""A number, perhaps with a floor, a ceiling or a limit of detection: the model of Tobin (1958)."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from .base import Kind, Seen, between
from .wild import WILD, is_tame

# A value that this share of a column has is no chance of rounding. Taken as exact, it would let a
# group or a row seem free of noise, so it stands for an interval.
_TIED_SHARE, _LEAST_TIED = 0.04, 4
_NEAR_BOUND = 0.05  # a tail that merely passes by thins out from one such band to the next
# An exponential magnifies stray draws. So they are held to this many of the column's deviations
# above its greatest value, or this many of the cell's own above the cell's mean, if that is higher.
_OVERSHOOT, _OWN_OVERSHOOT = 0.3, 2.0
_ROUGH = 4.0  # deviations; rounding to this moves a centre as far as a single value would


class NormalLine(NamedTuple):
    """The line through a normal probability plot, and the share of the variance that it misses."""

    centre: float
    scale: float
    misfit: float


def normal_line(places: np.ndarray, seen: Seen) -> NormalLine:
    """Regress the levels' places on their normal scores, which allow for censored values.

    This is regression on order statistics (Helsel and Cohn, 1988).
    """
    total = seen.counts.sum() + seen.gaps
    scores = ndtri((seen.gaps + seen.counts.cumsum() - seen.counts / 2) / total)
    weights = seen.counts.astype(float)
    if len(places) > 4:  # a floor or a ceiling says only how many values lie beyond it
        weights[[0, -1]] *= ~is_tied(seen)[[0, -1]]
    weights /= weights.sum()
    mean_score, mean_place = weights @ scores, weights @ places
    scores, places = scores - mean_score, places - mean_place
    slope = (weights * scores) @ places / (weights @ scores**2)
    misfit = weights @ (places - slope * scores) ** 2 / (weights @ places**2)
    return NormalLine(float(mean_place - slope * mean_score), float(slope), float(misfit))


def _whole_of(seen: Seen) -> float:
    """Return 1 for shares and 100 for percentages, if the values reach or crowd at that bound."""
    for bound in 1.0, 100.0:
        if seen.levels[0] >= 0 and seen.levels[-1] <= bound:
            bands = (1 - seen.levels / bound) // _NEAR_BOUND
            nearest, next_ = (seen.counts[bands == band].sum() for band in (0, 1))
            if seen.levels[-1] == bound or nearest >= max(next_, _LEAST_TIED):
                return bound
    return np.inf


def is_tied(seen: Seen) -> np.ndarray:
    return seen.counts >= max(_TIED_SHARE * seen.counts.sum(), _LEAST_TIED)


@dataclass(frozen=True)
class Number(Kind):
    """The latent value is (forward(value) − centre) / scale.

    least, most: the range of estimates.
    ties: for each much repeated value, a line of it and the ends of its latent interval.
    reach: the latent size beyond which a value is wild.
    limit: the value below which the gaps lie, if they do.
    top: the greatest latent value of a column whose `backward` curves upwards.
    """

    name: ClassVar[str] = "number"

    centre: float
    scale: float
    least: float
    most: float
    ties: np.ndarray
    reach: float
    limit: float
    is_whole: bool
    top: float = field(default=np.inf, kw_only=True)

    def forward(self, values: Any) -> Any:
        return values

    def backward(self, places: np.ndarray) -> np.ndarray:
        return places

    @classmethod
    def fit(cls, seen: Seen, trusts_all: bool = False, **form: float) -> Self:
        """Return the kind of a column with at least two levels. `form` has a subclass's fields.

        trusts_all: whether no value is to be taken as wild.
        """
        no_ties = np.zeros((0, 3))
        kind = cls(0.0, 1.0, -np.inf, np.inf, no_ties, WILD, seen.limit, seen.is_whole, **form)
        if not trusts_all:
            seen = seen.only(is_tame(kind.forward(seen.levels)))
        line = normal_line(kind.forward(seen.levels), seen)
        kind = replace(kind, centre=line.centre, scale=line.scale)
        reach = max(WILD, 1.01 * np.abs(kind.latent(seen.levels)).max())  # 1% for rounding
        return replace(kind, reach=reach, **kind.limits(seen))

    def roughly_centred(self) -> Self:
        """Return the kind with its centre rounded, so that the model has to find the level.

        Around their own mean, a few values sum to 0, from which a gap would seem to be known.
        """
        place = self.centre / self.scale
        shift = _ROUGH * round(place / _ROUGH) - place
        return replace(
            self,
            centre=self.centre + shift * self.scale,
            ties=self.ties - [0, shift, shift],
            reach=self.reach + abs(shift),
            top=self.top - shift,
        )

    def limits(self, seen: Seen) -> dict[str, Any]:
        """Return the ties and the range. A column keeps its sign, its floor and its ceiling."""
        levels, tied = seen.levels, is_tied(seen)
        places = self.latent(levels)
        half = np.gradient(places) / 2
        ties = np.column_stack([levels, places - half, places + half])
        least = 0.0 if min(levels[0], self.limit) >= 0 and self.limit != 0 else -np.inf
        most = 0.0 if levels[-1] <= 0 else _whole_of(seen)
        if tied[0] and not seen.gaps:
            least, ties[0, 1] = levels[0], -np.inf
        if tied[-1]:
            most, ties[-1, 2] = levels[-1], np.inf
        return {"least": float(least), "most": float(most), "ties": ties[tied]}

    def latent(self, values: Any) -> Any:
        with np.errstate(invalid="ignore", divide="ignore"):  # such values become gaps
            return (self.forward(values) - self.centre) / self.scale

    @property
    def is_linear(self) -> bool:
        return not len(self.ties) and bool(np.isnan(self.limit))

    @property
    def gap_ceiling(self) -> float:
        return np.inf if np.isnan(self.limit) else float(self.latent(self.limit))

    def cells(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        low = high = self.latent(values)
        is_usable = np.abs(low) <= self.reach
        for value, start, end in self.ties:
            is_it = values == value
            low, high = np.where(is_it, start, low), np.where(is_it, end, high)
        return between(low, high, is_usable)

    @property
    def usual_top(self) -> float:
        return self.top + _OVERSHOOT

    def highest(self, z: np.ndarray) -> np.ndarray:
        # A spread beyond the column's own, which is 1, is ignorance and no sign of a high value.
        spread = z.std(axis=1, keepdims=True).clip(max=1)
        return np.maximum(z.mean(axis=1, keepdims=True) + _OWN_OVERSHOOT * spread, self.usual_top)

    def decode(self, z: np.ndarray) -> np.ndarray:
        z = (np.minimum(z, self.highest(z)) if np.isfinite(self.top) else z)[..., 0]
        values = self.backward(self.centre + self.scale * z.astype(float))
        np.clip(values, self.least, self.most, out=values)
        for value, start, end in self.ties:
            values[(start <= z) & (z < end)] = value
        return values

    def valid(self, values: np.ndarray) -> np.ndarray:
        # Whole numbers under a limit of detection would often round up to the limit itself.
        return np.round(values) + 0.0 if self.is_whole and np.isnan(self.limit) else values

    def estimate(self, z: np.ndarray) -> np.ndarray:
        if self.is_linear:
            z = z.mean(axis=1, dtype=float, keepdims=True)
        return super().estimate(z)
