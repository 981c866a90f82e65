"""Finds values that are far from all the others, such as 9999 for a gap or a slipped decimal."""

import numpy as np

WILD = 10.0  # deviations; no normal value comes near, and few of a skewed column do
_APART = 2.0  # times as far out as the value before it, which a long tail seldom is
_LEAST_TAME, _TAME_SHARE = 8, 0.9  # of the levels; fewer say too little of the spread


def is_tame(places: np.ndarray) -> np.ndarray:
    """Say which of a column's distinct values, in rising order, are not wild.

    Going outwards from the median, the first value that is far beyond the earlier ones is wild, and
    so are all after it. So wild values cannot mask each other (as in Rosner, 1983).
    """
    count = len(places)
    distances = np.abs(places - places[count // 2])
    outwards = np.sort(distances)
    spreads = np.sqrt(np.cumsum(outwards**2) / np.arange(1, count + 1))
    first = max(_LEAST_TAME, int(_TAME_SHARE * count))
    limits = np.maximum(WILD * spreads, _APART * outwards)
    jumps = np.flatnonzero(outwards[first:] > limits[first - 1 : -1])
    return distances < (outwards[first + jumps[0]] if len(jumps) else np.inf)
