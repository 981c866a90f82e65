"""The two models of a row's innovations. Each draws its parameters from each chain's table `e`."""

import numpy as np

from ....kernels.layout import Csr
from ....kernels.sampling.cells import EXACT, GAP, Cells, lone_blocks
from ....kernels.sampling.paths import Innovations
from ....streams import Stream, generator
from ..latent import Latent
from ..low_rank import sampler as low_rank
from ..low_rank.factor import as_partner
from ..mixture import chains as mixture

_ONE_GROUP_SWEEPS = 20  # until the paths have left their straight start, they would form a group


class MixtureInnovations:
    def __init__(self, e: np.ndarray, has_innovation: np.ndarray, cells: Cells, seed: int) -> None:
        roles = np.where(has_innovation, EXACT, GAP).astype(np.int8)[:, None].repeat(e.shape[1], 1)
        known = Cells(roles, e, e, lone_blocks(e.shape[1]))
        # The series' own cells say which columns have no scale.
        self._state = mixture.Chains(
            cells, mixture.CHAINS, generator(seed, Stream.SAMPLER_PATHS, 1)
        )
        self._state.extend(known)
        self.e, self._sweeps = self._state.z, 0

    def sweep(self) -> Innovations:
        """In a group with precision Λ, e_j has the mean ((Λμ)_j − Σ_(l≠j) Λ_jl e_l) / Λ_jj."""
        state = self._state
        if self._sweeps == _ONE_GROUP_SWEEPS:
            state.split()
        state.sweep()
        self._sweeps += 1
        precisions, linear = state.arranged.precisions, state.arranged.linear[..., :-1]
        diagonals = precisions.diagonal(0, 2, 3)
        couplings = precisions / diagonals[..., None] - np.eye(diagonals.shape[2])
        own = np.arange(len(self.e))[:, None], state.members
        return Innovations((linear / diagonals)[own], diagonals[own], couplings, state.members)


class LowRankInnovations:
    def __init__(self, e: np.ndarray, has_innovation: np.ndarray, cells: Cells, seed: int) -> None:
        self._has_innovation, width = has_innovation, e.shape[1]
        values = e[has_innovation].ravel()
        indptr = width * np.r_[0, has_innovation.cumsum()]
        x = Csr(indptr, np.arange(len(values)) % width, values, e.shape)
        exact = Cells(np.full(len(values), EXACT, np.int8), values, values, lone_blocks(width))
        sampler = low_rank.LowRankSampler(
            Latent(x, exact),
            (None, None),
            rank=None,
            uses_pattern=False,
            least_noise=0.0,
            chains=low_rank.CHAINS,
            seed=seed,
        )
        sampler.start(lambda _: None)
        self._chains, self.e = sampler.states, np.tile(e, (low_rank.CHAINS, 1, 1))

    def sweep(self) -> Innovations:
        means, precisions = np.empty((2, *self.e.shape))
        for k, chain in enumerate(self._chains):
            chain.set_values(self.e[k][self._has_innovation].ravel())
            chain.sweep()
            rows, cols = chain.rows, chain.cols
            means[k] = rows.draw[:-1] @ as_partner(cols.draw[:-1]).T
            precisions[k] = chain.tau * np.outer(rows.weight[:-1], cols.weight[:-1])
        chains, steps, width = self.e.shape
        return Innovations(
            means, precisions, np.zeros((chains, 1, width, 0)), np.zeros((chains, steps), int)
        )
