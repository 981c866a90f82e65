from pathlib import Path

import numpy as np
import openpyxl
import oracle
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mcbench
from mcbench.commands import matrices

UNITS = 10.0 ** np.arange(-3, 5)
TRUTH = (oracle.low_rank(80, 8, rank=2, missing=0, noise=0.05) + 5) * UNITS
LABELS = ["=SUM(A1)", "'+x", "007", "NA", "@b", *(f"r{k}" for k in range(75, 0, -1))]
FRAME = pd.DataFrame(TRUTH, LABELS, ["-z", *"gfedcba"]).mask(
    np.isnan(oracle.low_rank(80, 8, missing=0.15))
)


@pytest.mark.parametrize("ending", ["csv", "tsv", "csv.gz", "xlsx", "parquet"])
def test_complete_keeps_labels_order_and_observed_cells(cli, ending):
    FRAME.to_parquet("in.parquet")
    status, output = cli("complete", "in.parquet", "-o", f"out.{ending}")
    assert status == 0 and all(word in output for word in ("λ = ", "rank ", "held-out RMSE"))
    filled = mcbench.read(f"out.{ending}")
    assert list(filled.row_labels) == LABELS and list(filled.col_labels) == list(FRAME.columns)
    seen = FRAME.notna().to_numpy()
    assert_array_equal(filled.to_numpy()[seen], TRUTH[seen])
    assert np.sqrt(np.mean(((filled.to_numpy() - TRUTH) / UNITS)[~seen] ** 2)) < 0.3


def test_labels_stay_text_in_a_spreadsheet(cli):
    FRAME.to_csv("in.csv")
    cli("complete", "in.csv", "-o", "out.csv", "--lam", 1)
    cli("complete", "in.csv", "-o", "out.xlsx", "--lam", 1)
    assert not any(line.startswith(("=", "@", "+")) for line in Path("out.csv").read_text().split())
    cell = openpyxl.load_workbook("out.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=SUM(A1)", "s")


def test_the_dialect_and_ignored_columns_come_back(cli):
    Path("in.csv").write_text("id;town;a;b\n1;Oslo;1,5;2\n2;Rome;;4\n3;Bern;4,5;6\n")
    assert cli("complete", "in.csv", "-o", "out.csv", "--ignore", "town", "--lam", 99)[0] == 0
    assert Path("out.csv").read_text() == "id;town;a;b\n1;Oslo;1,5;2\n2;Rome;3;4\n3;Bern;4,5;6\n"


@pytest.mark.parametrize("header", [True, False])
def test_triplets_are_saved_and_scored(cli, monkeypatch, header):
    triplets = (
        (FRAME / UNITS)
        .stack()
        .dropna()
        .rename_axis(["user", "item"])
        .rename("rating")
        .reset_index()
    )
    triplets.to_parquet("in.parquet")
    triplets.iloc[::9, :2].replace({"'+x": "''+x"}).to_csv("pairs.csv", index=False, header=header)
    monkeypatch.setattr(matrices, "MAX_DENSE_CELLS", 100)
    status, output = cli("complete", "in.parquet", "-o", "out.csv")
    assert status == 2 and "640 cells" in output and "--save" in output
    assert cli("complete", "in.parquet", "--save", "fit")[0] == 0
    assert cli("predict", "fit", "pairs.csv", "-o", "scores.parquet", "--clip", 2, 7)[0] == 0
    expected = mcbench.load("fit").predict(triplets.user[::9], triplets.item[::9], clip=(2, 7))
    assert_array_equal(pd.read_parquet("scores.parquet").prediction, expected)
    assert "RMSE against the file's values" in cli("predict", "fit", "in.parquet")[1]


def test_pairs_are_found_by_the_names_in_the_fitted_file(cli):
    x = mcbench.load_dataset("ratings", rows=30, cols=30, count=300)
    frame = pd.DataFrame(dict(zip(("shop", "sku", "qty"), x.triplets(), strict=True)))
    frame.to_csv("in.csv", index=False)
    frame[["qty", "sku", "shop"]].rename(columns=str.upper).to_csv("pairs.csv", index=False)
    assert cli("complete", "in.csv", "--layout", "triplets", "--save", "fit")[0] == 0
    assert cli("predict", "fit", "pairs.csv", "-o", "scores.parquet")[0] == 0
    expected = mcbench.load("fit").predict(frame.shop, frame.sku)
    assert_array_equal(pd.read_parquet("scores.parquet").prediction, expected)


def test_a_new_solver_fills_a_table(cli):
    FRAME.to_csv("in.csv")
    cli("new", "solver", "my-method")
    command = "complete", "in.csv", "--save", "fit", "--lam", 3, "--solver", "my-method"
    assert "--plugin" in cli(*command)[1]
    assert cli(*command, "--plugin", "my_method.py")[0] == 0
    assert mcbench.load("fit").solver == "my-method"


def test_svd_standardises_a_table(cli):
    pd.DataFrame(TRUTH, columns=list("abcdefgh")).to_csv("in.csv", index=False)
    status, output = cli("svd", "in.csv", "--rank", 2, "-o", "scores.csv")
    printed = np.array(output.split("Singular values:")[1].split()[:2], float)
    expected = np.linalg.svd((TRUTH - TRUTH.mean(0)) / TRUTH.std(0))[1][:2]
    assert status == 0
    assert_allclose(printed, expected, rtol=1e-5)
    assert_allclose(
        np.linalg.norm(mcbench.read("scores.csv").to_numpy(), axis=0), expected, rtol=1e-5
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("complete nowhere.csv -o out.csv", "no such file"),
        ("complete in.csv", "-o OUT"),
        ("complete in.csv -o ./in.csv", "--overwrite"),
        ("complete in.csv -o no/out.csv", "does not exist"),
        ("complete in.csv -o out.doc", "end it in"),
        ("complete in.csv -o out.csv --lam -1", "lam must be"),
        ("complete in.csv -o out.csv --center colums", "'columns'"),
        ("complete in.csv -o out.csv --clip 5 1", "low ≤ high"),
        ("svd in.csv", "missing cells"),
        ("predict in.csv in.csv", "not a saved fit"),
        ("run quikstart", "Did you mean 'quickstart'"),
        ("report .", "no results folder"),
        ("new solver als", "taken"),
        ("check in.csv", "no Python file"),
    ],
)
def test_a_mistake_gives_one_short_message(cli, arguments, message):
    FRAME.to_csv("in.csv")
    before = Path("in.csv").read_bytes()
    status, output = cli(*arguments.split())
    assert status == 2 and message in output.splitlines()[-1] and len(output.splitlines()) <= 2
    assert [file.name for file in Path().iterdir()] == ["in.csv"] and Path(
        "in.csv"
    ).read_bytes() == before


def test_list_and_version(cli):
    output = cli("list")[1]
    assert all(
        word in output for word in ("softimpute-als", "true_rank=50", "Revelle", "quickstart")
    )
    assert cli("--version") == (0, f"mcbench {mcbench.__version__}\n")
