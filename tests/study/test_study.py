import errno
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import oracle
import psutil
import pytest

import mcbench
from mcbench.streams import StudyPart, study_seed
from mcbench.study.run.reuse.fingerprint import plugin_code
from mcbench.study.run.reuse.store import Store

pytestmark = pytest.mark.slow

DATA = {"rows": 60, "cols": 40, "true_rank": 3, "missing": 0.5}
PROBLEM = {"dataset": {"name": "gaussian", **DATA}, "lam": 5, "rank": 10}
PLUGINS = """
import ctypes, itertools, os, pathlib, subprocess, time
import numpy as np
import mcbench

def sound(problem):
    return mcbench.registry.solvers.get("softimpute").function(problem)

@mcbench.solver("faulty")
def faulty(problem, *, fault: str):
    for k, (a, b) in enumerate(sound(problem)):
        if k == 3:
            if fault == "raise": raise ValueError("no luck")
            if fault == "exit": os._exit(7)
            if fault == "hang":
                subprocess.Popen(["sleep", "600"])
                pathlib.Path("hanging").touch()
                ctypes.PyDLL(None).sleep(600)  # compiled code that holds the interpreter's lock
            if fault == "nan": a = a * np.nan
            if fault == "shape": a = a[1:]
        yield mcbench.Factors(a, b)

@mcbench.solver("logged")
def logged(problem, *, tag: str):
    for k, factors in enumerate(sound(problem)):
        if k == 1:  # past the warm-up
            if tag == "b" and pathlib.Path("block").exists():
                subprocess.Popen(["sleep", "600"])
                pathlib.Path("hanging").touch()
                ctypes.PyDLL(None).sleep(600)
            with open("log", "a") as log: log.write(tag)
        yield factors

@mcbench.solver("rerun", budgeted=True)
def rerun(problem):
    *_, last = itertools.islice(sound(problem), problem.budget)
    problem.report_seconds(problem.budget / 1000)
    yield last

kept = []

@mcbench.solver("hoarder")
def hoarder(problem):
    if not kept:
        kept.append(np.ones(40_000_000))
    yield from sound(problem)

@mcbench.solver("pooled")
def pooled(problem):
    import numba
    assert numba.get_num_threads() == problem.threads == 1
    yield from sound(problem)

@mcbench.solver("paper-in-calls", budgeted=True)
def paper_in_calls(problem):
    iterates = mcbench.registry.solvers.get("softimpute-als").function(problem)
    *_, last = itertools.islice(iterates, problem.budget)
    problem.report_seconds(100 * (problem.budget == 200))
    yield last

@mcbench.solver("editor")
def editor(problem):
    with open(__file__, "a") as source: source.write("# edited")
    raise ValueError("so that a new worker starts")

@mcbench.solver("absent", requires=lambda: "its library is missing")
def absent(problem):
    yield problem.start
"""


def write_config(**keys):
    if not Path("plugins.py").exists():
        Path("plugins.py").write_text(PLUGINS)
    config = {"name": "test", "plugins": ["plugins.py"], "problems": [PROBLEM]} | keys
    Path("study.yaml").write_text(json.dumps(config))


def run(cli, **keys):
    write_config(**keys)
    status, output = cli("run", "study.yaml", "--out", "out")
    assert status in (0, 1), output
    return status, mcbench.load_results("out")


def logged(*tags):
    return [{"name": "logged", "tag": tag} for tag in tags]


def test_a_study_records_true_curves(cli):
    problem = PROBLEM | {"holdout": 0.2}
    status, results = run(
        cli, problems=[problem], repeats=2, solvers=["als", "rerun", "absent", "hardimpute"]
    )
    train, test = mcbench.load_dataset("gaussian", **DATA).split(0.2)
    x = train.to_numpy()
    best = oracle.optimum(x, 5)
    optimum = oracle.objective(x, best, 5)
    (described,) = results.manifest["problems"]
    assert status == 0 and described["optimum_kind"] == "certified"
    assert described["lower_bound"] <= optimum == pytest.approx(described["optimum"], rel=1e-9)
    assert list(results.runs.status) == ["reached"] * 4 + ["skipped"] * 4
    assert set(results.runs.reason[4:]) == {
        "its library is missing",
        "hardimpute does not shrink, so it takes only lam=0",
    }
    curves = results.curves
    expected = (curves.objective - optimum) / (np.nansum(x**2) / 2 - optimum)
    np.testing.assert_allclose(curves.suboptimality, expected, atol=1e-8)
    for _, curve in curves.groupby(["solver", "repeat"]):
        assert curve.seconds.is_monotonic_increasing and curve.suboptimality.iloc[-1] <= 1e-6
        assert curve.train_rmse.iloc[-1] == pytest.approx(
            np.nanmean((x - best) ** 2) ** 0.5, rel=1e-2
        )
        assert curve.test_rmse.iloc[-1] == pytest.approx(
            np.nanmean((test.to_numpy() - best) ** 2) ** 0.5, rel=1e-2
        )
    peer = curves.query("solver == 'rerun' and repeat == 0")
    assert (
        list(peer.iteration[:5]) == [1, 2, 3, 4, 6]
        and (peer.seconds == peer.iteration / 1000).all()
    )
    assert (results.runs.peak_mb[:4] > 50).all()
    assert {"format_version", "config", "versions", "hardware", "blas", "threads"} <= set(
        results.manifest
    )


def test_each_failure_has_its_status_and_the_rest_goes_on(cli):
    faults = {"name": "faulty", "fault": ["raise", "hang", "exit", "nan", "shape"]}
    status, results = run(cli, stop={"seconds": 1}, solvers=[faults, "softimpute"])
    runs = results.runs
    assert status == 1
    assert list(runs.status) == ["error", "hung", "crashed", "non-finite", "invalid", "reached"]
    assert "no luck (plugins.py, line" in runs.reason[0] and "status 7" in runs.reason[2]
    points = results.curves.groupby("solver", sort=False).objective.apply(list)
    assert all(kept == points["softimpute"][:3] for kept in points[:5])
    assert runs.suboptimality[5] <= 1e-6 and "no luck" in Path("out/report.html").read_text()


def test_a_killed_study_continues_and_leaves_no_worker(cli):
    write_config(repeats=2, solvers=logged("a", "b", "c"))
    Path("block").touch()
    with subprocess.Popen(
        [sys.executable, "-m", "mcbench", "run", "study.yaml", "--out", "out"]
    ) as runner:
        while not Path("hanging").exists():
            assert runner.poll() is None
            time.sleep(0.05)
        status, output = cli("run", "study.yaml", "--out", "out")
        assert status == 2 and "another study is running" in output
        offspring = psutil.Process(runner.pid).children(recursive=True)
        runner.kill()
    for _ in range(200):
        if not (alive := [p for p in offspring if p.is_running() and p.status() != "zombie"]):
            break
        time.sleep(0.05)
    assert len(offspring) >= 3 and not alive
    Path("block").unlink()
    _, results = run(cli, repeats=2, solvers=logged("a", "b", "c"))
    assert Path("log").read_text() == "abc" + "bca"  # each once, and interleaved
    assert len(results.runs) == len(results.runs.drop_duplicates(["solver", "repeat"])) == 6


def test_only_what_changed_runs_again(cli, monkeypatch):
    def new_runs(tags, **keys):
        Path("log").write_text("")
        run(
            cli,
            problems=[{"dataset": {"name": "file", "path": "x.npy"}, "lam": 5, "rank": 9}],
            solvers=logged(*tags),
            **keys,
        )
        return Path("log").read_text()

    np.save("x.npy", oracle.low_rank())
    assert new_runs("a") == "a"
    assert new_runs("ab") == "b"
    np.save("x.npy", oracle.low_rank(seed=1))
    assert new_runs("ab") == "ab"
    Path("plugins.py").write_text(PLUGINS + "# edited")
    assert new_runs("a") == "a"
    assert new_runs("a") == ""
    monkeypatch.setattr("mcbench.study.run.reuse.fingerprint.own_code", lambda _: "another version")
    assert new_runs("a") == "a"


def test_a_full_disk_loses_nothing(cli, monkeypatch):
    put, calls = Store.put, []

    def fill_up(*arguments):
        calls.append(arguments)
        if len(calls) == 3:  # after the reference and one run
            raise OSError(errno.ENOSPC, "No space left on device")
        put(*arguments)

    monkeypatch.setattr(Store, "put", fill_up)
    write_config(solvers=logged("a", "b"))
    status, output = cli("run", "study.yaml", "--out", "out")
    assert status == 2 and "same command continues" in output
    assert run(cli, solvers=logged("a", "b"))[0] == 0 and Path("log").read_text() == "abb"


def test_foreign_results_are_never_touched(cli):
    shutil.copytree(Path(__file__).parents[1] / "formats/results-1", "out")
    manifest = json.loads(Path("out/manifest.json").read_text())
    Path("out/manifest.json").write_text(json.dumps(manifest | {"hardware": {"cpu": "another"}}))
    before = {file: file.read_bytes() for file in Path("out").iterdir()}
    for name, out, message in (
        ("test", "out", "another study"),
        (manifest["name"], "out", "another machine"),
        ("test", ".", "other files"),
    ):
        write_config(name=name, solvers=["als"])
        status, output = cli("run", "study.yaml", "--out", out)
        assert status == 2 and message in output
    assert before == {file: file.read_bytes() for file in Path("out").iterdir()}


def test_paths_svds_fallbacks_and_problems_that_are_not_convex(cli):
    problems = [
        PROBLEM | {"lam": [5, 5.01], "path": True},
        PROBLEM | {"rank": 1},
        PROBLEM
        | {
            "lam": 0,
            "rank": 3,
            "solves": "svd",
            "center": "columns",
            "stop": {"value_error": 1e-5},
        },
        {
            "dataset": {"name": "netflix", "path": "absent"},
            "lam": 1,
            "rank": 1,
            "otherwise": PROBLEM | {"lam": 1e6},
        },
    ]
    _, results = run(cli, problems=problems, solvers=["softimpute", "svd-als"])
    kinds = list(results.problems.optimum_kind)
    assert kinds == ["certified", "certified", "best found", "converged", "certified"]
    ran = results.runs.query("status != 'skipped'")
    assert list(ran.solver) == ["softimpute"] * 3 + ["svd-als", "softimpute"] and set(
        ran.status
    ) == {"reached"}
    assert ran.iterations.iloc[1] < ran.iterations.iloc[0] / 2
    assert results.curves.value_error.min() <= 1e-5 and "netflix" in results.manifest["notes"][0]
    assert "absent holds none of combined_data" in results.manifest["notes"][0]


@pytest.mark.parametrize("timing", ["iterations", "calls"])
def test_budgeted_and_pausing_solvers_are_scored_alike(cli, timing):
    solvers = [{"name": name, "budgets": [3, 50]} for name in ("softimpute-als", "paper-in-calls")]
    stop = {"iterations": 8, "suboptimality": 0}
    curves = run(cli, timing=timing, stop=stop, solvers=solvers)[1].curves
    objectives = curves.pivot(index="iteration", columns="solver", values="objective").dropna()
    assert list(objectives.index) == [3, 8]
    np.testing.assert_allclose(*objectives.to_numpy().T, rtol=1e-9)


def test_a_call_that_overruns_reaches_no_target(cli):
    _, results = run(cli, solvers=[{"name": "paper-in-calls", "budgets": 200}])
    assert results.runs.status[0] == "time-limit" and results.runs.suboptimality[0] < 1e-2
    assert not results.summary().reached.any()


def test_passing_a_reference_that_is_not_the_optimum_ends_no_run(cli):
    stop = {"suboptimality": 1e-5, "reference_seconds": 1e-9}  # the reference gets one iteration
    (found,) = run(cli, stop=stop, solvers=["softimpute"])[1].manifest["problems"]
    x = mcbench.load_dataset("gaussian", **DATA).to_numpy()
    optimum = oracle.objective(x, oracle.optimum(x, 5), 5)
    span = found["at_zero"] - optimum
    assert found["reference_objective"] > optimum + 1e-2 * span
    assert found["optimum"] < optimum + 1e-5 * span and not found["reference_converged"]
    assert "a run beat the reference" in Path("out/report.html").read_text()


def test_without_a_reference_there_is_no_suboptimality(cli):
    _, results = run(cli, reference="none", stop={"iterations": 3}, solvers=["als"])
    assert results.curves.objective.notna().all() and results.curves.suboptimality.isna().all()


FRAGILE = """
import multiprocessing, os, pathlib
import mcbench
from mcbench.study.run import worker

def fragile(task, space, stage, warm, solve=worker.solve_reference):
    if pathlib.Path("broken").exists():
        if stage.lam == 4: raise MemoryError("no room")
        if stage.lam == 3: os._exit(7)
    return solve(task, space, stage, warm)

if multiprocessing.parent_process():
    worker.solve_reference = fragile

@mcbench.dataset("by-user")
def by_user():
    rows, cols, values = mcbench.load_dataset("gaussian", rows=20, cols=9, true_rank=2).triplets()
    parts = rows < 15, rows >= 15
    return tuple(mcbench.Incomplete.from_triplets(rows[k], cols[k], values[k]) for k in parts)
"""


def test_a_failed_reference_or_a_poor_split_is_reported_and_the_study_goes_on(cli):
    Path("plugins.py").write_text(FRAGILE)
    Path("broken").touch()
    problems = [
        {"dataset": "by-user", "lam": 1, "rank": 4},
        PROBLEM | {"lam": [5, 4, 2], "path": True, "holdout": 0.2},
        PROBLEM | {"lam": 3},
    ]
    keys = {"problems": problems, "solvers": [{"name": "als", "label": "NA"}]}
    status, results = run(cli, stop={"iterations": 5}, **keys)
    unseen, raised, crashed = results.manifest["notes"]
    assert status == 1 and list(results.runs.solver) == ["NA"] * 5
    assert "5 of 5 row labels" in unseen and "100% of the test entries" in unseen
    assert "λ = 4" in raised and "no room" in raised and "status 7" in crashed
    assert "no room" in Path("out/report.html").read_text("utf-8")
    assert list(results.runs.suboptimality.notna()) == [True, True, False, False, False]
    x = mcbench.load_dataset("gaussian", **DATA).to_numpy()
    assert results.problems.at_zero[4] == pytest.approx(np.nansum(x**2) / 2)
    assert results.runs.objective[4] < results.problems.at_zero[4]
    Path("broken").unlink()
    status, output = cli("run", "study.yaml", "--out", "out")
    assert status == 0 and "(1 reused" in output and "warning: by-user: 5 of 5" in output
    assert mcbench.load_results("out").runs.suboptimality.notna().all()


def test_runs_share_threads_but_not_memory(cli):
    status, results = run(cli, threads=1, solvers=["hoarder", "pooled"])
    assert status == 0 and results.runs.peak_mb[0] - results.runs.peak_mb[1] > 160


def test_a_plugin_that_is_edited_in_mid_study_is_not_mixed_in(cli):
    write_config(solvers=["editor", *logged("a")])
    status, output = cli("run", "study.yaml")
    assert status == 2 and "changed during the study" in output and not Path("log").exists()


def test_a_plugins_digest_covers_the_modules_beside_it(tmp_path):
    plugin, helper = tmp_path / "uses_helper.py", tmp_path / "step_sizes.py"
    plugin.write_text("import mcbench, step_sizes\nmcbench.dataset('helped')(lambda: None)")
    helper.write_text("STEP = 1")
    (plugin,) = mcbench.registry.load_file(plugin)
    before = plugin_code(plugin)
    assert plugin_code(plugin) == before
    helper.write_text("STEP = 2")
    assert plugin_code(plugin) != before


def test_a_config_of_the_same_name_takes_the_folder_only_if_nothing_is_lost(cli):
    run(cli, solvers=["als"])
    for solvers, expected in ((["softimpute"], 2), (["softimpute", "als"], 0)):
        write_config(solvers=solvers)
        Path("study.yaml").replace("moved.yaml")
        status, output = cli("run", "moved.yaml", "--out", "out")
        assert status == expected and ("another config" if status else "1 reused") in output


def test_whole_calls_can_be_timed(cli):
    _, results = run(cli, timing="calls", solvers=["accelerated-als"])
    last = results.curves.iloc[-1]
    x, seed = mcbench.load_dataset("gaussian", **DATA), study_seed(0, 0, StudyPart.RUN)
    fit = mcbench.complete(x, 5, 10, tol=0, max_iter=int(last.iteration), seed=seed)
    assert last.objective == fit.objective and last.suboptimality <= 1e-6


def test_a_mistake_in_the_last_problem_stops_the_study_before_any_run(cli):
    write_config(
        problems=[PROBLEM, PROBLEM | {"dataset": {"name": "file", "path": "no.csv"}}],
        solvers=logged("a"),
    )
    status, output = cli("run", "study.yaml")
    assert status == 2 and "problems[1].dataset" in output and not Path("log").exists()


def test_a_new_solver_reaches_the_report(cli):
    cli("new", "solver", "my-method")
    assert cli("run", "my_method.yaml")[0] == 0
    assert set(mcbench.load_results("results/my-method").runs.status) == {"reached"}
    assert "my-method (step=1.5)" in Path("results/my-method/report.html").read_text()


def test_the_papers_solvers_reach_the_movielens_optimum(cli, ml100k):
    problem = {
        "dataset": {"name": "file", "path": str(ml100k / "u.data")},
        "center": "both",
        "lam": 20,
        "rank": 40,
    }
    _, results = run(
        cli,
        problems=[problem],
        stop={"suboptimality": 5e-6},
        solvers=["als", "softimpute", "softimpute-als"],
    )
    best = results.curves.groupby("solver").objective.min()
    assert len(best) == 3 and ((best - 39983.9755) / (41702.9306 - 39983.9755)).abs().max() < 1e-5
