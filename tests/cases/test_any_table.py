"""A table's reading follows from its values, whatever its names and its order."""

import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose

import mcbench
from mcbench.describing import dates
from mcbench.describing.column import Column
from mcbench.describing.description import describe
from mcbench.describing.identifiers import IDENTIFIER
from mcbench.io.layout import shape
from mcbench.io.layout.rows import lines
from mcbench.io.options import Options
from mcbench.io.reader import load
from mcbench.io.rounding import Digits

pytestmark = pytest.mark.filterwarnings("ignore:the chains have not settled")

MONTHS = pd.period_range("2018-01", periods=30, freq="M")


def panel(seed=0, entity="land {}".format):
    """Return six entities' smooth series over 30 months, and which values to hide."""
    rng = np.random.default_rng(seed)
    level = (
        rng.normal(100, 20, (6, 1)) + rng.normal(0, 1, (6, 30)).cumsum(axis=1).cumsum(axis=1) / 4
    )
    table = pd.DataFrame({"land": np.repeat([*map(entity, range(6))], 30), "when": [*MONTHS] * 6})
    table = table.assign(level=level.ravel().round(2), rain=rng.normal(50, 9, 180).round(1))
    return table, (rng.random(180) < 0.15) & ~table.when.isin(MONTHS[[0, -1]])


SPELLINGS = {
    "2019M1": lambda p: {"when": [f"{m.year}M{m.month}" for m in p]},
    "Apr 2019": lambda p: {"when": p.dt.strftime("%b %Y")},
    "2019-04": lambda p: {"when": p.astype(str)},
    "201904": lambda p: {"when": p.dt.year * 100 + p.dt.month},
    "01/04/2019": lambda p: {"when": p.dt.strftime("01/%m/%Y")},
    "4/30/2019": lambda p: {"when": [f"{m.month}/{m.days_in_month}/{m.year}" for m in p]},
    "two numbers": lambda p: {"b": p.dt.month, "a": p.dt.year},
    "a year and a name": lambda p: {"a": p.dt.year, "b": p.dt.strftime("%B")},
    "days since 1899": lambda p: {"when": p.dt.asfreq("D").astype("int64") + 25_569},
    "a count": lambda p: {"when": 12 * (p.dt.year - 2018) + p.dt.month},
    "w9": lambda p: {"when": [f"w{12 * (m.year - 2018) + m.month}" for m in p]},
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_shuffled_panel_is_filled_along_its_time_and_keeps_its_order(cli, spelling):
    table, gaps = panel()
    table = table.drop(columns="when").assign(**SPELLINGS[spelling](table.when))
    order = np.random.default_rng(1).permutation(180)
    table.assign(level=table.level.mask(gaps)).iloc[order].to_csv("in.csv", index=False)
    status, said = cli("impute", "in.csv", "-o", "out.csv")
    assert status == 0 and "in 6 groups by 'land'" in said
    assert_allclose(pd.read_csv("out.csv").level, table.level[order], atol=0.8)


@pytest.mark.parametrize("index", [[], ["when"], ["land", "when"]])
@pytest.mark.parametrize("entity", ["land {}".format, int])
def test_a_dataframes_time_may_be_typed_or_in_its_index(index, entity):
    table, gaps = panel(1, entity)
    x = table.assign(level=table.level.mask(gaps))
    x = x.set_index(index) if index else x.assign(when=x.when.dt.to_timestamp())
    assert_allclose(mcbench.impute(x).fill(x).level, table.level, atol=0.8)


def test_uneven_steps_are_bridged_by_their_length():
    rng = np.random.default_rng(0)
    days = np.cumsum(rng.choice([1, 1, 1, 9], 80))
    x = pd.DataFrame({"day": pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")})
    full = 2.0 * days + rng.normal(0, 0.1, 80)
    x = x.assign(level=np.where(np.arange(80) % 7 == 3, np.nan, full)).sample(
        frac=1, random_state=0
    )
    assert_allclose(mcbench.impute(x, ordered="rows").fill(x).level.sort_index(), full, atol=1)


def test_dates_that_do_not_help_are_not_used():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(200, 1)) + rng.normal(0, 0.3, (200, 3)))
    x = x.mask(rng.random(x.shape) < 0.2)
    dated = x.set_axis(pd.date_range("2020-01-01", periods=200))
    posterior = mcbench.impute(dated)
    assert "no gain" in repr(posterior)
    assert_allclose(posterior.fill(dated), mcbench.impute(x).fill(x))


def test_periods_in_the_header_are_steps_in_any_order(cli):
    table, gaps = panel()
    wide = table.pivot(index="land", columns="when", values="level")
    hidden = wide.mask(gaps.to_numpy().reshape(6, 30)).sample(frac=1, axis=1, random_state=0)
    hidden.rename(columns=lambda month: month.strftime("%b %Y")).to_csv("in.csv")
    assert "columns in order" in cli("impute", "in.csv", "-o", "out.csv")[1]
    assert_allclose(pd.read_csv("out.csv", index_col=0), wide[hidden.columns], atol=1.5)


def random_table(rng):
    """Return a table, and the role that each of its columns must get."""
    entities, years = rng.integers(5, 12), rng.integers(6, 15)
    rows = entities * years
    keys = {
        "panel": {
            "entity": ("NAMES", np.repeat([f"land {chr(97 + k)}" for k in range(entities)], years)),
            "year": ("KEY", np.tile(1990 + np.arange(years), entities)),
        },
        "numbered panel": {
            "entity": ("KEY", np.repeat(3 * np.arange(entities) + 20, years)),
            "year": ("KEY", np.tile(1990 + 2 * np.arange(years), entities)),
        },
        "dates": {"date": ("LABEL", pd.date_range("2020-01-01", periods=rows).astype(str))},
        "months": {
            "year": ("KEY", 2000 + np.arange(rows) // 12),
            "month": ("KEY", 1 + np.arange(rows) % 12),
        },
        "ids": {"id": ("LABEL", 70_000 + rng.choice(900, rows, replace=False))},
        "counter": {"id": ("LABEL", 1 + np.arange(rows))},
    }
    columns = keys[rng.choice([*keys])] | {
        "size": ("NUMBER", rng.normal(50, 9, rows).round(1)),
        "age": ("NUMBER", rng.integers(18, 90, rows)),
        "built": ("NUMBER", rng.integers(1900, 2020, rows)),
        "colour": ("NAMES", rng.choice(["red", "2Floor", "K/3"], rows)),
        "ticket": ("LABEL", [f"T{k}x" if k % 3 else 9000 + k for k in rng.permutation(rows)]),
    }
    table = pd.DataFrame({name: values for name, (_, values) in columns.items()})
    for name in "size", "built", "colour":
        table[name] = table[name].mask(np.arange(rows) % 9 == rng.integers(9))
    return table, {name: role for name, (role, _) in columns.items()}


@pytest.mark.parametrize("seed", range(3))
def test_renaming_shuffling_and_moving_change_no_role(tmp_path, seed):
    rng = np.random.default_rng(seed)
    for _ in range(25):
        table, roles = random_table(rng)
        moved = table.iloc[rng.permutation(len(table)), rng.permutation(table.shape[1])]
        for one, names in (table, list(table)), (moved, [f"Frage {k}" for k in range(len(roles))]):
            one.to_csv(tmp_path / "in", index=False, header=names, float_format="%g")
            loaded = load(tmp_path / "in", Options(takes_text=True))
            assert {one.columns[k]: c.role.name for k, c in loaded.columns.items()} == roles
            values = [name for name in one if roles[name] == "NUMBER"]
            assert_allclose(loaded.entries.to_numpy(), one[values])


def filled(cli, table, *flags, name="in.csv"):
    table.to_csv(name, index=False)
    status, said = cli("impute", name, "-o", "out.csv", *flags)
    assert status == 0, said
    return pd.read_csv("out.csv", dtype=str, keep_default_na=False), said


def test_a_table_of_text_alone_is_filled(cli):
    rng = np.random.default_rng(0)
    kind = rng.choice(["wren", "goose", "owl"], 90)
    table = pd.DataFrame({"kind": kind, "call": [f"{k}'s call" for k in kind], "ring": "none"})
    table["ring"] = rng.choice(["none", "left", "-"], 90)
    found, said = filled(cli, table.assign(call=table.call.mask(table.index % 9 == 4)))
    assert found.equals(table.astype(str)) and "Filled 10 cells" in said
    assert "Read 90 × 3 with text" in said


def test_signs_and_truths_are_written_as_their_column_has_them(cli):
    z = np.random.default_rng(0).normal(size=80)
    table = pd.DataFrame({"z": z.round(2), "price": [f"${1500 + 400 * v:,.2f}" for v in z]})
    table = table.assign(
        share=[f"{50 + 9 * v:.0f}%" for v in z], high=np.where(z > 0, "TRUE", "FALSE")
    )
    gaps = (np.abs(z) > 1) & (np.arange(80) % 3 == 0)
    found, _ = filled(cli, table.mask(gaps[:, None] & [False, True, True, True]))
    assert found.high.equals(table.high.astype(str)) and found.share.str.endswith("%").all()
    prices = found.price.str.extract(r"^\$([\d,.]+)$")[0].str.replace(",", "").astype(float)
    assert_allclose(prices, 1500 + 400 * z, atol=25)


@pytest.mark.parametrize("word", ["n.d.", "<0.5", "1O5"])
def test_one_stray_word_among_numbers_is_refused_with_its_line(cli, word):
    lines = [f"{k % 7}.5,{k * 37 % 101},{'ab'[k % 2]}" for k in range(3000)]
    lines[2500] = f"1.5,{word},a"
    Path("in.csv").write_text("\n".join(["x,y,z", *lines]))
    status, said = cli("impute", "in.csv", "-o", "out.csv")
    assert status == 2 and f"line 2502, column 'y' holds {word!r}" in said


def test_a_level_such_as_three_or_more_makes_a_category(cli):
    kids = np.random.default_rng(0).choice(["0", "1", "2", "3+"], 80)
    table = pd.DataFrame({"rooms": [int(k[0]) + 1.5 for k in kids], "kids": kids, "x": 0.5})
    found, _ = filled(cli, table.assign(kids=table.kids.mask(table.index % 10 == 0)))
    assert found.kids.tolist() == kids.tolist()


def test_a_repeated_label_does_not_keep_a_table_from_being_filled(cli):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(20, 3)).round(2), columns=[*"abc"]).mask(
        np.eye(20, 3) > 0
    )
    table.insert(0, "gene", ["twin", "twin", *"defghijklmnopqrstu"])
    found, said = filled(cli, table)
    assert "'twin' is repeated" in said and "Filled 3 cells" in said and len(found) == 20


def test_a_filled_name_stays_text_in_every_format(cli):
    z = np.random.default_rng(0).normal(size=60)
    names = np.where(z > 0, "=1+1", "007x")
    table = pd.DataFrame({"z": z.round(2), "name": np.where(np.abs(z) > 1.7, None, names)})
    table.to_parquet("in.parquet")
    book = openpyxl.Workbook()
    for row in [list(table), *table.astype(object).where(table.notna(), None).to_numpy().tolist()]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).data_type = "s" if row[1] else "n"
    book.save("in.xlsx")
    assert filled(cli, table)[0].name.tolist() == [n.replace("=", "'=") for n in names]
    for source in "in.csv", "in.parquet", "in.xlsx":
        for out in "out.xlsx", "out.parquet":
            assert cli("impute", source, "-o", out)[0] == 0
        cells = openpyxl.load_workbook("out.xlsx").active["B"][1:]
        assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in names]
        assert pd.read_parquet("out.parquet").name.tolist() == names.tolist()


@pytest.mark.parametrize(
    ("column", "estimate", "expected"),
    [
        ([3, 6, 7], 3.229, 3.2),
        ([142.3, 68.4, 71.9], 105.2649, 105.26),
        ([1, *[0] * 30], 0.0372, 0.04),
        ([159_000, 242_000, 90_000], 163_449.7, 163_450),
        ([1.23e-8, 4.56e-3, 7.89], 3.14159e-6, 3.142e-6),
        ([0.5, 12.5, 30.0], 0.0012345, 0.0012),
        ([np.pi, np.e, 1 / 3], np.sqrt(2), np.sqrt(2)),
    ],
)
def test_an_estimate_has_one_more_digit_or_as_many_as_it_needs(column, estimate, expected):
    assert Digits(np.array(column, float)[:, None]).rounded(np.array([estimate]))[0] == expected


@pytest.mark.parametrize("bound", [1, 100])
def test_shares_stay_below_their_bound(bound):
    rng = np.random.default_rng(0)
    z = rng.normal(size=300)
    x = np.c_[
        z, bound * (0.999 - 0.3 * np.abs(z - 1).clip(0, 3) * (z < 1) - rng.uniform(0, 0.02, 300))
    ]
    x[z > 1.5, 1] = np.nan
    posterior = mcbench.impute(x)
    assert 0.9 * bound < np.max(posterior.draws(x, 20), axis=(0, 1))[1] <= bound


def test_the_manual_lists_every_rule_with_its_points():
    page = (ROOT / "docs/layout.md").read_text("utf-8")
    sets = lines.TITLE, lines.NAMES, lines.MORE_HEADER, IDENTIFIER
    sets += shape.NAMED_TRIPLETS, shape.THREE_COLUMNS, shape.MORE_COLUMNS
    listed = re.findall(r"(?m)^\| ([+−]\d+) \| (.*) \|$", page)
    rules = [(f"{r.points:+d}".replace("-", "−"), r.sentence) for one in sets for r in one.rules]
    assert sorted(listed) == sorted(rules)


@pytest.mark.parametrize(
    ("cells", "times"),
    [
        (["2019Q3", "2019Q4", "2020Q1"], ["2019-07-01", "2019-10-01", "2020-01-01"]),
        (["2019-W01", "2019-W03"], ["2019-01-01", "2019-01-15"]),
        (["4Q2019", "1Q 2020"], ["2019-10-01", "2020-01-01"]),
        (["2019-T4", "2020-T1"], ["2019-10-01", "2020-01-01"]),
        (["2019:12", "2020:01"], ["2019-12-01", "2020-01-01"]),
        (["2019年12月", "2020年1月"], ["2019-12-01", "2020-01-01"]),
        (["Friday, May 1, 2020", "Monday, June 1, 2020"], ["2020-05-01", "2020-06-01"]),
        (["13.01.2020, 00:00", "01.02.2020, 00:00"], ["2020-01-13", "2020-02-01"]),
        (["2016K2", "2016K1"], ["2016-04-01", "2016-01-01"]),
        (["H2 2019", "H1 2020"], ["2019-07-01", "2020-01-01"]),
        (["Feb-69", "Mar-19"], ["1969-02-01", "2019-03-01"]),
        (["11/01/2020", "12/01/2020", "13/01/2020"], ["2020-01-11", "2020-01-12", "2020-01-13"]),
        (["01/11/2020", "01/12/2020", "01/13/2020"], ["2020-01-11", "2020-01-12", "2020-01-13"]),
        (["01/11/2019", "01/12/2019", "01/01/2020"], ["2019-11-01", "2019-12-01", "2020-01-01"]),
    ],
)
def test_a_spelling_gives_its_day(cells, times):
    assert dates.are_dates(cells)
    assert_allclose(dates.days(cells), np.array(times, "datetime64[D]").astype(float))


def test_a_clock_has_twelve_or_twenty_four_hours():
    assert_allclose(24 * dates.clock_times(["12:30 am", "1:00 PM", "18.00.00"]), [0.5, 13, 18])


def test_a_count_of_rows_that_other_columns_explain_is_no_time():
    rng = np.random.default_rng(0)
    a = np.sort(rng.normal(size=300))
    x = pd.DataFrame({"n": np.arange(1, 301), "a": a, "b": a + rng.normal(0, 0.5, 300)})
    assert "order" not in repr(mcbench.impute(x.assign(b=x.b.mask(rng.random(300) < 0.2))))


def test_a_loggers_outage_is_filled_but_its_blank_remarks_are_not(cli):
    table = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=36), "t": np.arange(36) / 2})
    table = table.assign(
        sky=["sun", "sun", "rain"] * 12, qc=[None, None, "odd", None, None, "low"] * 6
    )
    found, said = filled(cli, table.mask((table.index == 6)[:, None] & [False, True, True, True]))
    assert float(found.t[6]) == pytest.approx(3, abs=0.1) and found.sky[6]
    assert found.qc.tolist() == table.qc.fillna("").tolist() and "Left 24 gaps" in said


@pytest.mark.parametrize("gap", ["", "NA"])
def test_namibia_is_no_gap(cli, gap):
    codes = np.repeat(["NA", "NP", "NE"], 12)
    table = pd.DataFrame(
        {"iso": codes, "year": [*range(2000, 2012)] * 3, "b": np.arange(36) % 5 + 0.5}
    )
    table["a"] = [gap if k == 5 else f"{k}.5" for k in range(36)]
    found, said = filled(cli, table)
    assert found.iso.tolist() == codes.tolist() and "Filled 1 cells" in said


@pytest.mark.parametrize(
    "codes", [["01234", "02139", "90210"], [str(2**53 + k) for k in (1, 3, 5)]]
)
def test_codes_are_filled_in_their_own_spelling(cli, codes):
    table = pd.DataFrame({"size": [1.5, 20.5, 40.5] * 20, "x": np.sin(np.arange(60)).round(2)})
    table["zip_code"] = codes * 20
    found, _ = filled(cli, table.assign(zip_code=table.zip_code.mask(table.index % 10 == 0)))
    assert found.zip_code.tolist() == codes * 20


def test_amounts_are_not_taken_for_ids(tmp_path):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        table = pd.DataFrame({"income": rng.choice(np.arange(20_000, 95_000), 30, replace=False)})
        table = table.assign(t=rng.normal(size=30).round(2), p=rng.integers(99_000, 102_000, 30))
        table.to_csv(tmp_path / "in", index=False)
        assert mcbench.read(tmp_path / "in").shape == (30, 3)


def test_a_negative_amount_is_read_back_and_a_common_limit_is_no_level(cli):
    z = np.random.default_rng(0).normal(size=40).round(2)
    profit = pd.Series([f"{'-' * int(v < 0)}${abs(10 * v):.2f}" for v in z])
    filled(cli, pd.DataFrame({"z": z, "profit": profit.mask(z < -1)}))
    assert mcbench.read("out.csv").nnz == 80
    pd.DataFrame({"z": z, "lead": ["<0.1", "0.2", "0.3", "0.2"] * 10}).to_csv("in.csv", index=False)
    assert "holds '<0.1'" in cli("impute", "in.csv", "-o", "out.csv")[1]


def test_names_that_look_alike_are_named(cli):
    table = pd.DataFrame({"z": np.sin(np.arange(21)), "town": ["Ayr", "Oban"] * 10 + ["AYR"]})
    assert "'Ayr' and 'AYR'" in filled(cli, table)[1]


def test_a_columns_markers_add_to_the_common_ones(tmp_path):
    (tmp_path / "in").write_text("a,b\n1.5,0\n0,-1\n-1,2.5\n")
    found = mcbench.read(tmp_path / "in", missing=["b=0", -1]).to_numpy()
    assert_allclose(found, [[1.5, np.nan], [0, np.nan], [np.nan, 2.5]])


def test_a_saved_fit_numbers_a_headerless_files_columns_as_read_does(cli):
    lines = [f"{'ab'[k % 2]},{k % 7}.5,{100 + k % 5}.5" for k in range(20)]
    Path("in").write_text("\n".join([*lines, "a,1.5,"]))
    said = cli("impute", "in", "--save", "fit", "--intervals", "ends.csv", "--layout", "table")[1]
    assert "category: 0" in said and pd.read_csv("ends.csv").column.tolist() == [1]
    assert 100 < mcbench.load("fit").predict(20, 1)[0] < 105


def indicators(units):
    """Return a row of twelve years for each land and indicator. One land has no value."""
    rng = np.random.default_rng(0)
    walks = 1 + rng.normal(0, 0.01, (30, 12)).cumsum(axis=1)
    table = pd.DataFrame(walks * np.tile(units, 15)[:, None], columns=range(2000, 2012)).round(3)
    table.iloc[2:4] = np.nan
    table.iloc[0, 5] = np.nan
    table.insert(0, "indicator", ["people", "growth"] * 15)
    table.insert(0, "land", np.repeat(["a", "Islands: all others", *"bcdefghijklmn"], 2))
    return table


@pytest.mark.parametrize("flags", [[], ["--ordered", "columns"]], ids=str)
def test_a_named_row_without_values_gets_no_other_rows_unit(cli, flags):
    found, said = filled(cli, indicators([5e6, 2]), *flags)
    assert (found.iloc[2:4, 2:] == "").all(axis=None) and "Filled 1 cells" in said
    assert "rows with no value: 2" in said and "Left 24 gaps" in said


@pytest.mark.parametrize("units", [[5e6, 2], [0.5, 4000]], ids=str)
def test_a_small_row_keeps_its_unit_where_most_gaps_are_whole_rows(units):
    whole, row = indicators(units), int(np.argmin(units))
    x = whole.copy()
    x.loc[row, 2004] = np.nan
    with pytest.warns(mcbench.FitWarning, match="own units.*no value.*: 2, 3"):
        found = mcbench.impute(x).fill(x)
    assert found.loc[row, 2004] == pytest.approx(whole.loc[row, 2004], rel=0.05)


@pytest.mark.parametrize("seed", range(2))
def test_serial_numbers_of_some_rows_stay_but_a_running_total_is_filled(cli, seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(300, 2)).round(2), columns=["a", "b"])
    table["tag"] = np.where(rng.random(300) < 0.4, rng.permutation(300) + 1, np.nan)
    table["sold"] = np.where(rng.random(300) < 0.9, rng.integers(1, 5, 300).cumsum(), np.nan)
    found, said = filled(cli, table)
    assert ((found.tag == "") == table.tag.isna()).all() and "'tag'" in said
    assert (found.sold != "").all()


def test_a_row_with_all_its_labels_is_no_heading_and_its_lack_of_values_is_named(cli):
    found, said = filled(cli, indicators([2, 2]), "--ordered", "columns")
    assert_allclose(found.iloc[2:4, 2:].astype(float), 2, atol=0.2)
    assert "rows with no value: 2" in said


def test_a_row_that_a_category_informs_is_not_called_empty(cli):
    table = pd.DataFrame(
        {"a": np.sin(np.arange(40)).round(2) + [0, 50] * 20, "b": np.arange(40) / 8}
    )
    found, said = filled(cli, table.mask(table.b == 1).assign(bird=["wren", "goose"] * 20))
    assert abs(float(found.a[8])) < 2 and "rows with no value" not in said


def test_estimates_outside_the_matrix_and_in_an_empty_period_have_their_digits(cli):
    table = indicators([2, 2]).drop(index=[2, 3], columns="indicator").reset_index(drop=True)
    table["land"] = [*map(chr, range(945, 973))]
    table[2006] = np.nan
    table.insert(1, "area", [np.nan, *np.linspace(10, 90, 27).round(1)])
    found, _ = filled(cli, table, "--kind", "area=number")
    assert re.fullmatch(r"\d+(\.\d\d?)?", found.area[0])
    found, _ = filled(cli, table, "--ordered", "columns")
    assert_allclose(
        found["2006"][1:].astype(float), table[[2005, 2007]].mean(axis=1)[1:], atol=0.03
    )


def test_the_last_comment_is_no_header_though_it_has_a_word_for_each_column(tmp_path):
    lines = [f"{1990 + k // 12} {k % 12 + 1} {300 + k / 4} {k % 7 / 8}" for k in range(36)]
    (tmp_path / "in").write_text("\n".join(["# the mean of", "# each calendar month", *lines]))
    x = mcbench.read(tmp_path / "in")
    assert "no header" in x.source and x.to_numpy()[0].tolist() == [300, 0]


@pytest.mark.parametrize("first", ["Time Period,CODE.B", "2019-12-31,-"])
def test_a_last_row_of_the_header_above_one_series(tmp_path, first):
    lines = [f"2020-01-{k:02},{k}.5" for k in range(1, 21)]
    (tmp_path / "in").write_text("\n".join(["Series,Rate", "Unit:,Percent", first, *lines]))
    x = mcbench.read(tmp_path / "in")
    assert x.nnz == 20 and x.shape[0] == 20 + first.startswith("2019")


@pytest.mark.parametrize(
    ("first", "rows"), [(",Response,Response,Other", 24), (",odd,no,y", 25), (",eel,once,z", 25)]
)
def test_a_second_header_row_above_categories(tmp_path, first, rows):
    lines = [
        f"{9000 + k},{'ab'[k % 2]},{['yes', 'no'][k % 3 > 0]},{'xy'[k > 9]}" for k in range(24)
    ]
    (tmp_path / "in").write_text("\n".join(["id,pet,smokes,town", first, *lines]))
    assert load(tmp_path / "in", Options(takes_text=True)).entries.shape[0] == rows


def test_a_row_of_gaps_and_a_row_of_names_begin_no_second_table(tmp_path):
    lines = [f"{k}.5,{k % 3}.5,{'xy'[k % 2]}" for k in range(8)]
    (tmp_path / "in").write_text("\n".join(["a,b,c", *lines, ",,", ",,y", *lines]))
    assert load(tmp_path / "in", Options(takes_text=True)).entries.nnz == 32


@pytest.mark.parametrize(
    "levels", [[*"123456789", "10", "11", "X", "Y"], ["K", *map(str, range(1, 13))]]
)
def test_the_advice_for_a_category_of_numerals_and_a_word_works(cli, levels):
    table = pd.DataFrame({"size": np.tile(10.0 * np.arange(13), 10) + np.sin(np.arange(130))})
    table = table.round(2).assign(noise=np.cos(np.arange(130)).round(2), **{"a group": levels * 10})
    table.mask((table.index == 12)[:, None] & [False, False, True]).to_csv("in.csv", index=False)
    status, said = cli("impute", "in.csv", "-o", "out.csv")
    assert status == 2
    flags = shlex.split(re.search("--kind .*", said)[0])
    said = cli("impute", "in.csv", "-o", "out.csv", *flags)[1]
    assert "category: 'a group'" in said and "Filled 1 cells" in said
    assert pd.read_csv("out.csv", dtype=str)["a group"][12] in levels[-3:]


def test_a_category_keeps_its_leading_zeros(cli):
    table = pd.DataFrame({"size": [1.5, 20.5, 40.5] * 20, "x": np.sin(np.arange(60)).round(2)})
    table["zip"] = codes = ["01234", "02139", "90210"] * 20
    found, _ = filled(
        cli, table.assign(zip=table.zip.mask(table.index < 2)), "--kind", "zip=category"
    )
    assert found.zip.tolist() == codes


@pytest.mark.parametrize("form", ["({})", "${}", "~{}", "{}-"])
def test_numbers_of_which_some_have_a_sign_are_no_codes(tmp_path, form):
    lines = [f"{k}.5,{k % 3}.5,{form.format(7 * k) if k % 3 == 1 else 7 * k}" for k in range(40)]
    (tmp_path / "in").write_text("\n".join(["a,b,c", *lines]))
    with pytest.raises(mcbench.InputError, match="line 3, column 'c' holds"):
        load(tmp_path / "in", Options(takes_text=True))


def test_a_total_may_stand_among_the_years(tmp_path):
    years = [*range(2000, 2011), "Total"]
    lines = [f"{land},{year},{k}.5,{k % 3}.5" for land in "AB" for k, year in enumerate(years)]
    (tmp_path / "in").write_text("\n".join(["land,year,a,b", *lines]))
    x = mcbench.read(tmp_path / "in")
    assert x.shape == (24, 2) and x.row_labels[11] == "A / Total"


@pytest.mark.parametrize("header", ["name,rank,x,rank", "name,rank,x,"])
def test_columns_need_no_names_of_their_own_to_be_filled(cli, header):
    lines = [f"{chr(97 + k)},{k}.5,{k % 3}.5,{2 * k + 100.5 if k != 9 else ''}" for k in range(20)]
    Path("in.csv").write_text("\n".join([header, *lines]))
    status, said = cli("impute", "in.csv", "-o", "out.csv")
    assert status == 0 and "empty or repeated" in said
    found = Path("out.csv").read_text().splitlines()
    assert found[0] == header and float(found[10].split(",")[3]) == pytest.approx(118.5, abs=1)


def order_of(table, tmp_path):
    """Return the likeliest timeline of a table, as it is read from a file."""
    table.to_csv(tmp_path / "in", index=False, float_format="%.10g")
    columns = load(tmp_path / "in", Options(takes_text=True)).columns
    timeline, is_alike = describe([*columns.values()]).timeline_of_rows()
    assert is_alike
    return timeline


def parts_of(timeline):
    return [[column.label for column in part] for part in (timeline.time, timeline.entity)]


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("entity", ["land {}".format, lambda k: 10 * k * k + 3])
def test_renaming_shuffling_and_moving_change_no_order(tmp_path, spelling, entity):
    rng = np.random.default_rng(0)
    table, gaps = panel(2, entity)
    table = table.drop(columns="when").assign(**SPELLINGS[spelling](table.when))
    table["level"] = table.level.mask(gaps)
    for _ in range(4):
        moved = table.iloc[rng.permutation(180), rng.permutation(table.shape[1])]
        names = [f"Frage {k}" for k in range(table.shape[1])]
        timeline = order_of(moved.set_axis(names, axis=1), tmp_path)
        series = moved.index[timeline.order()].to_numpy().reshape(6, 30)
        assert (np.diff(series) == 1).all() and len(np.unique(timeline.groups)) == 6


@pytest.mark.parametrize("patient", ["P{}x".format, int])
def test_each_patient_may_have_days_of_their_own(cli, patient):
    rng = np.random.default_rng(0)
    days = np.sort(rng.choice(2000, (12, 10), replace=False))
    full = (rng.normal(80, 15, (12, 1)) + rng.normal(0, 8, (12, 1)) * days / 1000).ravel()
    table = pd.DataFrame({"patient": np.repeat([*map(patient, range(12))], 10)})
    table["seen"] = pd.to_datetime(17_000 + days.ravel(), unit="D")
    table["mass"] = np.where(np.arange(120) % 10 == 4, np.nan, full.round(1))
    table["pulse"] = rng.normal(70, 9, 120).round(1)
    found, said = filled(cli, table)
    assert "in 12 groups by 'patient'" in said
    assert_allclose(found.mass.astype(float), full, atol=1.5)


def test_numbered_subjects_may_have_uneven_visits(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"who": np.repeat(range(101, 131), 4), "when": [0, 1, 3, 12] * 30})
    level = rng.normal(80, 15, 30).repeat(4) + rng.normal(0, 4, (30, 4)).cumsum(axis=1).ravel()
    level[::7] = np.nan
    table = table.assign(level=level.round(1), rain=rng.normal(size=120).round(1))
    assert parts_of(order_of(table, tmp_path)) == [["when"], ["who"]]


@pytest.mark.parametrize("column", ["land", "when"])
def test_a_gap_in_the_key_costs_only_its_row(cli, column):
    table, gaps = panel()
    table["when"] = [*range(1990, 2020)] * 6
    hidden = table.assign(level=table.level.mask(gaps))
    hidden[column] = table[column].mask(table.index == 29).astype(object)
    hidden.to_csv("in.csv", index=False)
    assert "in 7 groups by 'land'" in cli("impute", "in.csv", "-o", "out.csv")[1]
    assert_allclose(pd.read_csv("out.csv").level[30:], table.level[30:], atol=0.8)


@pytest.mark.parametrize("hour", [str, "{:02}.00.00".format])
def test_hours_divide_a_day_though_one_is_repeated(tmp_path, hour):
    hours = np.r_[np.arange(120), 50]  # as when the clocks change
    table = pd.DataFrame({"on": pd.to_datetime(18_000 + hours // 24, unit="D")})
    table = table.assign(at=[*map(hour, hours % 24)], t=np.sin(hours / 9).round(3))
    timeline = order_of(table.assign(u=np.cos(hours / 7).round(3)), tmp_path)
    assert_allclose(24 * (timeline.times - 18_000), hours, atol=1e-6)


def test_a_row_without_its_date_and_clock_keeps_the_others_in_order(tmp_path):
    hours = np.arange(120)
    table = pd.DataFrame({"on": pd.to_datetime(18_000 + hours // 24, unit="D")})
    table = table.assign(at=[f"{k % 24}:00" for k in hours]).mask(
        table.index.to_series() == 7, axis=0
    )
    table = table.assign(t=np.sin(hours / 9).round(3), u=np.cos(hours / 7).round(3))
    assert parts_of(order_of(table, tmp_path)) == [["on", "at"], []]


def test_a_marker_for_the_values_of_triplets_spares_their_labels(tmp_path):
    (tmp_path / "in").write_text("user,item,rating\n0,0,0\n0,1,4\n1,0,3\n")
    assert_allclose(
        mcbench.read(tmp_path / "in", missing="rating=0").to_numpy(), [[np.nan, 4], [3, np.nan]]
    )


def test_stacked_tables_of_one_width_are_not_read_as_one(tmp_path):
    block = "\n".join(f"{land},{k}.5,{k}.25" for k, land in enumerate("ABCD"))
    (tmp_path / "in").write_text(f"land,2001,2002\n{block}\n\nplace,2011,2012\n{block.lower()}\n")
    with pytest.raises(mcbench.InputError, match="it holds 2 tables"):
        mcbench.read(tmp_path / "in")
    assert mcbench.read(tmp_path / "in", table=1).col_labels.tolist() == [2011, 2012]


def test_measurements_that_tell_the_rows_apart_by_chance_are_no_order():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        table = (rng.normal(size=(150, 1)) * 8 + rng.normal(50, 6, (150, 6))).round()
        columns = [Column(f"q{k}", table[:, k]) for k in range(6)]
        assert not describe(columns).timeline_of_rows()[1]


@pytest.mark.parametrize(
    ("names", "shapes"),
    [
        (["spent", "value", "firm", "year"], [(24, 2), (24, 2)]),
        (["firm", "year", "spent", "value"], [(4, 6), (24, 2)]),
        (["firm", "year", "value", "spent"], [(4, 6), (24, 2)]),
        (["firm", "north", "year", "value"], [(4, 6), (4, 6)]),
    ],
)
def test_a_column_called_value_hides_no_other_measurement(tmp_path, names, shapes):
    table = pd.DataFrame({"firm": np.repeat([*"ABCD"], 6), "year": [*range(2000, 2006)] * 4})
    table = table.assign(spent=table.index + 0.5, value=table.index % 7 + 0.25)
    table.assign(north=table.index // 6 + 50.5)[names].to_csv(tmp_path / "in", index=False)
    found = [load(tmp_path / "in", Options(takes_text=takes)) for takes in (False, True)]
    assert [one.entries.shape for one in found] == shapes


def test_events_that_seldom_share_a_day_are_no_long_table(tmp_path):
    days = pd.to_datetime(17_000 + np.r_[np.arange(36), 0, 9, 18, 27], unit="D")
    table = pd.DataFrame({"guests": np.arange(40) % 10, "host": [*"ABCDE"] * 8, "on": days})
    table.assign(hall=["east", "west"] * 20).to_csv(tmp_path / "in", index=False)
    assert not load(tmp_path / "in", Options(takes_text=True)).is_triplets


@pytest.mark.parametrize("text", ['a,b\nx,"1,234,567"\ny,"2,500"\n', "a;b\nx;1.234.567\ny;2.500\n"])
def test_a_mark_that_stands_twice_in_a_number_groups_thousands(tmp_path, text):
    (tmp_path / "in").write_text(text)
    assert mcbench.read(tmp_path / "in").to_numpy().tolist() == [[1_234_567], [2500]]


@pytest.mark.parametrize("names", ["a,b,c", "2019,2020,2021"])
@pytest.mark.parametrize("form", ["{}%", "${}"])
def test_a_table_of_signed_numbers_may_have_years_a_title_and_a_footer(tmp_path, names, form):
    table = np.random.default_rng(0).integers(5, 95, (12, 3))
    lines = [",".join([chr(97 + k), *map(form.format, row)]) for k, row in enumerate(table)]
    (tmp_path / "in").write_text(
        "\n".join(["Shares", "", f"land,{names}", *lines, "", "Source: us"])
    )
    x = mcbench.read(tmp_path / "in")
    assert [*map(str, x.col_labels)] == names.split(",")
    assert_allclose(x.to_numpy(), table)


def test_spaces_within_the_cells_of_a_table_of_text_are_no_delimiter(tmp_path):
    lines = [
        f"big {['cat', 'dog'][k % 2]},{'AB'[k > 6]},{20 + k % 3 * 10} to 60" for k in range(20)
    ]
    (tmp_path / "in").write_text("\n".join(["pet,town,age", *lines]))
    columns = load(tmp_path / "in", Options(takes_text=True)).columns
    assert [column.label for column in columns.values()] == ["pet", "town", "age"]


@pytest.mark.parametrize("names", ["5%,50%,95%", "90%,50%,10%", "$2019,$2020,$2021"])
def test_names_that_are_signed_like_their_values_stay_names(tmp_path, names):
    form, table = "${}" if "$" in names else "{}%", np.arange(36).reshape(12, 3) * 7 % 11 + 0.5
    lines = [",".join([chr(97 + k), *map(form.format, row)]) for k, row in enumerate(table)]
    (tmp_path / "in").write_text("\n".join([f"fund,{names}", *lines]))
    x = mcbench.read(tmp_path / "in")
    assert [*x.col_labels] == names.split(",")
    assert_allclose(x.to_numpy(), table)


def test_ranks_within_a_day_are_values_and_no_part_of_a_key(tmp_path):
    rng = np.random.default_rng(0)
    days = pd.date_range("2000-01-01", periods=20, freq="7D").repeat(15)
    first = np.concatenate([rng.choice(100, 15, replace=False) + 1 for _ in range(20)])
    table = pd.DataFrame({"song": [f"song {k}" for k in rng.permutation(300)], "entered": days})
    table = table.assign(first=first, second=first + rng.normal(size=300).round(1))
    table.to_csv(tmp_path / "in", index=False)
    assert [*mcbench.read(tmp_path / "in").col_labels] == ["first", "second"]


@pytest.mark.parametrize(
    "names", [["2016 red", "2016 blue", "2016 rest"], ["2019_a", "2019_b", "2019_c"]]
)
def test_columns_of_one_year_are_no_series_that_makes_labels_of_the_others(cli, names):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 4)).round(2))
    table = table.set_axis(["age", *names], axis=1)
    table.loc[3, "age"] = np.nan
    table.insert(0, "name", [*"abcdefghijklmnopqrst"])
    assert filled(cli, table)[0].age[3]


def test_a_row_with_all_its_labels_is_no_heading_though_another_gap_is_spelled_out(tmp_path):
    lines = [f"p{k},t{k % 3},{k}.5,{k % 7}.25" for k in range(20)]
    lines += ["p20,t1,,", "Reserves,,,", "p21,t2,NA,2.5"]
    (tmp_path / "in").write_text("\n".join(["name,team,score,age", *lines]))
    assert [*mcbench.read(tmp_path / "in").row_labels][-3:] == ["p19", "p20", "p21"]
