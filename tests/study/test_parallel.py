"""Studies in local jobs, on Dask and through SLURM keep the serial runner's promises."""

import os
import pickle
import signal
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from servers import dask, free_port, slurm, until  # noqa: F401
from watched import (
    DATA,
    TWO_CORES,
    assert_each_ran_once,
    blocked_runner,
    hanging,
    have_ended,
    log,
    run,
    write_config,
)

import mcbench
from mcbench import InputError, resources
from mcbench.study.outcomes import Outcome, Status
from mcbench.study.results.placement import sharing_a_machine
from mcbench.study.results.summary import busy_warning
from mcbench.study.run.parallel import dispatch, remote

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def serial():
    """Holds the serial runner's iterations and errors, once a test has made them."""
    return []


def assert_as_serial(cli, serial, results):
    columns = ["solver", "instance", "status", "iterations", "final_error"]
    if not serial:
        assert cli("run", "study.yaml", "--out", "serial", "--jobs", 1)[0] == 0
        serial.append(mcbench.load_results("serial").runs)
        assert not serial[0].shared_machine.any()
    pd.testing.assert_frame_equal(results.runs[columns], serial[0][columns], check_exact=True)
    assert results.runs.machine.all() and results.runs.cpu.all()


@TWO_CORES
def test_local_jobs_have_their_own_cores_and_continue_after_ctrl_c(cli, serial):
    write_config("a", "b", parallel={"jobs": 2})
    with blocked_runner() as runner:
        stuck, _ = hanging(2)
        runner.send_signal(signal.SIGINT)
        assert runner.wait(60) == 130
    until(lambda: have_ended(stuck))
    results = run(cli)
    assert_each_ran_once(results, 8)
    assert all(len(cores) == 1 for *_, cores, _ in log())
    assert len({process.pid for process in stuck}) == 2
    assert_as_serial(cli, serial, results)


def test_dask_workers_get_the_plugin_files_and_replace_a_lost_worker(cli, dask, serial):  # noqa: F811
    write_config("a", "b", parallel={"scheduler": dask.scheduler.address})
    with blocked_runner() as runner:
        stuck, parents = hanging(2)
        Path("block").unlink()
        for parent in parents:
            os.kill(parent, signal.SIGKILL)  # their nannies start others
        assert runner.wait(120) == 0
    assert have_ended(stuck)
    results = mcbench.load_results("out")
    assert_each_ran_once(results, 8)
    assert not any(Path(file).is_relative_to(Path.cwd()) for *_, file in log())
    whole = [[line[2] for line in log() if line[1] == instance] for _, instance, *_ in log()]
    assert sum(len(set(workers)) > 1 for workers in whole) <= 2  # only the interrupted one moved
    assert_as_serial(cli, serial, results)


def test_a_killed_runner_leaves_dask_idle_and_loses_nothing(cli, dask):  # noqa: F811
    dask.wait_for_workers(2, 120)
    dask.run(exec, "import mcbench.study.run.parallel.dask_host as h; h._LEASE_SECONDS = 4")
    write_config("a", "b", parallel={"scheduler": dask.scheduler.address})
    with blocked_runner():
        stuck, _ = hanging(2)
    until(lambda: have_ended(stuck))
    dask.run(exec, "import mcbench.study.run.parallel.dask_host as h; h._LEASE_SECONDS = 30")
    assert_each_ran_once(run(cli), 8)


def test_a_solver_that_hangs_on_a_dask_worker_is_killed(cli, dask):  # noqa: F811
    stop = {"error": 1e-6, "iterations": 50, "seconds": 1}
    write_config(
        "stuck", "a", parallel={"scheduler": dask.scheduler.address}, instances=1, stop=stop
    )
    runs = run(cli, expected=1).runs
    assert list(zip(runs.solver, runs.status, strict=True)) == [("stuck", "hung"), ("a", "reached")]


def test_a_dask_worker_with_another_version_or_without_the_data_is_named(cli, dask, monkeypatch):  # noqa: F811
    parallel = {"scheduler": dask.scheduler.address}
    Path("local.py").write_text(
        "import mcbench, numpy\nmcbench.dataset('local')(lambda: numpy.load('x.npy'))"
    )
    np.save("x.npy", np.eye(4))
    problems = [{"dataset": "local", "lam": 0.5, "rank": 2}]
    write_config(
        "a",
        parallel=parallel,
        plugins=["plugins.py", "local.py"],
        problems=problems,
        instances=1,
        stop={},
    )
    status, output = cli("run", "study.yaml", "--out", "out")
    assert status == 2 and "the Dask worker tcp://127.0.0.1:" in output
    assert "cannot load the data of local" in output and "x.npy" in output
    monkeypatch.setattr(remote, "__version__", "0.0")
    status, output = cli("run", "study.yaml", "--out", "out")
    assert status == 2 and "the Dask worker tcp://" in output and "the study has 0.0" in output
    assert not list(Path("out/tasks").iterdir())


def test_slurm_runs_a_study_and_ctrl_c_empties_its_queue(cli, slurm, serial):  # noqa: F811
    write_config("a", "b", parallel={"slurm": {"partition": "main", "time": 10}, "jobs": 2})
    with blocked_runner() as runner:
        stuck, _ = hanging(2)
        assert len(slurm()) == 2
        runner.send_signal(signal.SIGINT)
        assert runner.wait(60) == 130
        assert slurm() == []
    until(lambda: have_ended(stuck))
    results = run(cli)
    assert_each_ran_once(results, 8)
    assert slurm() == []
    assert_as_serial(cli, serial, results)


def test_slurm_takes_over_from_a_killed_runner_and_replaces_a_cancelled_job(cli, slurm):  # noqa: F811
    write_config("a", "b", parallel={"slurm": {"jobs": 1}}, instances=1)
    with blocked_runner():
        orphans, _ = hanging(1)
    with blocked_runner() as runner:
        until(lambda: have_ended(orphans))
        until(lambda: len(list(Path().glob("hanging-*"))) == 2)
        Path("block").unlink()
        subprocess.run(["scancel", *slurm()], check=True)
        assert runner.wait(120) == 0
    assert_each_ran_once(mcbench.load_results("out"), 2)


def test_what_sbatch_refuses_is_shown(cli, slurm):  # noqa: F811
    write_config("a", parallel={"slurm": {"slurm_partition": "absent"}})
    status, output = cli("run", "study.yaml")
    assert status == 2 and "invalid partition" in output.lower() and "parallel.slurm" in output


@pytest.mark.parametrize(
    ("parallel", "message"),
    [
        ({"jobs": 4096}, "lower jobs to"),
        ({"jobs": 0}, "parallel.jobs"),
        ({"job": 2}, "Did you mean 'jobs'"),
        ({"scheduler": "tcp://127.0.0.1:1", "jobs": 2}, "by itself"),
        ({"slurm": None}, "no sbatch"),
    ],
)
def test_a_bad_setting_is_named_before_anything_runs(cli, monkeypatch, parallel, message):
    monkeypatch.setenv("PATH", "")
    write_config("a", parallel=parallel)
    status, output = cli("run", "study.yaml", "--out", "out")
    assert status == 2 and message in output and not Path("out").exists()


def test_an_unreachable_scheduler_is_named(cli, monkeypatch):
    pytest.importorskip("distributed", reason="needs the extra cluster")
    monkeypatch.setattr("mcbench.study.run.parallel.dask_cluster._CONNECT_SECONDS", 0.3)
    write_config("a", parallel={"scheduler": f"tcp://127.0.0.1:{free_port()}"})
    status, output = cli("run", "study.yaml")
    assert status == 2 and "no Dask scheduler answers" in output


def test_a_task_that_loses_every_worker_is_given_up_and_the_rest_go_on(studies, monkeypatch):
    class Frail:
        interrupt = close = lambda self: None

        def perform(self, task):
            if task.variant.label == "b":
                raise dispatch.WorkerLostError
            return [Outcome(Status.FINISHED)]

    studies.run(
        problems=[{"solves": "recovery", "dataset": DATA}],
        solvers=[{"name": "als", "label": k} for k in "abc"],
    )
    monkeypatch.setattr(dispatch, "_LOOK_SECONDS", 0.01)
    done = dispatch.dispatch(studies.batches, lambda: ["only"], lambda _: Frail())
    ends = [(task.variant.label, outcome.status) for task, (outcome,) in done]
    assert ends == [("a", "finished"), ("b", "crashed"), ("c", "finished")]


def test_a_node_refuses_a_shared_disk_whose_plugin_has_changed(cli):
    write_config("a")
    sent = pickle.loads(pickle.dumps(remote.RemoteSetup.of([Path("plugins.py")], [], 1)))
    assert {Path(file).name for file in sent.files} == {"plugins.py", "beside.py"}
    Path("beside.py").write_text("NOTES = ''")
    with pytest.raises(InputError, match=r"node 7 does not find .*beside\.py as it was"):
        sent.worker("node 7", None).perform(None)


def test_only_tasks_that_overlap_on_one_host_share_it():
    spans = [("x", 0, 2), ("x", 0, 2), ("x", 2, 5), ("x", 4, 6), ("y", 0, 9), ("", 0, 0)]
    runs = [Outcome(Status.FINISHED, machine=host, span=tuple(span)) for host, *span in spans]
    assert sharing_a_machine(runs) == {id(runs[2]), id(runs[3])}


def test_times_from_different_cpus_are_compared_only_within_an_instance():
    stored = mcbench.load_results(ROOT / "tests/formats/results-1")
    problem, first = stored.manifest["problems"][0]["problem"], stored.runs.iloc[0]
    # B takes twice A's time, but once it ran on the fast CPU while A ran on the slow one.
    timed = {
        "A": [(1, "fast"), (10, "slow"), (10, "slow")],
        "B": [(2, "fast"), (20, "slow"), (2, "fast")],
    }
    runs = pd.DataFrame(
        first.to_dict() | {"solver": name, "instance": k, "seconds": time / 100, "cpu": cpu}
        for name, own in timed.items()
        for k, (time, cpu) in enumerate(own)
    )
    curves = runs[["problem", "solver", "instance", "repeat", "seconds", "test_rmse"]]
    mixed = replace(stored, runs=runs, curves=curves.assign(iteration=1, suboptimality=0.0))
    summary = mixed.summary().query("problem == @problem").groupby("solver").tail(1)
    assert problem and list(summary.ratio) == [1, 2] and list(summary.seconds) == [0.1, 0.02]


def test_a_study_among_more_processes_than_cores_warns_though_it_never_waited(cli, monkeypatch):
    write_config("a", instances=2)
    for idle, flags in ((-3, []), (-1, ["--retry-busy"])):  # at −1, only the runner is extra
        monkeypatch.setattr(resources, "idle_cores", lambda idle=idle: idle)
        runs = run(cli, *flags).runs.assign(waited=0.0)
        assert ("more processes wanted a core" in busy_warning(runs, runs[:0])) == (idle == -3)
    assert len(log()) == 4
