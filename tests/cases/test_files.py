"""`mcbench impute FILE -o OUT` on invented files, each of a kind that is easy to get wrong."""

import ast
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from conftest import ROOT

import mcbench
from mcbench.cli import app

FILES = Path(__file__).with_name("files")


@pytest.fixture
def fill(cli):
    def fill(name, *flags, **reading):
        status, said = cli("impute", FILES / name, "-o", "out.csv", *flags)
        assert status == 0, said
        return pd.read_csv("out.csv", **reading), said

    return fill


def estimates(name, filled, column):
    return filled[column][pd.read_csv(FILES / name, na_values="?")[column].isna()].tolist()


@pytest.mark.parametrize(
    ("name", "column", "expected", "error"),
    [
        ("panel.csv", "income", [955, 54_100], 0.01),
        ("dated-rows.csv", "level", [19, 88], 0.04),
        ("category-ignored.csv", "mass", [10, 4000], 0.05),
    ],
)
def test_times_entities_and_categories_are_used(fill, name, column, expected, error):
    assert estimates(name, fill(name)[0], column) == pytest.approx(expected, rel=error)


@pytest.mark.filterwarnings("ignore::mcbench.FitWarning")
@pytest.mark.parametrize(
    "name",
    ["panel", "dated-rows", "category-gaps", "id-by-name", "mixed-codes", "tick-boxes"],
)
def test_a_file_and_its_dataframe_give_one_result(fill, name):
    frame = pd.read_csv(FILES / f"{name}.csv")
    expected = mcbench.impute(frame).fill(frame)
    pd.testing.assert_frame_equal(fill(f"{name}.csv")[0], expected, check_dtype=False, atol=0.051)


def test_what_read_returns_keeps_the_time_and_the_categories():
    x = mcbench.read(FILES / "panel.csv")
    assert mcbench.impute(x).fill(x).income["Arvia / 2004"] == pytest.approx(955, rel=0.01)
    x = mcbench.read(FILES / "category-ignored.csv")
    assert mcbench.impute(x).predict([4, 7], "mass") == pytest.approx([10, 4000], rel=0.1)


def test_the_gaps_of_a_category_are_filled(fill):
    filled, said = fill("category-gaps.csv", "--intervals", "ends.csv", "--draws", 1)
    assert set(filled.smoker) == set(pd.read_csv("out-1.csv").smoker) == {"yes", "no"}
    assert "Filled 4 cells" in said and "Left" not in said
    assert pd.read_csv("ends.csv").category.dropna().tolist() == filled.smoker[[3, 8, 11]].tolist()


def test_a_long_extrapolation_keeps_its_sign_and_is_named_last(fill):
    filled, said = fill("negative-and-dead-advice.csv")
    assert filled.young.min() >= 0 and "--center" not in said
    assert re.search("15 estimates .* extrapolations: 'young'", said)


def test_estimates_have_few_digits_and_the_hint_gives_whole_numbers(fill):
    name = "whole-numbers-and-digits.csv"
    filled, said = fill(name, dtype=str)
    decimals = filled.map(lambda cell: len(cell.partition(".")[2])).max()
    assert (decimals <= [1, 1, 1, 2]).all()
    filled, said = fill(name, re.search("--round", said)[0])
    assert set(filled.grade) == {3, 6, 7} and "--round" not in said
    assert filled.rooms.dtype == filled.built.dtype == int


def test_a_heading_and_ranks_are_left_alone(fill):
    said = fill("heading-and-rank.csv")[1]
    before, after = (
        file.read_text().splitlines() for file in (FILES / "heading-and-rank.csv", Path("out.csv"))
    )
    assert [k for k, line in enumerate(before) if line != after[k]] == [5]
    assert float(after[5].split(",")[2]) == pytest.approx(0.74, abs=0.01)
    assert re.search(r"Left 2 gaps: .*labels.*\('rank'\)", said)


def test_the_absent_pairs_of_a_long_table_are_filled(fill):
    filled = fill("long-without-period.csv", index_col=0)[0]
    assert 73 < filled.LIFE["BOR"] < 86 and 54 < filled.JOBS["EST"] < 65


def test_the_hint_for_zeros_works(fill):
    said = fill("zero-marks-a-gap.csv")[1]
    filled, said = fill("zero-marks-a-gap.csv", *shlex.split(re.search("--missing .*", said)[0]))
    given = pd.read_csv(FILES / "zero-marks-a-gap.csv")
    assert filled[["births", "ill"]].equals(given[["births", "ill"]]) and "Filled 6" in said
    assert filled.sugar.min() >= 90 and filled.pressure.min() >= 60
    x = mcbench.read(FILES / "zero-marks-a-gap.csv", missing={"sugar": 0, "pressure": [0]})
    assert x.nnz == 90
    with pytest.raises(mcbench.InputError, match="Did you mean 'sugar'"):
        mcbench.read(FILES / "zero-marks-a-gap.csv", missing="sugr=0")


def test_ids_are_labels_whatever_their_name(fill):
    assert "SEQN" not in fill("id-by-name.csv")[1].partition("Chose")[2]
    assert mcbench.read(FILES / "id-by-name.csv").row_labels[0] == 70181


def test_tick_boxes_are_left_unless_they_get_a_kind(fill):
    filled, said = fill("tick-boxes.csv")
    assert filled.equals(pd.read_csv(FILES / "tick-boxes.csv"))
    assert "warning" in said and "Left 16 gaps: 16 in columns of tick boxes" in said
    assert fill("tick-boxes.csv", "--kind", "likes_tea=number")[0].likes_tea.eq(1).all()


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("weka.arff", ["height", "width", "leaves"]),
        ("stata.dta", ["age", "pay"]),
        ("sheet-of-notes.xlsx", ["TIME", "Arvia", "Borduk", "Celmar"]),
        ("year-month.csv", ["yyyy", "mm", "tmax", "tmin", "rain"]),
    ],
)
def test_the_table_is_found(fill, name, header):
    filled = fill(name)[0]
    assert list(filled) == header and filled.notna().all(axis=None)


def test_codes_are_text(fill):
    filled, _ = fill("mixed-codes.csv", dtype=str)
    assert filled.voucher.equals(pd.read_csv(FILES / "mixed-codes.csv", dtype=str).voucher)
    assert "category: 'style'" in fill("digit-led-words.csv")[1]


def test_aligned_columns_keep_their_units_and_remarks(fill):
    filled, said = fill("aligned-columns.txt", skiprows=2)
    assert filled.iloc[0, 2:5].tolist() == ["degC", "degC", "mm"] and "Filled 1 cells" in said
    assert 20 < float(filled.rain[6]) < 80 and filled.iloc[:, 5].count() == 2
    assert Path("out.csv").read_text().startswith("Northfield station\nMissing data is marked")


def test_stacked_tables_are_named_and_one_is_filled_in_place(cli):
    file = FILES / "stacked-tables.csv"
    status, said = cli("impute", file, "-o", "out.csv")
    assert status == 2 and "'Monthly'" in said and "'Annual'" in said
    flags = re.search(r"--table \S+", said)[0].split()
    said = cli("impute", file, "-o", "out.csv", *flags)[1]
    flags += re.search(r"--missing [-.\d]+", said)[0].split()
    assert "Filled 2 cells" in cli("impute", file, "-o", "out.csv", *flags)[1]
    before, after = (one.read_text().splitlines() for one in (file, Path("out.csv")))
    assert [k for k, (a, b) in enumerate(zip(before, after, strict=True)) if a != b] == [4, 5]
    assert mcbench.read(file, table="annual").row_labels.tolist() == [2029, 2030, 2031]


def test_columns_without_names_have_the_numbers_of_the_file(fill):
    said = fill("two-numberings.csv", "--kind", "0=number", "--intervals", "ends.csv")[1]
    assert "number: 0; log: 2, 3; category: 1" in said and "left out" not in said
    assert pd.read_csv("ends.csv").column.tolist() == [2]


def test_every_flag_that_a_message_of_impute_suggests_exists():
    commands = typer.main.get_command(app).commands
    flags = {name: {flag for p in one.params for flag in p.opts} for name, one in commands.items()}
    own = ["imputing", "imputed_files", "summary", "column_flags", "file_table"]
    files = [ROOT / f"mcbench/commands/{name}.py" for name in own]
    files += [*ROOT.glob("mcbench/io/**/*.py"), *ROOT.glob("mcbench/fitting/api/*.py")]
    named = {
        flag for file in files for flag in re.findall(r"--[a-z][-a-z]+", file.read_text("utf-8"))
    }
    assert len(named) > 8 and named <= flags["impute"]
    assert np.isin(["--center", "--scale", "--clip"], [*flags["complete"]]).all()


def test_every_option_that_a_message_of_the_reader_says_to_set_is_a_flag():
    commands = typer.main.get_command(app).commands
    texts = [
        node.value
        for file in ROOT.glob("mcbench/io/**/*.py")
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    named = {name for text in texts for name in re.findall(r"(?:[;,] |or |also )set (\w+)", text)}
    assert len(named) > 10
    for command in "impute", "complete":
        assert named <= {flag[2:] for option in commands[command].params for flag in option.opts}
