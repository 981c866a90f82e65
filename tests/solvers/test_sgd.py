"""Stochastic gradient descent: its epochs, its optima for both penalties, and its threads."""

import itertools

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mcbench
from mcbench import registry
from mcbench.kernels import stochastic, threads
from mcbench.kernels.layout import transpose
from mcbench.matrix.factors import SVD
from mcbench.matrix.observed import Observed
from mcbench.plugin import StochasticGradient

pytestmark = pytest.mark.filterwarnings("ignore::mcbench.FitWarning")


def observed(table, dtype="float64"):
    return Observed(mcbench.Incomplete.from_table(table).csr).working_copy(np.dtype(dtype), 1)


def skewed(m=40, n=30):
    """Return a noisy table of rank 3 whose rows and columns have very different counts."""
    chance = np.outer(np.linspace(0.3, 1, m), np.linspace(1, 0.3, n))
    is_seen = np.random.default_rng(1).random((m, n)) < chance
    return np.where(is_seen, oracle.low_rank(m, n, missing=0), np.nan)


def estimate(x, lam, rank, max_iter=1000, warm_start=None, dtype=None, **options):
    settings = {"tol": 0, "max_iter": max_iter, "warm_start": warm_start, "dtype": dtype}
    fit = mcbench.complete(x, lam, rank, "sgd", options=options, **settings)
    return fit.u * fit.d @ fit.v.T


def weighted_estimate(x, dtype="float64", **options):
    problem = mcbench.Problem(observed(x, dtype), 0.0, min(x.shape), 0, 1, 1)
    *_, (a, b) = registry.solvers.get("sgd-weighted").function(problem, **options)
    return a @ b.T


def suboptimality(x, found, lam):
    least = oracle.objective(x, oracle.optimum(x, lam, 1e-7), lam)
    return (oracle.objective(x, found, lam) - least) / (np.nansum(x**2) / 2 - least)


def plain_epoch(table, cells, factors, sums, weights, rates):
    """Take a step for each cell in turn, in place. sums[side][line] is a line's two sums."""
    seen = ~np.isnan(table)
    for i, j in cells:
        rows, row_sums = (factors[0][i], factors[1][j]), (sums[0][i], sums[1][j])
        lams = weights[0][i] / seen[i].sum(), weights[1][j] / seen[:, j].sum()
        error = table[i, j] - rows[0] @ rows[1]
        for learner, part in enumerate([slice(1), slice(1, None)]):
            old, gradients, steps = [row[part].copy() for row in rows], [], []
            for side in (0, 1):
                gradient = lams[side] * old[side] - error * old[1 - side]
                row_sums[side][learner] += gradient @ gradient / max(len(gradient), 1)
                gradients.append(gradient)
                steps.append(1 / (row_sums[side][learner] ** 0.5 / rates[learner] + lams[side]))
            for side in (0, 1):
                second_order = steps[0] * steps[1] * error**2 / 2 * old[side]
                rows[side][part] += second_order - steps[side] * gradients[side]


@pytest.fixture
def epochs_taken(monkeypatch):
    """For each epoch, the cells of each block of each stratum."""
    taken, descend = [], stochastic.descend

    def watched(blocks, strata, *rest):
        cut = [np.split(blocks.cells, starts)[1:-1] for starts in blocks.starts]
        taken.append([[cut[p][q] for p, q in enumerate(stratum)] for stratum in strata])
        descend(blocks, strata, *rest)

    monkeypatch.setattr(stochastic, "descend", watched)
    return taken


def in_order(epoch):
    return np.concatenate([block for stratum in epoch for block in stratum])


def descent_on(x, rank):
    rng = np.random.default_rng(rank)
    start = [rng.standard_normal((lines, rank)) / rank**0.5 for lines in x.shape]
    weights = [rng.uniform(0, 5, lines) for lines in x.shape]
    return StochasticGradient(x, mcbench.Factors(*start), weights, 0.7, rng), start, weights


@pytest.mark.parametrize(("dtype", "within"), [("float32", 1e-4), ("float64", 1e-12)])
@pytest.mark.parametrize("rank", [1, 2, 9, 17, 18, 140])
def test_epochs_are_the_plain_steps(epochs_taken, rank, dtype, within):
    table = skewed(19, 24)
    table[3] = table[:, 5] = np.nan
    descent, factors, weights = descent_on(observed(table, dtype), rank)
    sums = [np.full((lines, 2), 0.7) for lines in table.shape]
    for rates in [(0.05, 0.1), (0.2, 0.03)]:
        found = descent.epoch(*rates)
        plain_epoch(table, in_order(epochs_taken[-1]), factors, sums, weights, rates)
        for side, expected in zip(found, factors, strict=True):
            assert side.dtype == dtype
            assert_allclose(side, expected, rtol=0, atol=within)
        descent.epoch(5.0, 5.0)
        descent.undo()  # must restore the sums too, or the next epoch differs


@pytest.mark.parametrize("tiles", [1, 3])
@pytest.mark.parametrize("shape", [(40, 30), (300, 2), (1, 50)])
def test_an_epoch_has_each_entry_once_and_a_stratum_shares_no_line(epochs_taken, shape, tiles):
    table = skewed(*shape)
    x = Observed(transpose(observed(table.T).csr, tiles))
    descent_on(x, 2)[0].epoch(0.1, 0.1)
    cells, expected = in_order(epochs_taken[0]).tolist(), np.argwhere(~np.isnan(table)).tolist()
    assert sorted(cells) == expected
    for stratum, side in itertools.product(epochs_taken[0], (0, 1)):
        lines = np.concatenate([np.unique(block[:, side]) for block in stratum])
        assert len(lines) == len(set(lines))


def test_the_order_is_random(epochs_taken):
    descent = descent_on(observed(skewed(200, 150)), 2)[0]
    descent.epoch(0.1, 0.1)
    descent.epoch(0.1, 0.1)
    first, second = map(in_order, epochs_taken)
    assert not np.array_equal(first, second)
    assert abs(np.sign(np.diff(first[:, 0])).mean()) < 0.05  # as many steps go up as down


def test_factors_that_do_not_fit_are_refused():
    x, start = observed(skewed()), mcbench.Factors(np.ones((40, 2)), np.ones((29, 2)))
    with pytest.raises(ValueError, match="do not fit"):
        StochasticGradient(x, start, (np.ones(40), np.ones(30)), 1.0, np.random.default_rng(0))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_thread_count_changes_no_bit(monkeypatch, dtype):
    monkeypatch.setattr(threads, "resolve", lambda requested: requested)
    table, found = skewed(600, 500), []
    for count in (1, 2, 5):
        with threads.use(count):
            problem = mcbench.Problem(observed(table, dtype), 10.0, 12, 0, count, 4)
            *_, last = registry.solvers.get("sgd").function(problem, epochs=4)
        found.append(np.vstack(last))
    assert_array_equal(found[0], found[1])
    assert_array_equal(found[0], found[2])


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("shape", [(40, 30), (200, 8), (8, 200)])
def test_it_reaches_the_nuclear_norm_optimum(shape, dtype):
    x = skewed(*shape)
    lam = 0.3 * oracle.lambda_max(x)
    assert suboptimality(x, estimate(x, lam, 8, dtype=dtype), lam) < 1e-4


@pytest.mark.parametrize("shape", [(40, 30), (20, 90)])
def test_the_weighted_form_reaches_its_own_optimum(shape):
    """It minimises the loss plus λ‖D_r M D_c‖*, here by proximal steps on Z = D_r M D_c."""
    x, lam = skewed(*shape), 4.0
    rows, cols = (~np.isnan(x)).sum(axis=1), (~np.isnan(x)).sum(axis=0)
    scales = np.sqrt(np.outer(rows / rows.mean(), cols / cols.mean()))
    z, step = np.zeros(shape), scales[~np.isnan(x)].min() ** 2
    for _ in range(3000):
        z = oracle.soft_threshold(z + step * np.nan_to_num(x - z / scales) / scales, step * lam)
    best = z / scales
    found = weighted_estimate(x, lam=lam, rank=8, epochs=1000)
    assert np.linalg.norm(found - best) < 0.02 * np.linalg.norm(best)
    assert np.linalg.norm(oracle.optimum(x, lam) - best) > 0.1 * np.linalg.norm(best)


@pytest.mark.parametrize("mean", [0, 4, -100])
@pytest.mark.parametrize("unit", [1e-9, 1e-2, 5, 1e12])
def test_any_unit_and_mean(unit, mean):
    x, lam = unit * (skewed() + mean), unit * 5
    least = oracle.objective(x, oracle.optimum(x, lam, 1e-6), lam)
    excess = oracle.objective(x, estimate(x, lam, 6, 500), lam) - least
    assert excess < 1e-2 * np.nansum((x - np.nanmean(x)) ** 2) / 2


@pytest.mark.parametrize("lam", [0, 2])
@pytest.mark.parametrize("value", [3.0, -1e-3 / 0.7])
def test_a_constant(value, lam):
    found = estimate(np.full((20, 5), value), lam * abs(value), 2, 300)
    assert_allclose(found, value * (1 - lam / 10), rtol=1e-2)


def test_exact_recovery():
    x = mcbench.load_dataset("low-rank", rows=90, cols=70, true_rank=3, oversampling=6)
    truth = x.truth.a @ x.truth.b.T
    assert np.linalg.norm(estimate(x, 0, 3, 600) - truth) < 1e-8 * np.linalg.norm(truth)


@pytest.mark.parametrize("rate", [1e-4, 1e3, 1e30])
def test_a_bad_rate_is_corrected(rate):
    x = skewed()
    assert suboptimality(x, estimate(x, 5, 6, rate=rate), 5) < 1e-3


def test_an_outlier_does_not_make_it_diverge():
    x = skewed()
    x[-1, 0] = 1e4
    assert suboptimality(x, estimate(x, 1000, 6), 1000) < 1e-3


def test_a_start_that_is_not_finite_is_an_error():
    warm = SVD(np.ones((40, 1)), np.array([np.nan]), np.ones((30, 1)))
    problem = mcbench.Problem(observed(skewed()), 1.0, 1, 0, 1, 9, warm)
    with pytest.raises(mcbench.SolverError, match="diverges"):
        next(registry.solvers.get("sgd").function(problem))


@pytest.mark.parametrize("max_iter", [1, 30])
def test_a_warm_start_at_the_optimum_is_kept(max_iter):
    x = skewed(60, 15)
    best = mcbench.complete(x, 5, 6, tol=1e-12)
    assert suboptimality(x, estimate(x, 5, 6, max_iter, best), 5) < 1e-5


def test_an_empty_line_is_zero_unless_it_has_no_penalty():
    x = skewed() / 4 + 3
    x[3] = x[:, 5] = np.nan
    plain, weighted = estimate(x, 1, 4, 20), weighted_estimate(x, lam=1, rank=4)
    assert_allclose(np.append(plain[3], plain[:, 5]), 0, atol=1e-12)
    assert_allclose([weighted[3].mean(), weighted[:, 5].mean()], 3, rtol=0.1)


def test_it_ends_after_its_epochs():
    assert len(mcbench.complete(skewed(), 4, 5, "sgd", options={"epochs": 7}).history) == 7


def test_complete_refuses_the_weighted_form_whose_objective_is_another():
    with pytest.raises(mcbench.InputError, match="solves: prediction"):
        mcbench.complete(skewed(), solver="sgd-weighted")


@pytest.mark.parametrize("options", [{"epochs": 0}, {"rate": 0.0}, {"rate": np.inf}])
def test_bad_options(options):
    with pytest.raises(mcbench.InputError, match=next(iter(options))):
        mcbench.complete(skewed(), 4, 5, "sgd", options=options)


def test_it_is_level_with_libmf_on_movielens(ml100k):
    """LIBMF's best at rank 32, over its λ, rate and epochs, is 0.920."""
    train, test = (np.loadtxt(ml100k / f"u1.{part}", int).T for part in ("base", "test"))
    x = np.full((943, 1682), np.nan)
    x[train[0] - 1, train[1] - 1] = train[2]
    errors = weighted_estimate(x, lam=7, epochs=10)[test[0] - 1, test[1] - 1] - test[2]
    assert np.sqrt(np.mean(errors**2)) < 0.923
