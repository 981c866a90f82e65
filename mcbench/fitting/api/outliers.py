"""Finds the wild cells under which a limit on the rank is a poor choice."""

import numpy as np

from ...matrix.base import Entries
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
    gaps = x.shape[0] * x.shape[1] - x.nnz
    spiked = np.flatnonzero(_is_spiked(u, v))
    spoilt = sum(d[k] ** 2 * _unfounded_share(x, u[:, [k]], v[:, [k]]) for k in spiked)
    if spoilt > _HARM * fit.squared_error / x.nnz * gaps:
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


def _unfounded_share(x: Entries, u: np.ndarray, v: np.ndarray) -> float:
    """Return the share of uvᵀ that lies in gaps, or 0 if enough entries bear it out.

    Lines of unequal scale make a true direction spiked too, but that rests on more entries than
    it has lines. Each is counted as an effective number, (Σ weight)² / Σ weight².
    """
    in_rows, in_cols = np.sum(u**4), np.sum(v**4)
    seen = _seen_share(x, u, v)
    squares = in_rows * in_cols * _seen_share(x, u**2 / in_rows**0.5, v**2 / in_cols**0.5)
    return 0.0 if seen**2 > squares * (1 / in_rows + 1 / in_cols) else 1 - seen


def _seen_share(x: Entries, u: np.ndarray, v: np.ndarray) -> float:
    """Return ‖P_Ω(uvᵀ)‖² for unit vectors, by the parallelogram law at the entries' own size."""
    a = u * np.sqrt(x.energy)
    return (x.squared_error(a, v) + x.squared_error(-a, v)) / (2 * x.energy) - 1
