"""A table's reading follows from its values, whatever its names and its order."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose

import mcbench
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
