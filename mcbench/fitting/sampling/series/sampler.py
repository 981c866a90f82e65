"""The Gibbs sampler of latent series. It draws their innovations' model and their paths in turn."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....kernels.sampling.cells import EXACT, GAP, Cells, is_missing
from ....kernels.sampling.paths import LEAD, Series, State, draw_paths
from ....kernels.sampling.variates import new_key
from ....streams import Stream, generator
from ..convergence import stored_sweeps
from .innovations import LowRankInnovations, MixtureInnovations
from .steps import column_units, group_scales

# Most series settle within the first. The second lets the innovations' groups form, which takes 20.
_SWEEPS, _FEWEST_SWEEPS = 200, 40
_USUAL_WORK, _MOST_WORK = 2e7, 2e8  # cells to visit in one chain, which bounds a large table's time
_SAMPLE_NUMBERS = 2**24  # 64 MB for the stored paths
_STORED = 8, 32  # samples of one chain: what R̂ needs, and more than draws are usually asked for
_DYNAMICS_SPREAD = 0.15  # the deviation of ρ and γ among series, before the data speak


class Moments(NamedTuple):
    """Each cell's mean and deviation, and samples of the gaps less their means, row by row."""

    means: np.ndarray
    sds: np.ndarray
    paths: np.ndarray


class SeriesSampler:
    """`cells` has a series down each column, with an added step at the start of each group.

    guesses: a value for each cell, which is used where a group has none in a column.
    first: the means and deviations of each group's first cells, from the rest of their row.
    """

    def __init__(
        self,
        cells: Cells,
        starts: np.ndarray,
        guesses: np.ndarray,
        first: tuple[np.ndarray, np.ndarray],
        is_mixture: bool,
        seed: int,
    ) -> None:
        self.cells, self.rng, self.sweeps = cells, generator(seed, Stream.SAMPLER_PATHS), 0
        groups = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        has_innovation = np.arange(len(groups)) - starts[groups] >= LEAD
        self._start = z = _interpolated(cells, starts, guesses)
        units = column_units(z, cells.roles != GAP, groups)
        # A level that lasts says nothing of how far its latent value moves.
        scales = group_scales(z, cells.roles == EXACT, groups)[groups]
        self.series = Series(starts, z.mean(axis=0), units, scales, first[0], first[1] ** -2.0)
        steps = np.diff(z, axis=0, prepend=z[:1]) / (units * scales)
        steps[~has_innovation] = 0
        kind = MixtureInnovations if is_mixture else LowRankInnovations
        self.innovations = kind(steps, has_innovation, cells, seed)
        self.chains, e = len(self.innovations.e), self.innovations.e
        # The chains start as random walks. A lone group needs no α, as e has a mean.
        dynamics = np.tile([0.0, 0.0, float(len(starts) > 2)], (self.chains, len(units), 1))
        self.state = State(np.tile(z, (self.chains, 1, 1)), e, dynamics, *np.empty((2, *e.shape)))
        self.usual_sweeps = int(np.clip(_USUAL_WORK / z.size, _FEWEST_SWEEPS, _SWEEPS))
        self.most_sweeps = _MOST_WORK / z.size

    def sweep(self) -> None:
        given = self.innovations.sweep()
        draw_paths(self.cells, self.series, given, self._priors(), self.state, new_key(self.rng))
        self.sweeps += 1

    def _priors(self) -> np.ndarray:
        """Draw the mean and precision of ρ and of γ over the columns, so short series share them.

        Both have conjugate priors that are worth one column, which is a random walk.
        """
        values, rng = self.state.dynamics[..., :2], self.rng
        worth = values.shape[1] + 1
        means = values.sum(axis=1) / worth
        squares = np.square(values).sum(axis=1) - worth * means**2 + _DYNAMICS_SPREAD**2
        precisions = rng.chisquare(worth, means.shape) / squares
        means += rng.standard_normal(means.shape) / np.sqrt(worth * precisions)
        return np.stack([means, precisions], axis=2)

    def run(self, burn_in: int, kept: int, after_sweep: Callable[[int], None]) -> Moments:
        is_gap, state = is_missing(self.cells.roles), self.state
        room = _SAMPLE_NUMBERS // (self.chains * max(int(is_gap.sum()), 1))
        slots, paths = stored_sweeps(kept, int(np.clip(room, *_STORED))), []
        # The sums are of differences from the start, which keeps their digits.
        total, drawn, squares = np.zeros((3, *is_gap.shape))
        while self.sweeps < burn_in + kept:
            self.sweep()
            after_sweep(self.sweeps)
            if self.sweeps > burn_in:
                total += self._relative(state.expected).sum(axis=0)
                free = self._relative(state.free)
                drawn += free.sum(axis=0)
                squares += np.square(free).sum(axis=0)
            if self.sweeps - 1 - burn_in in slots:
                paths.append(self._relative(state.latent)[:, is_gap].astype(np.float32))
        count = self.chains * kept
        moved, variances = total / count, squares / count - np.square(drawn / count)
        by_chain = np.stack(paths, axis=1).reshape(self.chains * len(slots), -1)
        sds = np.sqrt(np.maximum(variances, 1e-30))
        return Moments(self._start + moved, sds, (by_chain - moved[is_gap]).astype(np.float32))

    def _relative(self, latent: np.ndarray) -> np.ndarray:
        """Return differences from the start, less what moves all of a category's columns alike."""
        moved = latent - self._start
        for first, last in np.unique(self.cells.blocks, axis=0):
            if last - first > 1:
                moved[..., first:last] -= moved[..., first:last].mean(axis=2, keepdims=True)
        return moved


def _interpolated(cells: Cells, starts: np.ndarray, guesses: np.ndarray) -> np.ndarray:
    """Return values that agree with the cells, with straight lines through each group's gaps."""
    z, is_known = cells.start(), cells.roles != GAP
    steps, lengths = np.arange(len(z))[:, None], np.diff(starts)
    before = np.maximum.accumulate(np.where(is_known, steps, -1))
    after = np.minimum.accumulate(np.where(is_known, steps, len(z))[::-1])[::-1]
    has_before = before >= np.repeat(starts[:-1], lengths)[:, None]
    has_after = after < np.repeat(starts[1:], lengths)[:, None]
    early, late = (np.take_along_axis(z, at.clip(0, len(z) - 1), 0) for at in (before, after))
    share = np.where(has_before & has_after, (steps - before) / (after - before).clip(1), has_after)
    return np.where(has_before | has_after, early + share * (late - early), guesses)
