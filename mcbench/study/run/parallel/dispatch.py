"""Hands each batch to the next free worker, and yields the tasks as they end."""

import queue
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable
from typing import Protocol

from ....errors import InputError
from ...outcomes import Outcome, Status
from ..tasks import Batch, Performed, Task

_LOOK_SECONDS = 1.0  # between looks for workers that have joined
_PATIENCE_SECONDS = 120.0  # without any worker; a nanny starts another well within that
MOST_LOSSES = 3  # as Dask's allowed-failures, after which the task is taken to be the cause


class WorkerLostError(Exception):
    """The worker has gone, through no known fault of its task."""


class TaskWorker(Protocol):
    """A place where one task runs at a time."""

    def perform(self, task: Task) -> list[Outcome]: ...

    def interrupt(self) -> None:
        """From another thread, make `perform` end soon."""

    def close(self) -> None: ...


def given_up(task: Task) -> list[Outcome]:
    reason = f"its worker was lost {MOST_LOSSES} times, as when memory or the job's time runs out"
    return [Outcome(Status.CRASHED, reason) for _ in task.chain.stages]


def dispatch(
    batches: Iterable[Batch],
    present: Callable[[], Iterable[str]],
    open_one: Callable[[str], TaskWorker],
) -> Generator[Performed, None, None]:
    """`present` names the workers that there are now. A lost one's tasks are done elsewhere."""
    waiting, news = deque(batches), queue.SimpleQueue[Performed | BaseException]()
    left, losses, is_over = sum(map(len, waiting)), Counter[str](), threading.Event()
    working: dict[str, tuple[TaskWorker, threading.Thread]] = {}

    def work(worker: TaskWorker) -> None:
        batch: deque[Task] = deque()
        try:
            while not is_over.is_set():
                try:
                    batch = batch or deque(waiting.popleft())
                except IndexError:
                    return
                news.put((batch[0], worker.perform(batch[0])))
                batch.popleft()
        except WorkerLostError:
            losses[batch[0].key] += 1
            if losses[batch[0].key] == MOST_LOSSES:
                news.put((batch[0], given_up(batch.popleft())))
            if batch:
                waiting.appendleft(list(batch))
        except BaseException as error:
            news.put(error)
        finally:
            worker.close()

    looked, staffed = -_LOOK_SECONDS, time.monotonic()
    try:
        while left:
            if (now := time.monotonic()) - looked >= _LOOK_SECONDS:
                working = {name: pair for name, pair in working.items() if pair[1].is_alive()}
                free = [name for name in present() if name not in working] if waiting else []
                for name in free[: len(waiting)]:
                    worker = open_one(name)
                    working[name] = worker, threading.Thread(target=work, args=(worker,))
                    working[name][1].start()
                looked, staffed = now, now if working else staffed
                if now - staffed > _PATIENCE_SECONDS:
                    raise InputError(
                        "the cluster has lost all its workers; finished runs are stored, so start "
                        "some, and run the same command again"
                    )
            try:
                item = news.get(timeout=_LOOK_SECONDS)
            except queue.Empty:
                continue
            if isinstance(item, BaseException):
                raise item
            left -= 1
            yield item
    finally:
        is_over.set()
        for worker, thread in working.values():
            while thread.is_alive():  # again and again, as it may just be starting a process
                if left:
                    worker.interrupt()
                thread.join(0.2)
