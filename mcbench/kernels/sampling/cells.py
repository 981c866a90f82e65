"""What is known of a table's latent values, in the form that the samplers' kernels read."""

from typing import NamedTuple

import numpy as np

from ..runtime import jit

EXACT, GAP, BELOW, BETWEEN, LARGEST, SMALLER = range(6)  # all after GAP are bounded


class Cells(NamedTuple):
    """The role of each latent value, with its bounds. Those of an EXACT value are both itself.

    BELOW is a gap that is known to lie under a limit. A category has several latent columns, of
    which its own is the LARGEST and the others are SMALLER. `blocks` has, for each latent column,
    the first and the last + 1 of its category's.
    """

    roles: np.ndarray
    low: np.ndarray
    high: np.ndarray
    blocks: np.ndarray

    def rows(self, chosen: np.ndarray | slice) -> "Cells":
        return Cells(self.roles[chosen], self.low[chosen], self.high[chosen], self.blocks)

    def start(self) -> np.ndarray:
        """Return latent values that agree with the cells: the nearest to 0, a little inside."""
        inset = np.minimum(self.high - self.low, 1) / 2
        values = np.minimum(np.maximum(self.low + inset, 0), self.high - inset)
        values[self.roles == LARGEST] = 1.5  # about the largest of several standard normals
        return values


def is_missing(roles: np.ndarray) -> np.ndarray:
    return (roles == GAP) | (roles == BELOW)


def lone_blocks(width: int) -> np.ndarray:
    """Return the `blocks` of latent columns that belong to no category."""
    return np.arange(width)[:, None] + np.arange(2)


@jit.inlined
def bounds(
    roles: np.ndarray, low: np.ndarray, high: np.ndarray, z: np.ndarray, at: int, first: int,
    last: int,
) -> tuple[float, float]:  # fmt: skip
    """Return the range that is open to z[at], while the others from first to last stay."""
    least, most = low[at], high[at]
    if roles[at] == LARGEST:
        for rival in range(first, last):
            if roles[rival] == SMALLER:
                least = max(least, z[rival])
    elif roles[at] == SMALLER:
        own = first
        while roles[own] != LARGEST:
            own += 1
        most = z[own]
    return least, most
