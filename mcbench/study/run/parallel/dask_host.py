"""The side of a study that lives in a Dask worker."""

import shutil
import tempfile
import threading
import time
from pathlib import Path

from ....errors import InputError
from . import mirror
from .remote import RemoteSetup

_LEASE_SECONDS = 30.0  # as long as Dask itself waits on a silent connection
# The lease is counted in this many waits, so a pause of the whole Dask worker uses up only one.
_WAITS_IN_A_LEASE = 6
_INTERRUPT_SECONDS = 0.2  # a process that was just starting is missed, so the kill is repeated


class _Session:
    """A worker process and its files, which go when the runner stops renewing their lease."""

    def __init__(self, setup: RemoteSetup, name: str) -> None:
        self.name = name
        self.mirror = mirror.Mirror(Path(tempfile.mkdtemp(prefix="mcbench-")).resolve())
        try:
            self.worker = setup.worker(name, self.mirror)
        except BaseException:
            shutil.rmtree(self.mirror.folder)
            raise
        self.in_use, self.renewed = threading.Lock(), threading.Event()

    def close(self) -> None:
        while not self.in_use.acquire(blocking=False):
            self.worker.interrupt()
            time.sleep(_INTERRUPT_SECONDS)
        try:
            self.worker.close()
        finally:
            self.in_use.release()
            shutil.rmtree(self.mirror.folder, ignore_errors=True)
            self.renewed.set()


_sessions: dict[str, _Session] = {}


def open_session(token: str, setup: RemoteSetup, name: str) -> float:
    """Return the seconds after which the runner should renew the lease."""
    session = _sessions[token] = _Session(setup, name)
    seconds = _LEASE_SECONDS / _WAITS_IN_A_LEASE

    def expire() -> None:
        missed = 0
        while token in _sessions and missed < _WAITS_IN_A_LEASE:
            missed = 0 if session.renewed.wait(seconds) else missed + 1
            session.renewed.clear()
        close_session(token)

    threading.Thread(target=expire, daemon=True).start()
    return seconds


def perform(token: str, message: bytes) -> bytes | None:
    """Return the task's outcomes, or None if the session was closed before they were whole."""
    session = _sessions.get(token)
    if session is None:
        return None
    try:
        task = mirror.loads(message, session.mirror.as_path)
    except Exception as error:
        raise InputError(
            f"{session.name} cannot read the study's tasks: {error!r}. Install the same packages "
            "there, and give the plugins' options types that it can import"
        ) from None
    with session.in_use:
        if token not in _sessions:
            return None
        outcomes = session.worker.perform(task)
    if token not in _sessions:  # the kill must not count as the solver's crash
        return None
    return mirror.dumps(outcomes, session.mirror.as_text)


def renew(token: str) -> None:
    if session := _sessions.get(token):
        session.renewed.set()


def close_session(token: str) -> None:
    if session := _sessions.pop(token, None):
        session.close()
