"""The Gibbs sampler of a mixture of normals, on rows whose values may be missing or bounded."""

from collections.abc import Callable

import numpy as np

from ....kernels.sampling.cells import GAP, Cells
from ....kernels.sampling.mixture_rows import GROUPS, Groups, draw_rows, group_sums
from ....kernels.sampling.variates import new_key
from ..convergence import stored_sweeps
from .groups import GroupSampler, Mixtures
from .model import MixtureModel, with_features

# Each chain finds other groups, so several short ones predict better than one long one. A small
# table can afford more of them, and a long one pins its groups down with fewer.
CHAINS, _SMALL, _LARGE = 4, 8000, 1_000_000  # the sizes are in latent values
# Of one chain. Most tables settle within the first, and the second leaves R̂ its 8 samples.
_SWEEPS, _FEWEST_SWEEPS = 100, 10
_STORED = 16  # samples of one chain; every gap is simulated under each, so more would slow `fill`
_ONE_GROUP_SWEEPS = 12  # they fill the gaps and the latent values well enough to find groups in
# A long table's chains first settle on a part of it, where sweeps are cheap, and then on ever more.
_FIRST_ROWS, _WARMING_ROWS, _SWEEPS_AT_A_SIZE = 400, 4000, 4
_NARROW, _SOME = 0.5, 0.1  # deviations, as of a scale of nine levels; and a share of the cells
_MOST_WORK = 3e7  # latent values to visit in one chain; all of them then take about ten seconds


class Chains:
    """The latent values z[chain] of the first rows of `cells`, and the groups that they are in."""

    def __init__(self, cells: Cells, chains: int, rng: np.random.Generator) -> None:
        self.cells, self.rng, self.groups = cells.rows(slice(0)), rng, 1
        self.z, self.members = (
            np.zeros((chains, *self.cells.roles.shape)),
            np.zeros((chains, 0), int),
        )
        # An interval that is narrow beside the column's spread fixes its scale as a value does.
        narrow = (cells.high - cells.low < _NARROW).sum(axis=0)
        has_no_scale = narrow <= _SOME * (cells.roles != GAP).sum(axis=0)
        self._sampler = GroupSampler(chains, has_no_scale, rng)
        self.mixtures: Mixtures
        self.arranged: Groups

    def extend(self, cells: Cells) -> None:
        """Take in the further rows of `cells`."""
        added = cells.rows(slice(len(self.cells.roles), None))
        z = np.tile(added.start(), (len(self.z), 1, 1))
        members = np.zeros(z.shape[:2], int)
        if len(self.cells.roles) and len(added.roles):
            # Bounded values need some passes to leave their start.
            for _ in range(5 if added.roles.max() > GAP else 1):
                draw_rows(added, self.arranged, z, members, new_key(self.rng))
        self.cells = cells
        self.z = np.concatenate([self.z, z], axis=1)
        self.members = np.concatenate([self.members, members], axis=1)

    def split(self) -> None:
        """Share the rows among all the groups, by a few steps of k-means."""
        self.groups = GROUPS
        for z, members in zip(self.z, self.members, strict=True):
            centres = z[self.rng.choice(len(z), min(GROUPS, len(z)), replace=False)]
            for _ in range(3):
                members[:] = (np.square(centres).sum(axis=1) - 2 * z @ centres.T).argmin(axis=1)
                centres = np.array([z[members == k].mean(axis=0) for k in np.unique(members)])

    def sweep(self) -> None:
        self.mixtures = self._sampler.draw(group_sums(self.z, self.members), self.groups)
        self.arranged = Groups.of(*self.mixtures)
        draw_rows(self.cells, self.arranged, self.z, self.members, new_key(self.rng))


class MixtureSampler:
    """`features` are further columns, which inform the others."""

    def __init__(
        self, cells: Cells, features: Cells, chains: int | None, rng: np.random.Generator
    ) -> None:
        cells = with_features(cells, features)
        chains = chains or _chains_for(cells.roles.size)
        self.chains, self.features, self.sweeps = chains, features, 0
        self._cells = cells.rows(_thin_columns_first(cells, rng))
        self._state = Chains(cells, chains, rng)
        self.usual_sweeps = int(
            np.clip(_SWEEPS * _WARMING_ROWS / len(cells.roles), _FEWEST_SWEEPS, _SWEEPS)
        )
        self.most_sweeps = _MOST_WORK / cells.roles.size

    def _warm_up(self, after_sweep: Callable[[int], None]) -> None:
        state, rows = self._state, len(self._cells.roles)

        def sweep_over(count: int, sweeps: int) -> None:
            state.extend(self._cells.rows(slice(count)))
            for _ in range(sweeps):
                state.sweep()
                after_sweep(0)

        sweep_over(_FIRST_ROWS, _ONE_GROUP_SWEEPS)
        sweep_over(_WARMING_ROWS, _SWEEPS_AT_A_SIZE)
        state.split()
        size, sweeps = _WARMING_ROWS, _SWEEPS - self.usual_sweeps
        while size < rows and (size == _WARMING_ROWS or 2 * size < rows):
            sweep_over(size, sweeps)
            size, sweeps = 4 * size, _SWEEPS_AT_A_SIZE
        sweep_over(rows, 0)

    def run(self, burn_in: int, kept: int, after_sweep: Callable[[int], None]) -> MixtureModel:
        if not self.sweeps:
            self._warm_up(after_sweep)
        slots, stored = stored_sweeps(kept, _STORED), []
        while self.sweeps < burn_in + kept:
            self._state.sweep()
            if self.sweeps - burn_in in slots:
                stored.append([part.astype(np.float32) for part in self._state.mixtures])
            self.sweeps += 1
            after_sweep(self.sweeps)
        by_chain = (np.stack(parts, axis=1) for parts in zip(*stored, strict=True))
        mixtures = Mixtures(*(part.reshape(-1, *part.shape[2:]) for part in by_chain))
        return MixtureModel(mixtures, self.chains, self.features)


def _chains_for(latent_values: int) -> int:
    if latent_values < _SMALL:
        return 2 * CHAINS
    return CHAINS if latent_values < _LARGE else CHAINS // 2


def _thin_columns_first(cells: Cells, rng: np.random.Generator) -> np.ndarray:
    """Return a random order of the rows, in which each column's values are met early.

    A column's relations are learned at the rate of its observed share, so the first rows must not
    be nearly all gaps in it.
    """
    order = rng.permutation(len(cells.roles))
    is_known = cells.roles[order] != GAP
    turns = np.where(is_known, is_known.cumsum(axis=0, dtype=np.int32), len(order))
    return order[np.argsort(turns.min(axis=1), kind="stable")]
