"""Tables in the forms that offices, instruments and survey tools export. All are invented.

Each form wraps the same numbers, so the matrix that must be read is known.
"""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mcbench

PLACES = "Alder Birch Cedar Damson Elm Fir Gorse Hazel Ivy Juniper Kauri Larch".split()  # noqa: SIM905
TRUTH = np.outer(np.linspace(20, 50, 12)[np.arange(12) * 5 % 12], [1, 1.1, 1.25, 1.3])
TRUTH = (TRUTH + np.random.default_rng(0).normal(0, 0.2, TRUTH.shape)).round(2)
TABLE = TRUTH.copy()
TABLE[[2, 7, 9], [0, 3, 1]] = np.nan
YEARS, LETTERS = [2041, 2042, 2043, 2044], list("abcd")


def lines(template, gap="", cell="{}", sep=",", decimal="."):
    """Return a line for each row of TABLE, whose cells stand at {v} in the template."""
    text = ""
    for i, row in enumerate(TABLE):
        cells = [cell.format(gap if np.isnan(v) else f"{v:.2f}".replace(".", decimal)) for v in row]
        fields = {"name": PLACES[i], "group": PLACES[i // 3], "sign": ["+", "", "-"][i % 3]}
        text += template.format(**fields, v=sep.join(cells), n=i + 1, part=i % 3, half=i / 2) + "\n"
    return text


NAMED, PLAIN = "place,a,b,c,d\n", lines("{name},{v}")
FORMS = {
    "years below titles, with trailing commas": (
        '"Publisher","Tree Office",\n\n"Issued","2045-06-07",\n\n'
        '"Place","Place Code","Topic","2041","2042","2043","2044",\n'
        + lines('"{name}","P{n}","Height",{v},', cell='"{}"'),
        YEARS,
    ),
    "years after several text columns": (
        "Place,Topic,Unit,2041,2042,2043,2044\n" + lines("{name},Height,m,{v}"),
        YEARS,
    ),
    "years and no labels": ("2041,2042,2043,2044\n" + lines("{v}"), YEARS),
    "years that fall, with semicolons": (
        "Bäume nach Ort;;;;\nHöhe (m);;;;\n;2044;2043;2042;2041\n"
        + lines("{name};{v}", "x", sep=";", decimal=",")
        + '__________\n"Ab 2043: neue\nZählung."\n© Baumamt, 2045\n',
        YEARS[::-1],
    ),
    "years below merged groups": (
        ",Old,,Young,\nPlace,2041,2042,2041,2042\n" + PLAIN,
        ["Old 2041", "Old 2042", "Young 2041", "Young 2042"],
    ),
    "a key of two text columns": (
        "Place,Topic,2041 [Y],2042 [Y],2043 [Y],2044 [Y]\n" + lines("{group},t{part},{v}"),
        [f"{year} [Y]" for year in YEARS],
    ),
    "a key of a place and a year": (
        "place,year,a,b,c,d\n" + lines("{group},204{part},{v}"),
        LETTERS,
    ),
    "a key of a year and a place": (
        "year,place,a,b,c,d\n" + lines("204{part},{group},{v}"),
        LETTERS,
    ),
    "groups that are no key": ("kind,shed,a,b,c,d\n" + lines("{group},west,{v}"), LETTERS),
    "one column of groups": ("kind,a,b,c,d\n" + lines("{group},{v}"), LETTERS),
    "a date and a time": ("Date,Time,a,b,c,d\n" + lines("0{part}-03-2041,{n}.30.00,{v}"), LETTERS),
    "a date in three columns": ("YEAR,MO,DY,a,b,c,d\n" + lines("2041,3,{n},{v}"), LETTERS),
    "an instrument's axis": ("Time (s),a,b,c,d\n" + lines("{half},{v}"), LETTERS),
    "signs in a text column": ("gene,strand,a,b,c,d\n" + lines("{name},{sign},{v}"), LETTERS),
    "a padded footer": (
        NAMED + PLAIN + ",,,,\nFrom the Tree Office,,,,\nAs of: 1/2/2045,,,,\n",
        LETTERS,
    ),
    "a footer with no blank row": (NAMED + PLAIN + "Figures are rounded,,,,\n", LETTERS),
    "numbered footnotes": (NAMED + PLAIN + '\nFootnotes:\n1,"Final."\n2,"Since 2042"\n', LETTERS),
    "a padded count of rows and columns": (
        "#1.2\t\t\t\t\t\n12\t4\t\t\t\t\nName\tDescription\ta\tb\tc\td\n"
        + lines("{n}_at\t{name}\t{v}", sep="\t"),
        LETTERS,
    ),
    "settings above a plate": ("Version,3.11\nGain,50\n\n,1,2,3,4\n" + PLAIN, [1, 2, 3, 4]),
    "marks around the table": (
        '!Title\t"trees"\n!Taxon\t1\t2\t3\t4\n!series_matrix_table_begin\nID_REF\ta\tb\tc\td\n'
        + lines("{name}\t{v}", "null", sep="\t")
        + "!series_matrix_table_end\n",
        LETTERS,
    ),
    "a count of rows at the end": (NAMED + PLAIN + "(12 rows)\n", LETTERS),
    "a survey's three header rows": (
        'Id,a,b,c,d\nYour id,"How\ntall?",How old?,How wide?,How far?\n'
        + ",".join(f'"{{""Key"":""{k}""}}"' for k in range(5))
        + "\n"
        + PLAIN,
        LETTERS,
    ),
    "a question above its parts": (
        "Respondent ID,Collector ID,Rate,,,\n,,a,b,c,d\n" + lines("77{n}1,40,{v}"),
        [f"Rate {letter}" for letter in LETTERS],
    ),
    "a row of units": (NAMED + ",m,m,%,1000 t\n" + PLAIN, LETTERS),
    "a row of dashes for units": (NAMED + ",-,-,-,-\n" + PLAIN, LETTERS),
    "a Markdown fence": ("```csv\n" + NAMED + PLAIN + "```\n", LETTERS),
    "a row of settings": (NAMED + "Dilution:,5,5,2,1\n" + PLAIN, LETTERS),
    "a logger's four header rows": (
        "LOG,Hill,Box9,1234,v32,Table1\nTIMESTAMP,RECORD,a,b,c,d\nTS,RN,V,C,%,m/s\n,,Min,Avg,Smp,Avg\n"
        + lines("2041-03-01 00:{n:02d},{n},{v}", '"NAN"'),
        LETTERS,
    ),
    "colons and flags": (
        "unit,geo\\time\t2041 \t2042 \t2043 \t2044 \n"
        + lines("M,{name}\t{v}", ":", "{} ", "\t").replace("1 \t", "1 b\t")[:-1]
        + "ep\n",
        YEARS,
    ),
    "flags in brackets": (
        NAMED + re.sub(r"([0-4]),", r"\1 (p),", lines("{name},{v}", "[c]")),
        LETTERS,
    ),
    "two dots": (NAMED + lines("{name},{v}", ".."), LETTERS),
    "stars": (NAMED + lines("{name},{v}", "***"), LETTERS),
    "headings between the rows": (
        NAMED + "North,,,,\n" + lines("{name},{v}", "…").replace("Gorse", "South,,,,\nGorse"),
        LETTERS,
    ),
    "a header that is repeated": (NAMED + PLAIN.replace("Gorse", NAMED + "Gorse"), LETTERS),
}


def changed_cells(before, after, delimiter):
    """Return each cell that differs, as it was and as it is."""
    old, new = (list(csv.reader(io.StringIO(t), delimiter=delimiter)) for t in (before, after))
    pairs = (zip(*rows, strict=True) for rows in zip(old, new, strict=True))
    return [(a, b) for row in pairs for a, b in row if a != b]


@pytest.mark.parametrize("form", FORMS)
def test_an_export_is_read_and_only_its_gaps_change(cli, form):
    text, names = FORMS[form]
    delimiter = next(mark for mark in "\t;," if mark in text)
    out = Path("out.tsv" if delimiter == "\t" else "out.csv")
    Path("in").write_text(text, "utf-8")
    x = mcbench.read("in")
    assert x.col_labels.tolist() == names
    assert_array_equal(x.to_numpy(), TABLE)
    status, output = cli("complete", "in", "-o", out, "--lam", 0.05)
    assert status == 0 and "Filled 3 cells" in output
    changes = changed_cells(text, out.read_text("utf-8"), delimiter)
    filled = [float(new.replace(",", ".")) for _, new in changes]
    assert filled == pytest.approx(TRUTH[np.isnan(TABLE)], rel=0.1)


def test_a_label_with_no_values_is_a_row_and_no_footer(cli):
    Path("in").write_text(NAMED + PLAIN + "Isle of Many Yews,,,,\n")
    output = cli("complete", "in", "-o", "out.csv", "--lam", 1)[1]
    assert "Filled 7 cells" in output and "rows with no value: 1 ('Isle of Many Yews')" in output


def test_triplets_with_a_row_of_units_and_a_total(tmp_path):
    (tmp_path / "in").write_text("user,item,rating\n,,stars\nAl,x,1\nAl,y,2\nBo,x,4\nTotal,x,7\n")
    with pytest.warns(mcbench.FitWarning, match="'Total', was read as data"):
        assert mcbench.read(tmp_path / "in").triplets()[2].tolist() == [1, 2, 4, 7]


def test_counts_near_two_thousand_are_no_header(tmp_path):
    table = np.random.default_rng(0).integers(1900, 2100, (12, 5))
    table[0].sort()
    np.savetxt(tmp_path / "in", table, "%d", ",")
    assert_array_equal(mcbench.read(tmp_path / "in").to_numpy(), table)


@pytest.mark.parametrize(
    "header",
    [
        "user_id:token\titem_id:token\trating:float\ttimestamp:float",
        "UserID:token\tMovieID:token\tstars:float\ttags:token_seq",
    ],
)
def test_names_with_types_are_triplets(tmp_path, header):
    rows = [
        f"{i}\t{10 + (i + k) % 4}\t{1 + k}\t{2 * 10**9 + i}" for i in range(4) for k in range(3)
    ]
    (tmp_path / "in").write_text("\n".join([header, *rows]))
    x = mcbench.read(tmp_path / "in")
    assert (x.shape, x.nnz) == ((4, 4), 12)
    assert_array_equal(x.to_numpy()[1], [np.nan, 1, 2, 3])


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("FLOW,unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG", "T(1.0),M,{name},{year},{v},"),
        ("Entity,Code,Year,Mean height", "{name},{name:.2},{year},{v}"),
    ],
)
def test_one_value_to_a_line_is_a_long_table(tmp_path, header, line):
    rows = [
        line.format(name=PLACES[i], year=YEARS[j], v=TABLE[i, j])
        for i, j in np.argwhere(~np.isnan(TABLE))
    ]
    (tmp_path / "in").write_text("\n".join([header, *rows]))
    x = mcbench.read(tmp_path / "in")
    assert (x.row_labels.tolist(), x.col_labels.tolist()) == (PLACES, YEARS)
    assert_array_equal(x.to_numpy(), TABLE)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (
            "Ids\tPeptides\tLFQ a\tLFQ b\tLFQ c\tLFQ d\tScans\n"
            + lines("{name}\t{n}\t{v}\t{part}", "0", sep="\t").replace("\t2\t", "\t2;7\t"),
            ["--columns", "LFQ*", "--missing", 0],
        ),
        (
            "Age\tq1 [cm]\tq2 [cm]\tScore\tDepth\tWeight\n" + lines("{sign}\t{v}\t", sep="\t"),
            ["--columns", "q? [cm]", "--columns", "score", "--columns", 4],
        ),
    ],
)
def test_columns_picks_what_to_fill_and_passes_the_rest_through(cli, text, flags):
    Path("in").write_text(text)
    status, output = cli("complete", "in", "-o", "out.tsv", "--lam", 0.05, *flags)
    assert status == 0 and "Read 12 × 4 with 45 entries" in output and "warning" not in output
    filled = [float(new) for _, new in changed_cells(text, Path("out.tsv").read_text(), "\t")]
    assert filled == pytest.approx(TRUTH[np.isnan(TABLE)], rel=0.1)
    status, output = cli("complete", "in", "-o", "out.tsv", "--columns", "iBAQ*")
    assert status == 2 and "iBAQ*" in output
