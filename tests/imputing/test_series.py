"""Rows or columns in order: series and panels."""

import numpy as np
import pandas as pd
import pytest
from gappy import coverage, rmse, simulated
from numpy.testing import assert_allclose

from mcbench import FitWarning, Incomplete, InputError, impute

pytestmark = pytest.mark.filterwarnings("ignore:.*are extrapolations")


def straight(x, groups=None):
    frame = pd.DataFrame(x)
    by_group = frame.groupby(np.zeros(len(frame)) if groups is None else groups)
    return by_group.transform(lambda one: one.interpolate(limit_direction="both")).to_numpy()


@pytest.mark.parametrize("ordered", ["rows", "columns"])
def test_neighbours_beat_interpolation_and_the_unordered_model(ordered):
    rng = np.random.default_rng(0)
    walks = rng.standard_normal((300, 10)).cumsum(axis=0)
    full = walks + 3 * rng.standard_normal((300, 1)) * rng.uniform(0.5, 1, 10)  # common shocks
    gaps = rng.random(full.shape) < 0.2
    gaps[100:103] = True
    between = rmse(straight(np.where(gaps, np.nan, full)), full, gaps)
    full, gaps = (full, gaps) if ordered == "rows" else (full.T, gaps.T)
    x = np.where(gaps, np.nan, full)
    posterior = impute(x, ordered=ordered)
    unordered = impute(x).fill(x) if ordered == "rows" else impute(x.T).fill(x.T).T
    error = rmse(posterior.fill(x), full, gaps)
    assert error < 0.7 * min(between, rmse(unordered, full, gaps))
    assert 0.85 < coverage(posterior, full, gaps) < 0.95
    assert 1.2 < np.mean([rmse(one, full, gaps) for one in posterior.draws(x, 10)]) / error < 1.8


PROCESSES = {
    "walk": lambda e: e.cumsum(axis=1),
    "smooth": lambda e: e.cumsum(axis=1).cumsum(axis=1),
    "noise": lambda e: e,
    "noisy walk": lambda e: e.cumsum(axis=1) + e[::-1, ::-1, ::-1],
    "trend": lambda e: 0.1 * e + e[:, :1] * np.arange(e.shape[1])[:, None],
}


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize(("count", "steps"), [(1, 400), (50, 10)], ids=["series", "panel"])
@pytest.mark.filterwarnings("ignore:the chains have not settled")
def test_it_is_no_worse_than_a_straight_line_within_the_group(process, count, steps):
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(count), steps)
    full = PROCESSES[process](rng.normal(size=(count, steps, 3))) + rng.normal(0, 30, (count, 1, 3))
    full = full.reshape(-1, 3)
    gaps = rng.random(full.shape) < 0.25
    x = np.where(gaps, np.nan, full)
    filled = impute(x, group=groups).fill(x)
    assert rmse(filled, full, gaps) < 1.05 * rmse(straight(x, groups), full, gaps)


def walks_of_all_sizes(seed, spread):
    """Return forty firms' three balances, each firm on its own scale, and each row's scale."""
    rng = np.random.default_rng(seed)
    sizes = rng.lognormal(0, spread, (40, 1, 1))
    full = sizes * (rng.normal(size=(40, 15, 3)).cumsum(axis=1) + rng.normal(0, 10, (40, 1, 3)))
    return full.reshape(-1, 3), rng.random((600, 3)) < 0.2, sizes.repeat(15)[:, None]


@pytest.mark.parametrize("spread", [1.5, 3])
def test_groups_of_all_sizes_are_each_bridged_on_their_own_scale(spread):
    groups, ratios, held = np.repeat(np.arange(40), 15), [], []
    for seed in range(3):
        full, gaps, sizes = walks_of_all_sizes(seed, spread)
        x = np.where(gaps, np.nan, full)
        posterior = impute(x, group=groups)
        assert "own units" not in repr(posterior)
        own, line = (
            rmse(filled / sizes, full / sizes, gaps)
            for filled in (posterior.fill(x), straight(x, groups))
        )
        ratios.append(own / line)
        held.append(coverage(posterior, full, gaps))
    assert np.mean(ratios) < 1.05 and 0.85 < np.mean(held) < 0.95


@pytest.mark.parametrize(("steps", "width"), [(16, 6), (20, 12)])
def test_a_few_short_series_that_move_together_settle_and_get_honest_intervals(steps, width):
    held = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        shocks = rng.normal(size=(steps, 2)) @ rng.normal(size=(2, width))
        shocks += rng.normal(size=(steps, width)) * rng.lognormal(-1, 1, width)
        full, gaps = shocks.cumsum(axis=0), rng.random((steps, width)) < 0.2
        held.append(coverage(impute(np.where(gaps, np.nan, full), ordered="rows"), full, gaps))
    assert 0.87 < np.mean(held) < 0.98


@pytest.mark.filterwarnings("ignore:columns with no value")
def test_columns_in_order_share_one_kind():
    walks = np.random.default_rng(0).normal(size=(40, 12)).cumsum(axis=1)
    x = pd.DataFrame(walks, columns=[str(year) for year in range(2001, 2013)])
    x["2005"], x.iloc[::3, 8] = np.nan, np.nan
    with pytest.raises(InputError, match="share one kind, but '2002'"):
        impute(x, ordered="columns", kinds={"2002": "number"})
    assert "in order" not in repr(impute(x, kinds={"2002": "number"}))
    assert "in order" in repr(impute(x, kinds="number"))


@pytest.mark.parametrize(
    ("start", "slope", "missing"), [(100, 10, [2, 9]), (7.5, -0.25, [4, 5, 11])]
)
@pytest.mark.filterwarnings("ignore:the chains have not settled")
def test_a_short_series_is_interpolated(start, slope, missing):
    truth = start + slope * np.arange(12.0)
    x = pd.DataFrame({"meter": truth}, pd.period_range("2021-01", periods=12, freq="M"))
    x.iloc[missing] = np.nan
    for seed in range(5):
        errors = np.abs(impute(x, ordered="rows", seed=seed).fill(x).meter - truth) / abs(slope)
        assert errors[:-1].max() < 0.1
        assert errors.iloc[-1] < 0.5  # beyond the end, where the last value carried on errs by 1


@pytest.mark.parametrize(("ordered", "length"), [("rows", 20), ("columns", 8)])
def test_draws_are_paths(ordered, length):
    held, steps = [], []
    for seed in range(3):
        full = np.random.default_rng(seed).standard_normal((400, 4)).cumsum(axis=0)
        runs = [(slice(t, t + length), k) for k in range(4) for t in range(20 + 10 * k, 370, 80)]
        x = full.copy()
        for run in runs:
            x[run] = np.nan
        x = x if ordered == "rows" else x.T
        draws = np.array(impute(x, ordered=ordered).draws(x, 150))  # more than are stored
        draws = draws if ordered == "rows" else draws.swapaxes(1, 2)
        assert len(np.unique(draws[:, 21, 0])) == 150
        for rows, k in runs:
            low, high = np.quantile(draws[:, rows, k].mean(axis=1), [0.05, 0.95])
            held.append(low <= full[rows, k].mean() <= high)
            steps.append(np.diff(draws[:, rows.start - 1 : rows.stop + 1, k]).std())
    assert np.mean(held) > 0.78 and np.mean(steps) == pytest.approx(1, abs=0.12)


@pytest.fixture(scope="module")
def panel():
    """Lands whose incomes differ a thousandfold, with each one's first and last year missing."""
    rng = np.random.default_rng(0)
    logs = rng.normal(8, 2, (30, 1)) + rng.normal(0.02, 0.03, (30, 12)).cumsum(axis=1)
    full = pd.DataFrame({"land": np.repeat([f"land {k}" for k in range(30)], 12)})
    full = full.assign(year=np.tile(np.arange(2001, 2013), 30), income=np.exp(logs.ravel()))
    full["spending"] = full.income * rng.lognormal(-1, 0.3, 360)
    return full, full.assign(income=full.income.mask(full.year.isin([2001, 2012])))


@pytest.mark.parametrize("form", ["column", "index", "labels", "interleaved", "numbered"])
def test_no_group_borrows_from_the_one_above_it(panel, form):
    full, x = panel
    x, group = {
        "column": (x, "land"),
        "index": (x.set_index(["land", "year"]), "land"),
        "labels": (x.drop(columns="land"), x.land),
        "interleaved": (x.sort_values("year", kind="stable"), "land"),
        "numbered": (x.assign(land=pd.factorize(x.land)[0]), "land"),
    }[form]
    filled = impute(x, group=group).fill(x)
    income = filled.income.sort_index() if form == "interleaved" else filled.income
    assert_allclose(income, full.income, rtol=0.15)


def test_a_group_with_no_value_in_a_column_is_placed_by_its_other_columns(panel):
    full, x = panel
    x = x.assign(income=x.income.mask(x.index < 36))
    posterior = impute(x, group="land")
    assert np.abs(np.log(posterior.fill(x).income / full.income)).max() < 0.6
    low, high = posterior.interval(np.arange(36), "income", 0.99)
    assert ((low < full.income[:36]) & (full.income[:36] < high)).mean() > 0.9


def test_a_row_with_few_values_stays_near_its_neighbours():
    rng = np.random.default_rng(0)
    full = (
        10
        + rng.normal(0, 0.3, (120, 1)).cumsum(axis=0)
        + rng.normal(0, 0.2, (120, 33)).cumsum(axis=0)
    )
    x = full.copy()
    x[-1, :3] += [2, -2, 2]
    x[-1, 3:] = np.nan
    assert_allclose(impute(x, ordered="rows").fill(x)[-1, 3:], full[-2, 3:], atol=2)


def test_a_state_that_lasts_is_bridged():
    rng = np.random.default_rng(0)
    full = pd.DataFrame({"state": np.repeat(rng.choice(["on", "off", "idle"], 15), 20)})
    full["load"] = rng.normal(size=300)
    x = full.mask(rng.random(full.shape) < 0.2)
    posterior = impute(x, ordered="rows")
    assert (posterior.fill(x).state == full.state)[x.state.isna()].mean() > 0.85


@pytest.mark.parametrize(
    "label", ["w{}".format, lambda k: f"{pd.Timestamp(2020, 1, 1) + pd.Timedelta(days=k):%d/%m/%Y}"]
)
def test_the_steps_of_triplets_follow_their_labels(label):
    rng = np.random.default_rng(0)
    full = rng.standard_normal((8, 60)).cumsum(axis=1)
    (i, j), gaps = np.nonzero(seen := rng.random(full.shape) > 0.2), np.nonzero(~seen)
    x = Incomplete.from_triplets(i, [*map(label, j)], full[seen])
    found = impute(x, ordered="columns").predict(gaps[0], [*map(label, gaps[1])])
    line = rmse(straight(np.where(seen, full, np.nan).T).T, full, ~seen)
    assert np.sqrt(np.mean((found - full[~seen]) ** 2)) < 1.1 * line


def test_shuffled_numbers_of_rows_are_named():
    x = pd.DataFrame(simulated(40, 3)[1])
    with pytest.warns(FitWarning) as told:
        for table in (x, x[::-1], x.sample(frac=1, random_state=0)):
            impute(table, ordered="rows", sweeps=2)
    assert ["not sorted" in str(one.message) for one in told] == [False, False, True, False]


def test_rows_that_were_not_in_the_series_are_said_to_lack_its_order(panel):
    x = panel[1]
    posterior = impute(x, group="land")
    with pytest.warns(FitWarning, match="12 rows are not those of the fit"):
        assert posterior.fill(x[:12].rename(index=lambda k: k + 1000)).notna().all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": "lands"}, "unknown column 'lands'. Did you mean 'land'"),
        ({"group": "income"}, "row 0 has no group"),
        ({"group": [1, 2]}, "2 labels for 360 rows"),
        ({"group": "land", "ordered": "columns"}, "leave it out"),
    ],
)
def test_a_bad_group_is_named(panel, options, message):
    with pytest.raises(InputError, match=message):
        impute(panel[1], **options)


def test_the_order_can_be_turned_off(panel):
    x = panel[1][:120]
    assert "in order" in repr(impute(x))
    assert "order" not in repr(impute(x, ordered="no")) + repr(
        impute(x, group="land", ordered="no")
    )


@pytest.mark.parametrize("ordered", ["rows", "columns"])
def test_features_of_the_steps_inform_a_series(ordered):
    rng = np.random.default_rng(0)
    u = rng.normal(size=(300, 1))
    full = np.c_[3 * u + rng.normal(0, 0.3, (300, 1)), -2 * u + rng.normal(0, 0.3, (300, 1))]
    gaps = np.repeat(rng.random((300, 1)) < 0.2, 2, axis=1)
    full, gaps = (full, gaps) if ordered == "rows" else (full.T, gaps.T)
    x, features = np.where(gaps, np.nan, full), {ordered[:3] + "_features": u}
    assert rmse(impute(x, ordered=ordered, **features).fill(x), full, gaps) < 0.45


@pytest.mark.parametrize("seed", range(2))
def test_growth_is_followed_beyond_the_greatest_value_with_a_widening_interval(seed):
    rng = np.random.default_rng(seed)
    full = pd.DataFrame({"a": 100 * np.exp(rng.normal(0.05, 0.005, 80).cumsum())})
    full["b"] = 2 * full.a * rng.lognormal(0, 0.005, 80)
    x = full.assign(a=full.a[:65])
    posterior = impute(x, ordered="rows")
    assert_allclose(posterior.fill(x).a, full.a, rtol=0.08)
    low, high = posterior.interval([66, 72, 79], "a")
    assert 1 < high[0] / low[0] < high[1] / low[1] < high[2] / low[2]


@pytest.mark.filterwarnings("ignore:the chains have not settled")
def test_intervals_allow_for_a_short_groups_unknown_drift():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(150), 9)
    full = (rng.normal(size=(150, 1, 2)) + rng.normal(size=(150, 9, 2))).cumsum(axis=1)
    full, gaps = full.reshape(-1, 2), np.zeros((1350, 2), bool)
    gaps[:, 0] = (np.arange(1350) % 9 >= 3) & (groups < 75)
    posterior = impute(np.where(gaps, np.nan, full), group=groups)
    assert 0.83 < coverage(posterior, full, gaps) < 0.97


def test_groups_are_matched_by_index_and_may_be_several_columns(panel):
    x = panel[1][:120].assign(half=lambda t: t.index // 60, part=lambda t: t.index // 12 % 5)
    values = x[["income", "spending"]]
    expected = impute(values, group=x.land.to_numpy()).fill(values)
    assert impute(values, group=x.land.sample(frac=1, random_state=0)).fill(values).equals(expected)
    both = impute(x[["half", "part", *values]], group=["half", "part"])
    assert "in 10 groups" in repr(both)
