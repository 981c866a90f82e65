"""Finished work is kept, and runs that waited for a core are noticed."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

from mcbench import plugin_files, registry
from mcbench.study.results.summary import busy_warning
from mcbench.study.run import machine
from mcbench.study.run.meters import waiting
from mcbench.study.run.reuse import fingerprint

SOLVER = """
import mcbench

@mcbench.solver("mine")
def mine(problem, *, step: float = 1.0):
    a, b = problem.start
    while True:
        b = b + step * (problem.matrix.T.ridge(a, problem.lam) - b)
        a = problem.matrix.ridge(b, problem.lam)
        yield mcbench.Factors(a, b)
"""
DATA = {"name": "low-rank", "rows": 30, "cols": 20, "true_rank": 2}
STOP = {"iterations": 3}


def test_relabelling_and_widening_run_only_what_is_new(studies):
    def new_runs(solvers, oversampling=4, label="first", **keys):
        dataset = DATA | {"oversampling": oversampling}
        problem = {"solves": "recovery", "label": label, "dataset": dataset}
        results = studies.run(
            plugins="mine.py", stop=STOP, problems=problem, solvers=solvers, **keys
        )
        assert (results.runs.iterations == 3).all()
        return {
            (t.variant.label, t.chain.data.options["oversampling"], t.instance.number)
            for t in studies.performed
        }

    Path("mine.py").write_text(SOLVER)
    assert new_runs(["mine", "als"]) == {("mine", 4, 0), ("als", 4, 0)}
    solvers = [{"name": "als", "label": "old"}, {"name": "mine", "label": "new", "step": 1}]
    assert not new_runs(solvers, label="second", description="Words.")
    assert "(2 reused" in studies.output and "second" in studies.output
    assert new_runs(solvers, [3, 4]) == {("old", 3, 0), ("new", 3, 0)}
    assert new_runs(solvers, instances=2) == {("old", 4, 1), ("new", 4, 1)}
    assert new_runs([solvers[1] | {"step": [0.5, 1]}]) == {("new (step=0.5)", 4, 0)}
    assert new_runs([*solvers, "als"]) == {("als", 4, 0)}  # entered twice, to see the noise
    Path("mine.py").write_text(SOLVER + "# edited")
    assert new_runs(solvers) == {("new", 4, 0)}


def test_a_wider_tuning_grid_and_metrics_run_only_what_is_new(studies):
    def new_runs(lam, **keys):
        problem = {"solves": "prediction", "dataset": DATA | {"oversampling": 5}, "holdout": 0.2}
        studies.run(problems=problem, solvers={"name": "als", "lam": lam, "rank": 2}, **keys)
        return [(task.variant.setting.lam, task.is_trial) for task in studies.performed]

    assert new_runs([1, 5]) == [(1, True), (5, True), (1, False)]
    assert new_runs([1, 5, 8], metrics="test_mae") == [(8, True)]
    assert new_runs([0.1, 1, 5]) == [(0.1, True), (0.1, False)]
    code = "import mcbench\nmcbench.metric('worst')(lambda it: abs(it.test_errors).max())"
    for text, expected in ((code, [(1, False)]), (code, []), (code + " # edited", [(1, False)])):
        Path("worst.py").write_text(text)
        assert new_runs([1, 5], plugins="worst.py") == expected
    assert new_runs([1, 5]) == []


def test_only_the_kernels_driver_and_scoring_of_a_new_version_count(tmp_path, monkeypatch):
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(fingerprint.PACKAGE, tmp_path / "mcbench", ignore=ignored)
    before = fingerprint.own_code("local")
    monkeypatch.setattr(fingerprint, "PACKAGE", package)
    monkeypatch.setitem(machine.versions(), "mcbench", "99")

    def counts(pattern):
        nonlocal before
        for file in (files := list(package.glob(pattern))):
            file.write_bytes(file.read_bytes() + b"# edited\n")
        assert files
        last, before = before, fingerprint.own_code("local")
        return before != last

    others = "[!s]*.py", "io/**/*.py", "commands/*.py", "spark/*.py", "fitting/[am]*/*.py"
    others += "study/re*/*.py", "study/config/*.py", "study/run/runner.py", "matrix/labels.py"
    others = [pattern.replace("/*.py", "/[!t]*.py").replace("[!s]", "[!st]") for pattern in others]
    assert not any(map(counts, others))
    assert all(map(counts, ["streams.py", "study/run/data.py", "study/run/worker.py"]))
    assert all(map(counts, ["kernels/dense.py", "fitting/solving/driver.py", "study/metrics.py"]))
    assert all(map(counts, ["matrix/observed.py", "objectives/base.py", "truth.py"]))


def test_an_installed_solver_goes_by_its_text_and_not_its_date(monkeypatch):
    solver = registry.solvers.get("als")
    before = fingerprint.plugin_code(solver)
    is_library = plugin_files.is_library
    monkeypatch.setattr(plugin_files, "is_library", lambda f: f == solver.file or is_library(f))
    assert fingerprint.plugin_code(solver) == before


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("import mcbench\nfrom mcbench.plugin import gram\nmcbench.Factors", False),
        ("from mcbench import Factors, solver", False),
        ("import mcbench\nmcbench.complete(x)", True),
        ("from mcbench import complete", True),
        ("import mcbench as m", True),
    ],
)
def test_a_plugin_that_calls_the_library_depends_on_it(tmp_path, text, expected):
    (tmp_path / "plugin.py").write_text(text)
    assert fingerprint.calls_the_library([tmp_path / "plugin.py"]) == expected


def test_a_busy_machine_is_reported_and_its_runs_can_be_repeated(studies, monkeypatch):
    slow = SOLVER.replace("        yield", "        problem.report_seconds(0.1)\n        yield")
    Path("slow.py").write_text(slow)
    config = {"plugins": "slow.py", "instances": 3, "stop": STOP, "solvers": "mine"}
    config["problems"] = {"solves": "recovery", "dataset": DATA}
    shares = iter([0.01, 0.6, 0.02, 0.03])
    monkeypatch.setattr(waiting.CoreWait, "share", lambda self: next(shares))
    assert list(studies.run(**config).runs.waited) == pytest.approx([0.003, 0.18, 0.006])
    page, warning = Path("out/report.html"), "1 of 3 runs waited for a core, for 60% of their time"
    for text in (studies.output, page.read_text("utf-8"), studies.cli("compare", "out", "out")[1]):
        assert warning in text
    studies.run("--retry-busy", **config)
    assert [task.instance.number for task in studies.performed] == [1]
    assert "was busy" not in studies.output + page.read_text("utf-8")


def test_one_hiccup_in_short_runs_is_no_busy_machine():
    runs = pd.DataFrame({"problem": range(99), "solver": "a", "seconds": 0.01, "waited": 0.0})
    runs = runs.assign(status="reached", crowded=False)
    assert not busy_warning(runs.assign(waited=[0.008] + [0.0] * 98), runs[:0])
    assert "99 of 99" in busy_warning(runs.assign(waited=0.005), runs[:0])


@pytest.mark.parametrize(
    ("queued", "others", "stolen", "threads", "share"),
    [
        ({"1": 0.6}, 3.0, 0, 1, 0.6),
        ({"1": 0.1, "2": 0.5}, 1.0, 0, 2, 0.3),
        ({"1": 0.2}, 0.0, 0, 1, 0.0),  # its own threads woke slowly
        ({"1": 1e-9}, 0.0, 2.0, 1, 0.5),
        ({}, 3.6, 0, 1, 0.6),  # without the scheduler's figures
        ({}, 2.5, 0, 1, 0.0),
    ],
)
def test_the_share_of_time_without_a_core(monkeypatch, queued, others, stolen, threads, share):
    readings = iter([waiting._Reading(0, {}, 0, 0), waiting._Reading(1, queued, others, stolen)])
    monkeypatch.setattr(waiting, "_read", lambda: next(readings))
    monkeypatch.setattr(os, "cpu_count", lambda: 4)
    assert waiting.CoreWait(threads).share() == pytest.approx(share, abs=1e-6)


@pytest.mark.skipif(not Path("/proc/self/schedstat").exists(), reason="needs Linux's scheduler")
def test_sharing_a_core_is_measured():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})  # the rival inherits it
    command = [sys.executable, "-Suc", "print()\nwhile True: pass"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as rival:
        try:
            rival.stdout.readline()
            wait, until = waiting.CoreWait(1), time.thread_time() + 0.2
            while time.thread_time() < until:
                pass
            assert wait.share() > 0.25  # half, and more beside any other work
        finally:
            rival.kill()
            os.sched_setaffinity(0, cores)
