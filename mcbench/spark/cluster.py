"""Runs one round on a cluster: broadcasts the arrays, and collects each block's result."""

import contextlib
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..kernels import threads
from ..kernels.layout import Csr
from ..matrix.observed import Observed

_KEPT_BROADCASTS = 3  # an operation takes at most three arrays


class Block(NamedTuple):
    rows: slice
    csr: Csr


def quietly(release: Callable[[], Any]) -> None:
    with contextlib.suppress(Exception):  # Spark may have stopped, and freed it all
        release()


class Cluster:
    """Runs rounds. An array that the last round also used is not broadcast again."""

    def __init__(self, context: Any, task_threads: int = 1) -> None:
        self.context, self.task_threads = context, task_threads
        self._sent: list[tuple[np.ndarray, Any]] = []
        weakref.finalize(self, self._destroy, self._sent, 0).atexit = False

    @staticmethod
    def _destroy(sent: list[tuple[np.ndarray, Any]], kept: int) -> None:
        while len(sent) > kept:
            quietly(sent.pop(0)[1].destroy)

    def _broadcast(self, array: np.ndarray) -> Any:
        for k, (known, _) in enumerate(self._sent):
            if known.dtype == array.dtype and np.array_equal(known, array):
                self._sent.append(self._sent.pop(k))
                break
        else:
            self._sent.append((array.copy(), self.context.broadcast(array)))
        return self._sent[-1][1]

    def run(self, blocks: Any, operation: Callable[..., Any], *arrays: np.ndarray) -> list[Any]:
        """Return operation(block's matrix, block's rows, *arrays) for each block, in order."""
        shared, task_threads = [self._broadcast(array) for array in arrays], self.task_threads
        self._destroy(self._sent, _KEPT_BROADCASTS)

        def task(block: Block) -> Any:
            with threads.use(task_threads):
                return operation(Observed(block.csr), block.rows, *(item.value for item in shared))

        return blocks.map(task).collect()
