"""What a warning, a hint or an error advises leads to the right result when it is followed."""

import re
import shlex
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mcbench

RNG = np.random.default_rng(0)
LEVELS = RNG.uniform(1, 2, (30, 1)) * RNG.normal(1, 0.03, (30, 4))
IS_GAP = RNG.random((30, 4)).argsort(axis=1) + np.arange(30)[:, None] % 2 == 0  # one in even rows
NAMES = [f"r{k}" for k in range(30)]


def save(table, gap="", is_long=False):
    frame = pd.DataFrame(table, NAMES, list("abcd")).mask(IS_GAP)
    if is_long:
        frame = frame.rename_axis("user").reset_index().melt("user", var_name="item")
    frame.to_csv("in.csv", na_rep=str(gap), index=not is_long)


def complete(cli, *flags):
    status, output = cli("complete", "in.csv", "-o", "out.csv", *flags)
    assert status == 0, output
    return output


def filled():
    return mcbench.read("out.csv", columns="?").to_pandas().loc[NAMES].to_numpy()


def advised(option, message):
    """Return the flags that "set OPTION to 'a' and 'b'" asks for."""
    listed = re.search(f"set {option} to ('[^']*'( and '[^']*')*)", message)[1]
    return [part for value in re.findall("'([^']*)'", listed) for part in (f"--{option}", value)]


@pytest.mark.parametrize(
    ("marker", "units", "is_long"),
    [
        (-200, [5, 900, 30, 600], False),
        (99, [3, -2, 4, 1], False),
        (-9999, [1e4, 1, 1e5, 1], False),
        (999.9, [10, 10, 20, 30], False),
        (-9, [2, 2, 2, 2], True),
        (99, [2, 2, 2, 2], True),
    ],
)
def test_a_marker_is_noticed(cli, marker, units, is_long):
    table = (LEVELS * units).round(2)
    save(table, marker, is_long)
    flags = re.search(r"\((--missing .*)\)", complete(cli, "--lam", 1))[1].split()
    assert flags == ["--missing", str(marker)]
    output = complete(cli, *flags)
    assert "Filled 15 cells" in output and "warning" not in output
    assert_array_equal(filled()[~IS_GAP], table[~IS_GAP])
    assert_allclose(filled(), table, rtol=0.3)


def test_ordinary_extremes_are_no_markers(tmp_path):
    """Any warning fails this. Percentages reach 99, counts have long tails, a column is fixed."""
    for seed in range(20):
        rng = np.random.default_rng(seed)
        columns = rng.integers(100, size=60), rng.lognormal(3, 1, 60).round(), rng.poisson(1, 60)
        table = np.column_stack([rng.normal(0, 99, 60).round(1), *columns, np.full(60, 4321)])
        pd.DataFrame(table, columns=list("abcde")).to_csv(tmp_path / "in", index=False)
        assert_array_equal(mcbench.read(tmp_path / "in").to_numpy(), table)


@pytest.mark.parametrize(
    ("units", "is_long"),
    [
        ([5e10, 40, 2e6], False),
        ([1e-6, 1e-3, -30], False),
        ([15, 15, 700], False),
        ([1e9, 3, 50], True),
    ],
)
def test_rows_in_their_own_units_are_scaled_by_rows(cli, units, is_long):
    table = LEVELS * np.tile(units, 10)[:, None]
    save(table, is_long=is_long)
    assert "scaled: rows" in complete(cli)
    assert_allclose(filled(), table, rtol=0.15)
    assert "scaled: columns" in complete(cli, "--scale", "columns", "--lam", 1)


def test_a_row_with_one_value_or_none_gets_no_other_rows_unit(cli):
    table = LEVELS * np.tile([5e10, 40, 2e6], 10)[:, None]
    table[1, 1:], table[3], table[7] = np.nan, np.nan, 100
    save(table)
    assert "'r3'" in complete(cli)
    assert np.isnan(filled()[3]).all()
    assert_allclose(filled()[[1, 7]], np.repeat(table[[1, 7], :1], 4, axis=1), rtol=0.5)


def test_columns_in_their_own_units_are_scaled_by_columns(cli):
    save(LEVELS * [1e9, 1, 1e-3, 50])
    assert "scaled: columns" in complete(cli, "--lam", 1)


@pytest.mark.parametrize("seed", [0, 1])
def test_negative_estimates_of_positive_quantities_get_a_cure(cli, seed):
    level = np.linspace(-0.6, 1, 30)[:, None] + np.random.default_rng(seed).normal(0, 0.01, (30, 4))
    level[1:] = (
        level[1:] / 2 + 0.3
    )  # the first row lies far below, and its gap's column starts at 0
    table = 100 * np.abs(level + ~IS_GAP[0])
    save(table)
    output = complete(cli, "--lam", 0.3)
    assert filled().min() < 0
    assert "negative" not in complete(
        cli, "--lam", 0.3, *re.search(r"--clip \S+ \S+", output)[0].split()
    )
    assert filled().min() == 0


@pytest.mark.parametrize("is_long", [False, True])
def test_an_unknown_spelling_of_missing(cli, is_long):
    save(LEVELS, "n.d.", is_long)
    status, message = cli("complete", "in.csv", "-o", "out.csv")
    assert status == 2
    assert "Filled 15 cells" in complete(cli, "--lam", 1, *advised("missing", message))
    assert_array_equal(filled()[~IS_GAP], LEVELS[~IS_GAP])


def test_all_columns_with_a_stray_word_are_named_at_once(cli):
    frame = pd.DataFrame(LEVELS, NAMES, list("abcd")).mask(IS_GAP)
    counts, sizes = ["3", "3", "4;2", *"3" * 27], ["7;8", *"9" * 29]
    frame.assign(counts=counts, sizes=sizes).to_csv("in.csv")
    flags = advised("ignore", cli("complete", "in.csv", "-o", "out.csv")[1])
    assert "Filled 15 cells" in complete(cli, "--lam", 1, *flags)
    assert pd.read_csv("out.csv").iloc[2, 5:].tolist() == ["4;2", "9"]


def test_a_repeated_label_in_a_wide_table(cli):
    text = "name,a,b,c\nx,1.50,,3\nx,7.0,5,9\ny,2,4,6\n"
    Path("in.csv").write_text(text)
    message = cli("complete", "in.csv", "-o", "out.csv")[1]
    for flags in (advised("ignore", message), advised("duplicates", message)):
        complete(cli, "--lam", 99, *flags)
        gap = "4.5" if flags[0] == "--ignore" else "5"  # the column's mean, or the twin's value
        assert Path("out.csv").read_text() == text.replace(",,", f",{gap},")


def test_a_long_table_whose_cells_differ_in_a_further_column(cli):
    rows = [
        (u, s, i, u + 10 * i + (s == "pm") / 2)
        for u in range(4)
        for s in ("am", "pm")
        for i in range(3)
    ]
    pd.DataFrame(rows[1:], columns=["user", "shift", "item", "rating"]).to_csv(
        "in.csv", index=False
    )
    flags = advised("row", cli("complete", "in.csv", "-o", "out.csv")[1])
    assert "Filled 1 cells" in complete(cli, "--lam", 1, "--save", "fit", *flags)
    table = pd.read_csv("out.csv", index_col=0)
    assert all(table.loc[f"{u} / {s}", str(i)] == value for u, s, i, value in rows[1:])
    assert "Scored 23 pairs" in cli("predict", "fit", "in.csv")[1]


def test_an_unclear_layout_is_settled_either_way(cli):
    rows = [(shop, sku, shop + sku / 4, 1.5 * sku) for shop in range(5) for sku in range(4)]
    pd.DataFrame(rows, columns=["shop", "sku", "sold", "price"]).to_csv("in.csv", index=False)
    message = cli("complete", "in.csv", "-o", "out.csv")[1]
    row, col = re.search("set row to ('.*'), col to ('.*') and value", message).groups()
    complete(cli, *shlex.split(f"--lam 1 --layout triplets --row {row} --col {col} --value sold"))
    assert pd.read_csv("out.csv", index_col=0).loc[3].tolist() == [3, 3.25, 3.5, 3.75]
    complete(cli, *shlex.split(f"--lam 1 --layout table --ignore {row} --ignore {col}"))
    assert Path("out.csv").read_text() == Path("in.csv").read_text()


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize(
    ("label", "twin", "shown"),
    [
        ("Oslo", "OSLO", "'OSLO'"),
        ("New Elm", "New\u00a0Elm", r"'New\xa0Elm'"),
        ("New Elm", "New  Elm", "'New  Elm'"),
        ("Zoë", unicodedata.normalize("NFD", "Zoë"), r"'Zoe\u0308'"),
    ],
)
def test_labels_that_look_alike_are_named(tmp_path, label, twin, shown, is_long):
    text = (
        "user,item,rating\n{},a,1\n{},b,2\nRome,a,3\n"
        if is_long
        else "name,a,b\n{},1,2\n{},3,\nRome,5,6\n"
    )
    (tmp_path / "in").write_text(text.format(label, twin), "utf-8")
    with pytest.warns(mcbench.FitWarning, match="differ only by") as seen:
        assert mcbench.read(tmp_path / "in").shape == (3, 2)
    message = str(seen[0].message)
    assert repr(label) in message and shown in message and "Rome" not in message


def test_intensities_are_fitted_better_by_rows_as_the_hint_says(cli):
    rng = np.random.default_rng(0)
    table = rng.lognormal(6, 1.2, (30, 1)) * rng.lognormal(0, 0.3, (30, 4))
    save(table)
    errors = []
    for flags in ([], ["--center", "rows", "--scale", "rows"]):
        complete(cli, *flags)
        errors.append(np.abs(filled() / table - 1)[IS_GAP].mean())
    assert filled().min() > 0 and errors[1] < errors[0]
