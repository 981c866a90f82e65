"""The thread pool, the disk cache, and the limits of the machine."""

import ctypes
import errno
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import python

import mcbench
from mcbench import resources
from mcbench.errors import check_memory
from mcbench.kernels import layout, threads
from mcbench.kernels.runtime import cache, pool
from mcbench.study.run import machine


@pytest.fixture(autouse=True)
def idle_machine(monkeypatch):
    """Let helpers start although other tests keep the cores busy."""
    monkeypatch.setattr(resources, "idle_cores", lambda: 8)


def run_parts(parts, sharers, status=lambda part: 0):
    """Return the thread on which each part ran."""
    done = []

    @ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_int64, ctypes.c_int64)
    def part_function(_, part):
        time.sleep(1e-3)
        done.append((part, threading.get_ident()))
        return status(part)

    pool.run(ctypes.cast(part_function, ctypes.c_void_p).value, (), parts, sharers)
    assert sorted(part for part, _ in done) == list(range(parts))
    return {thread for _, thread in done}


def test_helpers_share_the_parts_and_no_more_join_than_were_asked_for():
    # A helper stays away while the machine is crowded, so it may take several tries.
    assert any(len(run_parts(20, 4)) > 1 for _ in range(200))
    assert all(len(run_parts(10, 2)) <= 2 for _ in range(5))
    assert run_parts(5, 1) == {threading.get_ident()}
    assert run_parts(0, 2) == set()


def test_no_helper_starts_while_every_core_is_busy(monkeypatch):
    monkeypatch.setattr(resources, "idle_cores", lambda: 0)
    pool._end_helpers()
    assert run_parts(20, 2) == {threading.get_ident()}


def test_every_part_runs_once_when_python_threads_compete_for_the_helpers():
    with ThreadPoolExecutor(4) as callers:
        used = list(callers.map(run_parts, range(1, 25), [3] * 24))
    assert all(1 <= len(sharers) <= 3 for sharers in used)


@pytest.mark.parametrize("failing", [0, 3, 7])
def test_a_failed_part_raises_whichever_thread_ran_it(failing):
    with pytest.raises(MemoryError):
        run_parts(8, 2, lambda part: part == failing)
    run_parts(8, 2)


@pytest.mark.parametrize("sharers", [1, 3])
def test_a_long_kernel_returns_to_python_between_parts_and_loses_none(monkeypatch, sharers):
    """Only Python acts on Ctrl-C. These parts take over two of the pool's slices of time."""
    run, starts = pool._run, []
    monkeypatch.setattr(pool, "_run", lambda *given: starts.append(given[3]) or run(*given))
    run_parts(8 * sharers, sharers, lambda part: time.sleep(0.15) or 0)
    assert len(starts) > 1 and starts[0] == 0 and starts == sorted({*starts})


@pytest.mark.parametrize("sharers", [1, 2, 64])
@pytest.mark.parametrize(("work", "most"), [(0, 8_000_000), (300**2, 60_000)])
def test_no_part_is_so_large_that_ctrl_c_waits_long_for_it(monkeypatch, sharers, work, most):
    monkeypatch.setattr(threads, "count", lambda: sharers)
    rows = layout.Csr(2_000 * np.arange(100_001), np.zeros(0), np.zeros(0), (100_000, 2_000))
    cuts = rows.cuts(work)
    assert cuts[0] == 0 and cuts[-1] == 100_000 and np.diff(cuts).max() * 2_000 <= most


@pytest.mark.parametrize(
    ("sharers", "most", "parts"), [(1, 10**9, 1), (2, 10**9, 4), (3, 10**9, 6), (2, 12_000, 10)]
)
def test_a_tiled_pass_has_few_equal_parts(monkeypatch, sharers, most, parts):
    monkeypatch.setattr(threads, "count", lambda: sharers)
    monkeypatch.setattr(layout, "_MOST_TILED_PART", most)
    entries = np.zeros(120_000)
    tiled = layout.Csr(50 * np.arange(600 * 4 + 1), entries, entries, (600, 1_000))
    assert np.diff(tiled.tile_cuts()).tolist() == [600 // parts] * parts


def test_a_fit_repeats_bit_for_bit_on_any_number_of_threads():
    x = mcbench.load_dataset("ratings")
    first, *others = (mcbench.complete(x, 20, center="both", threads=n) for n in (1, 2, 2, 2))
    for fit in others:
        assert np.array_equal(fit.u, first.u) and fit.objective == first.objective


PRODUCT = """
import numpy as np
from mcbench.kernels.dense import gram
print(gram(np.arange(6.0).reshape(3, 2)).tolist())
"""


@pytest.mark.slow
def test_a_damaged_cache_is_a_miss_and_compiling_is_announced_once(tmp_path):
    def run():
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-c", PRODUCT]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.stdout.strip() == "[[20.0, 26.0], [26.0, 35.0]]", done.stderr
        return done.stderr

    assert run().count("compiling kernels") == 1
    empty, cut = sorted(tmp_path.glob("*/*.kernel"))
    empty.write_bytes(b"")
    cut.write_bytes(cut.read_bytes()[:-100])
    assert run() == ""
    saved = [file.stat() for file in (empty, cut)]
    assert run() == "" and saved[0].st_size
    assert [file.stat().st_ino for file in (empty, cut)] == [stat.st_ino for stat in saved]


def test_a_full_disk_is_one_warning(tmp_path, monkeypatch, capsys):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    monkeypatch.setattr(cache, "_has_failed_to_save", False)
    cache.save("kept", b"code")
    monkeypatch.setattr(Path, "write_bytes", full)
    cache.save("lost", b"code")
    cache.save("kept", b"newer code")
    said = capsys.readouterr().err
    assert said.count("No space left") == 1 and "NUMBA_CACHE_DIR" in said
    assert (cache.load("kept"), cache.load("lost")) == (b"code", None)


FORK_AFTER_OPENMP = """
import os, numba, numpy as np
print(numba.njit(parallel=True)(lambda x: x.sum())(np.ones(1000)), flush=True)

def fit():
    import mcbench
    x = mcbench.load_dataset("gaussian", rows=400, cols=300, true_rank=5)
    print(mcbench.complete(x, 30, threads=2).objective, flush=True)

for _ in range(2):  # the second child's parent has used the helpers
    if os.fork() == 0:
        fit()
        os._exit(0)
    assert os.wait()[1] == 0
    fit()
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_forked_child_fits_whatever_its_parent_has_run():
    _, *objectives = python(FORK_AFTER_OPENMP).split()
    assert len(objectives) == 4 and len(set(objectives)) == 1


ENDLESS = """
import mcbench
x = mcbench.load_dataset("ratings")
mcbench.complete(x, 20, threads=2)
print(flush=True)
mcbench.complete(x, 20, 40, tol=0, max_iter=10**9, threads=2)
"""


@pytest.mark.slow
def test_ctrl_c_stops_a_threaded_fit():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    heed = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with subprocess.Popen([sys.executable, "-c", heed + ENDLESS], **pipes) as fit:
        try:
            fit.stdout.readline()
            time.sleep(0.3)
            fit.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in fit.communicate(timeout=60)[1]
        finally:
            fit.kill()
    assert fit.returncode == -signal.SIGINT


@pytest.mark.parametrize(
    ("groups", "files", "quota", "memory"),
    [
        ("0::/", {"cpu.max": "150000 100000\n", "memory.max": "1000\n"}, 1.5, 1000),
        ("0::/", {"cpu.max": "max 100000\n", "memory.max": "max\n"}, np.inf, np.inf),
        (
            "0::/pod/job",
            {"pod/cpu.max": "2000 1000", "pod/job/cpu.max": "8000 1000", "pod/job/memory.max": "7"},
            2,
            7,
        ),
        (
            "4:memory:/docker/1\n2:cpu,cpuacct:/docker/1",
            {
                "cpu/cpu.cfs_quota_us": "300000\n",
                "cpu/cpu.cfs_period_us": "100000\n",
                "memory/memory.limit_in_bytes": "500\n",
            },
            3,
            500,
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "9"}, np.inf, np.inf),
    ],
)
def test_the_limits_of_a_control_group_are_read(tmp_path, groups, files, quota, memory):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {**files, "proc/self/cgroup": groups}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (resources.cpu_quota(tmp_path), resources.memory_limit(tmp_path)) == (quota, memory)


@pytest.mark.parametrize(("mask", "quota", "expected"), [(8, 2.5, 2), (8, 0.5, 1), (3, np.inf, 3)])
def test_the_default_threads_follow_the_quota_and_the_mask(monkeypatch, mask, quota, expected):
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(mask)), raising=False)
    monkeypatch.setattr(resources, "cpu_quota", lambda: quota)
    assert (threads.resolve(None), threads.resolve(99)) == (expected, mask)


def test_the_memory_guard_follows_a_containers_limit(monkeypatch):
    monkeypatch.setattr(resources, "memory_limit", lambda: 5e8)
    with pytest.raises(mcbench.InputError, match=r"has 0\.5 GB"):
        check_memory("this", 6e8, "do less")


def test_the_manifest_says_when_blas_cannot_be_limited(monkeypatch):
    monkeypatch.setattr(machine, "blas_controller", lambda: SimpleNamespace(info=list))
    assert "threads are not controlled" in machine.blas()[0]


def test_blas_is_held_and_released_whichever_python_thread_fits():
    def counts():
        return [library.num_threads for library in threads.blas_controller().lib_controllers]

    def hold():
        with threads.use(1):
            during.append(counts())

    before, during = counts(), []
    hold()
    worker = threading.Thread(target=hold)
    worker.start()
    worker.join()
    assert during == [[1] * len(before)] * 2 and counts() == before
