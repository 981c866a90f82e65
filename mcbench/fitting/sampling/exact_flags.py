"""Finds the complete flags that predict better as the numbers 0 and 1 than by a latent value."""

import numpy as np
import scipy.sparse as sp
from scipy.special import betaincc

from ...kernels.layout import Csr

_LEAST_DUMMIES = 4  # the mixture's groups can stand for fewer
MOST_NORMAL = 2 / np.pi  # the greatest r² between a normal value and a flag that is cut from it
CHANCE = 1e-4  # a p-value; a table of a hundred pairs of columns then errs once in a hundred


def exact_flags(x: Csr) -> list[int]:
    """Return the flags that spell out one category, and those at which another column jumps."""
    rows, width = x.shape
    counts = np.bincount(x.indices, minlength=width)
    if not (counts == rows).any():
        return []
    ones, zeros = (np.bincount(x.indices[x.values == k], minlength=width) for k in (1, 0))
    is_flag = (ones + zeros == counts) & (ones > 0) & (zeros > 0)
    flags = np.flatnonzero(is_flag & (counts == rows))
    if not len(flags):
        return []
    values = sp.csr_array((x.values, x.indices, x.indptr), x.shape)
    marks = values[:, flags]
    apart = ((marks.T @ marks).toarray() == 0).sum(axis=1)
    others = np.flatnonzero(~is_flag & (counts > 2))
    squares = _squared_correlations(marks, values[:, others]).clip(max=1)
    # Of n unrelated normal values, r² follows Beta(1/2, (n − 2) / 2).
    chances = betaincc(0.5, (counts[others] - 2) / 2, squares)
    jumps = ((squares > MOST_NORMAL) & (chances < CHANCE)).any(axis=1)
    return flags[(apart + 1 >= _LEAST_DUMMIES) | jumps].tolist()


def _squared_correlations(marks: sp.csr_array, values: sp.csr_array) -> np.ndarray:
    """Return r² of each flag with each column, over the rows in which that has a value."""
    seen, centred = values.copy(), values.copy()
    seen.data[:] = 1
    counts = seen.sum(axis=0)
    centred.data -= (values.sum(axis=0) / counts)[values.indices]
    ones = (marks.T @ seen).toarray()
    squares = ones * (1 - ones / counts) * centred.power(2).sum(axis=0)
    products = np.square((marks.T @ centred).toarray())
    return np.divide(products, squares, out=np.zeros(ones.shape), where=squares > 0)
