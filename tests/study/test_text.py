"""Text in a config or in results stays as it was typed."""

import html
import json
import random
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import pytest

import mcbench
from mcbench.study.config.study import Study
from mcbench.study.report.export import latex, markdown
from mcbench.study.report.page import write_report
from mcbench.study.report.tables import Table
from mcbench.study.results.folder import write_tables

STORED = Path(__file__).parents[1] / "formats/results-1"
WORDS = ["1.10", "007", "1e3", "1_000", "+5", "NA", "null", "None", "true", "False", "no", "nan"]
PROBLEM = "problems: {dataset: gaussian, lam: 1, rank: 2}\n"


def load(folder, text):
    (folder / "s.yaml").write_text(text, "utf-8")
    return Study(folder / "s.yaml")


def register(kind):
    def typed(problem, *, tag=None, other: "Unknown" = None):  # noqa: F821
        yield problem.start

    typed.__annotations__["tag"] = kind
    mcbench.solver("typed")(typed)


@pytest.mark.parametrize("form", ["{}", "!!str {}", "'{}'"])
@pytest.mark.parametrize("word", [*WORDS, "a-\u00a0b"])
def test_text_in_a_config_stays_as_typed(tmp_path, word, form):
    register("str")
    text = """
    name: @
    description: @
    spark: {master: @}
    problems:
      - label: @
        dataset: {name: file, path: @}
        lam: 1
        rank: 2
    solvers: [{name: typed, label: @, tag: @}]
    """
    study = load(tmp_path, text.replace("@", form.format(word)))
    config, (chain,) = study.config.model_dump(mode="json"), study.chains
    (variant,) = chain.variants
    assert {study.name, config["description"], config["spark"]["master"], chain.label} == {word}
    assert {variant.label, variant.options["tag"], config["solvers"][0]["tag"]} == {word}
    assert chain.data.options["path"] == tmp_path / word


@pytest.mark.parametrize(
    ("kind", "typed", "values"),
    [
        (str, "[1.10, 1.1, TRUE]", ["1.10", "1.1", "TRUE"]),
        (str | None, "[null, 'null', 010]", [None, "null", "010"]),
        (int | str, "[7, 007, 1.10, true, !!str 8]", [7, "007", "1.10", "true", "8"]),
        (float | str, "[1e-3, auto]", [0.001, "auto"]),
        (list[str], "[1.10, null]", [["1.10", "null"]]),
        (tuple[str, ...] | None, "007", [("007",)]),
        (tuple[str, float], "[1.10, 1.10]", [("1.10", 1.1)]),
        (dict[str, str], "{1.0: 2.50}", [{"1.0": "2.50"}]),
        (Annotated[str, "a tag"], "1.10", ["1.10"]),
        (Literal["1.10", "true", 3], "[1.10, true, 3]", ["1.10", "true", 3]),
        (int, "007", [7]),
        (object, "[1.10, true, !!str 2.50]", [1.1, True, "2.50"]),
    ],
)
def test_an_option_is_read_by_its_annotation(tmp_path, kind, typed, values):
    register(kind)
    entry = f"{{name: typed, label: t, tag: {typed}}}"
    variants = load(tmp_path, f"{PROBLEM}solvers: {entry}").chains[0].variants
    assert repr([variant.options["tag"] for variant in variants]) == repr(values)


def test_a_label_can_still_be_unset(tmp_path):
    entries = f"[{{name: als, label: ~}}, {json.dumps({'name': 'softimpute', 'label': None})}]"
    study = load(tmp_path, f"name:\ndescription:\nplugins:\n{PROBLEM}solvers: {entries}")
    assert [study.name, *(v.label for v in study.chains[0].variants)] == ["s", "als", "softimpute"]


def test_text_in_results_stays_as_typed(tmp_path):
    stored, rng = mcbench.load_results(STORED), random.Random(0)
    (tmp_path / "manifest.json").write_bytes((STORED / "manifest.json").read_bytes())
    texts = ["".join(rng.choices("'\"=-+1.,N \r\nλ#", k=rng.randrange(6))) for _ in range(300)]
    for words in (["007", "1.10"], ["true", "False"], ["NA"], [*WORDS, *texts]):
        columns = dict.fromkeys(["problem", "solver", "reason", "plugin"], words)
        runs = stored.runs.iloc[[0] * len(words)].assign(**columns)
        write_tables(replace(stored, runs=runs), tmp_path)
        found = mcbench.load_results(tmp_path).runs
        assert {name: list(found[name]) for name in columns} == columns
        assert list(found.objective) == pytest.approx(list(runs.objective), rel=1e-14)
        assert found.value_error.isna().all()


def test_text_in_the_report_and_exports_stays_as_typed(tmp_path):
    stored = mcbench.load_results(STORED)
    names = {"als": "NA", "softimpute": "steps (1 to 2)", "hardimpute": "1.10"}
    manifest = stored.manifest | {"solvers": {new: old for old, new in names.items()}}
    runs, curves = (part.replace({"solver": names}) for part in (stored.runs, stored.curves))
    write_report(replace(stored, runs=runs, curves=curves, manifest=manifest), tmp_path / "r.html")
    page = html.unescape((tmp_path / "r.html").read_text("utf-8"))
    assert all(f"<tr><td>{name}</td>" in page for name in names.values())
    table = Table("007", ["solver"], [["[1] a--b"], ["$x$ ~1~"]])
    assert r"{[}1] a-{}-b \\" in latex([table]) and r"| \$x\$ \~1\~ |" in markdown([table])
