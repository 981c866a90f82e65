"""Finds the wild cells under which a limit on the rank is a poor choice."""

import numpy as np

from ...matrix.factors import SVD
from ...matrix.spectrum import leading_directions, unexplained
from ...streams import probes
from ..solving.solve import Solution
from ..solving.workspace import Workspace

_SPIKE = 0.02  # of a direction's weight on one line; a direction for 50 outliers has that much
_SPIKE_OVER_CHANCE = 60  # times an even share; a normal vector's largest square stays below half
_HARM = 0.01  # of the squared error
_OUTSIDE_PROBES = 4


def is_swayed_by_outliers(space: Workspace, fit: Solution) -> bool:
    """Say whether a few wild cells harm a limited fit, which held-out entries seldom show.

    The convex optimum gives each such cell a direction to itself. Under a limit, several share one
    and spoil the gaps where their rows and columns cross. Or a cell of size z gets none, and bends
    its row and its column by about z² times the rank over their numbers of entries.
    """
    (u, d, v), x, unit = fit.svd, space.working(), space.unit
    if _is_spiked(u, v).any():
        return True
    outside = unexplained(x, SVD(u.astype(x.dtype), d / unit, v.astype(x.dtype)))
    left = leading_directions(outside, min(_OUTSIDE_PROBES, *x.shape), probes(), x.dtype)
    sizes = left.d[_is_spiked(left.u, left.v)].astype(float) * unit
    harm = sizes @ sizes * len(d) * sum(x.shape) / x.nnz
    return bool(harm > _HARM * fit.squared_error)


def _is_spiked(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Say of each direction whether it rests on a few rows and also on a few columns."""
    in_u, in_v = (np.maximum(side.max(axis=0), -side.min(axis=0)) ** 2 for side in (u, v))
    is_beyond_chance = np.maximum(in_u * len(u), in_v * len(v)) > _SPIKE_OVER_CHANCE
    return (np.minimum(in_u, in_v) > _SPIKE) & is_beyond_chance
