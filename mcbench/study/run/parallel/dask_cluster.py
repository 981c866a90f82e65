"""Joins a running Dask cluster. Each of its workers runs one task at a time."""

import contextlib
import pickle
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import partial
from typing import Any

from ....errors import InputError, import_extra
from ...outcomes import Outcome
from ..tasks import Executor, Task
from . import dask_host
from .dispatch import WorkerLostError, dispatch
from .remote import RemoteSetup

_CONNECT_SECONDS, _FIRST_WORKER_SECONDS, _ANSWER_SECONDS, _LEAVE_SECONDS = 5, 15, 2, 4


def _by_value() -> Callable[[bytes], Any]:
    """Return a function that Dask sends whole, so that its scheduler needs no mcbench."""

    def call(request: bytes) -> bytes:
        import pickle

        try:
            function, arguments = pickle.loads(request)
        except Exception as error:
            return pickle.dumps((None, ImportError(repr(error))))
        try:
            return pickle.dumps((function(*arguments), None))
        except Exception as error:
            return pickle.dumps((None, error))

    return call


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
        self._token, self._name = uuid.uuid4().hex, f"the Dask worker {address}"
        self._has_arrived = self._is_interrupted = False

    def _ask(
        self, function: Callable[..., Any], *arguments: Any, until: float = float("inf")
    ) -> Any:
        from distributed import KilledWorker

        request, key = (
            pickle.dumps((function, (self._token, *arguments))),
            f"mcbench-{uuid.uuid4().hex}",
        )
        future = self._client.submit(_by_value(), request, key=key, workers=[self._address])
        while True:
            try:
                answer, error = pickle.loads(future.result(_ANSWER_SECONDS))
                break
            except TimeoutError:  # a task that is tied to a lost worker would wait for ever
                is_late = time.monotonic() > until or self._is_interrupted
                if is_late or self._address not in _addresses(self._client):
                    raise WorkerLostError from None
            except (KilledWorker, CancelledError, OSError):
                raise WorkerLostError from None
        if isinstance(error, ImportError):
            raise InputError(
                f"{self._name} has no mcbench, or another version than the study's "
                f"{self._setup.version}: {error}. Install the same there, and restart it"
            )
        if error:
            raise WorkerLostError if isinstance(error, ConnectionError) else error
        return answer

    def perform(self, task: Task) -> list[Outcome]:
        if not self._has_arrived:
            self._has_arrived = True
            self._ask(dask_host.arrive, self._setup, self._name)
        sent: Task | None = replace(task, instance=replace(task.instance, is_stored=False))
        while not self._is_interrupted:
            if outcomes := self._ask(dask_host.follow, sent):
                return outcomes
            sent = None
        raise WorkerLostError

    def interrupt(self) -> None:
        self._is_interrupted = True

    def close(self) -> None:
        with contextlib.suppress(Exception):  # its lease ends it anyway
            if self._has_arrived and self._address in _addresses(self._client):
                self._ask(dask_host.leave, until=time.monotonic() + _LEAVE_SECONDS)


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
    with contextlib.closing(client):
        deadline = time.monotonic() + _FIRST_WORKER_SECONDS
        while not _addresses(client):
            if time.monotonic() > deadline:
                raise InputError(f"the Dask cluster has no worker; run `dask worker {address}`")
            time.sleep(0.2)
        workers = partial(_DaskWorker, client, setup)
        yield partial(dispatch, present=partial(_addresses, client), open_one=workers)
