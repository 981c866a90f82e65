import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import mcbench
from mcbench import InputError
from mcbench.io.formats import delimited, source

TRIPLETS = "user,item,rating\nZoë,007,4.5\nNA,7,0\nZoë,7,1250.25\n"
CELLS = {("Zoë", "007"): 4.5, ("NA", "7"): 0, ("Zoë", "7"): 1250.25}
TABLE = "name,a,b,c\nx,1.5,NA,0\ny,,2,3\nz,4,5,?\n"
TABLE_CELLS = {
    ("x", "a"): 1.5,
    ("x", "c"): 0,
    ("y", "b"): 2,
    ("y", "c"): 3,
    ("z", "a"): 4,
    ("z", "b"): 5,
}
WIDE_TRIPLETS = "shop,sku,a,b,c,d,e,f\n" + "".join(
    f"{shop},{sku},1.5,2,3,4,5,6\n" for shop in range(6) for sku in range(8)
)
ARRAY = np.array([[1.5, np.nan, 0], [np.nan, 2, 3]])


def cells(x):
    rows, cols, values = x.triplets()
    return dict(zip(zip(rows.tolist(), cols.tolist(), strict=True), values, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        return mcbench.read(tmp_path / "data", **options)

    return read


def zipped(text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("x.csv", text)
    return buffer.getvalue()


RESAVED = {
    "plain": lambda t: t,
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16 unmarked": lambda t: t.encode("utf-16-le"),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "no last newline": str.strip,
    "tabs": lambda t: t.replace(",", "\t"),
    "colons": lambda t: t.replace(",", "::"),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "excel hint": lambda t: "sep=|\n" + t.replace(",", "|"),
    "title": lambda t: "Survey, spring 2024\n\n" + t,
    "padded title": lambda t: "Survey" + "," * t.split("\n")[0].count(",") + "\n" + t,
    "comments": lambda t: "# from the lab\n# v2\n" + t + "# end\n",
    "blank rows": lambda t: t.replace("\n", "\n\n  \n,,\n"),
    "spaces": lambda t: t.replace(",", " , "),
    "quoted": lambda t: '"' + t.strip().replace(",", '", "').replace("\n", '"\n"') + '"',
    "trailing delimiter": lambda t: t.replace("\n", ",\n"),
    "gzip": lambda t: gzip.compress(t.encode()),
    "bzip2": lambda t: bz2.compress(t.encode()),
    "xz": lambda t: lzma.compress(t.encode()),
    "zip": zipped,
}


@pytest.mark.parametrize("form", RESAVED)
def test_resaved_text_reads_the_same(read, form):
    assert cells(read(RESAVED[form](TRIPLETS))) == CELLS
    assert cells(read(RESAVED[form](TABLE))) == TABLE_CELLS


@pytest.mark.parametrize(
    "text",
    [
        "Zoë,007,4.5\nNA,7,0\nZoë,7,1250.25\n",
        "Zoë  007\t4.5\n NA 7 0 \nZoë 7 1250.25\n",
        "Timestamp,RATING,Movie ID,UserId\n9,4.5,007,Zoë\n8,0,7,NA\n7,1250.25,7,Zoë\n",
        '"","user","item","rating"\n"1","Zoë","007",4.5\n"2","NA","7",0\n"3","Zoë","7",1250.25\n',
        '"user" "item" "rating"\n"1" "Zoë" "007" 4.5\n"2" "NA" "7" 0\n"3" "Zoë" "7" 1250.25\n',
        'user,item,rating\nZoë,007,4.5\nNA,7,0\nZoë,7,"1,250.25"\nNA,007,#N/A\n',
        "user;item;rating\nZoë;007;4,5\nNA;7;0\nZoë;7;1.250,25\n",
    ],
)
def test_other_shapes_of_triplets(read, text):
    assert cells(read(text)) == CELLS


@pytest.mark.parametrize(
    ("text", "shape", "rows", "cols"),
    [
        ("1.5,NA,0\nnull,2,3\n", (2, 3), [0, 1], [0, 1, 2]),
        (",0,1,2\n0,1.5,,0\n1,,2.5,3.5\n", (2, 3), [0, 1], [0, 1, 2]),
        ("country,2019,2020\nPeru,1,2\nChad,3,\n", (2, 2), ["Peru", "Chad"], [2019, 2020]),
        ('"a" "b"\n"r1" 1 NA\n"r2" 2 3\n', (2, 2), ["r1", "r2"], ["a", "b"]),
        ("id,height,weight\n12,1.7,\n9,1.8,80\n", (2, 2), [12, 9], ["height", "weight"]),
        ("height,weight,age\n1.7,,30\n1.8,80,41\n", (2, 3), [0, 1], ["height", "weight", "age"]),
        ("r1,1,2,3\nr2,,,\nr3,4,,6\n", (3, 3), ["r1", "r2", "r3"], [0, 1, 2]),
        ("1,5 2,5\n3,5 NA\n", (2, 2), [0, 1], [0, 1]),
        ("1\nNA\n3\n", (3, 1), [0, 1, 2], [0]),
        (
            "region,2021,2020,2019\nN,1.5,2.5,3\nS,2.5,,4.5\n",
            (2, 3),
            ["N", "S"],
            [2021, 2020, 2019],
        ),
        (",400.5,401\n0,.3,.2\n1,.2,\n2,.1,.4\n", (3, 2), [0, 1, 2], ["400.5", "401"]),
        ("ann,,,\nbob,3,1,2\ncy,1,,3\n", (3, 3), ["ann", "bob", "cy"], [0, 1, 2]),
        ("% fat,a\n1.5,2\n", (1, 2), [0], ["% fat", "a"]),
        ("#ai,u1,3\n#ai,u2,4\nfoo,u2,1\n", (2, 2), ["#ai", "foo"], ["u1", "u2"]),
        (",a,b\nx,1,2\n|y,3,4\n7|,5,6\n", (3, 2), ["x", "|y", "7|"], ["a", "b"]),
        ("3\n", (1, 1), [0], [0]),
    ],
)
def test_other_shapes_of_tables(read, text, shape, rows, cols):
    x = read(text)
    assert (x.shape, list(x.row_labels), list(x.col_labels)) == (shape, rows, cols)


@pytest.mark.parametrize("height", [12, 50, 400])
@pytest.mark.parametrize("top", [5, 100, 10_000])
def test_wide_tables_of_counts_are_not_taken_for_triplets(read, height, top):
    for seed in range(10):
        table = np.random.default_rng(seed).integers(top, size=(height, 9))
        text = pd.DataFrame(table, columns=list("abcdefghk")).to_csv(index=False)
        assert_array_equal(read(text).to_numpy(), table)


def test_the_reader_says_what_it_took_the_file_to_be(read):
    assert repr(read(RESAVED["decimal commas"](TRIPLETS))) == (
        "<Incomplete 2 × 2, 3 entries (75.0%); triplets (row = column 'user', col = 'item', "
        "value = 'rating'), semicolon-separated text, a header, decimal commas>"
    )


def test_a_code_page_is_guessed_aloud_and_can_be_set(read):
    with pytest.warns(mcbench.FitWarning, match="Windows-1252.*Zoë"):
        assert cells(read(TRIPLETS.encode("cp1252"))) == CELLS
    assert (
        "Ива" in read(TRIPLETS.replace("Zoë", "Ива").encode("cp1251"), encoding="cp1251").row_labels
    )


def test_labels_may_stand_anywhere_and_other_text_is_left_out_aloud(read):
    text = "a,note,b,name,c\n1.5,ok,NA,x,0\n,ok,2,y,3\n4,late,5,z,?\n"
    with pytest.warns(mcbench.FitWarning, match=r"left out \('note'\)"):
        assert cells(read(text)) == TABLE_CELLS
    assert cells(read(text, ignore="note")) == TABLE_CELLS
    with pytest.warns(mcbench.FitWarning, match="'Total', was read as data"):
        read(TABLE + "Total,5.5,7,3\n")


def test_ids_under_an_unknown_name_and_markers_are_not_silently_values(read):
    def table(step, last=1.5):
        return "SEQN,a,b,c\n" + "".join(f"{1000 + step * k},{k}.5,,{last}\n" for k in range(12))

    assert list(read(table(1)).row_labels) == list(range(1000, 1012))
    assert read(table(3)).row_labels[1] == 1003
    with pytest.warns(mcbench.FitWarning, match="'SEQN' rises.*set index"):
        read(table(300))
    assert [read(table(3), index=index).shape[1] for index in (True, False)] == [3, 4]
    with pytest.warns(mcbench.FitWarning, match="-999 was read as a value"):
        read(table(1, -999))
    assert read(table(1, -999), missing=-999).nnz == 12


def test_an_empty_row_without_a_label(read):
    text = "a,b,c,d\n1,,3,4\n,,,\n5,6,7,8\n"
    with pytest.warns(mcbench.FitWarning, match="1 empty rows.*kept"):
        assert read(text).shape == (3, 4)
    assert read(text, blanks="drop").shape == read(text.replace("1,,", "1,NA,")).shape == (2, 4)


@pytest.mark.parametrize(
    ("text", "message", "options", "shape"),
    [
        (
            TRIPLETS + "\nNA,7,2\n",
            r"row 'NA', column '7' .*line 3 and line 6",
            {"duplicates": "last"},
            (2, 2),
        ),
        ("a,b,c\n1,1,5\n1,2,3\n2,1,4\n", "set layout", {"layout": "triplets"}, (2, 2)),
        ("a,b,c\n1,1,5\n1,2,3\n2,1,4\n", "set layout", {"layout": "table"}, (3, 3)),
        ("a\tb\n1,234\t7\n", "line 2, column 'a'.*set decimal", {"decimal": ","}, (1, 2)),
        (
            "age,height,weight\n30,170,70\n30,180,80\n41,170,65\n",
            "set layout",
            {"layout": "table"},
            (3, 3),
        ),
        ("drug,0.1,0.5,1.0\nA,12.1,13.2,9\nB,3,,1\n", "set header", {"header": True}, (2, 3)),
        (
            "name,a,b,c\nx,1,,3\nx,,5,\n",
            "'x' is repeated .line 2 and line 3",
            {"duplicates": "sum"},
            (1, 3),
        ),
        ("a;b\n1.200;2.500\n", "set decimal", {"decimal": "."}, (1, 2)),
        ("a;b\n1.234;950\n", "set decimal", {"decimal": ","}, (1, 2)),
        (
            TABLE.replace("?", "n.d."),
            "line 4, column 'c' holds 'n.d.'",
            {"missing": "n.d."},
            (3, 3),
        ),
        ("id,a,b,c,d\n1,1.5,2,3,5%\n2,2,3,4,7\n", "column 'd'.*ignore", {"ignore": "d"}, (2, 3)),
        ("user,item,stars,score\nu,i,1,2\n", "set row, col and value", {"value": "Score"}, (1, 1)),
        (
            "user,movie,food,score\n1,4,2,5\n2,4,3,1\n3,1,3,2\n",
            "set layout",
            {"layout": "table"},
            (3, 3),
        ),
        (WIDE_TRIPLETS, "set layout", {"row": "shop", "col": "sku", "value": "a"}, (6, 8)),
        (
            "student,question,score\n1,1.1,3\n1,1.2,4\n",
            "set layout",
            {"layout": "triplets"},
            (1, 2),
        ),
        ("0,1,2,3,4\n5,3,3,1,2\n4,4,1,1,2\n", "set header", {"header": True}, (2, 5)),
        ("".join(f"{k},.5,.2,.1\n" for k in range(1, 7)), "set index", {"index": True}, (6, 3)),
        ("2 2 3 9\n1 1 5\n1 2 3\n2 1 4\n", "line 1 has 4 cells.*skip", {"skip": 1}, (2, 2)),
    ],
)
def test_doubt_names_the_option_that_settles_it(read, text, message, options, shape):
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **options).shape == shape


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no data"),
        ("user,item,rating\n", "no data"),
        ("a,b\nNA,NA\n", "no observed entry"),
        ("\ta\nx\t\n0,\t\n", "no observed entry"),
        ("0\t\tx\n\t", "no data"),
        ("#;,\n ", "no data"),
        (TRIPLETS + "Bo,7\n", "line 5 has 2 cells"),
        (TRIPLETS + "Bo,7,inf\n", r"line 5\) holds inf"),
        (TRIPLETS + ",7,1\n", "line 5, column 'user' is empty"),
        (TRIPLETS + '"Bo,7,1\nAl,7,2\n', "line 5.*quote"),
        ("1,2,five\n1,3,4\n2,2,1\n", "line 1, column 2 holds 'five'"),
        ("a;b\n1,5;2.5\n", "one decimal mark"),
        (gzip.compress(TRIPLETS.encode(), mtime=0)[:-9], "truncated"),
        (b"\xd0\xcf\x11\xe0 old", "xls"),
        (TRIPLETS.encode() + b"B\xf6,7,1", "line 5 is not UTF-8"),
        (TRIPLETS + "B\0,7,1", "line 5 holds a NUL"),
        (b"PAR1\0 cut", "Parquet"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 3,5\n", "line 3"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 3.5\n", "Matrix Market"),
        ("%%MatrixMarket matrix coordinate real general\n9000000000 2 1\n1 1 3\n", "may be"),
    ],
)
def test_bad_files_are_explained(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_limits_give_the_figure(read, monkeypatch):
    monkeypatch.setattr(delimited, "MAX_LINE_BYTES", 100)
    with pytest.raises(InputError, match="line 2 is longer than the limit of 100"):
        read("1\n" + "1," * 99)
    monkeypatch.setattr(source, "_ALWAYS_ALLOWED_BYTES", 1000)
    with pytest.raises(InputError, match="more than the limit"):
        read(bz2.compress(b"1,2\n" * 10**6))


def test_parquet(tmp_path):
    file = tmp_path / "x.parquet"
    frame = pd.DataFrame(
        [(*cell, value) for cell, value in CELLS.items()], columns=["user", "item", "rating"]
    )
    frame.astype({"user": "category"}).iloc[[2, 0, 1]].to_parquet(file)
    assert cells(mcbench.read(file)) == CELLS
    table = pd.DataFrame(ARRAY, [30, 20], list("abc"))
    table.to_parquet(file)
    pd.testing.assert_frame_equal(mcbench.read(file).to_pandas(), table, check_column_type=False)


def test_numpy_scipy_and_matrix_market(tmp_path):
    stored = sp.coo_array((ARRAY[~np.isnan(ARRAY)], np.nonzero(~np.isnan(ARRAY))))
    np.save(tmp_path / "x.npy", np.asfortranarray(ARRAY))
    np.savez(tmp_path / "dense.npz", ARRAY)
    sp.save_npz(tmp_path / "x.npz", stored.tocsc())
    scipy.io.mmwrite(tmp_path / "x.mtx", stored)
    for name in ("x.npy", "dense.npz", "x.npz", "x.mtx"):
        assert_array_equal(mcbench.read(tmp_path / name).to_numpy(), ARRAY)
    np.save(tmp_path / "x.npy", np.array([[{}]]))
    with pytest.raises(InputError, match="pickled"):
        mcbench.read(tmp_path / "x.npy")


def test_workbooks(tmp_path):
    file, book = tmp_path / "x.xlsx", openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("data")
    for row in (
        ["Survey"],
        [],
        ["user", "item", "rating"],
        ["Zoë", 7, 4.5],
        ["NA", 7.0, 0],
        [],
        ["Zoë", "7", "1250.25"],
    ):
        sheet.append([None, *row])
    sheet["C4"].number_format = "000"
    book.save(file)
    assert cells(mcbench.read(file)) == CELLS
    book.copy_worksheet(sheet)["D5"] = "=1+1"
    book.save(file)
    assert cells(mcbench.read(file, sheet="data")) == CELLS
    with pytest.raises(InputError, match="formula in D5"):
        mcbench.read(file, sheet=2)
    book["data Copy"]["D5"] = 2
    book.save(file)
    with pytest.raises(InputError, match="set sheet"):
        mcbench.read(file)


def test_a_file_that_is_sorted_at_first_reads_like_a_shuffled_one(tmp_path):
    rng = np.random.default_rng(0)
    cells = np.argwhere(rng.random((300, 90)) < 0.5)
    lines = [f"u{i},{j},{i - j / 4}\n" for i, j in cells]
    for name, start in (("runs.csv", 9000), ("shuffled.csv", 0)):
        order = [*lines[:start], *rng.permutation(lines[start:])]
        (tmp_path / name).write_text("user,item,rating\n" + "".join(order))
        users, items, values = mcbench.read(tmp_path / name).triplets()
        assert len(values) == len(cells)
        assert list(values) == [int(u[1:]) - j / 4 for u, j in zip(users, items, strict=True)]
