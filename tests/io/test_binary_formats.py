"""Parquet, workbooks, Matrix Market and NumPy's files, as other software writes them."""

import datetime
import decimal
import re
import uuid
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse as sp
from conftest import python
from numpy.testing import assert_array_equal

import mcbench

X = np.array([[1.5, 2.5, np.nan, 0.25], [4.5, np.nan, 6.5, 1.25], [7.5, 8.5, 9.5, np.nan]])
QUARTERS = pd.period_range("2020", periods=3, freq="Q")
INDEXES = {
    "range": pd.RangeIndex(2001, 2004, name="year"),
    "falling range": pd.RangeIndex(9, 0, -3),
    "levels": pd.MultiIndex.from_arrays([[1, 1, 2], QUARTERS], names=["firm", "quarter"]),
    "three levels": pd.MultiIndex.from_arrays([list("aab"), [1, 2, 1], [0.5, 0.5, 2.5]]),
    "periods": QUARTERS,
    "intervals": pd.interval_range(0, 3),
    "zoned": pd.date_range("2021-03-27", periods=3, tz="Europe/Oslo"),
    "nanoseconds": pd.date_range("2021-01-01", periods=3, freq="ns"),
    "dates": pd.Index([datetime.date(2020, 1, day) for day in (3, 1, 2)]),
    "durations": pd.to_timedelta([1, 2, 30], "min"),
    "floats": pd.Index([0.1, 1e22, 2.0]),
    "categories": pd.CategoricalIndex(["b", "a", "c"]),
    "numerals": pd.Index(["3", "1", "2"]),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_every_level_of_a_parquet_index_is_a_label(tmp_path, kind):
    pd.DataFrame(X, INDEXES[kind], list("abcd")).to_parquet(tmp_path / "x.parquet")
    x = mcbench.read(tmp_path / "x.parquet")
    assert x.row_labels.tolist() == list(INDEXES[kind])
    assert_array_equal(x.to_numpy(), X)


def filled_by_command(cli, table, folder, name):
    table.to_parquet(folder / "x.parquet")
    status, output = cli("complete", "x.parquet", "--lam", 1, "-o", name)
    assert status == 0, output
    return folder / name


@pytest.mark.parametrize("kind", INDEXES)
def test_a_filled_parquet_file_keeps_its_index_and_cells(cli, tmp_path, kind):
    exact = {
        "large": pd.array([2**60 + 1, None, 2**60 + 10**9 + 1]),
        "small": pd.array([1, 4, None]),
        "money": [None, decimal.Decimal("0.1234567890123456789"), decimal.Decimal(2)],
    }
    table = pd.DataFrame(X, INDEXES[kind], list("abcd")).assign(**exact)
    filled = pd.read_parquet(filled_by_command(cli, table, tmp_path, "y.parquet"))
    pd.testing.assert_index_equal(filled.index, pd.read_parquet(tmp_path / "x.parquet").index)
    assert list(filled) == list(table) and filled.notna().all(axis=None)
    for name in table:
        assert filled[name][table[name].notna()].tolist() == table[name].dropna().tolist()


def test_periods_are_written_as_text(cli, tmp_path):
    file = filled_by_command(cli, pd.DataFrame(X, QUARTERS, list("abcd")), tmp_path, "y.csv")
    assert list(pd.read_csv(file, index_col=0).index) == ["2020Q1", "2020Q2", "2020Q3"]


@pytest.mark.parametrize("categories", [[10, 20, None], ["10", "20", None]])
def test_a_categorical_parquet_column_is_left_out(tmp_path, categories):
    table = pd.DataFrame(X, columns=list("abcd")).assign(use=pd.Categorical(categories))
    table.to_parquet(tmp_path / "x.parquet")
    with pytest.warns(mcbench.FitWarning, match="left out.*'use'"):
        assert_array_equal(mcbench.read(tmp_path / "x.parquet").to_numpy(), X)


def test_periods_are_restored_in_a_new_process(tmp_path):
    pd.DataFrame(X, QUARTERS, list("abcd")).to_parquet(tmp_path / "x.parquet")
    code = "import mcbench, sys; print(*mcbench.read(sys.argv[1]).row_labels)"
    assert python(code, tmp_path / "x.parquet") == "2020Q1 2020Q2 2020Q3\n"


@pytest.mark.parametrize(
    "columns",
    [
        pd.MultiIndex.from_product([["low", "high"], ["am", "pm"]]),
        pd.period_range("2020", periods=4, freq="Q"),
        pd.date_range("2020", periods=4),
    ],
)
def test_parquet_columns_keep_their_types(tmp_path, columns):
    pd.DataFrame(X, list("pqr"), columns).to_parquet(tmp_path / "x.parquet")
    assert list(mcbench.read(tmp_path / "x.parquet").col_labels) == list(columns)


def test_a_range_index_does_not_displace_the_columns(tmp_path):
    file, ids = tmp_path / "x.parquet", pd.RangeIndex(5, 8)
    pd.DataFrame({"x": [1, 1, 2], "y": [7, 8, 7], "z": [3, 4, 5]}, ids).to_parquet(file)
    for options in ({"row": 0, "col": "1", "value": 2}, {"layout": "triplets"}):
        assert_array_equal(mcbench.read(file, **options).to_numpy(), [[3, 4], [5, np.nan]])
    table = pd.DataFrame(X, ids, list("abcd"))
    table.to_parquet(file)
    assert mcbench.read(file, ignore=[0]).to_pandas().equals(table.iloc[:, 1:])
    assert mcbench.read(file, columns=[0, 1]).to_pandas().equals(table.iloc[:, :2])
    assert_array_equal(mcbench.read(file, index=False).to_numpy(), X)
    table.insert(0, "name", list("pqr"))
    table.to_parquet(file)
    assert list(mcbench.read(file).row_labels) == list("pqr")


def test_categorical_numbers_label_triplets(tmp_path):
    table = pd.DataFrame({"user": [1, 1, 2], "item": [7, 8, 7], "rating": [3, 4, 5]})
    table.astype("category").to_parquet(tmp_path / "x.parquet")
    x = mcbench.read(tmp_path / "x.parquet")
    assert (list(x.row_labels), list(x.col_labels)) == ([1, 2], [7, 8])
    assert_array_equal(x.to_numpy(), [[3, 4], [5, np.nan]])


def test_a_stacked_series_is_triplets(tmp_path):
    stacked = pd.DataFrame(X, QUARTERS, list("abcd")).stack().dropna()
    stacked.to_frame("level").to_parquet(tmp_path / "x.parquet")
    x = mcbench.read(tmp_path / "x.parquet")
    assert list(x.row_labels) == list(QUARTERS)
    assert_array_equal(x.to_numpy(), X)


def test_uuids_and_floats_label_triplets(tmp_path):
    ids = [uuid.UUID(int=k) for k in (1, 2, 1)]
    users = pa.array([user.bytes for user in ids], pa.uuid())
    table = pa.table({"user": users, "item": [1e15, 1e15, 7.0], "rating": [1, 2, 3]})
    pq.write_table(table, tmp_path / "x.parquet")
    x = mcbench.read(tmp_path / "x.parquet")
    assert (list(x.row_labels), list(x.col_labels)) == (ids[:2], [7, 10**15])
    assert_array_equal(x.to_numpy(), [[3, 1], [np.nan, 2]])


@pytest.mark.parametrize("marker", [-999.9, "9.96921e36"])
def test_markers_are_compared_in_the_precision_of_the_file(tmp_path, marker):
    marked = np.nan_to_num(X, nan=float(marker)).astype(np.float32)
    np.save(tmp_path / "x.npy", marked)
    sp.save_npz(tmp_path / "x.npz", sp.csr_array(marked))
    pd.DataFrame(marked, columns=list("abcd")).to_parquet(tmp_path / "x.parquet")
    scipy.io.mmwrite(tmp_path / "x.mtx", np.nan_to_num(X, nan=float(marker)))
    for file in tmp_path.iterdir():
        assert_array_equal(mcbench.read(file, missing=[marker]).to_numpy(), X)


def test_a_marker_among_decimals(tmp_path):
    cells = np.nan_to_num(X, nan=-99.99).T.tolist()
    columns = [[decimal.Decimal(str(cell)) for cell in column] for column in cells]
    pq.write_table(pa.table(columns, list("abcd")), tmp_path / "x.parquet")
    assert_array_equal(mcbench.read(tmp_path / "x.parquet", missing=-99.99).to_numpy(), X)


@pytest.mark.parametrize("form", [np.asarray, sp.coo_array])
def test_unsigned_matrix_market(tmp_path, form):
    counts = np.array([[1, 2, 3], [4, 5, 4_000_000_000]], np.uint32)
    scipy.io.mmwrite(tmp_path / "x.mtx", form(counts))
    assert_array_equal(mcbench.read(tmp_path / "x.mtx").to_numpy(), counts)


@pytest.mark.parametrize("entry", ["2 2 1.5.2", "2 2 1-2", "2 2 1e", "2 2 1 250", "2 1.5 3", "2 2"])
def test_a_malformed_matrix_market_entry_is_refused_with_its_line(tmp_path, entry):
    head = "%%MatrixMarket matrix coordinate real general\n% é\n2 2 2\n1 1 -.5E+1\r\n"
    (tmp_path / "x.mtx").write_text(f"{head}{entry}\n", "utf-8")
    with pytest.raises(mcbench.InputError, match=f"line 5 holds '{entry}'"):
        mcbench.read(tmp_path / "x.mtx")


def workbook(file, last_column, edit):
    """Write a table, then edit the XML of each of the workbook's parts."""
    book = openpyxl.Workbook()
    book.active.append(["name", "a", "b", "c"])
    for k, cell in enumerate(last_column):
        book.active.append(["pqr"[k], k + 0.5, k + 1.5, cell])
    book.save(file)
    with zipfile.ZipFile(file) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(file, "w") as archive:
        for name, xml in parts.items():
            archive.writestr(name, edit(xml))
    return file


def with_results(tmp_path, results, is_stale):
    def edit(xml):
        stored = iter(results)
        xml = re.sub(r"<v ?/>|<v></v>", lambda _: f"<v>{next(stored)}</v>", xml)
        return xml if is_stale else xml.replace('fullCalcOnLoad="1"', "")

    return workbook(tmp_path / "x.xlsx", ["=B2*10", "=B3*10", "=B4*10"], edit)


def test_zeros_that_stand_for_uncomputed_formulas_are_noticed(tmp_path):
    with pytest.raises(mcbench.InputError, match=r"D2 was never computed; open .* and save it"):
        mcbench.read(with_results(tmp_path, [0, 0, 0], is_stale=True))
    for results, is_stale in (([5, 0, 0], True), ([0, 0, 0], False)):
        with pytest.warns(mcbench.FitWarning, match="never have been computed"):
            mcbench.read(with_results(tmp_path, results, is_stale))
    computed = mcbench.read(with_results(tmp_path, [5, 0, 25], is_stale=False))
    assert_array_equal(computed.to_numpy()[:, 2], [5, 0, 25])


def test_a_strict_workbook_is_read(tmp_path):
    def edit(xml):
        usual = r"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/"
        xml = re.sub(usual, r"http://purl.oclc.org/ooxml/\1/", xml)
        return xml.replace("<workbook ", '<workbook conformance="strict" ')

    x = mcbench.read(workbook(tmp_path / "x.xlsx", [7, None, 9], edit))
    assert list(x.row_labels) == list("pqr")
    assert_array_equal(x.to_numpy(), [[0.5, 1.5, 7], [1.5, 2.5, np.nan], [2.5, 3.5, 9]])
