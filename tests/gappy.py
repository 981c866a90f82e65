"""Tables with gaps whose true values are known, and measures of how well those are filled."""

import numpy as np


def simulated(m=200, n=12, rank=2, noise=0.3, seed=0, missing=0.2):
    """Return a low-rank table with noise, its copy with gaps, and the gaps."""
    rng = np.random.default_rng(seed)
    full = rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n))
    full += rng.standard_normal(n) + 0.5 * rng.standard_normal((m, 1))
    full += noise * rng.standard_normal((m, n))
    gaps = rng.random((m, n)) < missing
    return full, np.where(gaps, np.nan, full), gaps


def with_a_last_column(make, rows=600, seed=0, missing=0.4):
    """As `simulated`, with gaps only in a last column, which is `make(a related normal, rng)`."""
    rng = np.random.default_rng(seed)
    full = (rng.standard_normal((rows, 1)) + rng.standard_normal((rows, 4))) / np.sqrt(2)
    full[:, 3] = make(full[:, 3], rng)
    gaps = (rng.random((rows, 1)) < missing) & (np.arange(4) == 3)
    return full, np.where(gaps, np.nan, full), gaps


def rmse(table, truth, cells):
    return np.sqrt(np.mean((np.asarray(table) - truth)[cells] ** 2))


def coverage(posterior, truth, gaps, level=0.9):
    low, high = posterior.interval(*np.nonzero(gaps), level)
    return np.mean((low <= truth[gaps]) & (truth[gaps] <= high))
