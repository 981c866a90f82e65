"""`mcbench impute`, and its report."""

import shutil

import numpy as np
import pandas as pd
import pytest
from conftest import missing

from mcbench.fitting.api.assessment import assess
from mcbench.fitting.api.imputation import checked_request

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def table(cli):
    """Write a table of four related columns and one of pure noise; return its true values."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((120, 1)) * [1, 20, -3, 2, 0] + rng.normal(0, 0.2, (120, 5)) + 50
    truth = pd.DataFrame(values.round(3), [f"s{k}" for k in range(120)], [*"abcd", MARKUP])
    truth.mask(rng.random(truth.shape) < 0.15).rename_axis("sample").to_csv("in.csv")
    return truth


def read(file):
    return pd.read_csv(file, index_col=0)


def test_it_writes_the_table_its_intervals_draws_and_fit(cli, table):
    flags = "--intervals", "ends.csv", "--draws", 2, "--save", "fit", "--level", 0.8
    status, said = cli("impute", "in.csv", "-o", "out.csv.gz", *flags)
    assert status == 0 and "Chose a mixture of normals; number: 'a', 'b'" in said
    given, filled, ends = read("in.csv"), read("out.csv.gz"), pd.read_csv("ends.csv")
    first, second = read("out-1.csv.gz"), read("out-2.csv.gz")
    assert all(each.where(given.notna()).equals(given) for each in (filled, first, second))
    assert (first != second).equals(given.isna())
    assert list(ends) == ["row", "column", "estimate", "low", "high"]
    assert len(ends) == given.isna().sum(axis=None).sum()
    cells = list(zip(ends.row, ends.column, strict=True))
    np.testing.assert_allclose(filled.stack()[cells], ends.estimate, rtol=1e-5)
    truth = table.stack()[cells].to_numpy()
    assert 0.7 < np.mean((ends.low <= truth) & (truth <= ends.high)) < 0.9
    ends[["row", "column"]].to_csv("pairs.csv", index=False)
    assert cli("predict", "fit", "pairs.csv", "-o", "scores.csv")[0] == 0
    np.testing.assert_allclose(pd.read_csv("scores.csv").prediction, ends.estimate, atol=5e-5)


@pytest.mark.parametrize("header", ["", "film|kind|year\n"])
def test_a_file_of_features_predicts_a_column_without_entries(cli, tmp_path, header):
    rng = np.random.default_rng(0)
    cells = np.argwhere(rng.random((60, 40)) < 0.3)
    lines = [f"u{i},{j + 1},{2 + 2 * (j % 2) + rng.normal(0, 0.2):.2f}\n" for i, j in cells]
    (tmp_path / "in.csv").write_text("user,item,rating\n" + "".join(lines))
    films = [
        f"{j + 1}|{['drama', 'comedy'][j % 2]}|{1990 + j % 7 if j else 'NA'}\n" for j in range(42)
    ]
    (tmp_path / "films.txt").write_text(header + "".join(films))
    (tmp_path / "pairs.csv").write_text("user,item\nu1,41\nu1,42\n")
    status, said = cli("impute", "in.csv", "--col-features", "films.txt", "--save", "fit")
    assert status == 0 and "2 column features" in said and "warning" not in said
    cli("predict", "fit", "pairs.csv", "-o", "scores.csv")
    np.testing.assert_allclose(pd.read_csv("scores.csv").prediction, [2, 4], atol=0.3)


def test_an_empty_year_is_filled_from_its_neighbours(cli):
    rng = np.random.default_rng(0)
    truth = pd.DataFrame(rng.normal(size=(20, 1)) * np.arange(15), columns=range(2001, 2016))
    truth = truth.set_axis([f"land {k}" for k in range(20)]) + rng.normal(0, 0.05, truth.shape)
    truth.mask(np.broadcast_to(truth.columns == 2008, truth.shape)).to_csv("in.csv")
    assert cli("impute", "in.csv", "-o", "out.csv", "--ordered", "columns")[0] == 0
    np.testing.assert_allclose(read("out.csv")["2008"], truth[2008], atol=0.5)


def test_an_empty_row_of_a_series_is_said_to_come_from_its_neighbours(cli):
    series = pd.DataFrame(np.sin(np.arange(60)[:, None] / 9 + [0, 1, 2]), columns=[*"abc"])
    series.loc[14] = np.nan
    series.rename(index="day {}".format).to_csv("in.csv")
    status, said = cli("impute", "in.csv", "-o", "out.csv", "--ordered", "rows", "--sweeps", 60)
    assert status == 0 and "filled from the neighbouring rows" in said
    assert read("out.csv")["a"].iloc[14] == pytest.approx(np.sin(14 / 9), abs=0.1)


def test_kinds_limits_and_rounding_can_be_asked_for(cli):
    rng = np.random.default_rng(0)
    z = rng.normal(size=200)
    truth = pd.DataFrame(
        {"size": z.round(2), "zip": np.array([300, 100, 200])[np.searchsorted([-0.5, 0.5], z)]}
    )
    truth = truth.assign(
        age=rng.integers(18, 80, 200), lead=np.exp(z + rng.normal(size=200)).round(3)
    )
    x = truth.mask(rng.random(truth.shape) < [0, 0.2, 0.2, 0]).assign(
        lead=truth.lead.mask(truth.lead < 0.5)
    )
    x.to_csv("in.csv", index=False)
    flags = "--kind", "zip=category", "--below", "lead=0.5", "--round", "--intervals", "ends.csv"
    status, said = cli("impute", "in.csv", "-o", "out.csv", *flags, "--report", "page.html")
    filled, ends = pd.read_csv("out.csv"), pd.read_csv("ends.csv")
    assert status == 0 and "category: 'zip'" in said and (filled.age % 1 == 0).all()
    assert (filled.zip == truth.zip).mean() > 0.97 and filled.lead[x.lead.isna()].between(
        0, 0.5
    ).all()
    assert ends.low.isna().equals(ends.column == "zip")


@pytest.mark.parametrize("land", ["land {}".format, int])
def test_a_panel_is_filled_within_its_groups(cli, land):
    rng = np.random.default_rng(0)
    levels = rng.normal(0, 50, (12, 1, 2)) + rng.normal(0, 0.3, (12, 10, 2)).cumsum(axis=1)
    truth = pd.DataFrame(levels.reshape(-1, 2).round(3), columns=["a", "b"])
    keys = pd.DataFrame(
        {"land": map(land, np.arange(120) // 10), "year": 2001 + np.arange(120) % 10}
    )
    keys.join(truth.assign(a=truth.a.mask(keys.year == 2001))).to_csv("in.csv", index=False)
    status, said = cli("impute", "in.csv", "-o", "out.csv", "--group", "land", "--layout", "table")
    assert status == 0 and "in 12 groups" in said
    np.testing.assert_allclose(pd.read_csv("out.csv").a, truth.a, atol=1.5)


def test_intervals_in_an_array_file_keep_their_labels(cli, table):
    for name in "ends.npy", "ends.csv":
        assert cli("impute", "in.csv", "--intervals", name)[0] == 0
    pd.testing.assert_frame_equal(pd.DataFrame(np.load("ends.npy")), pd.read_csv("ends.csv"))


@pytest.mark.parametrize("command", ["complete", "impute"])
def test_an_input_named_with_a_tilde_is_not_overwritten(cli, table, tmp_path, monkeypatch, command):
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path))
    for source, out in ("~/in.csv", "in.csv"), ("in.csv", "~/in.csv"):
        status, said = cli(command, source, "-o", out)
        assert status == 2 and "is an input" in said


@pytest.mark.parametrize("ordered", [None, "rows"])
def test_the_check_hides_cells_in_the_pattern_of_the_gaps(ordered):
    """Two twins are missing together, and in runs. One at a time, each would be easy to fill."""
    rng = np.random.default_rng(0)
    walks = rng.normal(size=(600, 2)).cumsum(axis=0)
    full = np.c_[walks, walks[:, 1] + rng.normal(0, 0.01, 600)]
    x = np.where((np.arange(600) % 100 >= 80)[:, None] & [False, True, True], np.nan, full)
    x[-1] = full[-1]
    request = checked_request(x, ordered=ordered, sweeps=60)
    found = assess(request, 0.9)
    assert set(found.cols) == {1, 2} and np.sqrt(np.mean(found.errors**2)) > 1.2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "nothing would be written"),
        (["--save", "fit", "--draws", 2], "give -o OUT too"),
        (["-o", "out.csv", "--draws", 0], "draws must be"),
        (["-o", "out.csv", "--intervals", "out.csv"], "the same file"),
        (["--report", "in.csv"], "is an input"),
        (["--intervals", "ends.pdf"], "end it in .csv"),
        (["-o", "out.csv", "--level", 90], "such as 0.9"),
        (["-o", "out.csv", "--ordered", "time"], "Valid: None, rows, columns"),
        (["-o", "out.csv", "--kind", "a=text"], "column 'a': unknown kind 'text'"),
        (["-o", "out.csv", "--below", "0.5"], "as in --below lead=0.5"),
        (["-o", "out.csv", "--below", "a=low"], "a number, or 'least'"),
        (["-o", "out.csv", "--group", "land"], "land"),
        (["-o", "out.csv", "--row-features", "absent.csv"], "absent.csv"),
    ],
)
def test_a_bad_flag_is_named_before_anything_is_written(cli, table, tmp_path, flags, message):
    status, said = cli("impute", "in.csv", *flags)
    assert status == 2 and message in said
    assert [file.name for file in tmp_path.iterdir()] == ["in.csv"]


@pytest.mark.slow
def test_the_report_names_the_column_not_to_trust_in_a_browser(cli, table, tmp_path):
    browser_path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser_path:
        missing("chromium", "Chromium is not on the PATH")
    api = pytest.importorskip("playwright.sync_api")
    assert cli("impute", "in.csv", "--report", "page.html", "--sweeps", 60)[0] == 0
    requests = []
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path)
        page = browser.new_context(offline=True, viewport={"width": 375, "height": 700}).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "page.html").as_uri())
        assert page.locator("#distrusted li b").all_inner_texts() == [MARKUP]
        assert f"{read('in.csv').isna().to_numpy().sum()} of its cells" in page.inner_text(
            "#summary"
        )
        assert page.locator("#columns tr").count() == 6 and page.locator("svg rect").count() > 50
        held = page.locator("#coverage tr", has_text="90%").last.locator("td").last.inner_text()
        assert 85 < float(held.removesuffix("%")) < 95
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        browser.close()
    assert len(requests) == 1
