"""`impute`: its conditional draws, its intervals, and what it chooses."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from gappy import coverage, rmse, simulated
from numpy.testing import assert_allclose, assert_array_equal

import mcbench
from mcbench import FitWarning, Incomplete, InputError, impute
from mcbench.kernels import threads
from mcbench.kernels.layout import Csr
from mcbench.kernels.sampling.conditional import draw_rows

SHORT = pytest.mark.filterwarnings("ignore:the chains have not settled")


def as_csr(table, dtype=float):
    csr = Incomplete.from_table(table).csr
    return csr.with_values(csr.values.astype(dtype))


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-3), (np.float64, 1e-9)])
@pytest.mark.parametrize("size", [2, 9, 16, 32, 70])
def test_each_rows_conditional_is_the_closed_form(size, dtype, tolerance):
    rng, m, n = np.random.default_rng(size), 21, 250
    x = np.where(
        rng.random((m, n)) < np.linspace(0, 1, m)[:, None], rng.normal(size=(m, n)), np.nan
    )
    x[-1, 0] = 60
    a, b = 0.1 * rng.normal(size=(m, size)), rng.normal(size=(n, size))
    roots, (prior_mean, normal) = (
        (rng.uniform(0.5, 1, m), rng.uniform(0.5, 1, n)),
        rng.normal(size=(2, m, size - 1)),
    )
    precision = np.cov(rng.normal(size=(size - 1, 4 * size))).reshape(size - 1, -1)
    pull = (prior_mean - a[:, :-1]) @ precision
    with threads.use(2):
        found = draw_rows(as_csr(x, dtype), a, b, roots, precision, pull, normal, 5.0)
    for i, seen in enumerate(~np.isnan(x)):
        weights = (roots[0][i] * roots[1][seen]) ** 2
        squares = weights * (x[i, seen] - b[seen] @ a[i]) ** 2
        weights /= np.maximum(squares / 25, 1) * np.maximum(squares / 400, 1)
        design, target = b[seen, :-1], x[i, seen] - a[i, -1] * b[seen, -1]
        system = precision + design.T * weights @ design
        mean = np.linalg.solve(system, precision @ prior_mean[i] + design.T @ (weights * target))
        draw = mean + np.linalg.solve(np.linalg.cholesky(system).T, normal[i])
        assert_allclose(found.mean[i], [*mean, a[i, -1]], atol=tolerance)
        assert_allclose(found.draw[i], [*draw, a[i, -1]], atol=tolerance)
        assert_allclose(
            found.squares[i], weights @ (target - design @ draw) ** 2, tolerance, tolerance
        )


def test_the_draws_have_the_conditionals_mean_and_covariance():
    rng, copies = np.random.default_rng(0), 40_000
    row, b, precision = rng.normal(size=5), rng.normal(size=(5, 4)), np.eye(3) + 0.5
    x = Csr(
        5 * np.arange(copies + 1), np.tile(np.arange(5), copies), np.tile(row, copies), (copies, 5)
    )
    a, roots = np.zeros((copies, 4)), (np.full(copies, 2.0), np.ones(5))
    draws = draw_rows(
        x, a, b, roots, precision, a[:, :3], rng.normal(size=(copies, 3)), np.inf
    ).draw
    covariance = np.linalg.inv(precision + 4 * b[:, :3].T @ b[:, :3])
    assert_allclose(draws[:, :3].mean(axis=0), covariance @ (4 * b[:, :3].T @ row), atol=0.01)
    assert_allclose(np.cov(draws[:, :3].T), covariance, atol=0.03 * covariance.max())


@pytest.mark.parametrize("kind", ["table", "sparse"])
def test_intervals_cover_at_each_level(kind):
    shape, missing = ((500, 20), 0.3) if kind == "table" else ((300, 200), 0.85)
    full, x, gaps = simulated(*shape, rank=3, noise=0.5, missing=missing)
    posterior = impute(x if kind == "table" else Incomplete.from_table(x).to_scipy())
    for level, slack in ((0.5, 0.03), (0.9, 0.02), (0.99, 0.007)):
        assert coverage(posterior, full, gaps, level) == pytest.approx(level, abs=slack)


def test_movielens_u1_and_its_features(ml100k):
    train, test = (mcbench.read(ml100k / f"u1.{part}") for part in ("base", "test"))
    users, films = (
        pd.read_csv(ml100k / name, sep="|", header=None, index_col=0, encoding="latin-1")
        for name in ("u.user", "u.item")
    )
    films[2] = pd.to_datetime(films[2], format="%d-%b-%Y")
    rows, cols, stars = test.triplets()
    with pytest.warns(FitWarning, match="not in the fit"):
        assert np.mean((impute(train).predict(rows, cols) - stars) ** 2) < 0.885**2
    posterior = impute(train, row_features=users, col_features=films)  # it knows every film
    assert np.mean((posterior.predict(rows, cols) - stars) ** 2) < 0.881**2
    low, high = posterior.interval(rows, cols)
    assert 0.87 < np.mean((low <= stars) & (stars <= high)) < 0.95


@SHORT
def test_the_thread_count_changes_no_bit_and_the_seed_does():
    x = mcbench.load_dataset("ratings", rows=300, cols=400, count=20_000)
    one, two, other = (impute(x, sweeps=12, threads=n, seed=s) for n, s in ((1, 0), (2, 0), (2, 1)))
    assert_array_equal(one.fill(x), two.fill(x))
    assert_array_equal(one.draws(x, 1)[0], two.draws(x, 1)[0])
    assert not np.array_equal(one.fill(x), other.fill(x))


@pytest.fixture(scope="module")
def labelled():
    """A table in mixed units, with a skewed column, and its posterior."""
    full, _, gaps = simulated()
    full[:, 0], full[:, 1] = np.exp(full[:, 0]), 1e6 + 1e4 * full[:, 1]
    truth = pd.DataFrame(full, [f"r{k}" for k in range(200)], list("abcdefghijkl"))
    return truth, truth.mask(gaps), impute(truth.mask(gaps))


def test_only_gaps_change_and_a_skewed_column_stays_positive(labelled):
    truth, x, posterior = labelled
    assert posterior.kinds["a"] == "log" and posterior.settled
    draws = posterior.draws(x, 3)
    for table in (posterior.fill(x), posterior.transform(x), *draws):
        assert table.where(x.notna()).equals(x) and table.notna().all(axis=None)
        assert (table.a > 0).all()
    assert (draws[0] != draws[1]).equals(x.isna()) and draws[0].equals(posterior.draws(x, 3)[0])
    errors = ((posterior.fill(x) - truth) / truth.std()).to_numpy()[x.isna()]
    assert np.sqrt(np.mean(errors**2)) < 0.4
    row = x.index[x.a.isna()][0]
    low, high = posterior.interval(row, "a")
    assert 0 < low < posterior.predict(row, "a") < high
    assert posterior.top(row, 12)["a"] == pytest.approx(posterior.fill(x).a[row])


def test_new_rows_are_filled_as_well_as_fitted_ones():
    full, x, gaps = simulated(400)
    posterior = impute(x[:200])
    fitted = rmse(posterior.fill(x[:200]), full[:200], gaps[:200])
    assert rmse(posterior.transform(x[200:]), full[200:], gaps[200:]) < 1.15 * fitted
    assert_allclose(posterior.transform(np.full(12, np.nan)), full.mean(axis=0), atol=0.4)
    wild = x[200:].copy()
    wild[~gaps[200:, 0], 0] = 1e4
    with pytest.warns(FitWarning, match="unlike any in the fit"):
        assert rmse(posterior.transform(wild)[:, 1:], full[200:, 1:], gaps[200:, 1:]) < 2 * fitted


def test_a_new_value_without_a_logarithm_is_named(labelled):
    _, x, posterior = labelled
    with pytest.warns(FitWarning, match=r"unlike any in the fit .* -1 in 'a' \(log\)"):
        filled = posterior.transform(x[:20].assign(a=-1.0))
    assert (filled.a == -1).all() and filled.notna().all(axis=None)


def test_a_saved_or_pickled_posterior_predicts_the_same(labelled, tmp_path):
    _, x, posterior = labelled
    for original in (posterior, impute(x[:40], ordered="rows")):
        original.save(tmp_path / "posterior")
        for copy in (mcbench.load(tmp_path / "posterior"), pickle.loads(pickle.dumps(original))):
            assert isinstance(copy, mcbench.Posterior) and repr(copy) == repr(original)
            assert copy.fill(x[:40]).equals(original.fill(x[:40]))
            assert copy.transform(x).equals(original.transform(x))
            assert copy.draws(x[:40], 1)[0].equals(original.draws(x[:40], 1)[0])
            assert_array_equal(copy.interval("r3", x.columns), original.interval("r3", x.columns))


def test_a_few_outliers_change_little():
    full, x, gaps = simulated()
    clean, wild = rmse(impute(x).fill(x), full, gaps), x.copy()
    rows, cols = np.nonzero(~gaps)
    wild[rows[::300], cols[::300]] = [9999, -500, 80, 1e7, -60, 300, 45][: len(rows[::300])]
    with pytest.warns(FitWarning, match="inform no estimate: 7, such as 9999"):
        assert rmse(impute(wild).fill(wild), full, gaps) < 1.1 * clean


def test_offsets_are_fitted_jointly_in_a_staggered_panel():
    full, _, _ = simulated(60, 40, noise=0.2)
    start = np.random.default_rng(1).integers(15, 60, (60, 1))
    full += np.linspace(0, 6, 40) + (start < 30) * 4
    gaps = np.arange(40) >= start
    x = np.where(gaps, np.nan, full)
    assert rmse(impute(x).fill(x), full, gaps) < 0.35


@pytest.mark.parametrize("is_positive", [True, False])
def test_rows_in_their_own_units(is_positive):
    full, _, gaps = simulated(80, 20, noise=0.1)
    units = 10 ** np.random.default_rng(0).uniform(-3, 5, (80, 1))
    full = np.exp(full / 5) if is_positive else full
    x = np.where(gaps, np.nan, full * units)
    assert rmse(impute(x).fill(x) / units, full, gaps) < 0.2 * full.std()


def in_own_units(width):
    rng = np.random.default_rng(0)
    full = simulated(300, width)[0] + rng.normal(0, 5, (300, 1))
    return full * rng.lognormal(0, 4, (300, 1)), rng.random(full.shape) < 0.2


def test_a_gap_does_not_seem_known_from_a_row_that_is_in_its_own_unit():
    full, gaps = in_own_units(10)
    posterior = impute(np.where(gaps, np.nan, full))
    assert "own units" in repr(posterior) and 0.86 < coverage(posterior, full, gaps) < 0.95


@pytest.mark.filterwarnings("ignore:rows with one value")
def test_rows_with_too_few_values_for_their_own_units_are_named():
    full, gaps = in_own_units(5)
    with pytest.warns(FitWarning, match="too few values to show their spread"):
        posterior = impute(np.where(gaps, np.nan, full))
    assert coverage(posterior, full, gaps) > 0.6  # centred exactly, such rows hold under half


@pytest.fixture(scope="module")
def shop():
    """Triplets whose items' levels follow from their features; the last ten have no entry."""
    rng = np.random.default_rng(0)
    items = pd.DataFrame({"kind": rng.choice(["x", "y"], 110), "price": rng.normal(50, 10, 110)})
    items.index = [f"item {k}" for k in range(110)]
    levels = 2 * (items.kind == "x") + items.price / 10
    rows, cols = np.nonzero(rng.random((80, 100)) < 0.2)
    values = levels.to_numpy()[cols] + 0.3 * rng.standard_normal(len(cols))
    return Incomplete.from_triplets(rows, items.index[cols], values), items, levels


def test_features_predict_lines_without_entries(shop):
    x, items, levels = shop
    shuffled = items.sample(frac=1, random_state=0).assign(name=lambda frame: frame.index)
    shuffled.loc[["item 1", "item 2", "item 3"], ["kind", "price"]] = None
    with pytest.warns(FitWarning, match="col_features lacks 'item 0'"):
        posterior = impute(x, col_features=shuffled.drop("item 0"))
    assert_allclose(posterior.predict(0, items.index[100:]), levels[100:], atol=0.5)
    with pytest.warns(FitWarning, match="not in the fit"):
        low, high = posterior.interval(["new"] * 2, ["item 5", "new"])
    assert low[0] < levels["item 5"] < high[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda items: items.reset_index(drop=True), "set_index"),
        (lambda items: items.to_numpy(), "110 rows for 100 lines"),
        (lambda items: pd.concat([items, items[:1]]), "'item 0' twice"),
        (lambda items: items.assign(price=items.price.mask(items.price > 60, np.inf)), "infinity"),
        (lambda items: "items.csv", "must be a DataFrame"),
    ],
)
def test_bad_features_are_named(shop, change, message):
    with pytest.raises(InputError, match=message):
        impute(shop[0], col_features=change(shop[1]))


def test_an_empty_row_and_a_constant_column():
    full, x, gaps = simulated(60, 6)
    x[0], x[~gaps[:, 1], 1] = np.nan, 7.0
    with pytest.warns(FitWarning, match="columns with one value .*: 1"):
        posterior = impute(x)
    filled, (low, high) = posterior.fill(x), posterior.interval(0, range(6))
    assert (filled[:, 1] == 7).all() and low[1] == high[1] == 7
    assert_allclose(filled[0], np.nanmean(x, axis=0), atol=0.4)
    assert_allclose(np.delete(high - low, 1), np.delete(3.3 * full.std(axis=0), 1), rtol=0.3)


def test_one_column_gets_its_mean_and_spread():
    x = np.r_[np.random.default_rng(0).normal(10, 2, 200), np.nan][:, None]
    posterior = impute(x)
    assert_allclose(posterior.predict(200, 0), 10, atol=0.4)
    assert_allclose(np.ravel(posterior.interval(200, 0)), [6.7, 13.3], atol=0.7)


@pytest.mark.parametrize("seed", range(12))
def test_any_small_table_gets_finite_results_and_keeps_its_cells(seed):
    rng = np.random.default_rng(seed)
    shape = rng.choice([1, 2, 3, 9], 2)
    full = [np.zeros(shape), rng.integers(3, size=shape), rng.lognormal(0, 3, shape)][seed % 3]
    x = np.where(rng.random(shape) < 0.3, np.nan, full * 10.0 ** rng.choice([-100, 0, 100]))
    x[0] = np.nan_to_num(x[0])
    given = sp.csr_array(Incomplete.from_table(x).to_scipy()) if seed % 4 == 3 else x
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        posterior = impute(given, ordered=[None, "rows", "columns"][seed // 4], sweeps=20)
        tables = posterior.fill(given), posterior.transform(given), *posterior.draws(given, 2)
    for table in tables:
        assert np.isfinite(table).all()
        assert_array_equal(table[~np.isnan(x)], x[~np.isnan(x)])
    low, high = posterior.interval(*np.nonzero(np.ones(shape)))
    assert np.isfinite(high - low).all() and (low <= high).all()


def test_a_short_chain_and_a_lone_value_are_named():
    _, x, _ = simulated(30, 4)
    with pytest.warns(FitWarning, match="not settled after 5 sweeps"):
        assert not impute(x, sweeps=5).settled
    x[:, 2] = [1.0, *[np.nan] * 29]
    with pytest.warns(FitWarning, match="columns with one value.*: 2"):
        impute(x)


@pytest.mark.parametrize(
    "options", [{"rank": 0}, {"sweeps": 0}, {"ordered": "time"}, {"seed": -1}, {"threads": 0}]
)
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        impute(np.eye(3), **options)


@pytest.mark.parametrize("level", [0, 1, 90, np.nan, "0.9"])
def test_a_level_outside_the_unit_interval_is_refused(labelled, level):
    with pytest.raises(InputError, match=r"such as 0\.9"):
        labelled[2].interval("r0", "a", level)


@pytest.mark.parametrize("rows", [4, 8])
def test_a_short_wide_table_does_as_well_as_its_transpose(rows):
    full, x, gaps = simulated(200, rows, rank=1, noise=0.1, missing=0.15)
    is_kept = (~gaps).sum(axis=1) >= 2
    full, x, gaps = full[is_kept].T, x[is_kept].T, gaps[is_kept].T
    posterior = impute(x)
    assert rmse(posterior.fill(x), full, gaps) < 1.3 * rmse(impute(x.T).fill(x.T).T, full, gaps)
    assert coverage(posterior, full, gaps) > 0.8


@pytest.mark.parametrize("spell", [lambda day: day.date(), str, "{:%d/%m/%Y}".format])
def test_dates_among_the_features_are_used_as_numbers(spell):
    rng = np.random.default_rng(0)
    days = rng.choice(3000, 150, replace=False)
    full = (days[:, None] - 1500) / 800 * rng.normal(size=5) + 0.2 * rng.normal(size=(150, 5))
    x = np.where(np.arange(150)[:, None] < 40, np.nan, full)
    dates = pd.DataFrame(
        {"opened": map(spell, pd.Timestamp(2010, 1, 1) + pd.to_timedelta(days, "D"))}
    )
    assert rmse(impute(x, row_features=dates).fill(x), full, np.isnan(x)) < 0.25


@pytest.mark.parametrize("kind", [list, np.array])
def test_a_feature_of_lists_gives_a_mark_for_each_tag(kind):
    rng = np.random.default_rng(0)
    has = rng.random((120, 2)) < 0.5
    full = has @ [[3, 0, 1], [0, 3, -1]] + 0.2 * rng.normal(size=(120, 3))
    x = np.where(np.arange(120)[:, None] < 30, np.nan, full)
    tags = pd.DataFrame({"tags": [kind(np.array(["red", "dry"])[row]) for row in has]})
    assert rmse(impute(x, row_features=tags).fill(x), full, np.isnan(x)) < 0.5
    with pytest.raises(InputError, match="nested objects in column 'tags'"):
        impute(x, row_features=pd.DataFrame({"tags": [{"a": [1]}] * 120}))


@pytest.mark.parametrize("dtype", ["Int64", "UInt64", "int64[pyarrow]", "category"])
def test_long_ids_beside_a_null_stay_apart(dtype):
    x, ids = simulated(40, 6, missing=0)[0], 2**60 + np.arange(40)
    rows, cols = np.indices(x.shape).reshape(2, -1)
    fit = mcbench.complete(Incomplete.from_triplets(ids[rows], cols, x.ravel()), 1.0)
    asked = pd.Series([*ids[:3].tolist(), None], dtype="Int64").astype(dtype)
    with pytest.warns(FitWarning, match="1 row and 0 column labels were not in the fit"):
        assert_allclose(fit.predict(asked, 0)[:3], fit.predict(ids[:3], 0))


@pytest.mark.parametrize("rank", [None, 2])
def test_a_new_or_edited_row_is_not_taken_for_the_fitted_one(rank):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(200, 1)) + rng.normal(0, 0.2, (200, 3)), columns=[*"abc"])
    x.loc[0], x.loc[1] = [-2, np.nan, np.nan], [-2, -2, np.nan]
    posterior = impute(x, rank)
    new = pd.DataFrame({"a": [np.nan], "b": [2.0], "c": [np.nan]})
    assert posterior.fill(new).c[0] > 1.5 and posterior.draws(new, 1)[0].c[0] > 0.5
    x.loc[1, ["a", "b"]] = 2.0
    assert posterior.fill(x).c[1] > 1.5 and posterior.fill(x).c[0] < -1.5


def test_a_new_row_numbered_0_is_not_the_first_row_of_a_sparse_table():
    rng = np.random.default_rng(0)
    full = rng.normal(0, 3, (200, 1)) + rng.normal(0, 0.3, (200, 30))
    x = pd.DataFrame(np.where(rng.random(full.shape) < 0.8, np.nan, full))
    x.loc[0] = [-4.0] * 5 + [np.nan] * 25
    posterior, new = impute(x), pd.DataFrame([[np.nan] * 25 + [4.0] * 5])
    assert_allclose(posterior.fill(new), 4, atol=0.6)
    assert_allclose(posterior.fill(x[:3]), posterior.fill(x)[:3])
    further = new.set_axis([0])  # the label was chosen, so these are that row's further values
    assert_allclose(posterior.fill(further).iloc[0, :25], -4, atol=0.6)


def test_low_rank_intervals_follow_each_rows_own_noise():
    rng = np.random.default_rng(0)
    noise = np.tile([0.1, 1.0], 60)[:, None]
    full = rng.normal(size=(120, 2)) @ rng.normal(size=(2, 80)) + noise * rng.normal(size=(120, 80))
    low, high = impute(full, 3).interval(np.arange(120), 0)
    assert (high - low)[1::2].mean() > 4 * (high - low)[::2].mean()


def test_pool_matches_a_table_of_covariances_by_its_labels():
    x = pd.DataFrame(simulated(60, 2)[1], columns=["a", "b"])
    covariances = pd.DataFrame(np.diag([1e6, 1e2]), ["b", "a"], ["b", "a"])
    found = impute(x).pool(lambda one: (one.mean(), covariances), x, 3)
    assert_allclose(found.se, [10, 1000], rtol=0.01)
