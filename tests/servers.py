"""Real servers on the loopback interface: a Dask cluster, and SLURM on one machine."""

import contextlib
import getpass
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest
from conftest import missing

SLURM_CONF = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
PartitionName=short Nodes=ALL MaxTime=30 State=UP
PartitionName=closed Nodes=ALL State=DOWN
PartitionName=hidden Nodes=ALL Hidden=YES State=UP
"""
# To a Dask worker, a folder of this name is as if on a disk that only the runner has.
PRIVATE = "runner-only"
OWN_DISK = f"""
import sys

def hide(event, arguments):
    if event in ("open", "os.listdir", "os.scandir") and "{PRIVATE}" in str(arguments[0]):
        if "/mcbench-" not in str(arguments[0]):
            raise FileNotFoundError(2, "No such file or directory", str(arguments[0]))

sys.addaudithook(hide)
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


@contextlib.contextmanager
def daemon(*command, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(list(map(str, command)), **quiet, **options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(psutil.Error):
                for child in psutil.Process(process.pid).children(recursive=True):
                    child.kill()
            process.kill()


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """Yield a client of two workers, whose working folder is not the study's.

    They have nannies, one thread for Numba, and no access to a folder named PRIVATE.
    """
    try:
        from distributed import Client
    except ImportError:
        missing("dask", "needs the extra cluster")
    address, folder = f"tcp://127.0.0.1:{free_port()}", tmp_path_factory.mktemp("dask")
    command, local = [sys.executable, "-m", "dask"], ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    port, sizes = address.rpartition(":")[2], ["--nworkers", 2, "--nthreads", 1]
    (folder / "site").mkdir()
    (folder / "site/sitecustomize.py").write_text(OWN_DISK)
    path = os.pathsep.join(filter(None, [str(folder / "site"), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": path, "NUMBA_NUM_THREADS": "1"}
    with (
        daemon(*command, "scheduler", "--port", port, *local, cwd=folder),
        daemon(*command, "worker", address, *sizes, *local, cwd=folder, env=environment),
        Client(address, timeout=120, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, 120)
        yield client


@pytest.fixture(scope="module")
def slurm():
    """Start SLURM, and yield a function that lists its queue."""
    path = f"{os.environ['PATH']}:/usr/sbin"
    programs = [
        shutil.which(name, path=path) for name in ("munged", "slurmctld", "slurmd", "sbatch")
    ]
    if not all(programs):
        missing("slurm", "SLURM is not installed: it needs munge, slurmctld, slurmd and sbatch")
    pytest.importorskip("submitit", reason="needs the extra cluster")

    def ask(*command):
        return subprocess.run(command, capture_output=True, text=True).stdout.split()

    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        folder.chmod(0o755)
        names = {"host": socket.gethostname().partition(".")[0], "user": getpass.getuser()}
        settings = SLURM_CONF.format(**names, ports=(free_port(), free_port()), folder=folder)
        (folder / "slurm.conf").write_text(settings)
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "key").chmod(0o600)
        stack.enter_context(pytest.MonkeyPatch.context()).setenv(
            "SLURM_CONF", f"{folder}/slurm.conf"
        )
        files = {
            "key-file": "key",
            "socket": "munge.socket",
            "pid-file": "pid",
            "seed-file": "seed",
        }
        flags = [f"--{flag}={folder / name}" for flag, name in files.items()]
        stack.enter_context(daemon(programs[0], "--foreground", "--force", *flags))
        until((folder / "munge.socket").exists)
        for program in programs[1:3]:
            stack.enter_context(daemon(program, "-D"))
        until(lambda: ask("sinfo", "--noheader", "--partition=main", "--format=%T") == ["idle"])
        yield lambda: ask("squeue", "--all", "--noheader", "--format=%i")
