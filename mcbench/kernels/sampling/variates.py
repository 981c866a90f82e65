"""Random numbers inside kernels, from a stream that each row can start for itself.

A row's numbers then depend on no other row, and so on neither the threads nor the rows beside it.
The generator is SplitMix64 (Steele, Lea and Flood, 2014). Its state is an array of one uint64.
"""

import math
from typing import Any

import numpy as np

from ..runtime import jit

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_WIDE = 1.5  # an interval around 0 that is wider holds a normal draw more often than not


def mixed(bits: Any) -> Any:
    """Return a hash of each uint64."""
    bits = (bits ^ (bits >> np.uint64(30))) * _MIXERS[0]
    bits = (bits ^ (bits >> np.uint64(27))) * _MIXERS[1]
    return bits ^ (bits >> np.uint64(31))


_mixed = jit.leaf(mixed)


def keyed(keys: np.ndarray, numbers: Any) -> np.ndarray:
    """Return new keys from old ones and whole numbers, which broadcast against them."""
    return mixed(keys ^ mixed(np.atleast_1d(numbers).astype(np.uint64) + _GOLDEN))


def uniforms(keys: np.ndarray) -> np.ndarray:
    """Return a number strictly between 0 and 1 for each key."""
    return ((keys >> np.uint64(12)) + 0.5) * 2.0**-52


def new_key(rng: np.random.Generator) -> np.uint64:
    return rng.integers(2**64, dtype=np.uint64)


@jit.leaf
def start(state: np.ndarray, key: np.uint64, row: int) -> None:
    state[0] = _mixed(key ^ _mixed(np.uint64(row) + _GOLDEN))


@jit.leaf
def uniform(state: np.ndarray) -> float:
    """Return a number strictly between 0 and 1."""
    state[0] += _GOLDEN
    return (np.int64(_mixed(state[0]) >> np.uint64(12)) + 0.5) * 2.0**-52


@jit.leaf
def normal(state: np.ndarray) -> float:
    """Draw by the ratio of uniforms, with the quadratic bounds of Leva (1992)."""
    while True:
        u, v = uniform(state), 1.7156 * (uniform(state) - 0.5)
        x, y = u - 0.449871, abs(v) + 0.386595
        q = x * x + y * (0.19600 * y - 0.25472 * x)
        if q < 0.27597 or (q <= 0.27846 and v * v <= -4 * u * u * math.log(u)):
            return v / u


@jit.leaf
def _is_accepted(state: np.ndarray, loss: float) -> bool:
    """Say yes with chance exp(−loss). That is at least 1 − loss, which is quicker to test."""
    u = uniform(state)
    return u < 1 - loss or u < math.exp(-loss)


@jit.leaf
def truncated_normal(state: np.ndarray, mean: float, sd: float, low: float, high: float) -> float:
    """Draw from N(mean, sd²) between low and high, by rejection (Robert, 1995)."""
    if high < mean:  # mirrored, so that the interval never lies wholly below the mean
        sd, low, high = -sd, high, low
    a, b = (low - mean) / sd, (high - mean) / sd
    if not a < b:  # by rounding, or from a NaN, for which no draw would ever be accepted
        return mean + sd * a
    if a <= 0 and b - a > _WIDE:
        z = normal(state)
        while z < a or z > b:
            z = normal(state)
    elif a > 0 and (b - a) * (a + 1) > 1:
        rate = (a + math.hypot(a, 2)) / 2
        while True:
            z = a - math.log(uniform(state)) / rate
            if z <= b and _is_accepted(state, (z - rate) ** 2 / 2):
                break
    else:
        nearest = max(a, 0.0)
        while True:
            z = a + (b - a) * uniform(state)
            if _is_accepted(state, (z - nearest) * (z + nearest) / 2):
                break
    return mean + sd * z
