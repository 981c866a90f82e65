"""Runs chains until they agree, as judged by the split R̂ of Vehtari and others (2021)."""

from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.special import ndtri

from ... import progress

SETTLED = 1.1  # the usual bound for R̂ (Gelman and others, 2013, section 11.5)
PROBES = 300  # cells, whose R̂ together is known to within 0.005
_LEAST_SAMPLES = 8  # of one chain, so that each half has four from which to take a variance
_MOST_DOUBLINGS = 3  # chains that still differ then are mostly in different modes, and stay there

Result = TypeVar("Result", covariant=True)


class Sampler(Protocol[Result]):
    chains: int
    usual_sweeps: int
    most_sweeps: float  # beyond which a longer chain would try the user's patience

    def run(self, burn_in: int, kept: int, after_sweep: Callable[[int], None]) -> Result:
        """Take each chain to the end of its burn-in, and return samples of the next sweeps."""
        ...


class Outcome(NamedTuple, Generic[Result]):
    result: Result
    sweeps: int
    r_hat: float


def run_until_settled(
    sampler: Sampler[Result],
    traces: Callable[[Result], np.ndarray],
    sweeps: int | None,
    stage: str,
) -> Outcome[Result]:
    """Run this many sweeps, or by default double them until the chains agree.

    traces: returns a line for each of some cells, with a draw from each sample, chain by chain.
    """
    total = sweeps or sampler.usual_sweeps
    most = sweeps or min(sampler.most_sweeps, total * 2**_MOST_DOUBLINGS)
    burn_in = total // 5
    while True:
        result = sampler.run(burn_in, total - burn_in, partial(progress.count, stage, total=total))
        draws = traces(result)
        r_hat = split_r_hat(draws.reshape(len(draws), sampler.chains, -1)) if len(draws) else 1.0
        if r_hat <= SETTLED or 2 * total > most:
            return Outcome(result, total, r_hat)
        burn_in, total = total, 2 * total


def split_r_hat(draws: np.ndarray) -> float:
    """Return the greater R̂ of the draws' ranks and of their sizes' ranks, over all the cells.

    The axes are cell, chain and draw. R̂² is the variance of all draws over that within a part. The
    parts are the early and the late draws of each half of the chains. With more than two chains,
    that is the nested R̂ of Margossian and others (2024): chains of a mixture find different
    groups, and only their averages need agree.
    """
    cells, chains, length = draws.shape
    if length < _LEAST_SAMPLES:
        return np.inf
    draws, half = draws[:, :, length % 2 :].reshape(cells, -1), length // 2
    sizes = np.abs(draws - np.median(draws, axis=1, keepdims=True))
    ratios = []
    for values in draws, sizes:
        scores = _normal_scores(values).reshape(cells, 2, chains // 2, 2, half)
        parts = scores.swapaxes(2, 3).reshape(cells, 4, -1)
        within = parts.var(axis=2, ddof=1).mean()
        between = parts.mean(axis=2).var(axis=1, ddof=1).mean()
        ratios.append(1 - 1 / parts.shape[2] + between / within if within > 1e-12 else 1 + between)
    return float(np.sqrt(max(ratios)))


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Replace each line by the normal quantiles of its ranks. Equal values share a rank."""
    below = (values[:, :, None] > values[:, None, :]).sum(axis=2)
    not_above = (values[:, :, None] >= values[:, None, :]).sum(axis=2)
    return ndtri((below + not_above) / (2 * values.shape[1]))


def stored_sweeps(kept: int, most: int) -> dict[int, int]:
    """Return the slot of each kept sweep that is stored. They are evenly spaced."""
    count = min(most, kept)
    return {(slot + 1) * kept // count - 1: slot for slot in range(count)}
