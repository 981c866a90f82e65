"""How the worker process starts. This file imports no library that starts threads."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any, NamedTuple


class Settings(NamedTuple):
    plugins: list[Path]
    cores: list[int] | None
    search_path: list[Path]
    is_remote: bool


def main(connection: Any, wakeup: Any, settings: Settings) -> None:
    """Be the worker process."""
    _die_with_runner(connection)
    _serve(connection, wakeup, settings)


def launch(connection: Any, wakeup: Any, settings: Settings, environment: dict[str, str]) -> None:
    """Start the worker process in this environment, and end as it ends.

    glibc reads its variables only as a process starts. `multiprocessing` passes on the parent's
    own, and a Dask worker's are not ours to change. So this process stands between the two.
    """
    _die_with_runner(connection)
    os.environ.clear()
    os.environ.update(environment)
    context = multiprocessing.get_context("spawn")
    process: Any = context.Process(target=_launched, args=(connection, wakeup, settings))
    process.start()
    connection.close()
    wakeup.close()
    process.join()
    if process.exitcode < 0 and sys.platform != "win32":
        _die_of(-process.exitcode)
    os._exit(process.exitcode)


def _launched(connection: Any, wakeup: Any, settings: Settings) -> None:
    if not hasattr(os, "fork"):  # elsewhere it is in the launcher's process group
        _die_with_runner(connection)
    _serve(connection, wakeup, settings)


def _die_of(number: int) -> None:
    import resource

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # it would overwrite the worker's core dump
    if number != signal.SIGKILL:
        signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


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


def _serve(connection: Any, wakeup: Any, settings: Settings) -> None:
    if settings.cores:
        os.sched_setaffinity(0, settings.cores)
    sys.path.extend(map(str, settings.search_path))
    from .tasks import Done
    from .worker import Server

    lock, pid = threading.Lock(), os.getpid()

    def send(message: Any) -> None:
        if os.getpid() == pid:  # a plugin's forked child inherits the compiler's listener
            with lock:
                if isinstance(message, Done):
                    wakeup.send_bytes(b"")
                connection.send(message)

    server = Server(settings.plugins, send, settings.is_remote)
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            server.serve(connection.recv())
