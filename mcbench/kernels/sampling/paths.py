"""Draws the dynamics and the gaps of latent series, given a model of their innovations.

In units of its typical step, each series of column j and group g follows

    Δz_t = −ρ_j z_(t−1) + γ_j Δz_(t−1) + α_gj + s_tj e_t,    α_gj ~ N(0, τ_j²).

This is an autoregression of order 2, in the form of Dickey and Fuller (1979). With ρ = γ = 0 it is
a random walk, whose bridge is a straight line. With ρ = 1 and γ = 0 the order plays no part. It is
not explosive while |γ| ≤ 1 and 0 ≤ ρ ≤ 2 + 2γ. The scale s lets one group move further in a step
than another.

Given the other columns, e_t is normal. So the series' log density is −½ zᵀQz + hᵀz with a banded Q,
and all its gaps are drawn at once by a banded Cholesky factor (Rue, 2001).

Each group begins with an added step that has no value, so that its first real step has a Δz.
The prior of that first step is left out of the conditionals of ρ and α, as is usual for an
autoregression's start.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime import jit
from ..runtime.threaded import Kernel
from . import variates
from .cells import GAP, Cells, bounds

LEAD = 2  # the steps of a group that have no innovation: the added one, and the first


class Series(NamedTuple):
    """What all chains share. Group g has the steps from starts[g] to starts[g + 1].

    centres, units: z is (the latent value − centre) / unit.
    scales: s, for each cell.
    first_means, first_precisions: the prior of each series' first value, or of an empty one's mean.
    """

    starts: np.ndarray
    centres: np.ndarray
    units: np.ndarray
    scales: np.ndarray
    first_means: np.ndarray
    first_precisions: np.ndarray


class Innovations(NamedTuple):
    """Given its row, e_tj has this precision and the mean means_tj − couplings[members_t, j] · e_t.

    The first axis is the chain. Where columns are independent, the last of `couplings` is empty.
    """

    means: np.ndarray
    precisions: np.ndarray
    couplings: np.ndarray
    members: np.ndarray


class State(NamedTuple):
    """Each chain's latent values, innovations, and (ρ, γ, τ²) for each column.

    `expected` and `free` are each cell's conditional mean and a draw, as if it were a gap.
    """

    latent: np.ndarray
    e: np.ndarray
    dynamics: np.ndarray
    expected: np.ndarray
    free: np.ndarray


def draw_paths(
    cells: Cells,
    series: Series,
    innovations: Innovations,
    priors: np.ndarray,
    state: State,
    key: np.uint64,
) -> None:
    """Redraw the state in place. priors[chain] has the mean and precision of ρ, and then of γ."""
    _draw_paths(len(priors), *cells, *series, *innovations, priors, *state, key)


@jit.helper
def _draw_dynamics(
    z: np.ndarray, mean: np.ndarray, precision: np.ndarray, starts: np.ndarray, prior: np.ndarray,
    dynamics: np.ndarray, offsets: np.ndarray, state: np.ndarray,
) -> None:  # fmt: skip
    """Draw ρ and γ by weighted regression with the groups' α integrated out, and then α and τ²."""
    groups, variance = len(offsets), dynamics[2]
    gram, sums, line = np.zeros((3, 3)), np.zeros((groups, 4)), np.empty(3)
    for g in range(groups):
        for t in range(starts[g] + LEAD, starts[g + 1]):
            line[0], line[1], line[2] = -z[t - 1], z[t - 1] - z[t - 2], z[t] - z[t - 1] - mean[t]
            sums[g, 3] += precision[t]
            for p in range(3):
                sums[g, p] += precision[t] * line[p]
                for q in range(3):
                    gram[p, q] += precision[t] * line[p] * line[q]
        sums[g, 3] = variance / (1 + variance * sums[g, 3])  # now the variance of α given the rest
        for p in range(3):
            for q in range(3):
                gram[p, q] -= sums[g, 3] * sums[g, p] * sums[g, q]
    # Fitting a series' level makes it seem to return there. A prior of 1 / (ρ + 2 / steps) offsets
    # that (after Lancaster, 2002). It is a mixture of exp(−uρ), so u is drawn first.
    gram[0, 2] += math.log(variates.uniform(state)) / (dynamics[0] + 2 * groups / len(z))
    for p in range(2):
        other = dynamics[1 - p]
        total = max(gram[p, p], 0.0) + prior[p, 1]
        centre = (gram[p, 2] - gram[0, 1] * other + prior[p, 0] * prior[p, 1]) / total
        least, most = (other / 2 - 1, 1.0) if p else (0.0, 2 + 2 * other)
        dynamics[p] = variates.truncated_normal(state, centre, total**-0.5, least, most)
    squares, chi_square = 0.0, 0.0
    for g in range(groups):
        rest = sums[g, 2] - dynamics[0] * sums[g, 0] - dynamics[1] * sums[g, 1]
        offsets[g] = sums[g, 3] * rest + math.sqrt(sums[g, 3]) * variates.normal(state)
        squares += offsets[g] ** 2
        chi_square += variates.normal(state) ** 2
    if groups > 1:  # the prior of τ is flat in its logarithm, down to a hundredth of a step
        dynamics[2] = (squares + 1e-4) / (chi_square + variates.normal(state) ** 2)


@jit.leaf
def _add_factor(
    bands: np.ndarray, h: np.ndarray, t: int, weights: tuple[float, float, float], mean: float,
    precision: float,
) -> None:  # fmt: skip
    """Add the belief that weights · (z_t, z_(t−1), z_(t−2)) has this mean and precision."""
    for p in range(min(3, t + 1)):
        h[t - p] += precision * weights[p] * mean
        for q in range(p, min(3, t + 1)):
            bands[t - p, q - p] += precision * weights[p] * weights[q]  # Q[t − p, t − q]


@jit.leaf
def _known_terms(bands: np.ndarray, z: np.ndarray, is_known: np.ndarray, t: int) -> float:
    """Return Σ Q[t, s] z_s over the other steps s that are known."""
    total = 0.0
    for lag in range(1, 3):
        if t >= lag and is_known[t - lag]:
            total += bands[t, lag] * z[t - lag]
        if t + lag < len(z) and is_known[t + lag]:
            total += bands[t + lag, lag] * z[t + lag]
    return total


@jit.helper
def _draw_gaps(
    bands: np.ndarray, h: np.ndarray, is_known: np.ndarray, z: np.ndarray, expected: np.ndarray,
    state: np.ndarray,
) -> None:  # fmt: skip
    """With Q = LLᵀ among the gaps, their mean is L⁻ᵀL⁻¹h, and L⁻ᵀ(normal numbers) is added."""
    steps = len(z)
    lower, solved = np.zeros((steps + 2, 3)), np.zeros(steps)
    for t in range(steps):
        if is_known[t]:
            continue
        rest = h[t] - _known_terms(bands, z, is_known, t)
        if t >= 2 and not is_known[t - 2]:
            lower[t, 2] = bands[t, 2] / lower[t - 2, 0]
            rest -= lower[t, 2] * solved[t - 2]
        if t >= 1 and not is_known[t - 1]:
            lower[t, 1] = (bands[t, 1] - lower[t, 2] * lower[t - 1, 1]) / lower[t - 1, 0]
            rest -= lower[t, 1] * solved[t - 1]
        pivot = bands[t, 0] - lower[t, 1] ** 2 - lower[t, 2] ** 2
        lower[t, 0] = math.sqrt(max(pivot, 1e-14 * bands[t, 0]))  # it is positive but for rounding
        solved[t] = rest / lower[t, 0]
    for t in range(steps - 1, -1, -1):
        if is_known[t]:
            continue
        to_mean, to_draw = solved[t], solved[t] + variates.normal(state)
        for lag in range(1, min(3, steps - t)):
            if not is_known[t + lag]:
                to_mean -= lower[t + lag, lag] * expected[t + lag]
                to_draw -= lower[t + lag, lag] * z[t + lag]
        expected[t], z[t] = to_mean / lower[t, 0], to_draw / lower[t, 0]


@jit.leaf
def _shift_unseen(
    z: np.ndarray, expected: np.ndarray, offset: float, dynamics: np.ndarray, first_mean: float,
    first_precision: float, state: np.ndarray,
) -> float:  # fmt: skip
    """Move a series that has no value, together with its α, and return that.

    Adding δ to z and ρδ to α changes no innovation, so only their priors hold δ. Without this
    step the two would hold each other in place.
    """
    weight = dynamics[0] / dynamics[2]
    total = first_precision + dynamics[0] * weight
    level = 0.0
    for t in range(1, len(z)):
        level += z[t] / (len(z) - 1)
    mean = (first_precision * (first_mean - level) - weight * offset) / total
    shift = mean + variates.normal(state) / math.sqrt(total)
    for t in range(len(z)):
        expected[t] = z[t] + mean
        z[t] += shift
    return offset + dynamics[0] * shift


@Kernel
def _draw_paths(
    chain: int, roles: np.ndarray, low: np.ndarray, high: np.ndarray, blocks: np.ndarray,
    starts: np.ndarray, centres: np.ndarray, units: np.ndarray, scales: np.ndarray,
    first_means: np.ndarray, first_precisions: np.ndarray, means: np.ndarray,
    precisions: np.ndarray, couplings: np.ndarray, members: np.ndarray, priors: np.ndarray,
    latent: np.ndarray, e: np.ndarray, all_dynamics: np.ndarray, all_expected: np.ndarray,
    free: np.ndarray, key: np.uint64,
) -> None:  # fmt: skip
    steps, groups = len(roles), len(starts) - 1
    z, mean, precision, h = np.empty(steps), np.empty(steps), np.empty(steps), np.empty(steps)
    expected, bands, offsets = np.empty(steps), np.empty((steps, 3)), np.empty(groups)
    is_known, everywhere = np.empty(steps, np.bool_), np.ones(steps, np.bool_)
    state = np.empty(1, np.uint64)
    variates.start(state, key, chain)
    for j in range(len(units)):
        centre, unit, dynamics = centres[j], units[j], all_dynamics[chain, j]
        level, square = 0.0, 0.0
        for t in range(steps):
            z[t], is_known[t] = (latent[chain, t, j] - centre) / unit, roles[t, j] != GAP
            own = means[chain, t, j]
            for other in range(couplings.shape[3]):
                own -= couplings[chain, members[chain, t], j, other] * e[chain, t, other]
            mean[t] = scales[t, j] * own
            precision[t] = precisions[chain, t, j] / scales[t, j] ** 2
            level += own / steps
            square += (own**2 + 1 / precisions[chain, t, j]) / steps
            h[t] = bands[t, 0] = bands[t, 1] = bands[t, 2] = 0.0
        _draw_dynamics(z, mean, precision, starts, priors[chain], dynamics, offsets, state)
        rho, gamma = dynamics[0], dynamics[1]
        weights = 1.0, rho - gamma - 1, gamma
        for g in range(groups):
            first, scale = starts[g] + 1, scales[starts[g], j]
            first_mean = (first_means[g, j] - centre) / unit
            _add_factor(
                bands, h, first, (1.0, 0.0, 0.0), first_mean, first_precisions[g, j] * unit**2
            )
            # The first step is a typical one, and starts within reach of the group's own level.
            _add_factor(bands, h, first, (1.0, -1.0, 0.0), 0.0, 1 / scale**2)
            drift = offsets[g] + scale * level
            _add_factor(bands, h, first, (rho, 0.0, 0.0), drift, 1 / (square * scale**2))
            for t in range(starts[g] + LEAD, starts[g + 1]):
                _add_factor(bands, h, t, weights, offsets[g] + mean[t], precision[t])
        _draw_gaps(bands, h, is_known, z, expected, state)
        for g in range(groups if groups > 1 else 0):
            span = slice(starts[g], starts[g + 1])
            if not is_known[span].any():
                offsets[g] = _shift_unseen(
                    z[span], expected[span], offsets[g], dynamics,
                    (first_means[g, j] - centre) / unit, first_precisions[g, j] * unit**2, state,
                )  # fmt: skip
        for t in range(steps):
            if is_known[t]:
                expected[t] = (h[t] - _known_terms(bands, z, everywhere, t)) / bands[t, 0]
                middle, sd = centre + unit * expected[t], unit / math.sqrt(bands[t, 0])
                free[chain, t, j] = middle + sd * variates.normal(state)
                if roles[t, j] > GAP:
                    row = latent[chain, t]
                    least, most = bounds(
                        roles[t], low[t], high[t], row, j, blocks[j, 0], blocks[j, 1]
                    )
                    row[j] = variates.truncated_normal(state, middle, sd, least, most)
                    z[t] = (row[j] - centre) / unit
            else:
                latent[chain, t, j] = free[chain, t, j] = centre + unit * z[t]
            all_expected[chain, t, j] = centre + unit * expected[t]
        for g in range(groups):
            for t in range(starts[g] + LEAD, starts[g + 1]):
                shock = z[t] + weights[1] * z[t - 1] + gamma * z[t - 2] - offsets[g]
                e[chain, t, j] = shock / scales[t, j]
