"""The runner's side of the worker process: it starts it, watches its clock and kills it."""

import contextlib
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import replace
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

import psutil

from ... import resources
from ...errors import InputError
from ..outcomes import Outcome, Point, Status
from . import machine
from .tasks import Batch, Compiling, Deadline, Done, NoData, Performed, Task

_POLL_SECONDS = 0.5
_GATHER_SECONDS = 0.02
_EXIT_SECONDS = 2.0
_OWN_TASKS = 1  # the thread that counts is running too, beside local jobs that fill the cores
_SPOILING = (Status.ERROR, Status.HUNG, Status.CRASHED)  # the process may be in any state


def _die_with_runner(connection: Any) -> None:
    """Make sure that the worker, and all that it starts, ends when the runner does."""
    parent: Any = multiprocessing.parent_process()
    if not hasattr(os, "fork"):
        threading.Thread(target=lambda: (parent.join(), os._exit(1)), daemon=True).start()
        return
    os.setsid()  # also keeps Ctrl-C for the runner
    # A process, because a thread cannot run while compiled code holds the interpreter's lock.
    if os.fork() == 0:
        connection.close()
        wait([parent.sentinel])
        os.killpg(0, signal.SIGKILL)


def _worker_main(
    connection: Any,
    wakeup: Any,
    plugins: list[Path],
    cores: list[int] | None,
    folders: list[Path],
    is_remote: bool,
) -> None:
    _die_with_runner(connection)
    if cores:
        os.sched_setaffinity(0, cores)
    sys.path.extend(map(str, folders))
    from .worker import Server

    lock, pid = threading.Lock(), os.getpid()

    def send(message: Any) -> None:
        if os.getpid() == pid:  # a plugin's forked child inherits the compiler's listener
            with lock:
                if isinstance(message, Done):
                    wakeup.send_bytes(b"")
                connection.send(message)

    server = Server(plugins, send, is_remote)
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            server.serve(connection.recv())


def one_at_a_time(
    batches: Iterable[Batch], plugins: list[Path], before_start: Callable[[], None]
) -> Generator[Performed, None, None]:
    """The serial executor."""
    with contextlib.closing(Worker(plugins, before_start)) as worker:
        yield from ((task, worker.perform(task)) for batch in batches for task in batch)


class Worker:
    """Runs tasks one at a time, in a process that is started again after a failure or a leak.

    It is pinned to any `cores`. One that has a `name` is on another machine than the runner.
    """

    def __init__(
        self,
        plugins: list[Path],
        before_start: Callable[[], None],
        cores: list[int] | None = None,
        name: str | None = None,
        search_path: Sequence[Path] = (),
    ) -> None:
        self._setting, self._before_start = (
            (plugins, cores, list(search_path), bool(name)),
            before_start,
        )
        self._name = name
        self._process: Any = None
        self._is_idle = False

    def perform(self, task: Task) -> list[Outcome]:
        """Return an outcome, with its points, for each stage of the chain."""
        if self._process is None or not self._process.is_alive():
            self._start()
        began, idle, outcomes = time.time(), resources.idle_cores(), self._follow(task)
        place: dict[str, Any] = {
            "was_crowded": max(idle, resources.idle_cores()) < -_OWN_TASKS,
            "span": (began, time.time()),
            "machine": machine.host_name(),
            "cpu": machine.cpu(),
        }
        outcomes = [replace(outcome, **place) for outcome in outcomes]
        if outcomes[-1].status in _SPOILING:
            self.close()
        rest = task.chain.stages[len(outcomes) :]
        return outcomes + [
            Outcome(Status.SKIPPED, "an earlier stage of the path did not end") for _ in rest
        ]

    def interrupt(self) -> None:
        """From another thread, end the task that is running."""
        if (process := self._process) is not None:
            with contextlib.suppress(AttributeError):  # it has yet to start
                process.kill()

    def close(self) -> None:
        if self._process is None:
            return
        if self._is_idle:
            self._let_pools_end()
        if hasattr(os, "killpg"):
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
        else:
            with contextlib.suppress(psutil.Error):
                for child in psutil.Process(self._process.pid).children(recursive=True):
                    child.kill()
        self._process.kill()
        self._process.join()
        self._connection.close()
        self._wakeup.close()
        self._process = None

    def _let_pools_end(self) -> None:
        """Let a worker with processes of its own exit: a killed pool leaks its semaphores."""
        with contextlib.suppress(psutil.Error):
            watchdogs = int(hasattr(os, "fork"))
            if len(psutil.Process(self._process.pid).children()) > watchdogs:
                self._connection.close()
                deadline = time.monotonic() + _EXIT_SECONDS
                while self._process.is_alive() and time.monotonic() < deadline:
                    time.sleep(0.02)

    def _start(self) -> None:
        self.close()
        self._before_start()
        context = multiprocessing.get_context("spawn")  # a plugin's OpenMP would not survive a fork
        self._connection, theirs = context.Pipe()
        self._wakeup, their_wakeup = context.Pipe(duplex=False)
        self._process = context.Process(
            target=_worker_main, args=(theirs, their_wakeup, *self._setting)
        )
        self._process.start()
        theirs.close()
        their_wakeup.close()

    def _has_news(self) -> bool:
        """Wait for messages, and let them gather: waking for each would disturb a short run."""
        if self._connection.poll():
            return True
        self._wakeup.poll(_GATHER_SECONDS)
        return self._connection.poll(_POLL_SECONDS)

    def _follow(self, task: Task) -> list[Outcome]:
        stop = task.chain.stop
        outcomes: list[Outcome] = []
        points: list[Point] = []
        deadline, self._is_idle = math.inf, False
        if_late: Outcome | None = None
        try:
            self._connection.send(task)
            while True:
                if not self._has_news():
                    if not self._process.is_alive():
                        raise EOFError
                    if time.monotonic() < deadline:
                        continue
                    if if_late:
                        self.close()
                        return [*outcomes, replace(if_late, points=points)]
                    reason = (
                        f"no iterate came in time, with stop.seconds = {stop.seconds:g} and "
                        f"stop.compile_seconds = {stop.compile_seconds:g}; raise them if "
                        "it is only slow"
                    )
                    return [*outcomes, Outcome(Status.HUNG, reason, points)]
                message, now = self._connection.recv(), time.monotonic()
                match message:
                    case Deadline(seconds, outcome):
                        deadline, if_late = now + seconds, outcome
                    case Compiling(True):
                        before, left = deadline, deadline - now
                        deadline = max(deadline, now + stop.compile_seconds)
                    case Compiling(False):  # the solver gets back the time that it had left
                        deadline = max(before, now + min(left, stop.seconds + 2))
                    case Point():
                        points.append(message)
                    case Outcome():
                        outcomes.append(replace(message, points=points))
                        points = []
                    case NoData(reason):
                        raise InputError(
                            f"{self._name} cannot load the data of {task.chain.label}: {reason}. "
                            "Give it the same files, at the same paths, and the same packages"
                        )
                    case Done(has_leaked):
                        self._wakeup.recv_bytes()
                        self._is_idle = True
                        if has_leaked:
                            self.close()
                        return outcomes
        except (EOFError, OSError):
            return [*outcomes, Outcome(Status.CRASHED, self._death(), points)]

    def _death(self) -> str:
        for _ in range(100):
            if (code := self._process.exitcode) is not None:
                break
            time.sleep(0.02)
        if code is None or code >= 0:
            return f"the worker exited with status {code}"
        hint = ", as when memory runs out" if -code == signal.SIGKILL else ""
        return f"the worker was killed by signal {-code} ({signal.strsignal(-code)}){hint}"
