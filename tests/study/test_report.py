import itertools
import json
import math
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import missing

import mcbench
from mcbench.charts import save_chart
from mcbench.commands.studies import _show_results
from mcbench.study.metrics import METRICS
from mcbench.study.report.figures import Figures
from mcbench.study.report.grids import GridFigures, slices
from mcbench.study.report.page import write_report
from mcbench.study.results.manifest import FORMAT_VERSION
from mcbench.study.results.summary import band, performance_profile, time_to

STORED = Path(__file__).parents[1] / "formats/results-1"
GRIDS = STORED.with_name("results-2")
SUBOPTIMALITY = METRICS["suboptimality"]
MARKUP = "<script>alert(1)</script>"


def curve(iterations, suboptimality):
    return pd.DataFrame(
        {
            "iteration": iterations,
            "seconds": np.array(iterations) / 10,
            "suboptimality": suboptimality,
        }
    )


def test_time_to_target_estimates_only_unevaluated_iterations():
    assert time_to(curve([1, 2, 3], [1, 1e-3, 1e-9]), SUBOPTIMALITY, 1e-4) == 0.3
    assert time_to(curve([10, 20], [1e-2, 1e-6]), SUBOPTIMALITY, 2e-4) == pytest.approx(1.5)
    assert time_to(curve([1, 2], [1, 0.1]), SUBOPTIMALITY, 1e-4) == math.inf


def test_a_band_is_the_median_and_the_range():
    repeats = [curve([1, 2], [1, last]) for last in (1e-3, 1e-1, 1e-4)]
    np.testing.assert_allclose(
        band(repeats, "iteration", "suboptimality", True)[-1], [2, 1e-3, 1e-4, 1e-1]
    )


def test_the_profile_counts_problems_within_each_ratio():
    rows = [("p", "a", 1, 1), ("p", "b", 3, 3), ("q", "a", math.inf, math.inf), ("q", "b", 2, 1)]
    summary = pd.DataFrame(rows, columns=["problem", "solver", "seconds", "ratio"])
    shares = {
        (s, r): share for s, r, share in performance_profile(summary.assign(measure="", target=1))
    }
    assert (shares["a", 1], shares["b", 1], shares["b", 3]) == (0.5, 0.5, 1)


def test_results_of_format_1_open_whole(cli):
    results = mcbench.load_results(STORED)
    assert results.manifest["format_version"] == 1
    assert list(results.runs.solver.unique()) == ["als", "softimpute", "hardimpute"]
    assert results.curves.test_rmse.notna().all() and results.summary().ratio.min() == 1
    shutil.copytree(STORED, "old")
    assert (
        cli("report", "old", "--export", "svg,md,tex", "--export", "png", "--export", "pdf")[0] == 0
    )
    starts = {"svg": b"<svg", "png": b"\x89PNG", "pdf": b"%PDF"}
    for kind, start in starts.items():
        assert Path(f"old/export/1-suboptimality-seconds.{kind}").read_bytes().startswith(start)
    assert "| softimpute |" in Path("old/export/table.md").read_text()
    assert r"$\lambda$" in Path("old/export/table.tex").read_text()


def test_results_of_format_2_open_whole_and_their_grids_export(cli):
    results = mcbench.load_results(GRIDS)
    assert results.manifest["format_version"] == 2 and len(results.problems) == 9
    assert list(results.trials.choice[results.trials.is_chosen]) == ["lam=0.5"] * 2
    assert results.curves.near.notna().any() and results.runs.waited.notna().all()
    assert "ranges overlap" in cli("compare", GRIDS, GRIDS)[1]
    summary = results.summary()
    grids = GridFigures(Figures(results, summary, has_legend=True))
    diagrams, lines = (grids.of_slice(part) for part in slices(results.record.problems))
    assert list(diagrams) == ["phase-1", "phase-2", "time-1", "time-2"]
    assert list(lines) == ["success", "time", "error"]
    runs = results.runs.merge(results.problems[["problem", "grid"]]).query("solver == 'als'")
    cells = diagrams["phase-1"]["data"]["values"]
    assert len(cells) == 6 and {0, 1} <= {cell["value"] for cell in cells}
    for cell in cells:
        place = {"condition": float(cell["y"]), "oversampling": float(cell["x"])}
        assert cell["value"] == (runs.error[runs.grid.map(place.__eq__)] <= 1e-4).mean()
    for name, spec in (("phase", diagrams["phase-1"]), ("time", lines["time"])):
        for kind, start in (("svg", b"<svg"), ("pdf", b"%PDF")):
            save_chart(spec, file := Path(f"{name}.{kind}"))
            assert file.read_bytes().startswith(start)
    assert ">2.5</text>" in Path("time.svg").read_text("utf-8")


def test_results_of_format_3_open_whole():
    results = mcbench.load_results(STORED.with_name("results-3"))
    assert results.manifest["format_version"] == 3
    assert results.record.as_stored() == results.manifest
    assert [bool(problem.skipped) for problem in results.record.problems] == [False, True, False]
    chosen = results.trials[results.trials.is_chosen].iloc[0]
    assert (chosen.choice, chosen.tuned_for, chosen.edges) == ("lam=0.5", "test_mae", "lowest lam")
    assert pickle.loads(pickle.dumps(results)).summary().equals(results.summary())
    assert set(mcbench.load_results(GRIDS).trials.tuned_for) == {"test_rmse"}


def test_the_page_opens_on_the_race_and_has_no_flat_chart(studies):
    data = {"name": "gaussian", "rows": 60, "cols": 40, "true_rank": 20, "missing": 0.5}
    problem = {"dataset": data, "lam": 30, "rank": 2, "stop": {"iterations": 20}}
    results = studies.run(problems=problem, solvers=["als", "softimpute-als"])
    page = Path("out/report.html").read_text("utf-8")
    assert page.index('class="chart"') < page.index("<table>")
    charts = Figures(results, results.summary(), False).of_problem(results.record.problems[0])
    assert next(iter(charts)) == "suboptimality-seconds" and "rank-seconds" not in charts
    assert "type" not in charts["error-seconds"]["layer"][-1]["encoding"]["y"]["scale"]  # no log


def test_a_grid_is_cut_along_its_two_longest_options():
    one = mcbench.load_results(STORED).record.problems[0]
    grid = itertools.product(["a", "b"], [1, 2, 3], [0.1, 0.2, 0.3, 0.4])
    problems = [replace(one, family="f", grid=dict(zip("pqr", at, strict=True))) for at in grid]
    found = [(part.title, part.options, len(part.problems)) for part in slices(problems)]
    assert found == [("f, p=a", ["r", "q"], 12), ("f, p=b", ["r", "q"], 12)]


def test_compare_gives_the_ratio_and_newer_formats_are_refused(cli):
    shutil.copytree(STORED, "slow")
    curves = pd.read_parquet("slow/curves.parquet")
    curves.assign(seconds=3 * curves.seconds).to_parquet("slow/curves.parquet")
    status, output = cli("compare", STORED, "slow")
    assert status == 0 and output.count(" 3.00") == 6
    manifest = json.loads(Path("slow/manifest.json").read_text())
    Path("slow/manifest.json").write_text(
        json.dumps(manifest | {"format_version": FORMAT_VERSION + 1})
    )
    assert "upgrade mcbench" in cli("report", "slow")[1]


@pytest.mark.parametrize(("trusted", "marks"), [(1e-9, 0), (3e-5, 1), (2e-3, 2)])
def test_times_below_the_trusted_level_are_marked(cli, capsys, trusted, marks):
    shutil.copytree(STORED, "out")
    manifest = json.loads(Path("out/manifest.json").read_text("utf-8"))
    manifest["problems"][0]["trusted_to"] = trusted
    Path("out/manifest.json").write_text(json.dumps(manifest))
    results = mcbench.load_results("out")
    summary = results.summary()
    assert set(summary.target[summary.below_trusted]) == set([1e-6, 1e-4][:marks])
    assert cli("report", "out", "--export", "md,tex")[0] == 0
    _show_results(results)
    shown = [capsys.readouterr().out, cli("compare", STORED, "out")[1]]
    files = "report.html", "export/table.md", "export/table.tex"
    for text in shown + [Path("out", file).read_text("utf-8") for file in files]:
        text = text.replace(r"$^\dagger$", "†")
        assert text.count("s†") == 2 * marks  # two solvers ran
        assert ("† The target is below" in text) == bool(marks)


def test_a_large_report_stays_small(tmp_path):
    stored, rng = mcbench.load_results(STORED), np.random.default_rng(0)
    problems, solvers = [f"problem {k}" for k in range(50)], [f"solver {k}" for k in range(6)]
    runs = pd.MultiIndex.from_product(
        [problems, solvers, range(3)], names=["problem", "solver", "repeat"]
    ).to_frame(index=False)
    curves = runs.merge(pd.DataFrame({"iteration": range(1, 151)}), "cross")
    for column in ("objective", "suboptimality", "rank", "train_rmse", "test_rmse"):
        curves[column] = rng.random(len(curves))
    curves = curves.assign(seconds=curves.iteration * np.pi, instance=0, error=np.nan)
    manifest = stored.manifest | {
        "problems": [stored.manifest["problems"][0] | {"problem": name} for name in problems],
        "solvers": dict(zip(solvers, solvers, strict=True)),
    }
    runs = runs.merge(stored.runs.iloc[:1, 3:], "cross")
    write_report(
        replace(stored, curves=curves, runs=runs, manifest=manifest), tmp_path / "report.html"
    )
    assert 3e6 < (tmp_path / "report.html").stat().st_size < 10e6


@pytest.mark.slow
def test_the_report_works_offline_in_a_browser(tmp_path):
    browser_path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser_path:
        missing("chromium", "Chromium is not on the PATH")
    api = pytest.importorskip("playwright.sync_api")
    stored = mcbench.load_results(STORED)
    renamed = {"als": MARKUP}
    manifest = stored.manifest | {
        "name": "<script>",
        "solvers": {
            renamed.get(label, label): name for label, name in stored.manifest["solvers"].items()
        },
    }
    results = replace(
        stored,
        curves=stored.curves.replace(renamed),
        runs=stored.runs.replace(renamed),
        manifest=manifest,
    )
    write_report(results, tmp_path / "report.html")
    troubles, requests = [], []
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path)
        page = browser.new_context(
            offline=True, viewport={"width": 1280, "height": 2000}
        ).new_page()
        page.on(
            "console", lambda message: message.type == "error" and troubles.append(message.text)
        )
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        assert page.inner_text("h1") == page.title() == "<script>"
        api.expect(page.locator(".chart svg")).to_have_count(page.locator(".chart").count())
        lines = page.locator(".chart").first.locator(".mark-line path")
        for count in (2, 1):
            api.expect(lines).to_have_count(count)
            page.get_by_role("button", name=MARKUP).click()
        api.expect(lines).to_have_count(2)
        page.set_viewport_size({"width": 375, "height": 700})
        page.wait_for_function("document.documentElement.scrollWidth <= 375")
        assert len(requests) == 1

        write_report(mcbench.load_results(GRIDS), tmp_path / "grids.html")
        page.set_viewport_size({"width": 1280, "height": 2500})
        page.goto((tmp_path / "grids.html").as_uri())
        assert page.locator("h2").first.inner_text() == "Summary"
        api.expect(page.locator(".chart svg")).to_have_count(8)  # 4 diagrams, 3 lines, 1 profile
        shares = page.locator(".chart").first.locator(".mark-text.role-mark text")
        api.expect(shares).to_have_count(6)
        assert {"0%", "100%"} <= set(shares.all_text_contents())
        successes = page.locator(".chart").nth(4).locator(".mark-line path")
        api.expect(successes).to_have_count(2)
        page.get_by_role("button", name="hardimpute").click()
        api.expect(successes).to_have_count(1)
        tuned = page.locator("details.problem").last
        tuned.locator("summary").click()
        api.expect(tuned.get_by_text("The cost of tuning")).to_be_visible()
        api.expect(tuned.locator(".chart svg")).to_have_count(tuned.locator(".chart").count())
        assert "Share within 1 against time" in tuned.text_content()
        page.set_viewport_size({"width": 375, "height": 700})
        page.wait_for_function("document.documentElement.scrollWidth <= 375")
        browser.close()
    assert not troubles and len(requests) == 2
