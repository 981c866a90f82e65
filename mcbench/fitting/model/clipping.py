"""Keeps estimates within a range."""

import numpy as np

from ...errors import InputError

Range = tuple[float | None, float | None]


def checked_range(clip: Range | None) -> tuple[float, float]:
    """Return the two ends, which are infinite where none is given."""
    try:
        low, high = (None, None) if clip is None else clip
        ends = -np.inf if low is None else float(low), np.inf if high is None else float(high)
    except (TypeError, ValueError):
        ends = np.nan, np.nan
    if not ends[0] <= ends[1]:
        raise InputError(f"clip must be (low, high), with low ≤ high; got {clip!r}")
    return ends


def clipped(values: np.ndarray, clip: Range | None) -> np.ndarray:
    return values if clip is None else np.clip(values, *checked_range(clip), out=values)
