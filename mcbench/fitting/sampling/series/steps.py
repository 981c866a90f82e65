"""Measures how far series move in one step, as if each were a random walk.

z has a series down each column, and `groups` has each row's group, in rising order.
"""

import numpy as np
from scipy.special import digamma, polygamma

_LEAST_UNIT = 1e-3  # of a series' deviation, for one that never moves within its groups
# The variance of log v at which groups' steps differ twofold. The innovations' own model covers
# that much, and does so better, since a scale is taken to be known.
_ALIKE = 2.0


def column_units(z: np.ndarray, is_known: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the size of each column's typical step."""
    variances = np.full(z.shape[1], np.nan)
    for j in range(z.shape[1]):
        squares = _squared_steps(z[:, j], is_known[:, j], groups)[1]
        if len(squares):
            variances[j] = squares.mean()
    is_unknown = np.isnan(variances)
    variances[is_unknown] = 1.0 if is_unknown.all() else np.nanmedian(variances)
    return np.maximum(np.sqrt(variances), _LEAST_UNIT * np.maximum(z.std(axis=0), _LEAST_UNIT))


def group_scales(z: np.ndarray, is_known: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return each group's typical step over its column's. It is 1 where the groups are alike."""
    size = groups[-1] + 1
    scales = np.ones((size, z.shape[1]))
    for j in range(z.shape[1]):
        owners, squares = _squared_steps(z[:, j], is_known[:, j], groups)
        counts = np.bincount(owners, minlength=size)
        totals = np.bincount(owners, squares, size)
        moves = totals > 0
        variances = _shrunk(totals[moves] / counts[moves], counts[moves])
        if variances is not None:
            scales[moves, j] = np.sqrt(variances / squares.mean())
            scales[~moves & (counts > 0), j] = scales[moves, j].min()
    return scales


def _squared_steps(
    z: np.ndarray, is_known: np.ndarray, groups: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the group of each of one column's changes, and its Δz² / Δt."""
    t = np.flatnonzero(is_known)
    is_step = np.diff(groups[t]) == 0
    return groups[t[1:]][is_step], (np.diff(z[t]) ** 2 / np.diff(t))[is_step]


def _shrunk(variances: np.ndarray, counts: np.ndarray) -> np.ndarray | None:
    """Return the variances' posterior means under a log-normal prior, or None if they are alike.

    The logarithm of a variance v from n values has the bias ψ(n / 2) − log(n / 2), and the variance
    ψ′(n / 2) (Smyth, 2004). The prior has what the logarithms vary beyond that.
    """
    if len(variances) < 2:
        return None
    halves = counts / 2
    logs = np.log(variances) - digamma(halves) + np.log(halves)
    noise = polygamma(1, halves)
    between = logs.var(ddof=1) - noise.mean()
    if between <= _ALIKE:
        return None
    trust = between / (between + noise)
    return np.exp(logs.mean() + trust * (logs - logs.mean() + noise / 2))
