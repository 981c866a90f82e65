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
        ({"town": [None] + ["Ayr"] * 79}, {}, "columns with one value .*'town'"),
        ({}, {"below": {"age": 30}}, "'age' holds .* below its limit of 30"),
    ],
)
def test_a_doubtful_column_is_named(people, change, options, message):
    x = people[0].assign(**change)
    with pytest.warns(FitWarning, match=message):
        filled = impute(x, **options).fill(x)
    assert filled.name.equals(x.name) and filled.drop(columns="name").notna().all(axis=None)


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
