"""Draws that inference can rest on: unbiased, independent between rows, and rightly pooled."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from gappy import coverage, rmse, simulated
from numpy.testing import assert_allclose
from scipy import special, stats

import mcbench
from mcbench import Incomplete, InputError, impute
from mcbench.fitting.posterior.pooling import pooled

MODELS = pytest.mark.parametrize("rank", [None, 2], ids=["mixture", "low rank"])


@pytest.mark.parametrize(("width", "rank"), [(2, None), (6, None), (6, 3)])
def test_gaps_that_depend_on_another_column_are_not_biased(width, rank):
    biases = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        full = rng.multivariate_normal(np.zeros(width), 0.7 + 0.3 * np.eye(width), 1000)
        x = full.copy()
        x[:, 1:][rng.random((1000, width - 1)) < special.expit(2 * full[:, :1])] = np.nan
        drawn = np.array(impute(x, rank).draws(x, 10))
        biases.append(drawn[:, :, 1:].mean() - full[:, 1:].mean())
    assert abs(np.mean(biases)) < 0.05  # the observed values alone are off by 0.4


def regression(table):
    x = np.c_[np.ones(len(table)), table.a, table.b, table.a * table.b]
    inverse = np.linalg.inv(x.T @ x)
    slopes = inverse @ x.T @ table.y
    return slopes, inverse * np.sum((table.y - x @ slopes) ** 2) / (len(x) - 4)


@pytest.mark.slow
@pytest.mark.parametrize(("interaction", "least"), [(0, 0.82), (-1, 0.7)])
def test_pooled_intervals_hold_the_true_slopes(interaction, least):
    slopes, held, held_by_one = np.array([0, 1, 0.5, interaction]), [], []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        x = pd.DataFrame({"a": 1.0 * (rng.random(200) < 0.5), "b": rng.normal(size=200)})
        x["y"] = x.a + 0.5 * x.b + interaction * x.a * x.b + rng.normal(size=200)
        x[["a", "b"]] = x[["a", "b"]].mask(
            rng.random((200, 2)) < special.expit(x[["y"]].to_numpy() - 1.5)
        )
        posterior = impute(x, seed=seed, threads=1)
        found = posterior.pool(regression, x, n=10, level=0.9)
        held.append((found.low < slopes) & (slopes < found.high))
        single, covariance = regression(posterior.fill(x))
        held_by_one.append(np.abs(single - slopes) < 1.645 * np.sqrt(covariance.diagonal()))
    assert least < np.mean(held) < 0.98 and np.mean(held_by_one) < np.mean(held) - 0.05


def test_rubins_rules_agree_with_the_formulas_of_barnard_and_rubin():
    estimates, variances = (
        np.array([1.0, 1.4, 0.8, 1.3, 1.1]),
        np.array([0.2, 0.25, 0.22, 0.18, 0.2]),
    )
    between = 1.2 * estimates.var(ddof=1)
    total = variances.mean() + between
    large = 4 * (total / between) ** 2
    small = 1 / (1 / large + 1 / (21 / 23 * 20 * (1 - between / total)))
    pairs = list(zip(estimates, variances, strict=True))
    models = [
        SimpleNamespace(params=pd.Series({"x": q}), bse=pd.Series({"x": u**0.5}), df_resid=20)
        for q, u in pairs
    ]
    named = [({"x": q}, {"x": u}) for q, u in pairs]
    for results, freedom, name in (pairs, large, 0), (named, large, "x"), (models, small, "x"):
        ends = stats.t.interval(0.95, freedom, 1.12, total**0.5)
        assert_allclose(pooled(results, 0.95).loc[name], [1.12, total**0.5, *ends])
    assert_allclose(pooled([(2.0, 4.0)] * 3, 0.95).loc[0], [2, 2, *stats.norm.interval(0.95, 2, 2)])


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (3.0, "must return .estimates, variances."),
        (([1, 2], [1, 2, 3]), "2 estimates and 3 variances"),
        (({"x": np.nan}, {"x": 1}), "nan with variance 1.0 for 'x'"),
        ((1, -1), "no variance negative"),
        (("a", "b"), "no such numbers"),
    ],
)
def test_an_analysis_that_gives_something_else_is_refused(result, message):
    with pytest.raises(InputError, match=message):
        pooled([result] * 2, 0.95)


@MODELS
@pytest.mark.parametrize("prefix", ["r", "new "], ids=["fitted", "new"])
def test_rows_that_are_drawn_one_by_one_are_independent(rank, prefix):
    x = pd.DataFrame(simulated(200, 5, missing=0)[0], [f"r{k}" for k in range(200)], [*"abcde"])
    x.iloc[:100, 0], x.iloc[:8] = np.nan, np.nan  # the first rows are all alike
    posterior, part = impute(x, rank), x[:16].set_axis([f"{prefix}{k}" for k in range(16)])
    alone = np.array(
        [[one.a.iloc[0] for one in posterior.draws(part[k : k + 1], 30)] for k in range(16)]
    )
    assert np.abs(np.corrcoef(alone)[np.triu_indices(16, 1)].mean()) < 0.1
    assert_allclose(np.transpose([one.a for one in posterior.draws(part, 30)]), alone, rtol=1e-5)


@MODELS
@pytest.mark.parametrize("rows", [300, 200], ids=["as many", "fewer"])
def test_new_rows_get_draws_of_their_own(rank, rows):
    full, x, gaps = simulated(300 + rows, 8)
    posterior, (full, x, gaps) = impute(x[:300], rank), (part[300:] for part in (full, x, gaps))
    assert_allclose(posterior.fill(x), posterior.transform(x))
    drawn = np.array([table[gaps] for table in posterior.draws(x, 19)])
    assert np.mean(
        (drawn.min(axis=0) < full[gaps]) & (full[gaps] < drawn.max(axis=0))
    ) == pytest.approx(0.9, abs=0.05)
    assert np.sqrt(np.mean((drawn.mean(axis=0) - full[gaps]) ** 2)) < 0.6


@MODELS
def test_draws_differ_as_much_as_few_values_leave_a_columns_mean_in_doubt(rank):
    x = np.random.default_rng(0).normal(size=(400, 3))
    x[20:, 0] = np.nan
    means = [table[:, 0].mean() for table in impute(x, rank).draws(x, 40)]
    assert 0.6 < np.std(means) / stats.sem(x[:20, 0]) < 1.7  # the gaps' noise alone gives 0.25


@MODELS
def test_a_rows_gaps_are_drawn_together(rank):
    rng = np.random.default_rng(0)
    x = rng.multivariate_normal([0, 0, 0], 0.9 + 0.1 * np.eye(3), 600)
    x[:300] = np.nan
    drawn = np.vstack([table[:300] for table in impute(x, rank).draws(x, 5)])
    assert_allclose(np.cov(drawn.T), np.cov(x[300:].T), atol=0.15)


@pytest.mark.parametrize("width", [3, 8])
def test_intervals_hold_in_tables_of_forty_rows(width):
    held = []
    for seed in range(25):
        full, x, gaps = simulated(40, width, noise=1, seed=seed)
        held.append(coverage(impute(x), full, gaps))
    assert 0.86 < np.mean(held) < 0.95


@pytest.mark.parametrize(("rows", "seen"), [(60, 0.22), (30, 0.4)])
@pytest.mark.filterwarnings("ignore:the chains have not settled")
def test_a_small_thin_table_keeps_its_units(rows, seen):
    rng, spread = np.random.default_rng(rows), np.array([0.02, 0.1, 1, 5, 20, 100, 3000, 1e4])
    full = spread * (rng.normal(size=(rows, 8)) + np.array([300, 10, 5, 8, 0, 4, 10, 5]))
    gaps = rng.random(full.shape) > seen
    x = np.where(gaps, np.nan, full)
    errors = (impute(x).fill(x) - full) / spread
    assert np.sqrt(np.mean(errors**2, axis=0, where=gaps)).max() < 2


def test_a_column_with_few_values_in_a_long_table_is_learned():
    full, x, _ = simulated(9000, 5, rank=1, noise=0.1, missing=0)
    x[60:, 0] = np.nan
    assert rmse(impute(x).fill(x), full, np.isnan(x)) < 0.25 * full[:, 0].std()


@pytest.mark.parametrize("curve", [np.square, np.abs])
def test_the_mixture_follows_a_curve(curve):
    rng = np.random.default_rng(0)
    a = rng.normal(size=600)
    full = np.c_[a, curve(a) - 1 + 0.1 * rng.normal(size=600)]
    gaps = (rng.random((600, 1)) < 0.3) & [False, True]
    x = np.where(gaps, np.nan, full)
    assert rmse(impute(x).fill(x), full, gaps) < 0.4 * full[:, 1].std()


@pytest.mark.parametrize(
    ("shape", "rank", "missing"), [((400, 300), 40, 0.4), ((500, 400), 20, 0.8)]
)
def test_the_rank_grows_as_the_data_need(shape, rank, missing):
    x = mcbench.load_dataset(
        "gaussian", rows=shape[0], cols=shape[1], true_rank=rank, missing=missing
    )
    train, test = x.split(0.1)
    rows, cols, values = test.triplets()
    posterior = impute(train)
    own, convex = (
        np.linalg.norm(one.predict(rows, cols) - values)
        for one in (posterior, mcbench.complete(train))
    )
    assert own < 1.05 * convex and rank < posterior.rank < 2 * rank + 2


@pytest.mark.slow
@pytest.mark.parametrize(("step", "usual"), [(10, 90), (25, 100)])
@pytest.mark.filterwarnings("ignore:the chains have not settled")
def test_a_longer_chain_predicts_no_worse_where_rows_have_few_and_equal_entries(step, usual):
    rng, size = np.random.default_rng(step), 1300
    users, items = (rng.choice(size, 5500, p=w / w.sum()) for w in rng.lognormal(0, 1.1, (2, size)))
    i, j = divmod(np.unique(users * size + items), size)
    values = rng.normal(70, 18, size)[i] + rng.normal(0, 8, size)[j] + rng.normal(0, 15, len(i))
    values = np.where(rng.random(size)[i] < 0.4, usual, step * np.round(values / step)).clip(0, 100)
    train, test = Incomplete.from_triplets(i, j, values, shape=(size, size)).split(0.1)
    i, j, values = test.triplets()
    short, long = (
        np.linalg.norm(impute(train, sweeps=n).predict(i, j) - values) for n in (60, 800)
    )
    assert long < 1.015 * short


@pytest.mark.parametrize("rank", [None, 14], ids=["mixture", "low rank"])
@pytest.mark.filterwarnings("ignore:the chains have not settled")
def test_filling_new_rows_takes_a_few_times_their_memory(rank):
    x = simulated(10_300, 32, missing=0.1)[1]
    imputer = mcbench.BayesianImputer(rank, sweeps=40).fit(x[:300])
    imputer.transform(x[:10])
    tracemalloc.start()
    imputer.transform(x[300:])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * x.nbytes
