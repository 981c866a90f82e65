"""Notices a table in which each row is a series in its own unit."""

import numpy as np

from ...kernels.layout import Csr

_LEAST_DENSITY = 0.05  # sparser matrices are ratings or counts, which share one unit
# In powers of ten. The rows' sizes must spread this far, and this many times as far as the noise.
_BETWEEN_EXTREMES = 3.0, 10  # a few rows in thousands among others in ones
_BETWEEN_DECILES = (2.0, 4), (1.3, 20)  # many rows: a hundredfold apart, or twentyfold if steady
_ROUNDS = 5  # of alternating means, which is enough for sizes that count only to a tenth


def rows_have_own_units(csr: Csr) -> bool:
    """Say whether the size of a value depends far more on its row than on its column or chance.

    It fits log |x_ij| = a_i + b_j + noise, and compares the spreads of the three terms.
    """
    m, n = csr.shape
    if len(csr.values) < _LEAST_DENSITY * m * n:
        return False
    kept = csr.values != 0
    rows, cols, sizes = csr.row_numbers()[kept], csr.indices[kept], np.log10(abs(csr.values[kept]))
    row_counts, col_counts = np.bincount(rows, minlength=m), np.bincount(cols, minlength=n)
    if np.count_nonzero(row_counts > 1) < 2:
        return False
    b = np.zeros(n)
    for _ in range(_ROUNDS):
        a = np.bincount(rows, sizes - b[cols], m) / row_counts.clip(1)
        b = np.bincount(cols, sizes - a[rows], n) / col_counts.clip(1)
    freedom = max(len(sizes) - np.count_nonzero(row_counts) - np.count_nonzero(col_counts), 1)
    noise = np.sqrt(np.sum((sizes - a[rows] - b[cols]) ** 2) / freedom)
    least, low, high, most = np.quantile(a[row_counts > 1], [0, 0.1, 0.9, 1])
    tests = [(most - least, _BETWEEN_EXTREMES), *((high - low, bar) for bar in _BETWEEN_DECILES)]
    is_spread = any(spread > max(bar, times * noise) for spread, (bar, times) in tests)
    return bool(is_spread and np.ptp(b[col_counts > 0]) < (most - least) / 3)
