"""A filled table is the user's table: only its gaps change."""

import csv
import datetime
import io
import random
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mcbench import cli as command_line
from mcbench.io.filled import write_filled
from mcbench.io.options import Options
from mcbench.io.reader import load

SPELLINGS = "{:.2f}", "{:.0f}", "{:.3e}", "{:+.1f}", "{:.20f}", "{:.1f} b", "{:.2f}*", " {:.4f} "
LABELS = "Zoë {}", "a,b;{}", 'the "{}" one', "{}_at", "東京{}"


def random_table(rng):
    """Return a file's rows, its delimiter and decimal mark, and the places of its matrix."""
    delimiter, decimal = rng.choice([",.", "\t.", ";,", "\t,"])
    m, n, gap = (
        rng.randint(6, 20),
        rng.randint(3, 7),
        rng.choice(["", "NA", "..", ":", "#N/A", "-"]),
    )
    label = rng.choice(LABELS)
    keys = rng.choice(
        [
            {"name": [label.format(i) for i in range(m)]},
            {"": [f"{i:03d}" for i in range(m)]},
            {"land": [label.format(i // 3) for i in range(m)], "sex": [*"FMT" * m][:m]},
            {"kind": rng.choices(["oak", "elm"], k=m), "shed": rng.choices(["up", "down"], k=m)},
            {},
        ]
    )
    names = rng.choice([[f"v{j}" for j in range(n)], [str(2041 + j) for j in range(n)]])
    after = {"remark": rng.choices(["", "+", "see text"], k=m)} if rng.random() < 0.3 else {}
    width = len(keys) + n + len(after)

    def remarks(*texts):
        padding = [""] * (width - 1) * rng.randint(0, 1)
        return [[text, *padding] if text or padding else [] for text in texts]

    rows = remarks(*rng.choice([[], ["Trees of the north"], ["Table 4", "Issued: 2045", ""]]))
    rows.append([*keys, *names, *after])
    if rng.random() < 0.3:
        rows.append([""] * len(keys) + rng.choices(["kg", "m/s", "%"], k=n) + [""] * len(after))
    top, table = len(rows), np.full((m, n), np.nan)
    for i in range(m):
        cells = [gap] * n
        for j in range(n):
            if j == i % n or rng.random() < 0.8:
                cells[j] = rng.choice(SPELLINGS).format(rng.uniform(-500, 500))
                table[i, j] = float(cells[j].rstrip(" b*"))
        cells = [cell.replace(".", decimal) if cell != gap else gap for cell in cells]
        rows.append([*(c[i] for c in keys.values()), *cells, *(c[i] for c in after.values())])
    rows += remarks(*rng.choice([[], ["Source: Tree Office"], ["", "Rounded", "* provisional"]]))
    if rng.random() < 0.2:
        rows = [[*row, ""] if row else row for row in rows]
    return rows, delimiter, decimal, table, (top, len(keys))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore::mcbench.FitWarning")
def test_random_tables_in_random_layouts_keep_every_observed_cell(tmp_path, seed):
    rng, file = random.Random(seed), tmp_path / "in"
    for _ in range(60):
        rows, delimiter, decimal, table, (top, left) = random_table(rng)
        dialect = {"delimiter": delimiter, "lineterminator": rng.choice(["\n", "\r\n"])}
        dialect["quoting"] = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        with file.open("w", encoding=rng.choice(["utf-8", "utf-16"]), newline="") as stream:
            csv.writer(stream, **dialect).writerows(rows)
        loaded, out = (
            load(file, Options()),
            tmp_path / ("out.tsv" if delimiter == "\t" else "out.csv"),
        )
        assert np.array_equal(loaded.entries.to_numpy(), table, equal_nan=True), rows
        estimates = np.arange(table.size).reshape(table.shape) + 0.5
        assert write_filled(loaded, estimates, out) == np.isnan(table).sum()
        for i, j in np.argwhere(np.isnan(table)):
            rows[top + i][left + j] = str(estimates[i, j]).replace(".", decimal)
        csv.writer(expected := io.StringIO(), **dialect).writerows(rows)
        assert out.read_bytes().decode("utf-8-sig") == expected.getvalue()


def test_a_formula_is_made_harmless_and_a_lone_sign_stays(cli):
    Path("in.csv").write_text("name,a,b,note\nx,1,2,+\ny,,4,=1+1\nz,3,6,-\nw,2,4,@home\n")
    assert cli("complete", "in.csv", "-o", "out.csv", "--lam", 99)[0] == 0
    expected = "name,a,b,note\nx,1,2,+\ny,2,4,'=1+1\nz,3,6,-\nw,2,4,'@home\n"
    assert Path("out.csv").read_text() == expected


@pytest.mark.parametrize(
    "text", ["name,a,b,next\nx,1,2,\ny,{},4,\nz,3,6,\n", "next;a;b\nNA;1;2\nNA;{};4\nNA;3;6,5\n"]
)
def test_a_column_with_no_value_stays_empty(cli, text):
    Path("in.csv").write_text(text.format(""))
    output = cli("complete", "in.csv", "-o", "out.csv", "--lam", 99)[1]
    assert Path("out.csv").read_text() == text.format(2) and "Filled 1 cells" in output
    assert any(line.startswith("warning") and "'next'" in line for line in output.splitlines())


def test_a_workbook_keeps_its_types_formats_and_other_sheets(cli):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    page, day = book.create_sheet("data"), datetime.datetime(2041, 3, 1)
    rows = [
        [day, "007", 1, 0.25],
        [day.replace(day=2), "NA", None, "0.5 p"],
        [day.replace(day=3), "x", 3, 7],
    ]
    for row in [[], ["Trees"], ["date", "plot", "a", "b"], *rows, [], ["Source: Tree Office"]]:
        page.append([None, *row])
    page["E4"].number_format = "0%"
    page["E6"].value, page["E6"].data_type = "0.30000000000000004", "n"
    book.save("in.xlsx")
    assert cli("complete", "in.xlsx", "-o", "out.xlsx", "--lam", 99, "--columns", "?")[0] == 0
    before, after = map(openpyxl.load_workbook, ("in.xlsx", "out.xlsx"))
    before["data"]["D5"] = 2
    assert [list(sheet.values) for sheet in after] == [list(sheet.values) for sheet in before]
    assert after["data"]["E4"].number_format == "0%"


def test_a_workbook_of_decimal_commas_with_a_merged_gap(cli):
    book = openpyxl.Workbook()
    for row in [["name", "a", "b"], ["x", "1,5", "2,5"], ["y", "2,5", None], ["z", "3,5", "4,0"]]:
        book.active.append(row)
    book.active.merge_cells("B3:C3")
    book.save("in.xlsx")
    assert cli("complete", "in.xlsx", "-o", "out.xlsx", "--lam", 99)[0] == 0
    assert list(openpyxl.load_workbook("out.xlsx").active.values)[2] == ("y", "2,5", "3,25")


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(6),
        pd.RangeIndex(2041, 2047, name="year"),
        pd.Index(list("uvwxyz")),
        pd.period_range("2041", periods=6, freq="Q"),
        pd.MultiIndex.from_product([["n", "s"], [1.5, 2.5, 3.5]]),
    ],
)
def test_parquet_keeps_its_index_types_and_categories(cli, index):
    columns = {
        "a": np.float32([0.1, 0.2, 0.3, 0.4, 0.5, 0.6]),
        "b": [1, 2, np.nan, 4, 5, 3],
        "big": 2**60 + 1 + 2**55 * np.arange(6),
        "use": pd.Categorical([10, 75, None, 10, 20, 75]),
        "tag": pd.Categorical(["p", None, "q", "p", "q", "q"]),
        "whole": pd.array([1, 2, 2, None, 1, 1], "Int64"),
    }
    frame = pd.DataFrame(columns, index)
    frame.to_parquet("in.parquet")
    status, output = cli("complete", "in.parquet", "-o", "out.parquet", "--lam", 99)
    assert status == 0 and "'use'" in output
    expected = pd.read_parquet("in.parquet").astype({"whole": float}).fillna({"b": 3, "whole": 1.4})
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), expected)
    assert pd.read_parquet("out.parquet").big.tolist() == frame.big.tolist()


def test_scores_on_standard_output_are_utf_8(cli, monkeypatch):
    Path("in.csv").write_text("user,item,rating\nŁucja,a,1\nŁucja,b,2\n東,a,3\n", "utf-8")
    assert cli("complete", "in.csv", "--save", "fit", "--lam", 1)[0] == 0
    monkeypatch.setattr(sys, "argv", ["mcbench", "predict", "fit", "in.csv"])
    monkeypatch.setattr(sys, "stdout", narrow := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    monkeypatch.setattr("warnings.showwarning", None)  # main() sets its own
    with pytest.raises(SystemExit):
        command_line.main()
    narrow.flush()
    lines = narrow.buffer.getvalue().decode().splitlines()
    assert [line.split(",")[0] for line in lines] == ["user", "Łucja", "Łucja", "東"]
