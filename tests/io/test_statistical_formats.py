"""The files of Stata, SPSS, SAS, Weka and MATLAB, as other libraries write them."""

import re
import struct
import sys
import zlib

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import mcbench
from mcbench import InputError

RNG = np.random.default_rng(0)
SEX = RNG.integers(1, 3, 60)
TABLE = pd.DataFrame({"height": (150 + 15 * SEX + RNG.normal(0, 2, 60)).round(1), "sex": SEX * 1.0})
TABLE["age"] = RNG.integers(18, 80, 60) * 1.0
NAMES = {1: "female", 2: "männlich"}
X = np.array([[1.5, np.nan, 0], [np.nan, 2, 3]])


def check_filled(cli, file):
    status, said = cli("impute", file, "-o", "out.csv")
    filled = pd.read_csv("out.csv")
    assert status == 0 and "Filled 4 cells" in said and "warning" not in said
    assert filled.sex.tolist() == TABLE.sex.map(NAMES).tolist() and filled.age.max() < 80
    assert filled.height.equals(TABLE.height)


def with_gaps(sex, age):
    return TABLE.assign(
        sex=TABLE.sex.mask(TABLE.index < 3, sex), age=TABLE.age.mask(TABLE.index == 9, age)
    )


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_with_labels_and_lettered_gaps(cli, tmp_path, version):
    table = with_gaps(np.nan, 12345).astype({"height": np.float32, "age": np.int16})
    table.to_stata("in.dta", write_index=False, version=version, value_labels={"sex": NAMES})
    data = (tmp_path / "in.dta").read_bytes()
    (tmp_path / "in.dta").write_bytes(
        data.replace(struct.pack("<h", 12345), struct.pack("<h", 32742))
    )
    check_filled(cli, "in.dta")  # 32742 is .a


@pytest.mark.parametrize("options", [{}, {"compress": True}, {"row_compress": True}])
def test_spss_with_labels_and_declared_gaps(cli, options):
    pyreadstat = pytest.importorskip("pyreadstat", reason="needs the extra readstat")
    about = {
        "variable_value_labels": {"sex": NAMES | {9: "refused"}, "age": {999: "unknown"}},
        "missing_ranges": {"sex": [9], "age": [{"lo": 900, "hi": 999}]},
    }
    pyreadstat.write_sav(with_gaps(9, 999), "in.sav", **about, **options)
    check_filled(cli, "in.sav")


def test_a_labelled_code_that_is_not_declared_missing_is_named(cli):
    table = TABLE.assign(age=TABLE.age.mask(TABLE.index == 9, 98))
    table.to_stata("in.dta", write_index=False, value_labels={"age": {98: "refused"}})
    assert "(--missing age=98)" in cli("impute", "in.dta", "-o", "out.csv")[1]
    said = cli("impute", "in.dta", "-o", "out.csv", "--missing", "age=98")[1]
    assert "Filled 1 cells" in said and "warning" not in said


@pytest.mark.parametrize("writer", ["write_xport", "write_por"])
def test_the_portable_formats_of_sas_and_spss(tmp_path, writer):
    pyreadstat = pytest.importorskip("pyreadstat", reason="needs the extra readstat")
    getattr(pyreadstat, writer)(pd.DataFrame(X, columns=["A", "B", "C"]), str(tmp_path / "in"))
    assert_array_equal(mcbench.read(tmp_path / "in").to_numpy(), X)


def test_the_extra_is_named(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    (tmp_path / "in.sav").write_bytes(b"$FL2@(#) SPSS")
    status, said = cli("impute", "in.sav", "-o", "out.csv")
    assert status == 2 and "[readstat]" in said


ARFF = """% a comment
@RELATION 'some plants'
@attribute 'leaf size' NUMERIC
@attribute kind {oak, 'red elm', 3}
@attribute Größe real
@data
1.5, 'red elm', ? % another
{1 3, 2 2}

?,oak,7, {2}
"""


def test_arff_with_quotes_comments_sparse_rows_and_weights(cli, tmp_path):
    (tmp_path / "in").write_text(ARFF, "utf-8")
    assert cli("complete", "in", "-o", "out.csv", "--lam", 99)[0] == 0
    expected = "leaf size,kind,Größe\n1.5,red elm,4.5\n0,3,2\n0.75,oak,7\n"
    assert (tmp_path / "out.csv").read_text("utf-8") == expected
    for fault, message in (
        ("oak,7", "line 11 has 2 cells"),
        ("1,oak,seven", "line 11, column 'Größe'"),
    ):
        (tmp_path / "in").write_text(ARFF + fault, "utf-8")
        with pytest.raises(InputError, match=message):
            mcbench.read(tmp_path / "in")


@pytest.mark.parametrize("is_compressed", [False, True])
def test_matlab_has_one_matrix_or_the_named_one(tmp_path, is_compressed):
    file, stored = tmp_path / "in.mat", sp.csc_array(np.nan_to_num(X))
    scipy.io.savemat(file, {"M": X, "rank": 2, "note": "hi"}, do_compression=is_compressed)
    assert_array_equal(mcbench.read(file).to_numpy(), X)
    scipy.io.savemat(file, {"M": X, "S": stored}, do_compression=is_compressed)
    with pytest.raises(InputError, match=r"'M' \(2 × 3\), 'S' \(2 × 3\); set table"):
        mcbench.read(file)
    assert mcbench.read(file, table="S").nnz == 3


@pytest.mark.parametrize("shape", ["row", "column"])
def test_matlabs_vectors_are_the_columns_of_a_table(cli, shape):
    weight = np.where(np.arange(30) == 4, np.nan, np.tile([1.5, 40.5], 15) + np.arange(30) / 100)
    variables = {"kind": np.array(["wren ", "goose"] * 15), "weight": weight, "n": 30}
    scipy.io.savemat("in.mat", variables | {"rain": np.sin(np.arange(30))}, oned_as=shape)
    assert cli("impute", "in.mat", "-o", "out.csv")[0] == 0
    found = pd.read_csv("out.csv")
    assert [*found] == ["kind", "weight", "rain"] and found.kind[4] == "wren"
    assert found.weight[4] == pytest.approx(1.6, abs=0.5)
    assert mcbench.read("in.mat", table="weight").nnz == 29


def test_a_declared_size_is_refused_before_anything_is_read(tmp_path):
    file = tmp_path / "in"
    scipy.io.savemat(file, {"M": X}, appendmat=False)
    data = file.read_bytes()
    packed = zlib.compress(data[128:132] + struct.pack("<I", 2**32 - 8) + data[136:])
    file.write_bytes(data[:128] + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(InputError, match="more than the limit"):
        mcbench.read(file)
    file.write_bytes(data.replace(struct.pack("<ii", 2, 3), struct.pack("<ii", 2**30, 2**30)))
    with pytest.raises(InputError, match="needs about"):
        mcbench.read(file)
    head = "@relation r\n" + "".join(f"@attribute a{k} real\n" for k in range(100_000))
    file.write_text(head + "@data\n" + "{}\n" * 1_000_000)
    with pytest.raises(InputError, match="needs about"):
        mcbench.read(file)
    pyreadstat = pytest.importorskip("pyreadstat", reason="needs the extra readstat")
    pyreadstat.write_sav(pd.DataFrame(np.ones((3, 200))).add_prefix("v"), str(file))
    data = file.read_bytes()
    file.write_bytes(data[:80] + struct.pack("<i", 10**9) + data[84:])
    with pytest.raises(InputError, match="needs about"):
        mcbench.read(file)


@pytest.mark.parametrize(
    "start", [b"<stata_dta>", b"MATLAB 5.0" + b" " * 116 + b"IM" + b"\xff" * 9]
)
def test_a_damaged_file_is_named_by_its_format(tmp_path, start):
    (tmp_path / "in").write_bytes(start + bytes(40))
    with pytest.raises(InputError, match=r"no valid (Stata|\.mat) file"):
        mcbench.read(tmp_path / "in")


def test_a_labelled_code_can_be_marked_missing_and_labels_keep_their_order(cli):
    names = {1: "low", 2: "high", 3: "extreme", 9: "refused"}
    level = np.searchsorted([165, 178], TABLE.height) + 1
    table = TABLE[["height"]].assign(q=np.where(TABLE.index == 4, 9, level))
    table.to_stata("in.dta", write_index=False, value_labels={"q": names})
    for marker in "9", "q=9":
        said = cli("impute", "in.dta", "-o", "out.csv", "--missing", marker, "--kind", "q=ordinal")[
            1
        ]
        assert "ordinal: 'q'" in said and pd.read_csv("out.csv").q[4] == names[level[4]]


def test_a_nominal_attribute_of_numerals_is_a_category(cli, tmp_path):
    rows = [f"{[0.5, 5.5, 9.5][k % 3]},{'127'[k % 3]}" for k in range(30)]
    head = "@relation r\n@attribute a real\n@attribute b {1,2,7}\n@data\n"
    (tmp_path / "in").write_text(head + "\n".join([*rows, "9.5,?", "{0 0.5}"]))
    assert cli("impute", "in", "-o", "out.csv")[0] == 0
    assert (tmp_path / "out.csv").read_text().endswith("9.5,7\n0.5,1\n")


@pytest.mark.parametrize(
    ("labels", "names"),
    [({1: "", 2: "no"}, ["1", "no"]), ({1: "other", 2: "other "}, ["other (1)", "other (2)"])],
)
def test_a_blank_or_repeated_label_keeps_its_code(cli, labels, names):
    TABLE.to_stata("in.dta", write_index=False, value_labels={"sex": labels})
    assert "Filled 0 cells" in cli("impute", "in.dta", "-o", "out.csv")[1]
    assert pd.read_csv("out.csv").sex.tolist() == [names[k - 1] for k in SEX]


def test_a_nominal_attribute_may_have_no_level(tmp_path):
    head = "@relation r\n@attribute a real\n@attribute b {}\n@data\n"
    (tmp_path / "in").write_text(head + "1.5,?\n{0 2.5}\n")
    with pytest.warns(mcbench.FitWarning, match="left out"):
        assert mcbench.read(tmp_path / "in").to_numpy().tolist() == [[1.5], [2.5]]


def test_the_expanded_size_of_a_zsav_file_is_refused_before_it_is_read(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat", reason="needs the extra readstat")
    file = tmp_path / "in"
    pyreadstat.write_sav(TABLE, str(file), compress=True)
    data = file.read_bytes()
    file.write_bytes(data[:-24] + struct.pack("<q", 2**34) + data[-16:])
    with pytest.raises(InputError, match="more than the limit"):
        mcbench.read(file)


def test_the_advice_for_text_in_an_undeclared_encoding_works(cli, tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat", reason="needs the extra readstat")
    pyreadstat.write_sav(TABLE.assign(town=["Zurich", "Bern"] * 30), "in.sav")
    data = (tmp_path / "in.sav").read_bytes()
    (tmp_path / "in.sav").write_bytes(data.replace(b"Zurich", b"Z\xfcrich"))
    status, said = cli("impute", "in.sav", "-o", "out.csv")
    assert status == 2
    assert (
        cli("impute", "in.sav", "-o", "out.csv", *re.search("--encoding .*", said)[0].split())[0]
        == 0
    )
    assert pd.read_csv("out.csv").town[0] == "Zürich"
