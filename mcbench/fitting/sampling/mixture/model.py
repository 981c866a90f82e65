"""The stored samples of a mixture. Given those, a row's gaps depend only on its own cells."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from ....kernels.sampling.cells import BETWEEN, EXACT, GAP, Cells, is_missing, lone_blocks
from ....kernels.sampling.mixture_rows import Groups, simulate_gaps
from ....kernels.sampling.variates import keyed
from ..latent import Arrays, Latent, LatentModel, Rows, Wanted
from .groups import Mixtures

# Gibbs passes over a row's bounded values: from their start, and from one sample to the next.
_FIRST_PASSES, _LATER_PASSES = 12, 2


@dataclass(frozen=True)
class MixtureModel(LatentModel):
    """The last latent columns are the rows' features. `features` has the fitted rows' own."""

    name: ClassVar[str] = "mixture"

    mixtures: Mixtures
    chains: int
    features: Cells

    def __len__(self) -> int:
        return len(self.mixtures.shares)

    @property
    def rank(self) -> int:
        return self.mixtures.whitened.shape[2]

    @cached_property
    def groups(self) -> Groups:
        return Groups.of(*(part.astype(float) for part in self.mixtures))

    def fitted_rows(self, latent: Callable[[], Latent]) -> Rows:
        known = latent()
        cells = with_features(known.dense(), self.features)
        return MixtureRows(self, cells, known.row_keys(), np.arange(len(cells.roles)))

    def new_rows(self, latent: Latent, identities: np.ndarray) -> Rows:
        cells = with_features(latent.dense(), gaps(latent.x.shape[0], len(self.features.blocks)))
        return MixtureRows(self, cells, latent.row_keys(), identities)

    def stored(self) -> Arrays:
        features = {"feature_low": self.features.low, "feature_high": self.features.high}
        return self.mixtures._asdict() | features | {"chains": np.array(self.chains)}

    @classmethod
    def from_stored(cls, arrays: Arrays) -> Self:
        mixtures = Mixtures(*(arrays[name] for name in Mixtures._fields))
        low, high = arrays["feature_low"], arrays["feature_high"]
        roles = np.select([low == high, np.isinf(low) & np.isinf(high)], [EXACT, GAP], BETWEEN)
        features = Cells(roles.astype(np.int8), low, high, lone_blocks(low.shape[1]))
        return cls(mixtures, int(arrays["chains"]), features)


def gaps(rows: int, width: int) -> Cells:
    unbounded = np.full((rows, width), np.inf)
    return Cells(np.full((rows, width), GAP, np.int8), -unbounded, unbounded, lone_blocks(width))


def with_features(cells: Cells, features: Cells) -> Cells:
    if not len(features.blocks):
        return cells
    tables = (np.hstack(pair) for pair in zip(cells[:3], features[:3], strict=True))
    return Cells(*tables, np.vstack([cells.blocks, features.blocks + len(cells.blocks)]))  # type: ignore[call-arg]


@dataclass(frozen=True)
class MixtureRows(Rows):
    """An observed cell is predicted from the rest of its row, as if it were a gap."""

    draws: ClassVar[int] = 512
    is_by_row: ClassVar[bool] = True

    model: MixtureModel
    cells: Cells
    keys: np.ndarray
    identities: np.ndarray

    def simulate(self, cells: Wanted, count: int) -> np.ndarray:
        samples = len(self.model)
        passes = np.full(samples, _LATER_PASSES)
        passes[:: samples // self.model.chains] = _FIRST_PASSES
        return self._gaps(cells, self.model.groups, passes, -(-count // (2 * samples)), self.keys)

    def draw(self, cells: Wanted, k: int, n: int, key: np.uint64) -> np.ndarray:
        groups = self.model.groups.one(k * len(self.model) // n)
        keys = keyed(self.keys ^ key, self.identities)
        return self._gaps(cells, groups, np.array([4 * _FIRST_PASSES]), 1, keys, key)[:, 0]

    def _gaps(
        self, wanted: Wanted, groups: Groups, passes: np.ndarray, pairs: int, keys: np.ndarray,
        unseen_key: np.uint64 | int = 0,
    ) -> np.ndarray:  # fmt: skip
        """Simulate each wanted row once, and once more for each observed cell, without that."""
        i, j, blocks = wanted.i, wanted.j, self.cells.blocks
        width = len(blocks)
        is_observed = (i >= 0) & ~is_missing(self.cells.roles[i, j])
        # A copy is a row and the first latent column that is hidden in it. Either may be −1.
        hidden = np.where(is_observed, blocks[j, 0], -1)
        pairs_seen, copy = np.unique((i + 1) * (width + 1) + hidden + 1, return_inverse=True)
        rows, hidden = pairs_seen // (width + 1) - 1, pairs_seen % (width + 1) - 1
        cells = self.cells.rows(rows)
        is_hidden = (blocks[:, 0] == hidden[:, None]) | (rows[:, None] < 0)
        cells.roles[is_hidden], cells.low[is_hidden], cells.high[is_hidden] = GAP, -np.inf, np.inf
        row_keys = np.where(rows < 0, np.uint64(unseen_key), keys[rows])
        lines = is_missing(cells.roles).cumsum().reshape(cells.roles.shape) - 1
        return simulate_gaps(cells, groups, passes, pairs, row_keys)[lines[copy, j]]
