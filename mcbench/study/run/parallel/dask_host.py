"""The side of a study that lives in a Dask worker. Each call returns within a second."""

import shutil
import tempfile
import threading
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path

from ...outcomes import Outcome
from ..tasks import Task
from .remote import RemoteSetup

_WAIT_SECONDS, _LEASE_SECONDS = 1.0, 30.0


class _Visit:
    """A worker process that ends when the runner stops asking after it, as when that is killed."""

    def __init__(self, setup: RemoteSetup, name: str) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="mcbench-"))
        try:
            self.worker = setup.worker(name, self.folder)
        except BaseException:
            shutil.rmtree(self.folder)
            raise
        self.thread, self.renewed = ThreadPoolExecutor(1), threading.Event()
        self.running: Future[list[Outcome]] = Future()
        self.running.set_result([])

    def close(self) -> None:
        while not self.running.done():
            self.worker.interrupt()
            wait([self.running], 0.2)
        self.worker.close()
        self.thread.shutdown()
        shutil.rmtree(self.folder, ignore_errors=True)
        self.renewed.set()


_visits: dict[str, _Visit] = {}


def arrive(token: str, setup: RemoteSetup, name: str) -> None:
    _visits[token] = visit = _Visit(setup, name)

    def expire() -> None:
        while token in _visits and visit.renewed.wait(_LEASE_SECONDS):
            visit.renewed.clear()
        leave(token)

    threading.Thread(target=expire, daemon=True).start()


def follow(token: str, task: Task | None) -> list[Outcome] | None:
    """Begin the task, if one is given. Return the outcomes, or None while it runs."""
    if (visit := _visits.get(token)) is None:
        raise ConnectionError("the runner was silent for too long")
    visit.renewed.set()
    if task is not None:
        visit.running = visit.thread.submit(visit.worker.perform, task)
    return visit.running.result() if wait([visit.running], _WAIT_SECONDS).done else None


def leave(token: str) -> None:
    if visit := _visits.pop(token, None):
        visit.close()
