"""Each conditional of the samplers, against its closed form in NumPy and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mcbench.fitting.sampling.convergence import split_r_hat
from mcbench.fitting.sampling.mixture.groups import (
    MEAN_PRIOR_ROWS,
    SHARE_PRIOR_ROWS,
    GroupSampler,
    wishart_roots,
)
from mcbench.fitting.sampling.predictive import central_range
from mcbench.kernels.layout import Csr
from mcbench.kernels.sampling import paths
from mcbench.kernels.sampling.bounded_entries import redraw
from mcbench.kernels.sampling.cells import (
    BELOW,
    BETWEEN,
    EXACT,
    GAP,
    LARGEST,
    SMALLER,
    Cells,
    lone_blocks,
)
from mcbench.kernels.sampling.mixture_rows import (
    GROUPS,
    Groups,
    draw_rows,
    group_sums,
    simulate_gaps,
)
from mcbench.kernels.sampling.variates import keyed

COPIES = 20_000
KEY = np.uint64(7)
UNLIKELY = 1e-4  # the p-value below which draws are not of their distribution


def keys(count):
    return keyed(np.array([KEY]), np.arange(count))


def repeated(roles, low, high, blocks=None, copies=COPIES):
    tables = (
        np.tile(part, (copies, 1)) for part in (np.int8(roles), np.double(low), np.double(high))
    )
    return Cells(*tables, lone_blocks(len(roles)) if blocks is None else np.array(blocks))


def mixture(width, seed=0):
    """Return shares, centres and covariances, and the same as the kernels take them."""
    rng = np.random.default_rng(seed)
    shares, centres = rng.dirichlet(np.full(GROUPS, 3)), 0.5 * rng.normal(size=(GROUPS, width))
    covariances = np.array([np.cov(rng.normal(size=(width, 4 * width))) for _ in range(GROUPS)])
    roots = np.linalg.cholesky(np.linalg.inv(covariances))
    whitened = np.einsum("kij,ki->kj", roots, centres)
    return shares, centres, covariances, Groups.of(shares[None], roots[None], whitened[None])


@pytest.mark.parametrize(
    ("low", "high"),
    [
        (-np.inf, np.inf),
        (-0.3, 0.4),
        (-1, 5),
        (0.5, np.inf),
        (2, 2.2),
        (6, 9),
        (-np.inf, -4),
        (-3, -1),
    ],
)
def test_a_bounded_entry_is_a_truncated_normal(low, high):
    x = Csr(np.arange(COPIES + 1), np.zeros(COPIES), np.zeros(COPIES), (COPIES, 1))
    cells = repeated([BETWEEN], [3 + 2 * low], [3 + 2 * high])
    flat = Cells(*(part.ravel() for part in cells[:3]), cells.blocks)
    roots = np.full(COPIES, 2.0), np.array([0.25])
    redraw(x, flat, np.full((COPIES, 2), 1.0), np.array([[1.0, 2.0]]), roots, keys(COPIES))
    assert stats.kstest(x.values, stats.truncnorm(low, high, 3, 2).cdf).pvalue > UNLIKELY


@pytest.mark.parametrize(("width", "missing"), [(3, 1), (6, 3), (30, 19)])
def test_a_rows_group_and_gaps_follow_the_closed_form(width, missing):
    shares, centres, covariances, groups = mixture(width)
    rng = np.random.default_rng(1)
    row, gaps = 0.5 * rng.normal(size=width), rng.permutation(width) < missing
    cells = repeated(gaps, np.where(gaps, -np.inf, row), np.where(gaps, np.inf, row))
    chances, means, seconds = shares.copy(), [], []
    for k, (centre, covariance) in enumerate(zip(centres, covariances, strict=True)):
        known, cross = covariance[~gaps][:, ~gaps], covariance[gaps][:, ~gaps]
        chances[k] *= stats.multivariate_normal(centre[~gaps], known).pdf(row[~gaps])
        means.append(centre[gaps] + cross @ np.linalg.solve(known, (row - centre)[~gaps]))
        spread = covariance[gaps][:, gaps] - cross @ np.linalg.solve(known, cross.T)
        seconds.append(spread + np.outer(means[-1], means[-1]))
    chances /= chances.sum()
    z, members = cells.start()[None], np.zeros((1, COPIES), int)
    draw_rows(cells, groups, z, members, KEY)
    assert_allclose(np.bincount(members[0], minlength=GROUPS) / COPIES, chances, atol=0.015)
    assert (z[0][:, ~gaps] == row[~gaps]).all()
    simulated = simulate_gaps(cells.rows(slice(1)), groups, np.array([0]), COPIES, keys(1)).T
    for draws in z[0][:, gaps], simulated:
        assert_allclose(draws.mean(axis=0), chances @ means, atol=0.035)
        assert_allclose(draws.T @ draws / len(draws), np.tensordot(chances, seconds, 1), atol=0.07)


def test_bounded_values_and_a_category_follow_rejection_sampling():
    shares, centres, covariances, groups = mixture(6)
    rng = np.random.default_rng(2)
    normals = zip(centres, covariances, (40 * COPIES * shares).astype(int), strict=True)
    free = np.vstack([rng.multivariate_normal(*normal) for normal in normals])
    kept = free[(free[:, :3].argmax(axis=1) == 1) & (free[:, 3] > 0.2) & (free[:, 4] < -0.3)]
    low, high = np.full(6, -np.inf), np.full(6, np.inf)
    low[3], high[4] = 0.2, -0.3
    blocks = [[0, 3]] * 3 + [[3, 4], [4, 5], [5, 6]]
    cells = repeated([SMALLER, LARGEST, SMALLER, BETWEEN, BELOW, GAP], low, high, blocks, 5000)
    z, members = cells.start()[None], np.zeros((1, 5000), int)
    for key in keys(40):
        draw_rows(cells, groups, z, members, key)
    simulated = simulate_gaps(cells, groups, np.array([40]), 1, keys(5000))[:, 0].reshape(-1, 2)
    for draws, expected in zip([*z[0].T, *simulated.T], [*kept.T, *kept.T[4:]], strict=True):
        assert stats.ks_2samp(draws, expected).pvalue > UNLIKELY


def test_the_groups_sums_are_those_of_their_rows():
    rng = np.random.default_rng(0)
    z, members = rng.normal(size=(2, 2500, 5)), rng.integers(GROUPS, size=(2, 2500))
    rows = np.concatenate([z, np.ones((2, 2500, 1))], axis=2)
    expected = np.einsum("cik,cia,cib->ckab", members[..., None] == np.arange(GROUPS), rows, rows)
    assert_allclose(group_sums(z, members), expected, atol=1e-9)


def test_wishart_draws_have_their_mean_and_variance():
    rng = np.random.default_rng(0)
    inverse_scale, freedom = np.cov(rng.normal(size=(3, 9))), 7.0
    lower = np.tile(np.linalg.cholesky(inverse_scale), (COPIES, 1, 1))
    roots = wishart_roots(np.full(COPIES, freedom), lower, rng)
    draws, known = (
        roots @ roots.swapaxes(1, 2),
        stats.wishart(freedom, np.linalg.inv(inverse_scale)),
    )
    assert (np.abs(draws.mean(axis=0) - known.mean()) < 4 * np.sqrt(known.var() / COPIES)).all()
    assert_allclose(draws.var(axis=0), known.var(), rtol=0.08)


def test_a_groups_share_and_centre_have_their_conditionals():
    rng, chains = np.random.default_rng(0), 3000
    z, members = rng.normal(2, 1, (1, 12, 2)), np.array([[0] * 9 + [1] * 3])
    sums = group_sums(z, members).repeat(chains, axis=0)
    shares, roots, whitened = GroupSampler(chains, np.zeros(2, bool), rng).draw(sums, GROUPS)
    assert (
        stats.kstest(
            shares[:, 0] / shares.sum(axis=1),
            stats.beta(9 + SHARE_PRIOR_ROWS, 3 + 7 * SHARE_PRIOR_ROWS).cdf,
        ).pvalue
        > UNLIKELY
    )
    worth = 3 + MEAN_PRIOR_ROWS
    standard = (whitened[:, 1] - z[0, 9:].sum(axis=0) / worth @ roots[:, 1]) * np.sqrt(worth)
    assert stats.kstest(standard.ravel(), "norm").pvalue > UNLIKELY


def test_a_series_gaps_follow_the_dense_normal_distribution():
    """One column of two groups. Sharp priors hold ρ and γ, and α is 0."""
    rho, gamma, centre, unit, chains = 0.3, 0.5, 4.0, 2.0, 8000
    rng, starts = np.random.default_rng(0), np.array([0, 9, 16])
    values, is_gap = (
        rng.normal(centre, unit, 16),
        np.isin(np.arange(16), [0, 1, 3, 4, 5, 8, 9, 12, 14]),
    )
    drift, precision = rng.normal(size=16), rng.uniform(0.5, 2, 16)
    beliefs = []  # the weights of z, their mean, and their precision
    step, scales = np.eye(16), np.repeat([0.5, 2.0], [9, 7])
    for first, end, prior in ((1, 9, 3.0), (10, 16, 5.0)):
        beliefs += [(step[first], (prior - centre) / unit, 0.5 * unit**2)]
        scaled = step / scales[first]
        beliefs += [(scaled[first] - scaled[first - 1], 0, 1)]
        beliefs += [(rho * scaled[first], drift.mean(), 1 / np.mean(drift**2 + 1 / precision))]
        for t in range(first + 1, end):
            change, before = scaled[t] - scaled[t - 1], scaled[t - 1] - scaled[t - 2]
            beliefs += [(change + rho * scaled[t - 1] - gamma * before, drift[t], precision[t])]
    weights, means, precisions = map(np.array, zip(*beliefs, strict=True))
    q, h = weights.T * precisions @ weights, weights.T @ (precisions * means)
    covariance = np.linalg.inv(q[is_gap][:, is_gap])
    mean = covariance @ (h[is_gap] - q[is_gap][:, ~is_gap] @ (values[~is_gap] - centre) / unit)

    def each(array):
        return np.tile(array, (chains, *[1] * np.ndim(array)))

    roles = np.where(is_gap, GAP, EXACT).astype(np.int8)[:, None]
    state = paths.State(
        each(values[:, None]),
        each(np.zeros((16, 1))),
        each([[rho, gamma, 0]]),
        *np.empty((2, chains, 16, 1)),
    )
    paths.draw_paths(
        Cells(roles, values[:, None], values[:, None], lone_blocks(1)),
        paths.Series(
            starts,
            np.array([centre]),
            np.array([unit]),
            scales[:, None],
            np.array([[3.0], [5.0]]),
            np.full((2, 1), 0.5),
        ),
        paths.Innovations(
            each(drift[:, None]),
            each(precision[:, None]),
            np.zeros((chains, 1, 1, 0)),
            each(np.zeros(16, int)),
        ),
        each([[rho, 1e14], [gamma, 1e14]]),
        state,
        KEY,
    )
    z = (state.latent[..., 0] - centre) / unit
    assert_allclose(state.expected[0, is_gap, 0], centre + unit * mean, atol=1e-4)
    assert_allclose(np.cov(z[:, is_gap].T), covariance, atol=0.06 * covariance.max())
    innovation = z[:, 6] - z[:, 5] + rho * z[:, 5] - gamma * (z[:, 5] - z[:, 4])
    assert_allclose(state.e[:, 6, 0], innovation / scales[6], atol=1e-4)


def test_r_hat_notices_chains_that_differ_in_place_in_spread_or_along_their_length():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(300, 4, 16))
    assert split_r_hat(draws) == pytest.approx(1, abs=0.01)
    chains, trend = np.arange(4)[:, None], np.linspace(-1, 1, 16)
    for other in draws + chains / 2, draws * 2.0**chains, draws + trend:
        assert split_r_hat(other) > 1.08
    assert split_r_hat(draws[:, :, :4]) == np.inf


@pytest.mark.parametrize(
    ("shares", "expected"),
    [([0.97, 0.03], (0, 0)), ([0.5, 0.5], (0, 1)), ([0.4, 0.3, 0.2, 0.06, 0.04], (0, 2))],
)
def test_a_range_of_levels_holds_most_nearly_its_share(shares, expected):
    draws = np.repeat(np.arange(len(shares)), np.round(200 * np.array(shares)).astype(int))[None]
    assert np.ravel(central_range(draws, 0.9)).tolist() == [*expected]
    assert np.ravel(central_range(-draws[:, ::-1], 0.9)).tolist() == [
        -end for end in expected[::-1]
    ]
