"""Hides observed cells in the pattern of the real gaps, and sees how well they are filled."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from ...errors import FitWarning
from ...kernels import threads
from ...kernels.layout import Csr
from ...streams import Stream, generator
from ..sampling.hiding import hidden_like_the_gaps
from .imputation import Request

LEVELS = (0.5, 0.9, 0.99)  # the centre of the intervals, their usual level, and their tails
_SHARE, _MOST_CHECKED = 0.1, 200_000  # of the entries; more would make the fit a poorer one
_FEW_ENTRIES, _TURNS = 20_000, 5  # a smaller table is fitted several times, to check enough cells


@dataclass(frozen=True)
class Assessment:
    """One item for each hidden cell. A category's error is 1 if it was wrong, and else 0.

    `is_held` has a row for each of `levels`, which means nothing where `is_category`.
    """

    cols: np.ndarray
    errors: np.ndarray
    mean_errors: np.ndarray  # of filling with the column's mean, or its commonest category
    is_category: np.ndarray
    is_held: np.ndarray
    levels: tuple[float, ...]
    turns: int


def assess(request: Request, level: float) -> Assessment:
    task, levels = request.task, tuple(sorted({*LEVELS, level}))
    x, rng = task.x, generator(task.seed, Stream.POSTERIOR_CHECK)
    are_categories = np.array([one.kind == "category" for one in task.declared])
    share, turns = min(_SHARE, _MOST_CHECKED / len(x.values)), 0
    nothing = np.zeros(0)
    parts = [(nothing.astype(int), nothing, nothing, nothing > 0, np.zeros((len(levels), 0), bool))]
    for _ in range(_TURNS if len(x.values) < _FEW_ENTRIES else 1):
        is_hidden = hidden_like_the_gaps(task, request.order, share, rng)
        train = x.select(~is_hidden)
        if not is_hidden.any() or not np.isfinite(train.values).any():
            continue
        i, j = x.row_numbers()[is_hidden].astype(np.int64), x.indices[is_hidden].astype(np.int64)
        truth, is_category, turns = x.values[is_hidden], are_categories[j], turns + 1
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # the fit to all the cells has given them
            fit = replace(request, task=replace(task, x=train), plan=None).sampled()
        is_held = np.zeros((len(levels), len(i)), bool)
        with threads.use(request.threads):
            for held, one in zip(is_held, levels, strict=True):
                low, high = fit.fitted.intervals(i[~is_category], j[~is_category], one)
                held[~is_category] = (low <= truth[~is_category]) & (truth[~is_category] <= high)
        usual = _usual_values(train.select(np.isfinite(train.values)), are_categories)
        errors = (guess - truth for guess in (fit.predict(i, j), usual[j]))
        own, plain = (np.where(is_category, error != 0, error) for error in errors)
        parts.append((j, own, plain, is_category, is_held))
    cols, own, plain, is_category, is_held = (
        np.concatenate(p, -1) for p in zip(*parts, strict=True)
    )
    return Assessment(cols, own, plain, is_category, is_held, levels, turns)


def _usual_values(x: Csr, are_categories: np.ndarray) -> np.ndarray:
    """Return each column's mean, or its commonest category."""
    counts = np.bincount(x.indices, minlength=x.shape[1])
    means = np.bincount(x.indices, x.values, x.shape[1]) / counts.clip(1)
    for j in np.flatnonzero(are_categories & (counts > 0)):
        levels, times = np.unique(x.values[x.indices == j], return_counts=True)
        means[j] = levels[times.argmax()]
    return np.where(counts > 0, means, x.values.mean())
