"""The runner's side of the worker process: it starts it, watches its clock and kills it."""

import contextlib
import math
import multiprocessing
import os
import signal
import time
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil

from ... import resources
from ...errors import InputError
from ..outcomes import Outcome, Point, Status
from . import child, machine
from .tasks import Batch, Compiling, Deadline, Done, NoData, Performed, Task

_POLL_SECONDS = 0.5
_GATHER_SECONDS = 0.02
_EXIT_SECONDS = 2.0
_OWN_TASKS = 1  # the thread that counts is running too, beside local jobs that fill the cores
_SPOILING = (Status.ERROR, Status.HUNG, Status.CRASHED)  # the process may be in any state


def one_at_a_time(
    batches: Iterable[Batch], plugins: list[Path], before_start: Callable[[], None]
) -> Generator[Performed, None, None]:
    """The serial executor."""
    with contextlib.closing(Worker(plugins, before_start)) as worker:
        yield from ((task, worker.perform(task)) for batch in batches for task in batch)


class Worker:
    """Runs tasks one at a time, in a process that is started again after a failure or a leak.

    It is pinned to any `cores`. One that has a `name` is on another machine than the runner.
    The process gets `environment`, or else this one's.
    """

    def __init__(
        self,
        plugins: list[Path],
        before_start: Callable[[], None],
        cores: list[int] | None = None,
        name: str | None = None,
        search_path: Sequence[Path] = (),
        environment: dict[str, str] | None = None,
    ) -> None:
        self._settings = child.Settings(plugins, cores, list(search_path), is_remote=bool(name))
        self._before_start, self._name, self._environment = before_start, name, environment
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
        if rest and outcomes[-1].status == Status.TIME_LIMIT:  # a late call was killed
            return outcomes + self._perform_from_cold(task, len(outcomes))
        return outcomes + [
            Outcome(Status.SKIPPED, "an earlier stage of the path failed") for _ in rest
        ]

    def _perform_from_cold(self, task: Task, first_stage: int) -> list[Outcome]:
        chain = replace(task.chain, stages=task.chain.stages[first_stage:])
        later = replace(task, chain=chain, references=task.references[first_stage:])
        first, *others = self.perform(later)
        reason = "it had no warm start, since its last call on the stage before was killed"
        return [replace(first, reason=first.reason or reason), *others]

    def interrupt(self) -> None:
        """From another thread, end the task that is running."""
        process = self._process
        if process is not None and process.pid is not None:  # or it has yet to start
            _kill_with_descendants(process)

    def close(self) -> None:
        if self._process is None:
            return
        if self._is_idle:
            self._let_pools_end()
        _kill_with_descendants(self._process)
        self._process.join()
        self._connection.close()
        self._wakeup.close()
        self._process = None

    def _let_pools_end(self) -> None:
        """Let a worker with processes of its own exit: a killed pool leaks its semaphores."""
        with contextlib.suppress(psutil.Error):
            ours = int(hasattr(os, "fork"))  # the watchdog
            if self._environment is not None:
                ours += 1  # the launcher's child
            if len(psutil.Process(self._process.pid).children(recursive=True)) > ours:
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
        arguments = theirs, their_wakeup, self._settings
        if self._environment is None:
            self._process = context.Process(target=child.main, args=arguments)
        else:
            self._process = context.Process(
                target=child.launch, args=(*arguments, self._environment)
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
        if code is None or code >= 0 or not hasattr(signal, "SIGKILL"):  # Windows has no signals
            return f"the worker exited with status {code}"
        hint = ", as when memory runs out" if -code == signal.SIGKILL else ""
        return f"the worker was killed by signal {-code} ({signal.strsignal(-code)}){hint}"


def _kill_with_descendants(process: Any) -> None:
    if hasattr(os, "killpg"):
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    else:
        with contextlib.suppress(psutil.Error):
            for descendant in psutil.Process(process.pid).children(recursive=True):
                descendant.kill()
    process.kill()
