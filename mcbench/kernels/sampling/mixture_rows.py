"""Draws each row's group and latent values, given a mixture of normals.

With precision Λ and centre μ, split a row into its gaps g and its other values o, and let
Λ_gg = LLᵀ. Setting the gaps to zero, let w = L⁻¹(Λ(μ − z))_g. Then

    log p(z_o) = −½ (z − μ)ᵀΛ(z − μ) + ½ wᵀw + ½ log|Λ| − log|L|,
    z_g | z_o  = L⁻ᵀ(w + standard normal numbers).

So the group is drawn with the gaps integrated out, and all groups are worked on at once.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..aligned import even_cuts
from ..runtime import jit
from ..runtime.threaded import Kernel
from . import variates
from .cells import BELOW, GAP, Cells, bounds, is_missing
from .lanes import LANES, inverse_root, load, store

GROUPS = LANES
_PART_ROWS, _MOST_PARTS = (
    250,
    16,
)  # for one chain; they fix the order of sums, whatever the threads
_SAFE_PRODUCT = 16  # pivots, whose product cannot leave the range of float64


class Groups(NamedTuple):
    """Several mixtures, such as one for each chain. The first axes are mixture and group.

    `precisions` holds Λ. `linear` holds Λμ, and then log(share) + ½ log|Λ| − ½ μᵀΛμ.
    `lanes` holds both again, with the groups on the last axis.
    """

    precisions: np.ndarray
    linear: np.ndarray
    lanes: np.ndarray

    @classmethod
    def of(cls, shares: np.ndarray, roots: np.ndarray, whitened: np.ndarray) -> "Groups":
        """`roots` are triangular. Λ is root @ root.T, and `whitened` is root.T @ μ."""
        precisions = roots @ roots.swapaxes(-1, -2)
        weighted = (roots @ whitened[..., None])[..., 0]
        half_log_det = np.log(np.abs(roots.diagonal(0, -1, -2))).sum(axis=-1)
        constants = np.log(shares) + half_log_det - np.square(whitened).sum(axis=-1) / 2
        linear = np.concatenate([weighted, constants[..., None]], axis=-1)
        (count, _, width), rows = whitened.shape, whitened.shape[-1] + 1
        lanes = np.zeros((count, rows, rows, GROUPS))
        lanes[:, :width, :width] = precisions.transpose(0, 2, 3, 1)
        lanes[:, width] = linear.transpose(0, 2, 1)
        return cls(precisions, linear, lanes)

    def one(self, k: int) -> "Groups":
        return Groups(*(part[k : k + 1] for part in self))


def draw_rows(
    cells: Cells, groups: Groups, z: np.ndarray, members: np.ndarray, key: np.uint64
) -> None:
    """Redraw each chain's latent values z[chain] and groups members[chain], in place."""
    rows = len(cells.roles)
    cuts = even_cuts(rows, min(-(-rows // _PART_ROWS), _MOST_PARTS))
    _draw_rows(len(z) * (len(cuts) - 1), *cells, *groups, z, members, cuts, key)


def group_sums(z: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return Σ (z, 1)(z, 1)ᵀ over the rows of each chain's each group."""
    chains, rows, width = z.shape
    cuts = even_cuts(rows, min(-(-rows // _PART_ROWS), _MOST_PARTS))
    sums = np.zeros((len(cuts) - 1, chains, GROUPS, width + 1, width + 1))
    _group_sums(chains * (len(cuts) - 1), z, members, cuts, sums)
    return sums.sum(axis=0)


def simulate_gaps(
    cells: Cells, groups: Groups, passes: np.ndarray, pairs: int, row_keys: np.ndarray
) -> np.ndarray:
    """Return draws of the gaps, a line for each in row-major order, and 2 · pairs for each mixture.

    passes: for each mixture in turn, how often the bounded values are redrawn beforehand.
    pairs: the two draws of a pair mirror each other, so that their mean is the group's own.
    """
    firsts = np.concatenate([[0], np.count_nonzero(is_missing(cells.roles), axis=1).cumsum()])
    out = np.empty((firsts[-1], len(passes), 2 * pairs), np.float32)
    cuts = even_cuts(len(row_keys), max(min(len(row_keys) // 32, _MOST_PARTS), 1))
    _simulate(len(cuts) - 1, *cells, *groups, cells.start(), passes, row_keys, firsts, cuts, out)
    return out.reshape(len(out), len(passes) * 2 * pairs)


@jit.inlined
def _less_products(
    lanes: np.ndarray, j: int, z: np.ndarray, i: int, columns: np.ndarray, first: int, last: int
) -> Any:
    """Return (Λμ)_j − Σ Λ_jl z_il over columns[first:last]. Two sums hide each other's latency."""
    even = load(lanes, z.shape[1], j)
    odd = even * 0.0
    for pair in range((last - first) // 2):
        one, other = (
            np.uint64(columns[np.uint64(first + 2 * pair)]),
            np.uint64(columns[np.uint64(first + 2 * pair + 1)]),
        )
        even -= load(lanes, j, one) * z[i, one]
        odd -= load(lanes, j, other) * z[i, other]
    if (last - first) % 2:
        odd -= load(lanes, j, columns[last - 1]) * z[i, columns[last - 1]]
    return even + odd


@jit.leaf
def _weigh_groups(
    roles: np.ndarray, z: np.ndarray, i: int, lanes: np.ndarray, gaps: np.ndarray,
    factor: np.ndarray, chances: np.ndarray,
) -> int:  # fmt: skip
    """List row i's gaps and then its other columns, and return the number of gaps.

    Leave the groups' cumulative `chances`.

    `factor` gets L below its diagonal and 1 / L on it, and w in the line after the last gap.
    """
    width, count, known = z.shape[1], 0, z.shape[1]
    for j in range(width - 1, -1, -1):
        if roles[i, j] != GAP:
            known -= 1
            gaps[known] = j
    for j in range(width):
        if roles[i, j] == GAP:
            gaps[count] = j
            count += 1
    score = load(lanes, width, width)
    for a in range(count, width):
        j = gaps[a]
        gradient = _less_products(lanes, j, z, i, gaps, count, a) - load(lanes, j, j) * (
            z[i, j] / 2
        )
        score += gradient * z[i, j]
    for a in range(count):
        store(factor, count, a, _less_products(lanes, gaps[a], z, i, gaps, count, width))
    for b in range(count):
        pivot = load(lanes, gaps[b], gaps[b])
        for c in range(b):
            pivot -= load(factor, b, c) * load(factor, b, c)
        inverse = inverse_root(pivot)
        store(factor, b, b, inverse)
        for a in range(b + 1, count + 1):
            rest = load(lanes, gaps[a], gaps[b]) if a < count else load(factor, count, b)
            for c in range(b):
                rest -= load(factor, a, c) * load(factor, b, c)
            store(factor, a, b, rest * inverse)
        score += load(factor, count, b) * load(factor, count, b) * 0.5
    store(factor, count, count, score)
    for k in range(GROUPS):
        chances[k] = factor[count, count, k]
    for first in range(0, count, _SAFE_PRODUCT):
        product = load(factor, first, first)
        for a in range(first + 1, min(first + _SAFE_PRODUCT, count)):
            product *= load(factor, a, a)
        store(factor, count, count, product)
        for k in range(GROUPS):
            chances[k] += math.log(factor[count, count, k])
    best, total = chances[0], 0.0
    for k in range(GROUPS):
        best = max(best, chances[k])
    for k in range(GROUPS):
        total += math.exp(chances[k] - best)
        chances[k] = total
    return count


@jit.leaf
def _group_at(chances: np.ndarray, share: float) -> int:
    k = 0
    while k < GROUPS - 1 and chances[k] < share * chances[GROUPS - 1]:
        k += 1
    return k


@jit.leaf
def _solve(factor: np.ndarray, count: int, k: int, side: np.ndarray) -> None:
    """Replace the side by L⁻ᵀ side, for group k."""
    for a in range(count - 1, -1, -1):
        side[a] *= factor[a, a, k]
        for c in range(a):
            side[c] -= factor[a, c, k] * side[a]


@jit.leaf
def _draw_row(
    roles: np.ndarray, low: np.ndarray, high: np.ndarray, blocks: np.ndarray,
    precisions: np.ndarray, linear: np.ndarray, z: np.ndarray, i: int, gaps: np.ndarray,
    count: int, factor: np.ndarray, chances: np.ndarray, side: np.ndarray, state: np.ndarray,
) -> int:  # fmt: skip
    """After `_weigh_groups`, draw the group, the gaps and each bounded value. Return the group."""
    k = _group_at(chances, variates.uniform(state))
    for a in range(count):
        side[a] = factor[count, a, k] + variates.normal(state)
    _solve(factor, count, k, side)
    for a in range(count):
        z[i, gaps[a]] = side[a]
    for j in range(z.shape[1]):
        if roles[i, j] > GAP:
            gradient = linear[k, j]
            for other in range(z.shape[1]):
                gradient -= precisions[k, j, other] * z[i, other]
            variance = 1 / precisions[k, j, j]
            least, most = bounds(roles[i], low[i], high[i], z[i], j, blocks[j, 0], blocks[j, 1])
            mean = z[i, j] + variance * gradient
            z[i, j] = variates.truncated_normal(state, mean, math.sqrt(variance), least, most)
    return k


@jit.helper
def _scratch(width: int) -> tuple[np.ndarray, ...]:
    gaps, factor = np.empty(width, np.int64), np.empty((width + 1, width + 1, GROUPS))
    return gaps, factor, np.empty(GROUPS), np.empty(width), np.empty(1, np.uint64)


@Kernel
def _draw_rows(
    part: int, roles: np.ndarray, low: np.ndarray, high: np.ndarray, blocks: np.ndarray,
    precisions: np.ndarray, linear: np.ndarray, lanes: np.ndarray, latent: np.ndarray,
    members: np.ndarray, cuts: np.ndarray, key: np.uint64,
) -> None:  # fmt: skip
    piece, chain = divmod(part, len(latent))
    z, own_lanes = latent[chain], lanes[chain]
    own_precisions, own_linear = precisions[chain], linear[chain]
    gaps, factor, chances, side, state = _scratch(z.shape[1])
    for i in range(cuts[piece], cuts[piece + 1]):
        variates.start(state, key, chain * len(z) + i)
        count = _weigh_groups(roles, z, i, own_lanes, gaps, factor, chances)
        members[chain, i] = _draw_row(
            roles, low, high, blocks, own_precisions, own_linear, z, i, gaps, count, factor,
            chances, side, state,
        )  # fmt: skip


@jit.leaf
def _add_products(
    waiting: np.ndarray, counts: np.ndarray, k: int, sums: np.ndarray, piece: int, chain: int
) -> None:
    """Add a group's waiting rows. With four at a time, the sums are read a quarter as often."""
    rows, total = waiting[k], sums[piece, chain, k]
    for unused in range(counts[k], 4):
        for j in range(len(total)):
            rows[unused, j] = 0.0
    for j in range(len(total)):
        a, b, c, d = rows[0, j], rows[1, j], rows[2, j], rows[3, j]
        for p in range(len(total)):
            total[j, p] += a * rows[0, p] + b * rows[1, p] + c * rows[2, p] + d * rows[3, p]
    counts[k] = 0


@Kernel
def _group_sums(
    part: int, z: np.ndarray, members: np.ndarray, cuts: np.ndarray, sums: np.ndarray
) -> None:
    piece, chain = divmod(part, len(z))
    width = z.shape[2] + 1
    waiting, counts = np.zeros((GROUPS, 4, width)), np.zeros(GROUPS, np.int64)
    for i in range(cuts[piece], cuts[piece + 1]):
        k = members[chain, i]
        for j in range(width - 1):
            waiting[k, counts[k], j] = z[chain, i, j]
        waiting[k, counts[k], width - 1] = 1.0
        counts[k] += 1
        if counts[k] == 4:
            _add_products(waiting, counts, k, sums, piece, chain)
    for k in range(GROUPS):
        _add_products(waiting, counts, k, sums, piece, chain)


@Kernel
def _simulate(
    part: int, roles: np.ndarray, low: np.ndarray, high: np.ndarray, blocks: np.ndarray,
    precisions: np.ndarray, linear: np.ndarray, lanes: np.ndarray, z: np.ndarray,
    passes: np.ndarray, row_keys: np.ndarray, firsts: np.ndarray, cuts: np.ndarray,
    out: np.ndarray,
) -> None:  # fmt: skip
    gaps, factor, chances, side, state = _scratch(z.shape[1])
    mean, pairs = np.empty_like(side), out.shape[2] // 2
    for mixture in range(len(passes)):
        own_precisions, own_linear, own_lanes = precisions[mixture], linear[mixture], lanes[mixture]
        for i in range(cuts[part], cuts[part + 1]):
            variates.start(state, row_keys[i], mixture)
            count = _weigh_groups(roles, z, i, own_lanes, gaps, factor, chances)
            # A gap under a limit has no closed form, so such a row takes a pass for each draw.
            has_limit = firsts[i + 1] - firsts[i] > count
            warming = passes[mixture] if roles[i].max() > GAP else 0
            for draw in range(-warming, 2 * pairs if has_limit else 0):
                _draw_row(
                    roles, low, high, blocks, own_precisions, own_linear, z, i, gaps, count,
                    factor, chances, side, state,
                )  # fmt: skip
                line = firsts[i]
                for j in range(z.shape[1] if draw >= 0 else 0):
                    if GAP <= roles[i, j] <= BELOW:
                        out[line, mixture, draw] = z[i, j]
                        line += 1
                _weigh_groups(roles, z, i, own_lanes, gaps, factor, chances)
            if has_limit:
                continue
            shift, solved = variates.uniform(state), -1
            for pair in range(pairs):
                k = _group_at(chances, (pair + shift) / pairs)  # stratified
                if k != solved:
                    solved = k
                    for a in range(count):
                        mean[a] = factor[count, a, k]
                    _solve(factor, count, k, mean)
                for a in range(count):
                    side[a] = variates.normal(state)
                _solve(factor, count, k, side)
                for a in range(count):
                    out[firsts[i] + a, mixture, 2 * pair] = mean[a] + side[a]
                    out[firsts[i] + a, mixture, 2 * pair + 1] = mean[a] - side[a]
