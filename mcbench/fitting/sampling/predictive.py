"""Estimates, intervals, probabilities and draws of cells, in their own units.

All come from one operation: latent values are simulated, and each cell's kind decodes them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from ...kernels.layout import Csr
from ..kinds.base import Kind
from ..kinds.number import Number
from ..kinds.ordinal import Levelled
from .encoding import UNDER_LIMIT, Encoding, latent_columns
from .latent import Rows, Wanted

_BATCH_NUMBERS = 2**21  # latent draws that are held at once
_TAIL_DRAWS, _MOST_DRAWS = 12, 2**17  # that fall outside an interval, and in all

Simulate = Callable[[Wanted], np.ndarray]


@dataclass(frozen=True)
class Predictive:
    """The distribution of the cells of some rows, whose entries are x. Cells are by position."""

    encoding: Encoding
    rows: Rows
    x: Csr

    def estimates(self, i: np.ndarray, j: np.ndarray, is_rounded: bool = False) -> np.ndarray:
        """Return the mean of each number, and the likeliest of each category."""
        out, kinds = np.empty(len(i)), self.encoding.kinds
        is_quick = np.array([kind.is_linear and not self.rows.is_by_row for kind in kinds])
        is_quick = is_quick[self.encoding.slots(i, j)]
        # Mirrored draws give a linear kind's mean nearly exactly.
        draws = self.rows.draws
        if all(kind.is_linear or not kind.width for kind in kinds):
            draws //= 4
        for is_chosen, count in (is_quick, 1), (~is_quick, draws):
            at = np.flatnonzero(is_chosen)
            simulate = self._means if count == 1 else partial(self.rows.simulate, count=count)
            for kind, places, z in self._simulated(i[at], j[at], simulate, count):
                values = kind.estimate(z)
                out[at[places]] = kind.valid(values) if is_rounded else values
        return out

    def intervals(self, i: np.ndarray, j: np.ndarray, level: float) -> np.ndarray:
        """Return the low ends and the high ends."""
        count = int(np.clip(_TAIL_DRAWS / (1 - level), self.rows.draws, _MOST_DRAWS))
        out, simulate = np.empty((2, len(i))), partial(self.rows.simulate, count=count)
        for kind, places, z in self._simulated(i, j, simulate, count):
            out[:, places] = central_range(kind.valid(kind.decode(np.sort(z, axis=1))), level)
        # Few levels may leave the mean outside, as in [0, 0] for a flag whose chance is 0.03.
        middle = self.estimates(i, j)
        return np.array([np.minimum(out[0], middle), np.maximum(out[1], middle)])

    def chances(self, i: np.ndarray, j: int, kind: Levelled) -> np.ndarray:
        """Return each row's chance of each level, in a column of this kind."""
        out, count = np.empty((len(i), len(kind.levels))), self.rows.draws
        simulate = partial(self.rows.simulate, count=count)
        for _, places, z in self._simulated(i, np.full(len(i), j), simulate, count):
            out[places] = kind.chances(z)
        return out

    def draw(self, i: np.ndarray, j: np.ndarray, k: int, n: int, key: np.uint64) -> np.ndarray:
        """Return the k-th of n joint draws of the cells."""
        out = np.empty(len(i))
        for kind, places, z in self._simulated(
            i, j, lambda cells: self.rows.draw(cells, k, n, key)[:, None], 1
        ):
            if isinstance(kind, Number):
                far = np.flatnonzero(z[:, 0, 0] > kind.usual_top)
                z[far] = np.minimum(z[far], self._highest(i[places[far]], j[places[far]], kind))
            out[places] = kind.valid(kind.decode(z))[:, 0]
        return out

    def _highest(self, i: np.ndarray, j: np.ndarray, kind: Number) -> np.ndarray:
        """Return each cell's bound on its latent value, which one draw alone cannot show."""
        out, count = np.empty((len(i), 1, 1)), self.rows.draws
        for _, places, z in self._simulated(i, j, partial(self.rows.simulate, count=count), count):
            out[places] = kind.highest(z)
        return out

    def traces(self, i: np.ndarray, j: np.ndarray, samples: int) -> np.ndarray:
        """Return one draw of each cell from each stored sample."""
        out, simulate = np.empty((len(i), samples)), partial(self.rows.simulate, count=2 * samples)
        for kind, places, z in self._simulated(i, j, simulate, 2 * samples):
            out[places] = kind.decode(z)[:, ::2]
        return out

    def _means(self, cells: Wanted) -> np.ndarray:
        return self.rows.means(cells)[:, None]

    def _simulated(
        self, i: np.ndarray, j: np.ndarray, simulate: Simulate, count: int
    ) -> Iterator[tuple[Kind, np.ndarray, np.ndarray]]:
        """Yield a kind, the positions of some cells that have it, and their latent draws."""
        encoding = self.encoding
        slots = encoding.slots(i, j)
        order = np.argsort(i if self.rows.is_by_row else slots, kind="stable")
        work = np.maximum(encoding.widths, 1)[slots[order]].cumsum() * count
        cuts = work.searchsorted(np.arange(0, work[-1], _BATCH_NUMBERS)) if len(i) else []
        for first, last in pairwise([*cuts, len(i)]):
            batch = order[first:last]
            widths = encoding.widths[slots[batch]]
            columns = latent_columns(encoding, slots[batch], j[batch])
            ceilings = np.repeat(self._ceilings(i[batch], j[batch]), widths)
            z = simulate(Wanted(np.repeat(i[batch], widths), columns, ceilings))
            starts = widths.cumsum() - widths
            for kind, places in encoding.by_kind(slots[batch]):
                lines = starts[places, None] + np.arange(kind.width)
                yield kind, batch[places], z[lines].swapaxes(1, 2)

    def _ceilings(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        if not len(self._under_limit):
            return np.full(len(i), np.inf)
        cells = i * self.x.shape[1] + j
        found = self._under_limit.take(self._under_limit.searchsorted(cells), mode="clip")
        return np.where(found == cells, self._gap_ceilings[j], np.inf)

    @cached_property
    def _gap_ceilings(self) -> np.ndarray:
        return np.array([kind.gap_ceiling for kind in self.encoding.kinds])

    @cached_property
    def _under_limit(self) -> np.ndarray:
        """The flat positions of the gaps that lie below a limit."""
        if np.isinf(self._gap_ceilings).all():
            return np.zeros(0, np.int64)
        return self.x.select(self.x.values == UNDER_LIMIT).flat_places()


def central_range(draws: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends between which each line of sorted draws has most nearly this share.

    Equal draws are in or out together. So one end is set as near to its quantile as they allow, and
    the other makes up for that; each end takes the lead in turn, and the better range is kept.
    """
    cells, count = draws.shape
    lines, size = np.arange(cells), level * count

    def nearest_step(place: np.ndarray) -> np.ndarray:
        """Return the nearest position at which the draws change."""
        value = draws[lines, np.clip(place, 0, count - 1).astype(int)][:, None]
        before, after = (draws < value).sum(axis=1), (draws <= value).sum(axis=1)
        return np.where(place - before <= after - place, before, after)

    tail = np.full(cells, (count - size) / 2)
    low, high = nearest_step(tail), nearest_step(count - tail)
    to_high, to_low = nearest_step(low + size), nearest_step(high - size)
    low_leads = np.abs(to_high - low - size) <= np.abs(high - to_low - size)
    first, last = np.where(low_leads, low, to_low), np.where(low_leads, to_high, high) - 1
    middle = count // 2  # a range is never empty
    return draws[lines, np.minimum(first, middle)], draws[lines, np.maximum(last, middle)]
