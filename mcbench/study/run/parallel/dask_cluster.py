"""Joins a running Dask cluster. Each of its workers runs one task at a time.

A run is an ordinary Dask task, so it waits for a thread and keeps other work off that thread. Its
lease is renewed through `Client.run`, which does not wait in that queue.
"""

import contextlib
import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import partial
from typing import Any

from ....errors import InputError, import_extra
from ...outcomes import Outcome
from ..tasks import Executor, Task
from . import dask_host, mirror
from .dispatch import MOST_LOSSES, WorkerLostError, dispatch
from .remote import RemoteSetup

_CONNECT_SECONDS = 5  # a wrong address should be named soon
_FIRST_WORKER_SECONDS = 15  # for workers that were started together with the study
_CHECK_SECONDS = 2  # between checks that a task's worker is still there
_CALL_SECONDS = 4  # Dask would try to reach a dead worker for 30 s


class _SessionEndedError(Exception):
    """The worker is still there, but it lost touch with the runner and ended the run."""


def _by_value() -> tuple[Callable[[bytes], bytes], Callable[[bytes], Any]]:
    """Return a task and a coroutine that Dask sends whole, so its scheduler needs no mcbench."""

    def call(request: bytes) -> bytes:
        import pickle

        try:
            function, arguments = pickle.loads(request)
        except Exception as error:  # it holds only plain values and mcbench's own names
            return pickle.dumps((None, ImportError(repr(error))))
        try:
            return pickle.dumps((function(*arguments), None))
        except Exception as error:
            return pickle.dumps((None, error))

    async def call_mcbench(request: bytes) -> bytes:
        import asyncio

        return await asyncio.to_thread(call, request)  # the event loop must stay free

    return call, call_mcbench


def _addresses(client: Any) -> list[str]:
    try:
        if client.status == "running":
            return list(client.nthreads())
    except (OSError, AttributeError, CancelledError):
        pass
    raise InputError(
        "the Dask scheduler has gone; finished runs are stored, so start it, and run the same "
        "command again"
    )


class _DaskWorker:
    def __init__(self, client: Any, setup: RemoteSetup, address: str) -> None:
        self._client, self._setup, self._address = client, setup, address
        self._name = f"the Dask worker {address}"
        self._token: str | None = None  # names the session that is open
        self._closed = threading.Event()
        self._is_interrupted = False

    def perform(self, task: Task) -> list[Outcome]:
        message = mirror.dumps(replace(task, instance=replace(task.instance, is_stored=False)))
        for _ in range(MOST_LOSSES):
            with contextlib.suppress(_SessionEndedError):
                if self._token is None:
                    self._open()
                if answer := self._submit(dask_host.perform, self._token, message):
                    return mirror.loads(answer)
            self.close()
        raise InputError(
            f"{self._name} lost touch with the runner {MOST_LOSSES} times in one run; finished "
            "runs are stored, so run the same command again on a machine that stays connected"
        )

    def interrupt(self) -> None:
        self._is_interrupted = True

    def close(self) -> None:
        self._closed.set()
        if self._token is not None:
            self._tell(dask_host.close_session, self._token)
        self._token = None

    def _open(self) -> None:
        token = self._token = uuid.uuid4().hex
        closed = self._closed = threading.Event()
        seconds = self._submit(dask_host.open_session, token, self._setup, self._name)

        def keep_renewing() -> None:
            while not closed.wait(seconds):
                self._tell(dask_host.renew, token)

        threading.Thread(target=keep_renewing, daemon=True).start()

    def _tell(self, function: Callable[[str], None], token: str) -> None:
        """Call a function outside the queue. The lease makes up for a call that fails."""
        _, coroutine = _by_value()
        request = pickle.dumps((function, (token,)))
        with contextlib.suppress(Exception):
            if self._address in _addresses(self._client):
                where = [self._address]
                self._client.run(coroutine, request, workers=where, callback_timeout=_CALL_SECONDS)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return the result of a function that runs as a task."""
        call, _ = _by_value()
        request, key = pickle.dumps((function, arguments)), f"mcbench-{uuid.uuid4().hex}"
        future = self._client.submit(call, request, key=key, workers=[self._address])
        try:
            answer, error = pickle.loads(self._result(future))
        finally:
            future.release()
        if isinstance(error, ImportError):
            raise InputError(
                f"{self._name} has no mcbench, or another version than the study's "
                f"{self._setup.version}: {error}. Install the same there, and restart it"
            )
        if error:
            raise error
        return answer

    def _result(self, future: Any) -> bytes:
        from distributed import KilledWorker

        while not self._is_interrupted:
            try:
                return future.result(_CHECK_SECONDS)
            except TimeoutError:  # a task that is tied to a lost worker would wait for ever
                if self._address not in _addresses(self._client):
                    break
            except CancelledError:  # as when the runner's connection was dropped
                if self._address in _addresses(self._client):
                    raise _SessionEndedError from None
                break
            except (KilledWorker, OSError):
                break
        raise WorkerLostError


@contextlib.contextmanager
def dask_cluster(address: str, setup: RemoteSetup) -> Iterator[Executor]:
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); give the address that "
            "`dask scheduler` prints, such as tcp://HOST:8786"
        ) from None
    with contextlib.closing(client), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # the solvers' files, sent once
        deadline = time.monotonic() + _FIRST_WORKER_SECONDS
        while not _addresses(client):
            if time.monotonic() > deadline:
                raise InputError(f"the Dask cluster has no worker; run `dask worker {address}`")
            time.sleep(0.2)
        workers = partial(_DaskWorker, client, setup.with_solver_files())
        yield partial(dispatch, present=partial(_addresses, client), open_one=workers)
