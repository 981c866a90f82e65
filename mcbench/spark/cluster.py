"""Runs one round on a cluster: sends the arrays, and collects each block's result."""

import contextlib
import gc
import itertools
import uuid
import weakref
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels import threads
from ..matrix.observed import Observed
from .store import Block, Derivation, Store

_KEPT_BROADCASTS = 3  # an operation takes at most three arrays
_INLINE_BYTES = 100_000  # a smaller array travels with the task, which is a broadcast already

_DRIVER = uuid.uuid4().hex
_versions = itertools.count()
_live_versions: set[int] = set()


def quietly(release: Callable[[], Any]) -> None:
    with contextlib.suppress(Exception):  # Spark may have stopped, and freed it all
        release()


def changed_frame() -> InputError:
    return InputError(
        "Spark had to read the DataFrame again, as it does after losing an executor, and it gave "
        "other rows, as limit() and sample() may. Write it to a file, and fit what you read back"
    )


@cache
def _settle_worker() -> None:
    """PySpark collects garbage after every task, and would scan all of Numba each time."""
    gc.collect()
    gc.freeze()


class Cluster:
    """Keeps a matrix's blocks on the executors, and runs rounds on them.

    Spark caches only a stub of each block, which draws its tasks to the executor that has its
    files. If that executor is lost, Spark computes the stub again, and so writes them again.
    """

    def __init__(self, built: Any, task_threads: int, labels: Any) -> None:
        self.context, self.task_threads, self._built = built.context, task_threads, built
        # Spark could not encrypt our files, so then it caches the whole blocks itself.
        is_encrypted = self.context.getConf().get("spark.io.encryption.enabled", "false")
        self._uses_files = is_encrypted.strip().lower() != "true"
        self._sent: list[tuple[np.ndarray, Any]] = []
        self._releases: list[weakref.finalize] = []
        self._versions: list[int] = []
        self._first, self._absent = self._new_version(self), set[int]()
        self._stubs = self._new_stubs()
        self._release_with(self, labels.destroy)
        self._release_with(self, partial(self._destroy, self._sent, 0))
        self.blocks: list[Block] = self._stubs.map(lambda b: b._replace(csrs=None)).collect()

    def derivation(
        self, owner: Any, change: Callable[..., Any], *per_line: np.ndarray
    ) -> Derivation:
        """Return a new version of the matrix, whose files are kept for as long as `owner` is."""
        shared = self.context.broadcast(per_line) if per_line else None
        if shared is not None:
            self._release_with(owner, shared.destroy)
        return Derivation(self._new_version(owner), change, shared)

    def run(
        self,
        derivations: tuple[Derivation, ...],
        side: int,
        operation: Callable[..., Any],
        *arrays: np.ndarray,
    ) -> list[Any]:
        """Return operation(block's matrix, block's rows, *arrays) for each block, in order."""
        sent = [
            array if array.nbytes < _INLINE_BYTES else self._broadcast(array) for array in arrays
        ]
        self._destroy(self._sent, _KEPT_BROADCASTS)
        store, first, task_threads = self._store(), self._first, self.task_threads

        def task(block: Block) -> tuple[int, Any] | None:
            _settle_worker()
            store.sweep()
            store.kept(block, first)
            with threads.use(task_threads):
                if (csr := store.find(block, side, first, derivations)) is None:
                    return None
                given = (item if isinstance(item, np.ndarray) else item.value for item in sent)
                return block.checksum, operation(Observed(csr), block.lines[side], *given)

        answers = self._stubs.map(task).collect()
        absent = [k for k, answer in enumerate(answers) if answer is None]
        if self._absent.intersection(absent):  # twice is no chance: a stub has lost its files
            self._stubs.unpersist()
            self._stubs = self._new_stubs()
        self._absent = set(absent)
        if absent:
            # Spark gave these tasks to other executors, which now build their own copies.
            again = self.context.runJob(self._built, lambda blocks: map(task, blocks), absent)
            for k, answer in zip(absent, again, strict=True):
                answers[k] = answer
        if [checksum for checksum, _ in answers] != [block.checksum for block in self.blocks]:
            raise changed_frame()
        return [result for _, result in answers]

    def close(self, sweeps: bool) -> None:
        """Free it all. Unless this `sweeps`, the files wait for another matrix's first round."""
        _live_versions.difference_update(self._versions)
        if sweeps:
            store = self._store()
            quietly(lambda: self._stubs.foreach(lambda _: store.sweep()))
        for release in self._releases:
            release()

    def _new_stubs(self) -> Any:
        from pyspark import StorageLevel

        store, first = self._store(), self._first
        stubs = self._built.map(lambda block: store.kept(block, first))
        self._release_with(self, stubs.persist(StorageLevel.MEMORY_AND_DISK).unpersist)
        return stubs

    def _store(self) -> Store:
        return Store(_DRIVER, frozenset(_live_versions), next(_versions), self._uses_files)

    def _new_version(self, owner: Any) -> int:
        version = next(_versions)
        _live_versions.add(version)
        self._versions.append(version)
        self._release_with(owner, partial(_live_versions.discard, version))
        return version

    def _release_with(self, owner: Any, release: Callable[[], Any]) -> None:
        """Release something when its owner is collected, or at `close` if that is sooner."""
        self._releases.append(weakref.finalize(owner, quietly, release))
        self._releases[-1].atexit = False

    @staticmethod
    def _destroy(sent: list[tuple[np.ndarray, Any]], kept: int) -> None:
        while len(sent) > kept:
            quietly(sent.pop(0)[1].destroy)

    def _broadcast(self, array: np.ndarray) -> Any:
        """Return a broadcast of the array: the last round's, if that used it too."""
        for k, (known, _) in enumerate(self._sent):
            if known.dtype == array.dtype and np.array_equal(known, array):
                self._sent.append(self._sent.pop(k))
                break
        else:
            self._sent.append((array.copy(), self.context.broadcast(array)))
        return self._sent[-1][1]
