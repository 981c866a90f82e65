"""Long calls show their progress on a terminal and in a notebook, and nowhere else."""

import io
import os
import subprocess
import sys
import threading

import pytest
from conftest import missing
from oracle import low_rank

import mcbench
from mcbench import progress

CALLS = {
    "complete": (lambda x: mcbench.complete(x), "choosing λ"),
    "given": (lambda x: mcbench.complete(x, 3.0), "λ = 3, operating rank"),
    "path": (lambda x: mcbench.path(x, steps=4), "[3/4] path"),
    "svd": (lambda x: mcbench.svd(low_rank(missing=0), 2), "operating rank 2"),
    "impute": (lambda x: mcbench.impute(x, sweeps=10), "[10/10]"),
}
SCRIPT = """
import mcbench, mcbench.progress
mcbench.progress._DELAY = 0
fit = mcbench.complete(mcbench.load_dataset("ratings"), 20.0, center="both")
"""


class Terminal(io.StringIO):
    def isatty(self):
        return True


def drawn(monkeypatch, call, stream=Terminal, delay=0):
    """Return what a call writes to the standard error stream."""
    for name in ("MCBENCH_PROGRESS", "NO_COLOR", "FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "200")
    monkeypatch.setattr(progress, "_DELAY", delay)
    monkeypatch.setattr(progress.multiprocessing, "parent_process", lambda: None)
    call(low_rank())  # compiling is announced on that stream too
    monkeypatch.setattr(sys, "stderr", written := stream())
    call(low_rank())
    assert sys.stderr is written
    return written.getvalue()


@pytest.mark.parametrize("name", CALLS)
def test_each_call_reports_what_it_is_doing(name):
    (call, expected), lines = CALLS[name], []
    with progress.watching(lambda *step: lines.append(progress._counted(*step))):
        call(low_rank())
    assert any(expected in line for line in lines)


@pytest.mark.parametrize("name", CALLS)
def test_a_terminal_gets_a_line_that_is_erased_at_the_end(monkeypatch, name):
    text = drawn(monkeypatch, CALLS[name][0])
    assert ("iteration" in text or "/10]" in text) and text.endswith("\x1b[2K")


def test_a_short_call_and_a_log_file_get_nothing(monkeypatch):
    assert drawn(monkeypatch, mcbench.complete, delay=3600) == ""
    assert drawn(monkeypatch, mcbench.complete, stream=io.StringIO) == ""


def test_what_is_printed_meanwhile_stays_on_its_own_stream(monkeypatch):
    def printing(x):
        with progress.shown():
            progress.count("working", 1, 2)
            print("a record")

    monkeypatch.setattr(sys, "stdout", file := io.StringIO())
    text = drawn(monkeypatch, printing)
    assert "working" in text and "record" not in text and file.getvalue() == "a record\n" * 2


def test_it_can_be_turned_off_and_another_thread_draws_nothing(monkeypatch):
    def turned_off(x):
        monkeypatch.setenv("MCBENCH_PROGRESS", "0")
        mcbench.complete(x)

    def in_a_thread(x):
        thread = threading.Thread(target=mcbench.complete, args=[x])
        thread.start()
        thread.join()

    assert drawn(monkeypatch, turned_off) == drawn(monkeypatch, in_a_thread) == ""


def test_a_worker_process_draws_nothing(monkeypatch):
    def in_a_worker(x):
        monkeypatch.setattr(progress.multiprocessing, "parent_process", object)
        mcbench.complete(x, 3.0)

    assert drawn(monkeypatch, in_a_worker) == ""


def test_a_call_that_has_a_watcher_draws_no_line_of_its_own(monkeypatch):
    steps = []

    def watched(x):
        with progress.watching(lambda *step: steps.append(step)):
            mcbench.complete(x, 3.0)

    assert drawn(monkeypatch, watched) == "" and steps


def test_ctrl_c_leaves_the_terminal_with_its_cursor(monkeypatch):
    @mcbench.solver("interrupted")
    def interrupted(problem):
        yield problem.start
        raise KeyboardInterrupt

    def call(x):
        with pytest.raises(KeyboardInterrupt):
            mcbench.complete(x, 1.0, 2, "interrupted")

    text = drawn(monkeypatch, call)
    assert text.rindex("\x1b[?25h") > text.rindex("\x1b[?25l")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_real_terminal_shows_the_line():
    ours, theirs = os.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "200", "MCBENCH_PROGRESS": "1"}
    subprocess.run([sys.executable, "-c", SCRIPT], stderr=theirs, env=environment, check=True)
    try:
        assert "λ = 20, operating rank" in os.read(ours, 65536).decode()
    finally:
        os.close(ours)
        os.close(theirs)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_notebook_gets_one_output_that_is_updated_and_then_emptied(tmp_path, monkeypatch):
    try:
        import ipykernel  # noqa: F401
        from jupyter_client.manager import run_kernel
    except ImportError:
        missing("notebook", "needs the extra dev")
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    messages = []
    with run_kernel(startup_timeout=120) as kernel:
        reply = kernel.execute_interactive(SCRIPT, timeout=300, output_hook=messages.append)
    assert reply["content"]["status"] == "ok"
    shown = [m["content"] for m in messages if m["msg_type"].endswith("display_data")]
    texts = [content["data"]["text/plain"] for content in shown]
    assert len({content["transient"]["display_id"] for content in shown}) == 1
    assert texts[1].startswith("λ = 20, operating rank") and texts[-1] == ""
