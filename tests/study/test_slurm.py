"""A SLURM job runs one copy of each task, once, and the runner says why when it cannot."""

import os
import pickle
import subprocess
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from servers import slurm, until  # noqa: F401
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
from mcbench import InputError
from mcbench.errors import FitWarning
from mcbench.study.outcomes import Outcome, Status
from mcbench.study.run.parallel import slurm as executor
from mcbench.study.run.parallel import slurm_queue
from mcbench.study.run.parallel.remote import RemoteSetup
from mcbench.study.run.parallel.slurm_options import submitit_parameters

pytestmark = pytest.mark.slow
submitit = pytest.importorskip("submitit", reason="needs the extra cluster")
ON_SLURM = pytest.mark.usefixtures("slurm")
# Of a runner that is itself a task of an array, with another kind of memory limit.
IN_A_JOB = {
    "SLURM_JOB_ID": "999",
    "SLURM_ARRAY_JOB_ID": "998",
    "SLURM_ARRAY_TASK_ID": "1",
    "SLURM_MEM_PER_CPU": "100",
    "SBATCH_JOB_NAME": "outer",
}


def script(**options):
    parameters = submitit_parameters(options, "name", jobs=2, threads=1)
    return submitit.slurm.slurm._make_sbatch_string("python", "logs", **parameters).splitlines()


@pytest.fixture
def tasks(studies):
    solvers = [{"name": "als", "label": label} for label in "abcd"]
    studies.run(problems=[{"solves": "recovery", "dataset": DATA}], solvers=solvers)
    Path("out/.slurm").mkdir()
    return studies.performed


def new_executor():
    return executor.Slurm({}, 1, RemoteSetup.of([], [], 1), Path("out"))


def write_done(task, content):
    Path(f"out/.slurm/{task.key}.done").write_bytes(content)


@ON_SLURM
@pytest.mark.parametrize(
    "options", [{}, {"srun_args": "--label"}], ids=["without srun", "with srun"]
)
def test_an_exclusive_job_runs_one_copy_even_from_inside_a_job(cli, monkeypatch, options):
    for name, value in (IN_A_JOB | {"SRUN_CPUS_PER_TASK": "1"}).items():
        monkeypatch.setenv(name, value)
    options = {"exclusive": True, "mem": "2G"} | options
    write_config("a", "b", parallel={"slurm": options}, instances=1)
    assert_each_ran_once(run(cli), 2)
    environment = seen()[0]["environment"]
    assert environment["SLURM_NTASKS"] == "1" and environment["SLURM_PROCID"] == "0"
    assert ("SLURM_STEP_ID" in environment) == ("srun_args" in options)
    assert environment["SLURM_JOB_NAME"].startswith("mcbench-")
    assert os.environ.items() >= IN_A_JOB.items()


@ON_SLURM
@TWO_CORES
def test_a_run_starts_with_the_runners_variables_and_not_the_nodes(cli, monkeypatch):
    monkeypatch.setenv("MALLOC_ARENA_MAX", "3")
    setup = "export NUMBA_NUM_THREADS=1 MALLOC_ARENA_MAX=1 LICENCE=here"
    options = {"setup": setup, "exclusive": False}
    write_config("a", parallel={"slurm": options}, instances=1, threads=2)
    status, output = cli("run", "study.yaml", "--out", "out")
    assert status == 0 and "do not get NUMBA_NUM_THREADS from slurm's setup" in output
    (only,) = seen()
    assert only["threads"] == 2 and only["environment"]["LICENCE"] == "here"
    assert tuning(only["environment"]) == tuning(os.environ)


def test_a_job_is_not_requeued_and_repeats_nothing_if_it_is(cli, slurm):  # noqa: F811
    def scontrol(*words):
        return subprocess.run(["scontrol", *words], capture_output=True, text=True).returncode

    write_config("a", "b", "c", parallel={"slurm": {"requeue": True}}, instances=1)
    with blocked_runner() as runner:
        stuck, _ = hanging(1)
        (job,) = slurm()
        assert scontrol("requeue", job) != 0
        assert scontrol("update", f"job={job}", "Requeue=1") == scontrol("requeue", job) == 0
        until(lambda: have_ended(stuck))
        Path("block").unlink()
        while len(log()) < 2 and runner.poll() is None:  # SLURM would hold it for two minutes
            time.sleep(1)
            scontrol("update", f"job={job}", "StartTime=now")
        assert runner.wait(120) == 0
    assert_each_ran_once(mcbench.load_results("out"), 3)
    assert [line[0] for line in log()] == ["a", "c", "b"]
    assert not list(Path("out/.slurm").glob("*.done"))


def test_a_job_that_can_never_start_stops_the_study(cli, slurm):  # noqa: F811
    write_config("a", parallel={"slurm": {"partition": "short"}})
    status, output = cli("run", "study.yaml")
    assert status == 2 and "PartitionTimeLimit" in output and slurm() == []
    assert "Lower time under parallel.slurm, which is 60" in output


def test_a_wait_that_can_end_is_shown(cli, slurm, monkeypatch):  # noqa: F811
    def stop_at_the_reason(message):
        if "PartitionDown" in message:
            raise KeyboardInterrupt

    monkeypatch.setattr(executor, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(executor, "warn", stop_at_the_reason)
    write_config("a", parallel={"slurm": {"partition": "closed"}})
    assert cli("run", "study.yaml")[0] == 130 and slurm() == []


@pytest.mark.parametrize(
    ("partitions", "reason", "is_lasting"),
    [
        ("a", "QOSMaxWallDurationPerJobLimit", True),
        ("a", "AssocMaxMemPerNode", True),
        ("a", "DependencyNeverSatisfied", True),
        ("a,b", "PartitionTimeLimit", False),
        ("a", "QOSMaxJobsPerUserLimit", False),
        ("a", "PartitionNodeLimit", False),
        ("a", "Priority", False),
    ],
)
def test_only_a_limit_on_the_job_itself_is_lasting(partitions, reason, is_lasting):
    assert slurm_queue.Job("PENDING", partitions, reason).can_never_start == is_lasting


def test_the_shells_filters_hide_no_job(cli, slurm, monkeypatch):  # noqa: F811
    command = ["sbatch", "--parsable", "--hold", "-J", "held", "-p", "hidden", "--wrap", "true"]
    job = subprocess.check_output(command, text=True).strip()
    queue = slurm_queue.Queue("held", None)
    with monkeypatch.context() as shell:
        for name in ("SQUEUE_PARTITION", "SCANCEL_PARTITION"):
            shell.setenv(name, "main")
        shell.setenv("SQUEUE_STATES", "RUNNING")
        assert queue.jobs(job) == [("PENDING", "hidden", "JobHeldUser")]
        queue.cancel()
    assert slurm() == queue.jobs(job) == queue.jobs("9999") == []


def test_jobs_on_another_cluster_are_looked_for_there(monkeypatch):
    commands = []

    def answer(command, **_):
        commands.append(command)
        return SimpleNamespace(returncode=0, stdout="CLUSTER: far\n", stderr="")

    monkeypatch.setattr(executor.shutil, "which", lambda name: name)
    monkeypatch.setattr(slurm_queue.subprocess, "run", answer)
    queue = executor.Slurm({"clusters": "far"}, 1, RemoteSetup.of([], [], 1), Path("out"))._queue
    assert queue.jobs("7") == []
    queue.cancel()
    assert len(commands) == 3 and all("--clusters=far" in command for command in commands)


@ON_SLURM
def test_the_cause_of_a_jobs_end_is_shown_and_not_sruns_echo(cli):
    wrapper = ["sh", "-c", "echo no licence is free; exit 1"]
    write_config("a", parallel={"slurm": {"srun_args": wrapper}}, instances=1)
    status, output = cli("run", "study.yaml")
    assert status == 2 and "ends: no licence is free" in output


def test_options_need_not_have_submitits_types():
    lines = script(
        setup="module load python", exclusive=False, mem_gb=1.5, partition=["a", "b"], time=None
    )
    flags = {"--mem=1536M", "--partition=a,b", "--time=60", "--ntasks=1", "--no-requeue"}
    assert {"module load python", "python", *(f"#SBATCH {flag}" for flag in flags)} <= set(lines)
    assert not any("exclusive" in line or "wckey" in line or "srun" in line for line in lines)


def test_submitits_own_options_keep_their_meaning():
    lines = script(wckey="ours", use_srun=True, additional_parameters={"ntasks": 1, "nice": 5})
    assert {"#SBATCH --wckey=ours", "#SBATCH --nice=5"} <= set(lines)
    assert lines[-1].startswith("srun") and lines[-1].endswith("--ntasks=1 python")
    assert script(srun_args=["-n", 1, "--cpu-bind=cores"])[-1].endswith("--cpu-bind=cores python")
    assert script(srun_args=["--label"], use_srun=False)[-1] == "python"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ntasks": 2}, "sets ntasks itself"),
        ({"srun_args": ["-n", 2]}, "several copies"),
        ({"srun_args": "--ntasks=4"}, "several copies"),
        ({"srun_args": "'open"}, "give a list of words"),
        ({"cpus_per_task": "many"}, "whole number"),
        ({"setup": [{"echo a": "b"}]}, "quote a line"),
        ({"additional_parameters": "qos"}, "takes sbatch's options"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        script(**options)


def test_a_variable_that_setup_cannot_pass_on_is_named():
    with pytest.warns(FitWarning, match="do not get OMP_NUM_THREADS"):
        script(setup=["export OMP_NUM_THREADS=4 OTHER=1"])


@ON_SLURM
def test_a_leftover_comes_with_its_own_task_and_is_run_when_asked_for_again(tasks):
    stale = [Outcome(Status.FINISHED, "stale")]
    left, old, torn, misfiled = tasks
    write_done(left, pickle.dumps((replace(left, repeat=7), stale)))
    write_done(old, pickle.dumps(stale))
    write_done(torn, pickle.dumps((torn, stale))[:-9])
    write_done(misfiled, pickle.dumps((left, stale)))
    execute = new_executor()
    first = execute([[left]])
    task, outcomes = next(first)
    first.close()  # before it could remove the file
    assert task.repeat == 7 and outcomes == stale
    again = list(execute([[replace(task, repeat=1) for task in tasks]]))
    assert sorted(task.key for task, _ in again) == sorted(task.key for task in tasks)
    assert all(task.repeat == 1 and outcome.points for task, (outcome,) in again)


@pytest.mark.parametrize(("file_system", "submissions"), [("nfs4", 1), ("ext4", 2)])
def test_a_file_that_nfs_shows_late_is_waited_for(tasks, monkeypatch, file_system, submissions):
    task, clock, submitted = tasks[0], SimpleNamespace(now=0.0), []

    def sleep(seconds):
        clock.now += seconds
        if clock.now > 60 or len(submitted) > 1:
            write_done(task, pickle.dumps((task, [Outcome(Status.FINISHED)])))

    mounts = [("/", "ext4"), (str(Path.cwd()), file_system), ("/elsewhere/and/deeper" * 9, "xfs")]
    disks = [SimpleNamespace(mountpoint=place, fstype=kind) for place, kind in mounts]
    monkeypatch.setattr(executor.psutil, "disk_partitions", lambda all: disks)
    monkeypatch.setattr(executor, "time", SimpleNamespace(sleep=sleep, monotonic=lambda: clock.now))
    monkeypatch.setattr(executor.shutil, "which", lambda name: name)
    monkeypatch.setattr(executor.Slurm, "_submit", lambda *_: submitted.append("7") or "7")
    monkeypatch.setattr(slurm_queue.Queue, "jobs", lambda *_: [])
    monkeypatch.setattr(slurm_queue.Queue, "cancel", lambda _: None)
    assert len(list(new_executor()([[task]]))) == 1 and len(submitted) == submissions
