"""Runs the code in the README and the docs."""

import re
import shlex
from pathlib import Path

import oracle
import pandas as pd
import pytest
from conftest import ROOT

import mcbench
from mcbench.study.config import schema

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LONG_STUDIES = ("performance.md", "paper.md", "solvers.md", "spark.md")  # these are only planned


def write_examples():
    x = mcbench.load_dataset("ratings", rows=200, cols=90, count=5000)
    columns = dict(zip(("user", "item", "rating"), x.triplets(), strict=True))
    pd.DataFrame(columns).to_csv("ratings.csv", index=False)
    pd.DataFrame(oracle.low_rank(50, 6, 2, 0.2), columns=list("abcdef")).to_csv("table.csv")


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text("utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
def test_the_code_runs(page, cli):
    write_examples()
    namespace = {"__name__": "example"}
    for language, code in blocks(page):
        if language == "python" and page.name != "spark.md":  # test_spark.py runs that one
            if named := re.match(r"# (\w+\.py)\n", code):  # a plugin file
                Path(named[1]).write_text(code, "utf-8")
            else:
                exec(code, namespace)
        elif language == "yaml":
            Path(code.split()[1]).write_text(code, "utf-8")
        for words in map(shlex.split, code.splitlines() if language == "sh" else []):
            if words[0] == "mcbench":
                is_long = page.name in LONG_STUDIES or "quickstart" in words
                status, output = cli(*words[1:], *["--dry-run"] * is_long)
                assert status == 0, output
            elif words[0] == "python":
                assert (ROOT / words[1]).is_file()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = page.read_text("utf-8")
    assert text.startswith("# ")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        file = page.parent / (target or page.name)
        assert file.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", file.read_text("utf-8"))
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_key_is_documented():
    text = (ROOT / "docs/studies.md").read_text("utf-8")
    for section in (schema.Config, schema.SolverEntry, *schema.SECTIONS.values()):
        assert [key for key in section.model_fields if f"`{key}`" not in text] == []
