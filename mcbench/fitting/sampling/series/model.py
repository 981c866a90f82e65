"""Fits a table's series, and holds what is kept of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ....kernels.sampling.cells import GAP, Cells, is_missing, lone_blocks
from ....kernels.sampling.variates import keyed
from ....streams import probes
from ..convergence import PROBES, Outcome, run_until_settled
from ..latent import Rows, Wanted, keyed_normals, normals_below, spread_normals
from ..low_rank.sampler import RANKS
from ..mixture.model import with_features
from .sampler import Moments, SeriesSampler

_MOST_MIXTURE_WIDTH = 64  # series; a group's covariance costs their cube
_FEW = 2 * RANKS[0]  # series; among fewer, low rank takes noise for signal and is too sure
_KNOWN = 1e-6  # the deviation of a value that the order itself gives
_BATCH = 4096  # cells that are simulated at once


class Order(NamedTuple):
    """The steps of each group in turn, as positions along `side`. Group g starts at starts[g].

    holes: how many steps without a line come before each, where the times are uneven.
    fixed: columns that are no series, since they hold the time or a trait of the group.
    """

    side: str
    steps: np.ndarray
    starts: np.ndarray
    holes: np.ndarray
    fixed: Sequence[int] = ()

    def with_added_steps(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the steps and the starts, with −1 for each hole and before each group."""
        before = self.holes.copy()
        before[self.starts[:-1]] = 1
        places = (before + 1).cumsum() - 1
        steps = np.full(places[-1] + 1, -1)
        steps[places] = self.steps
        return steps, np.r_[places[self.starts[:-1]] - 1, len(steps)]


@dataclass(frozen=True)
class SeriesRows(Rows):
    """Each latent cell's mean and deviation, with a last row and column for unseen labels.

    `paths` has joint samples, less the means, of the gaps at the rising flat positions `gaps`.
    """

    draws: ClassVar[int] = 256

    mean: np.ndarray
    sd: np.ndarray
    gaps: np.ndarray
    paths: np.ndarray

    def means(self, cells: Wanted) -> np.ndarray:
        return self.mean[cells.i, cells.j]

    def simulate(self, cells: Wanted, count: int) -> np.ndarray:
        means, sds = (table[cells.i, cells.j][:, None] for table in (self.mean, self.sd))
        return normals_below(means, sds, cells.ceilings, spread_normals(cells.j, count))

    def draw(self, cells: Wanted, k: int, n: int, key: np.uint64) -> np.ndarray:
        i, j, samples = cells.i, cells.j, len(self.paths)
        moved = self.sd[i, j] * keyed_normals(keyed(np.array([key]), i), j)
        if len(self.gaps):
            flat = np.ravel_multi_index((i, j), self.mean.shape, mode="wrap")
            at = self.gaps.searchsorted(flat).clip(max=len(self.gaps) - 1)
            path = self.paths[k * samples // n, at]
            if n > samples:
                # For independent normal paths a and b, cos θ · a + sin θ · b is another. So each
                # draw gets its own angle, and a partner that is never its own sample.
                angle = 2 * np.pi * k / n
                other = k * samples // n + 1 + k % max(samples - 1, 1)
                path = np.cos(angle) * path + np.sin(angle) * self.paths[other % samples, at]
            moved = np.where(self.gaps[at] == flat, path, moved)
        return np.minimum(self.mean[i, j] + moved, np.nextafter(cells.ceilings, -np.inf))


def fit_series(
    cells: Cells,
    is_fixed: np.ndarray,
    features: Cells,
    order: Order,
    unordered: Rows,
    sweeps: int | None,
    seed: int,
) -> Outcome[SeriesRows]:
    """`features` describe the steps, and become further series. Columns that are `is_fixed` do not.

    `unordered` predicts what no neighbour can: a first step, and a series with no value.
    """
    m, n = cells.roles.shape
    steps, starts = order.with_added_steps()
    used = np.flatnonzero(~is_fixed | is_fixed.all())
    if order.side == "rows":
        i, j = np.meshgrid(steps, used, indexing="ij")
        blocks = cells.blocks[used] - (used - np.arange(len(used)))[:, None]
    else:
        j, i = np.meshgrid(steps, np.arange(m), indexing="ij")
        blocks = lone_blocks(m)
    table = Cells(cells.roles[i, j], cells.low[i, j], cells.high[i, j], blocks)
    is_real = steps >= 0
    table.roles[~is_real], table.low[~is_real], table.high[~is_real] = GAP, -np.inf, np.inf

    firsts = starts[:-1] + 1
    first = _moments(unordered, i[firsts], j[firsts])
    has_none, lengths = np.logical_and.reduceat(table.roles == GAP, starts[:-1]), np.diff(starts)
    is_unseen, guesses = has_none.repeat(lengths, axis=0) & is_real[:, None], np.zeros(i.shape)
    guesses[is_unseen] = _moments(unordered, i[is_unseen], j[is_unseen])[0]
    counts = np.add.reduceat(is_real.astype(int), starts[:-1])
    first[0][has_none] = (np.add.reduceat(guesses, starts[:-1]) / counts[:, None])[has_none]
    holes = has_none.repeat(lengths, axis=0) & ~is_real[:, None]
    guesses[holes] = first[0].repeat(lengths, axis=0)[holes]
    guesses[starts[:-1]] = guesses[firsts]
    whole = with_features(table, features.rows(steps))
    whole.roles[~is_real], whole.low[~is_real], whole.high[~is_real] = GAP, -np.inf, np.inf
    added = (0, 0), (0, len(features.blocks))  # each starts as a standard normal value
    first = np.pad(first[0], added), np.pad(first[1], added, constant_values=1)
    is_mixture = _suits_mixture(*whole.roles.shape)
    sampler = SeriesSampler(whole, starts, np.pad(guesses, added), first, is_mixture, seed)

    is_gap, own = is_missing(whole.roles), len(blocks)
    is_wanted = is_real[:, None] & (np.arange(len(whole.blocks)) < own)
    is_kept = is_wanted[is_gap]
    watched = probes().permutation(np.flatnonzero(is_kept))[:PROBES]

    def traces(moments: Moments) -> np.ndarray:
        return moments.paths[:, watched].T

    moments, total, r_hat = run_until_settled(sampler, traces, sweeps, "drawing paths")
    mean, sd = np.full((2, m + 1, n + 1), np.nan)
    mean[:m, :n][:, is_fixed], sd[:m, :n][:, is_fixed] = cells.start()[:, is_fixed], _KNOWN
    mean[i[is_real], j[is_real]] = moments.means[is_real, :own]
    sd[i[is_real], j[is_real]] = moments.sds[is_real, :own]
    rest = np.nonzero(np.isnan(mean))
    others = np.where(rest[0] < m, rest[0], -1), np.where(rest[1] < n, rest[1], -1)
    mean[rest], sd[rest] = _moments(unordered, *others)
    flat = (i * (n + 1) + j)[(is_gap & is_wanted)[:, :own]]
    rising = np.argsort(flat)
    rows = SeriesRows(mean, sd, flat[rising], moments.paths[:, np.flatnonzero(is_kept)[rising]])
    return Outcome(rows, total, r_hat)


def _suits_mixture(steps: int, series: int) -> bool:
    """The mixture needs three steps for each series to beat low rank, or one if they are few."""
    if series <= _FEW:
        return series <= steps
    return series <= min(steps // 3, _MOST_MIXTURE_WIDTH)


def _moments(rows: Rows, i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    means, sds = np.empty((2, i.size))
    for first in range(0, i.size, _BATCH):
        part = slice(first, first + _BATCH)
        cells = i.ravel()[part], j.ravel()[part]
        z = rows.simulate(Wanted(*cells, np.full(len(cells[0]), np.inf)), rows.draws)
        means[part], sds[part] = z.mean(axis=1), z.std(axis=1).clip(_KNOWN)
    return means.reshape(i.shape), sds.reshape(i.shape)
