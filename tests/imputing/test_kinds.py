"""Kinds of column: how they are told, what they are filled with, and what they refuse."""

import numpy as np
import pandas as pd
import pytest
from gappy import coverage, rmse, simulated, with_a_last_column
from numpy.testing import assert_allclose
from scipy import stats

import mcbench
from mcbench import FitWarning, Incomplete, InputError, impute
from mcbench.fitting.kinds.base import Seen
from mcbench.fitting.kinds.detect import Declared, detect
from mcbench.fitting.kinds.log import Log

MODELS = pytest.mark.parametrize("rank", [None, 2], ids=["mixture", "low rank"])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda rng: rng.normal(50, 10, 500), "number"),
        (lambda rng: rng.uniform(0, 1, 500), "number"),
        (lambda rng: rng.integers(18, 80, 500), "number"),
        (lambda rng: np.r_[rng.normal(50, 10, 499), 9999], "number"),
        (lambda rng: -rng.lognormal(0, 1, 500), "number"),
        (lambda rng: rng.lognormal(0, 1, 500), "log"),
        (lambda rng: rng.lognormal(0, 1, 500) * (rng.random(500) < 0.6), "log"),
        (lambda rng: rng.poisson(3, 500), "count"),
        (lambda rng: rng.negative_binomial(1, 0.1, 500), "count"),
        (lambda rng: rng.random(500) < 0.02, "ordinal"),
        (lambda rng: rng.integers(1, 6, 500), "ordinal"),
        (lambda rng: rng.choice([0.5, 1, 2], 500), "ordinal"),
        (lambda rng: rng.normal(size=5), "number"),
    ],
)
def test_a_kind_follows_from_the_values(make, name, seed):
    values = make(np.random.default_rng(seed)).astype(float)
    assert detect(Seen.of(values), Declared()).name == name


@MODELS
@pytest.mark.parametrize(
    "make",
    [
        lambda z, rng: z > stats.norm.ppf(0.96),
        lambda z, rng: rng.random(len(z)) < 0.1,
        lambda z, rng: np.searchsorted([0, 0.6, 1.5], z),
        lambda z, rng: np.exp(1.2 * z),
        lambda z, rng: rng.gamma(0.8, 3, len(z)),
        lambda z, rng: rng.poisson(np.exp(0.5 + z)),
        lambda z, rng: z.clip(0.5),
        lambda z, rng: (90 + 15 * z).clip(None, 100).round(),
    ],
    ids=["rare flag", "unrelated flag", "levels", "log", "gamma", "count", "floor", "ceiling"],
)
def test_estimates_and_draws_keep_a_columns_mean_and_its_valid_values(make, rank):
    full, x, gaps = with_a_last_column(make, rows=2000)
    posterior, seen = impute(x, rank), x[~gaps[:, 3], 3]
    drawn = np.array([table[gaps] for table in posterior.draws(x, 20)])
    for values in posterior.fill(x)[gaps], drawn:
        assert values.mean() == pytest.approx(seen.mean(), abs=0.08 * seen.std())
    for values in posterior.fill(x, round=True)[gaps], drawn:
        assert values.min() >= 0 and (values % 1 == 0).all() == (seen % 1 == 0).all()
        assert posterior.kinds[3] != "ordinal" or np.isin(values, seen).all()
    for end in seen.min(), seen.max():
        assert np.mean(drawn == end) == pytest.approx(np.mean(seen == end), abs=0.04)
    assert 0.86 < coverage(posterior, full, gaps) < 0.97


@MODELS
def test_a_count_that_is_mostly_zero_keeps_its_zeros_and_its_mean(rank):
    _, x, gaps = with_a_last_column(lambda z, rng: rng.poisson(np.exp(1.5 * z - 1.5)), rows=2000)
    posterior, seen = impute(x, rank, kinds={3: "count"}), x[~gaps[:, 3], 3]
    drawn = np.array([table[gaps] for table in posterior.draws(x, 20)])
    assert np.mean(drawn == 0) == pytest.approx(np.mean(seen == 0), abs=0.03)
    assert drawn.mean() == pytest.approx(seen.mean(), abs=0.08 * seen.std())


@MODELS
@pytest.mark.parametrize("make", [lambda z: z > 0.8, lambda z: z.clip(0.8)], ids=["flag", "floor"])
def test_a_new_rows_bounded_values_say_as_much_as_a_fitted_rows(make, rank):
    rng = np.random.default_rng(0)
    full = rng.normal(size=(800, 1)) + rng.normal(0, 0.4, (800, 7))
    x = np.c_[full[:, :2], make(full[:, 2:])]
    x[:200, 0] = np.nan
    posterior = impute(x, rank)
    new, fitted = posterior.transform(x), posterior.fill(x)
    assert rmse(new, full, np.isnan(x)) < 1.08 * rmse(fitted, full, np.isnan(x))
    assert new[:200, 0].std() == pytest.approx(fitted[:200, 0].std(), rel=0.1)


@pytest.mark.parametrize("seed", range(2))
def test_ages_are_never_negative(seed):
    _, x, gaps = with_a_last_column(lambda z, rng: np.abs(25 + 20 * z), seed=seed)
    posterior = impute(x)
    assert min(table.min(where=gaps, initial=1) for table in posterior.draws(x, 30)) >= 0
    assert posterior.interval(*np.nonzero(gaps), 0.999)[0].min() >= 0


@MODELS
@pytest.mark.parametrize("make", [np.exp, lambda z: 10 + z], ids=["skewed", "normal"])
def test_gaps_below_a_limit_get_the_mean_of_what_lies_there(make, rank):
    full, x, _ = with_a_last_column(lambda z, rng: make(z), rows=1000, missing=0)
    limit = np.quantile(full[:, 3], 0.3)
    gaps = (full < limit) & (np.arange(4) == 3)
    x[gaps] = np.nan
    for below in {3: limit}, True:
        posterior = impute(x, rank, below=below)
        for table in posterior.fill(x), posterior.transform(x), *posterior.draws(x, 2):
            assert table[gaps].max() <= np.nanmin(x[:, 3])
            assert table[gaps].mean() == pytest.approx(
                full[gaps].mean(), abs=0.35 * full[gaps].std()
            )
    assert impute(x, rank).fill(x)[gaps].mean() > limit  # the limit is never assumed


@MODELS
def test_a_category_is_used_and_filled(rank):
    rng = np.random.default_rng(0)
    codes = rng.choice(3, 500, p=[0.5, 0.3, 0.2])
    full = pd.DataFrame(4 * np.eye(3)[codes] + rng.normal(size=(500, 3)), columns=[*"abc"])
    full["species"] = np.array(["owl", "jay", "tit"], object)[codes]
    x = full.mask(rng.random(full.shape) < 0.15)
    posterior, gaps = impute(x, rank and 4), x.species.isna()
    filled, chances = posterior.fill(x), posterior.probabilities(x, "species")
    assert posterior.kinds["species"] == "category" and [*chances] == ["jay", "owl", "tit"]
    assert (filled.species == full.species)[gaps].mean() > 0.9
    assert chances.idxmax(axis=1).tolist() == filled.species.tolist()
    assert_allclose(chances.sum(axis=1), 1)
    assert (chances[~gaps].max(axis=1) == 1).all() and (chances[gaps] > 0).all(axis=None)
    lone = pd.DataFrame({"a": None, "b": None, "c": None, "species": ["owl", "jay", "tit", None]})
    centres = posterior.transform(lone).iloc[:3, :3].astype(float)
    assert_allclose(centres, 4 * np.eye(3), atol=1.5 if rank else 0.5)  # low rank has no clusters
    assert_allclose(
        posterior.probabilities(lone, "species").iloc[3],
        [0.3, 0.5, 0.2],
        atol=0.15 if rank else 0.07,
    )


def test_rare_levels_among_very_many_are_still_drawn_in_their_shares():
    rng = np.random.default_rng(0)
    shares = 1 / np.arange(1, 61) / np.sum(1 / np.arange(1, 61))
    x = pd.DataFrame({"town": rng.choice(60, 2000, p=shares) * 1.0, "size": rng.normal(size=2000)})
    x.loc[:399, "town"] = np.nan
    posterior = impute(x, kinds={"town": "category"}, sweeps=40)
    drawn = np.array([table.town[:400] for table in posterior.draws(x, 10)])
    assert np.mean(drawn >= 40) == pytest.approx(np.mean(x.town[400:] >= 40), abs=0.03)
    assert len(np.unique(drawn)) > 50 and np.isin(drawn, x.town).all()


@pytest.mark.parametrize("levels", [[0, 1], [1, 2, 3, 4, 5], [0.5, 1, 1.5, 2, 2.5, 3]])
def test_triplets_share_one_kind_and_get_its_levels(levels):
    full, _, gaps = simulated(150, 120, missing=0.8)
    cuts = np.quantile(full, np.arange(1, len(levels)) / len(levels))
    full = np.array(levels, float)[np.searchsorted(cuts, full)]
    x = Incomplete.from_table(np.where(gaps, np.nan, full)).to_scipy()
    posterior = impute(x)
    assert (
        set(posterior.kinds.values()) == {"ordinal"}
        and rmse(posterior.fill(x), full, gaps) < 0.65 * full.std()
    )
    assert np.unique(posterior.draws(x, 1)[0]).tolist() == levels
    chances = posterior.probabilities(x, 3)
    assert np.abs(chances @ np.array(levels) - posterior.fill(x)[:, 3]).mean() < 0.1 * full.std()


def test_a_total_stays_the_sum_of_its_skewed_parts():
    rng = np.random.default_rng(0)
    parts = rng.lognormal(0, 0.8, (400, 3))
    full = np.c_[parts, parts.sum(axis=1)]
    gaps = rng.integers(8, size=(400, 1)) == np.arange(4)
    x = np.where(gaps, np.nan, full)
    assert rmse(impute(x).fill(x), full, gaps) < 0.05


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.normal(40, 9, 80), "balance": rng.normal(0, 9, 80)})
    frame["town"] = rng.choice(["Ayr", "Ely", "Rye"], 80)
    frame["name"] = [f"person {k}" for k in range(80)]
    frame.loc[:9, "age"] = np.nan
    return frame, impute(frame)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kinds": {"balance": "log"}}, "'balance' cannot be of the kind log: it holds -"),
        ({"kinds": {"age": "count"}}, "'age' cannot be of the kind count: .* no whole number"),
        ({"kinds": {"town": "number"}}, "'town' cannot be of the kind number: it holds 'Ayr'"),
        ({"kinds": {"town": "ordinal"}}, "'town' cannot be ordinal: its names have no order"),
        ({"kinds": {"age": "category"}}, "'age' would have a category for nearly every row"),
        ({"kinds": {"agee": "number"}}, "unknown column 'agee'. Did you mean 'age'"),
        (
            {"kinds": {"age": "numeric"}},
            "column 'age': unknown kind 'numeric'. Did you mean 'number'",
        ),
        ({"kinds": ["age"]}, "kinds must be a dictionary"),
        ({"kinds": "label"}, "every column is a label"),
        ({"below": {"town": 0}}, "'town' cannot be of the kind category: it has a limit"),
        ({"below": {"age": "low"}}, "got 'low' for column 'age'"),
        ({"below": 0.5}, "below must be True, or a dictionary"),
    ],
)
def test_a_declaration_that_cannot_hold_names_its_column(people, options, message):
    with pytest.raises(InputError, match=message):
        impute(people[0], **options)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"kinds": {"name": "category"}}, "'name' has a different name in nearly every row"),
        ({"name": lambda x: x.name.mask(x.index < 3)}, {}, "'name' .* any gaps stay"),
        ({"balance": [np.nan] + [3.0] * 79}, {}, "columns with one value .*'balance'"),
        ({"town": [None] + ["Ayr"] * 79}, {"kinds": {"town": "category"}}, "one value .*'town'"),
        ({}, {"below": {"age": 30}}, "'age' holds .* below its limit of 30"),
    ],
)
def test_a_doubtful_column_is_named(people, change, options, message):
    x = people[0].assign(**change)
    with pytest.warns(FitWarning, match=message):
        filled = impute(x, **options).fill(x)
    assert filled.name.equals(x.name) and filled.drop(columns="name").notna().all(axis=None)


def test_a_column_of_one_mark_is_named_and_keeps_its_blanks(people):
    x = people[0].assign(town=[None] + ["Ayr"] * 79)
    with pytest.warns(FitWarning, match="columns of one mark .*'town'"):
        filled = impute(x).fill(x)
    assert filled.town.equals(x.town) and filled.age.notna().all()


def test_a_level_that_the_fit_did_not_see_is_kept_and_named(people):
    frame, posterior = people
    with pytest.warns(FitWarning, match="did not see .*'Wick' in 'town'"):
        filled = posterior.transform(frame[:3].assign(town="Wick"))
    assert (filled.town == "Wick").all()
    assert_allclose(filled.age, posterior.transform(frame[:3].assign(town=None)).age)


def test_what_a_kind_lacks_is_refused_with_the_remedy(people):
    frame, posterior = people
    assert posterior.kinds == {
        "age": "number",
        "balance": "number",
        "town": "category",
        "name": "label",
    }
    assert posterior.predict(0, ["town", "age"])[0] in {"Ayr", "Ely", "Rye"}
    assert posterior.top(0).index.tolist() == ["age"]
    with pytest.raises(InputError, match="'town': a category has no interval; use probabilities"):
        posterior.interval(0, "town")
    with pytest.raises(InputError, match="'name': a label is not modelled"):
        posterior.predict(0, "name")
    with pytest.raises(InputError, match="'age' is of the kind number, which has no levels"):
        posterior.probabilities(frame, "age")


@pytest.mark.parametrize("words", [["n/a"], ["?"] * 30, ["lost", "late"]])
def test_stray_words_among_numbers_are_refused_with_their_cell(people, words):
    x = people[0].astype({"balance": object})
    x.loc[5 : 4 + len(words), "balance"] = words
    with pytest.raises(InputError, match=r"row 5, column 'balance' holds .* is no number"):
        impute(x)


@pytest.mark.parametrize("imputer", [mcbench.SoftImpute, mcbench.BayesianImputer])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_column_that_is_constant_but_for_rounding_informs_nothing(imputer, dtype):
    x = simulated(150, 8)[1].astype(dtype)
    x[:, 0] = np.where(np.arange(150) % 2, dtype(0.3), np.nextafter(dtype(0.3), dtype(1)))
    fitted, moved = imputer().fit(x), x + dtype(0.01) * (np.arange(8) == 0)
    assert_allclose(fitted.transform(moved)[:, 1:], fitted.transform(x)[:, 1:], atol=1e-5)


def by_levels(levels, rows=900, seed=0):
    """Return each row's level, and a number that is its level's mean and noise of 0.5."""
    rng = np.random.default_rng(seed)
    level = rng.integers(levels, size=rows)
    y = 3 * rng.normal(size=levels)[level] + rng.normal(0, 0.5, rows)
    return pd.DataFrame({"s": [f"s{k}" for k in level], "y": y}), rng.random((rows, 2)) < [0.1, 0.2]


@pytest.mark.parametrize(("levels", "sweeps"), [(8, None), (20, None), (20, 400), (300, None)])
def test_a_number_follows_its_category_as_the_levels_means_do(levels, sweeps):
    full, gaps = by_levels(levels)
    x = full.mask(gaps)
    means = x.groupby("s").y.transform("mean")
    rows = np.flatnonzero(gaps[:, 1] & means.notna())
    posterior = impute(x, sweeps=sweeps)
    for found in posterior.fill(x).y, posterior.transform(x).y:
        assert rmse(found, full.y, rows) < 1.15 * rmse(means, full.y, rows)
    rows = np.flatnonzero(gaps[:, 1])
    low, high = posterior.interval(rows, "y")
    assert 0.84 < ((low <= full.y[rows]) & (full.y[rows] <= high)).mean() < 0.97


def test_a_number_follows_a_category_that_is_spelled_as_flags():
    full, gaps = by_levels(20)
    x = pd.get_dummies(full.assign(y=full.y.mask(gaps[:, 1])), dtype=float)
    assert rmse(impute(x).fill(x).y, full.y, gaps[:, 1]) < 0.6


@pytest.mark.parametrize("share", [0.03, 0.07])
def test_a_group_of_rows_that_lies_far_off_is_not_wild(share):
    rng = np.random.default_rng(0)
    a, is_big = rng.normal(size=600), rng.random(600) < share
    full = np.c_[a, is_big, 50 + a + 100 * is_big + rng.normal(size=600)]
    gaps = rng.random(full.shape) < [0, 0, 0.3]
    x = np.where(gaps, np.nan, full)
    assert rmse(impute(x).fill(x), full, gaps) < 1.5


@pytest.mark.parametrize(("marker", "count"), [(9999, 1), (99, 6), (-99, 3)])
def test_a_marker_on_a_short_scale_is_no_level_unless_the_kind_is_given(marker, count):
    _, x, gaps = with_a_last_column(lambda z, rng: np.searchsorted([-1, -0.3, 0.3, 1], z) + 1)
    x[np.flatnonzero(~gaps[:, 3])[:count], 3] = marker
    with pytest.warns(FitWarning, match=f"inform no estimate: {count}, such as {marker}, in 3"):
        filled = impute(x).fill(x)[gaps]
    assert 1 <= filled.min() < filled.max() <= 5
    assert marker in impute(x, kinds={3: "ordinal"}).probabilities(x, 3)


def test_a_logarithm_is_not_cut_off_where_its_high_values_are_missing():
    rng = np.random.default_rng(0)
    a = rng.normal(size=500)
    full = np.c_[a, np.exp(a + rng.normal(0, 0.2, 500))]
    gaps = np.c_[np.zeros(500, bool), a > 0.8]
    x = np.where(gaps, np.nan, full)
    posterior = impute(x, kinds={1: "log"})
    assert posterior.fill(x)[gaps].mean() == pytest.approx(full[gaps].mean(), rel=0.15)
    assert coverage(posterior, full, gaps) > 0.8


def test_flags_among_scales_keep_their_levels_in_a_sparse_table():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(800, 1)) + rng.normal(0, 0.5, (800, 12))
    full = np.c_[z[:, :2] > 0, np.searchsorted([-1, -0.3, 0.3, 1], z[:, 2:]) + 1.0]
    x = np.where(rng.random(full.shape) < 0.8, np.nan, full)
    assert set(impute(x).draws(x, 1)[0][:, :2].ravel()) == {0, 1}


def test_counts_below_a_limit_are_whole_and_below_it_and_zeros_are_no_limit():
    full, x, gaps = with_a_last_column(lambda z, rng: rng.poisson(np.exp(2 + 0.7 * z)))
    x[:, 3], is_low = full[:, 3], full[:, 3] < 5
    x[is_low, 3] = np.nan
    posterior = impute(x, kinds={3: "count"}, below={3: 5})
    assert set(np.array(posterior.draws(x, 5))[:, is_low, 3].ravel()) <= {0, 1, 2, 3, 4}
    assert not (posterior.fill(x, round=True)[:, 3] % 1).any()
    full, x, gaps = with_a_last_column(lambda z, rng: z > 0)
    filled = impute(x, below=True).fill(x)[gaps]
    assert filled.mean() == pytest.approx(full[gaps].mean(), abs=0.1)


def test_large_codes_that_lie_close_are_told_apart():
    _, x, _ = with_a_last_column(lambda z, rng: np.searchsorted([-0.5, 0.5], z) + 10_000_001)
    assert_allclose(impute(x, kinds={3: "category"}).probabilities(x, 3).sum(axis=1), 1)


@pytest.mark.parametrize("seed", range(3))
def test_a_logarithm_that_is_only_unknown_is_not_estimated_far_above_its_column(seed):
    """A group of rows in which a column was never seen has draws that stray to both sides."""
    rng = np.random.default_rng(seed)
    values = np.exp(rng.normal(size=300))
    kind = Log.of(Seen.of(values))
    unknown, high = rng.normal([[0], [4]], [[3], [0.3]], (2, 2000))[..., None]
    assert kind.estimate(unknown[None])[0] < values.max()
    assert kind.estimate(high[None])[0] == pytest.approx(np.exp(kind.centre + 4 * kind.scale), 0.1)
