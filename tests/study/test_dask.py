"""A run on Dask has the serial run's environment and files, and outlasts a busy cluster."""

import json
import os
import pickle
import signal
import subprocess
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

import pytest
from servers import PRIVATE, dask, until  # noqa: F401
from watched import (
    DATA,
    TWO_CORES,
    assert_each_ran_once,
    blocked_runner,
    hanging,
    have_ended,
    log,
    run,
    seen,
    tuning,
    write_config,
)

import mcbench
from mcbench.study.run.parallel import dask_host, mirror, remote

pytestmark = pytest.mark.slow

READER = """
import subprocess
from pathlib import Path
import mcbench, numpy as np

@mcbench.solver("reader", solves="prediction")
def reader(
    problem, *, file: Path | None = None, folder: Path | None = None, files: list[Path] = ()
):
    level = sum(float(one.read_text()) for one in [*files, *filter(None, [file])])
    if folder:
        assert (folder / "empty").is_dir()
        level += float(subprocess.check_output(folder / "deep/program"))
    yield np.full(len(problem.cells[0]), level)

@mcbench.metric("level")
def level(it):
    return float(it.test_errors.mean())
"""


@pytest.fixture
def parallel(dask):  # noqa: F811
    return {"scheduler": dask.scheduler.address}


@pytest.fixture
def short_lease(dask):  # noqa: F811
    """Return the lease's seconds."""
    setting = "import mcbench.study.run.parallel.dask_host as h; h._LEASE_SECONDS = {}"
    dask.run(exec, setting.format(3))
    yield 3
    dask.run(exec, setting.format(dask_host._LEASE_SECONDS))


def write_readers(folder, solvers, **keys):
    (folder / "own.py").write_text(READER)
    config = {
        "plugins": "own.py",
        "threads": 1,
        "metrics": ["level"],
        "problems": [{"solves": "prediction", "holdout": 0.2, "dataset": DATA}],
        "solvers": [{"name": "reader", "label": f"r{k}", **one} for k, one in enumerate(solvers)],
    }
    (folder / "study.yaml").write_text(json.dumps(config | keys))


def test_a_run_gets_the_runners_variables_not_the_nannys(cli, dask, parallel, monkeypatch):  # noqa: F811
    before = dask.run(lambda: dict(os.environ))
    assert all("MALLOC_TRIM_THRESHOLD_" in environment for environment in before.values())
    monkeypatch.setenv("MALLOC_ARENA_MAX", "3")
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    write_config("a", parallel=parallel, instances=1)
    run(cli)
    assert cli("run", "study.yaml", "--out", "serial", "--jobs", 1)[0] == 0
    on_dask, serial = (one["environment"] for one in seen())
    assert tuning(on_dask) == tuning(serial) == tuning(os.environ)
    assert dask.run(lambda: dict(os.environ)) == before
    copy = Path(log()[0][-1]).relative_to(on_dask["MCBENCH_MIRROR"])
    assert "/" / copy == Path("plugins.py").resolve() and "MCBENCH_MIRROR" not in serial
    until(lambda: not Path(on_dask["MCBENCH_MIRROR"]).exists())


@TWO_CORES
def test_a_worker_with_fewer_numba_threads_gives_a_run_all_its_threads(cli, dask, parallel):  # noqa: F811
    assert set(dask.run(os.getenv, "NUMBA_NUM_THREADS").values()) == {"1"}
    write_config("a", parallel=parallel, instances=1, threads=2)
    assert_each_ran_once(run(cli), 1)
    assert seen()[0]["threads"] == 2


@TWO_CORES
@pytest.mark.parametrize("flags", [[], ["--jobs", "2"]], ids=["dask", "jobs"])
def test_the_users_numba_limit_lowers_the_threads_everywhere(cli, parallel, flags):
    write_config("a", parallel=parallel, instances=1, threads=2)
    command = [sys.executable, "-m", "mcbench", "run", "study.yaml", "--out", "out", *flags]
    limited = os.environ | {"NUMBA_NUM_THREADS": "1"}
    done = subprocess.run(command, env=limited, capture_output=True, text=True)
    assert done.returncode == 0 and "NUMBA_NUM_THREADS lowers threads from 2 to 1" in done.stderr
    assert mcbench.load_results("out").manifest["threads"] == seen()[0]["threads"] == 1


def test_a_crash_on_a_worker_names_its_signal(cli, parallel):
    write_config("crashing", parallel=parallel, instances=1)
    (crashed,) = run(cli, expected=1).runs.itertuples()
    assert crashed.status == "crashed" and f"signal {int(signal.SIGSEGV)} " in crashed.reason


def test_a_solvers_files_reach_a_worker_with_its_own_disk(cli, parallel):
    folder = Path(PRIVATE).resolve()
    for name in ("model/empty", "model/deep"):
        (folder / name).mkdir(parents=True)
    for level in (0, 10, 20, 40):
        (folder / f"{level}.txt").write_text(str(level))
    (folder / "model/deep/program").write_text("#!/bin/sh\necho 5")
    (folder / "model/deep/program").chmod(0o755)
    (folder / "model/circle").symlink_to(folder / "model")
    solvers = [
        {"file": "0.txt"},
        {"file": "model/../10.txt"},
        {"folder": "model"},
        {"files": [str(folder / "10.txt"), f"{PRIVATE}/20.txt"]},
        {"file": ["40.txt", "20.txt"]},  # a tuning grid
    ]
    write_readers(folder, solvers, parallel=parallel)
    status, output = cli("run", folder / "study.yaml", "--out", "out")
    assert status == 0 and "Failed trials" not in output, output
    levels = mcbench.load_results("out").runs.sort_values("solver").final_level
    assert list(levels - levels.iloc[0]) == pytest.approx([0, 10, 5, 30, 20])


def test_a_solver_gets_the_original_on_a_shared_disk_and_a_copy_if_it_differs(tmp_path):
    file = tmp_path / "weights.txt"
    file.write_text("1")
    (sent,) = mirror.with_contents([mirror.SolverPath.of(file)])
    copies = mirror.Mirror(tmp_path / "mirror")
    copies.provide(sent)
    assert copies.as_path(file.as_posix()) == file
    file.write_text("2")
    copies.provide(sent)
    assert copies.as_path(file.as_posix()).read_text() == "1"


def test_a_file_too_large_to_send_must_be_on_the_worker(tmp_path, monkeypatch):
    monkeypatch.setattr(mirror, "MOST_SENT_BYTES", 5)
    small, large = tmp_path / "a.txt", tmp_path / "b.txt"
    small.write_text("123")
    large.write_text("456")
    setup = remote.RemoteSetup.of([], [], 1, [small, large]).with_solver_files()
    small.unlink()
    setup.worker("worker 7", mirror.Mirror(tmp_path / "mirror"))
    large.unlink()
    with pytest.raises(mcbench.InputError, match=r"worker 7 does not find .*b\.txt.*shared disk"):
        setup.worker("worker 7", mirror.Mirror(tmp_path / "mirror"))


@dataclass
class Nested:
    anything: object


def test_no_path_object_crosses_between_machines(studies):
    studies.run(problems=[{"solves": "recovery", "dataset": DATA}], solvers=["als"])
    Path("plugins.py").touch()
    Path("weights.txt").touch()
    task = replace(studies.performed[0], metrics=Nested({Path("/a"): [(Path("/b/c"),)]}))
    assert b"pathlib" in pickle.dumps(task) and b"pathlib" not in mirror.dumps(task)
    assert mirror.loads(mirror.dumps(task)).metrics == task.metrics
    setup = remote.RemoteSetup.of([Path("plugins.py")], [], 1, [Path("weights.txt")])
    assert b"pathlib" not in pickle.dumps(setup.with_solver_files())


@pytest.mark.parametrize("root", ["C:", "//server/share", "/home"])
def test_the_files_of_any_system_are_mirrored_and_named_back(tmp_path, root):
    original, other = f"{root}/me/level.txt", "D:/me/level.txt"
    copies = mirror.Mirror(tmp_path)
    copies.provide(mirror.SolverPath(original, original, {original: b"1"}))
    copies.write({other: b"2"})
    copy = copies.as_path(original)
    assert copy.is_relative_to(tmp_path) and copy.read_bytes() == b"1"
    assert mirror.loads(mirror.dumps([copy], copies.as_text), str) == [original]


def test_a_study_keeps_its_process_behind_another_users_long_task(cli, dask, parallel, short_lease):  # noqa: F811
    write_config("a", "waiting", "c", parallel=parallel, instances=1)
    Path("wait").touch()
    with blocked_runner() as runner:
        until(Path("is-waiting").exists)
        (busy,) = (address for address, keys in dask.processing().items() if keys)
        other = dask.submit(time.sleep, 2 * short_lease, workers=[busy], priority=100, pure=False)
        until(lambda: len(dask.processing()[busy]) == 2)
        Path("wait").unlink()
        assert runner.wait(120) == 0 and other.done()
    assert_each_ran_once(mcbench.load_results("out"), 3)
    assert len({one["pid"] for one in seen()}) == 1


def test_a_run_that_ends_while_the_runner_sleeps_is_done_again(cli, parallel, short_lease):
    write_config("a", "b", parallel=parallel, instances=1)
    with blocked_runner() as runner:
        stuck, _ = hanging(1)
        runner.send_signal(signal.SIGSTOP)
        until(lambda: have_ended(stuck))
        Path("block").unlink()
        runner.send_signal(signal.SIGCONT)
        assert runner.wait(120) == 0
    assert_each_ran_once(mcbench.load_results("out"), 2)
