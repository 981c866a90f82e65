"""Finds values that are far from all the others, such as 9999 for a gap or a slipped decimal."""

import numpy as np

from .base import Seen

WILD = 10.0  # deviations; no normal value comes near, and few of a skewed column do
_APART = 2.0  # times as far out as the value before it, which a long tail seldom is
_LEAST_TAME = 8  # levels; fewer say too little of the spread
# Markers and slips have few different values, such as 97, 98 and 99. More are a group of rows.
_FEW, _FEW_SHARE = 3, 0.01
_RARE = 0.05  # of the cells, below which a far level of a short scale is no step of it


def is_tame(places: np.ndarray) -> np.ndarray:
    """Say which of a column's distinct values, in rising order, are not wild.

    Going outwards from the median, the first value that is far beyond the earlier ones is wild, and
    so are all after it. So wild values cannot mask each other (as in Rosner, 1983).
    """
    count = len(places)
    return _is_before_a_jump(places, max(_LEAST_TAME, count - max(_FEW, int(_FEW_SHARE * count))))


def is_stray(seen: Seen) -> np.ndarray:
    """Say which of a few levels are wild and rare, as one 9999 is on a scale from 1 to 5."""
    if len(seen.levels) > _LEAST_TAME + _FEW:
        return np.zeros(len(seen.levels), bool)
    is_far = ~_is_before_a_jump(seen.levels, max(2, len(seen.levels) - _FEW))
    return is_far & (seen.counts[is_far].sum() < _RARE * seen.counts.sum())


def _is_before_a_jump(places: np.ndarray, first: int) -> np.ndarray:
    """The `first` places that are nearest to the median are tame in any case."""
    count = len(places)
    distances = np.abs(places - places[count // 2])
    outwards = np.sort(distances)
    spreads = np.sqrt(np.cumsum(outwards**2) / np.arange(1, count + 1))
    limits = np.maximum(WILD * spreads, _APART * outwards)
    jumps = np.flatnonzero(outwards[first:] > limits[first - 1 : -1])
    return distances < (outwards[first + jumps[0]] if len(jumps) else np.inf)
