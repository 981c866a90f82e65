"""A study whose solver says where and how it ran, and can be made to hang."""

import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
from servers import until

import mcbench
from mcbench import resources

TWO_CORES = pytest.mark.skipif(resources.cores() < 2, reason="two jobs need two cores")

DATA = {"name": "low-rank", "rows": 40, "cols": 30, "true_rank": 2, "oversampling": 5}
PLUGINS = """
import ctypes, json, os, pathlib, time
import mcbench, numba, psutil
from beside import NOTES

@mcbench.solver("watched")
def watched(problem, *, tag: str):
    notes = pathlib.Path(NOTES)
    parent = psutil.Process(os.getpgid(0)).ppid()  # past a launcher, if there is one
    for k, factors in enumerate(mcbench.registry.solvers.get("als").function(problem)):
        if k == 1:  # past the warm-up
            if tag == "stuck" or (tag == "b" and (notes / "block").exists()):
                (notes / f"hanging-{os.getpid()}").write_text(str(parent))
                ctypes.PyDLL(None).sleep(600)  # compiled code that holds the interpreter's lock
            while tag == "waiting" and (notes / "wait").exists():
                (notes / "is-waiting").touch()
                time.sleep(0.05)
            if tag == "crashing":
                ctypes.string_at(0)
            with open(notes / "seen", "a") as seen:
                at_start = psutil.Process().environ()
                facts = {"pid": os.getpid(), "threads": numba.get_num_threads()}
                print(json.dumps(facts | {"environment": at_start}), file=seen)
            with open(notes / "log", "a") as log:
                where = parent, *os.sched_getaffinity(0), __file__
                print(tag, problem.matrix.energy, *where, file=log)
        yield factors
"""


def write_config(*tags, **keys):
    Path("plugins.py").write_text(PLUGINS)
    Path("beside.py").write_text(f"NOTES = {str(Path.cwd())!r}")
    config = {
        "plugins": ["plugins.py"],
        "instances": 4,
        "threads": 1,
        "stop": {"error": 1e-6, "iterations": 50, "seconds": 300},
        "problems": [{"solves": "recovery", "dataset": DATA}],
        "solvers": [{"name": "watched", "tag": tag, "label": tag} for tag in tags],
    }
    Path("study.yaml").write_text(json.dumps(config | keys))


def run(cli, *flags, expected=0):
    status, output = cli("run", "study.yaml", "--out", "out", *flags)
    assert status == expected, output
    return mcbench.load_results("out")


def log():
    """Return each finished run's tag, instance, parent process, cores and plugin file."""
    lines = Path("log").read_text().splitlines() if Path("log").exists() else []
    return [(*words[:3], tuple(words[3:-1]), words[-1]) for words in map(str.split, lines)]


def assert_each_ran_once(results, count):
    assert len(log()) == len({line[:2] for line in log()}) == count == len(results.runs)
    assert set(results.runs.status) == {"reached"}


def hanging(count):
    """Wait for this many solvers to hang; return their processes and their parents' ids."""
    until(lambda: sum(bool(file.read_text()) for file in Path().glob("hanging-*")) >= count)
    files = sorted(Path().glob("hanging-*"))
    return [psutil.Process(int(f.name[8:])) for f in files], [int(f.read_text()) for f in files]


def have_ended(processes):
    def is_alive(process):
        try:
            return process.status() != "zombie"
        except psutil.NoSuchProcess:
            return False

    return not any(map(is_alive, processes))


@contextmanager
def blocked_runner(*flags):
    """Start a runner in which solver b hangs, and let b run again once the block ends."""
    Path("block").touch()
    heed = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    command = [sys.executable, "-c", f"{heed}; from mcbench.cli import main; main()"]
    with subprocess.Popen([*command, "run", "study.yaml", "--out", "out", *flags]) as runner:
        try:
            yield runner
        finally:
            runner.kill()
            Path("block").unlink(missing_ok=True)


def seen():
    """Return what each finished run saw of its process."""
    return [json.loads(line) for line in Path("seen").read_text().splitlines()]


def tuning(environment):
    starts = ("MALLOC_", "OMP_", "MKL_NUM", "OPENBLAS_NUM", "NUMBA_NUM", "PYTHONHASHSEED")
    return {name: value for name, value in environment.items() if name.startswith(starts)}
