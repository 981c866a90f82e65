"""Measures how long this process was kept from the cores that it wanted."""

import contextlib
import os
import time
from pathlib import Path
from typing import NamedTuple

import psutil

_THREADS = Path("/proc/self/task")


class _Reading(NamedTuple):
    wall: float
    queued: dict[str, float]  # for each thread, the time for which it was ready but not running
    others: float  # the CPU time of all other processes
    stolen: float  # the CPU time that a virtual machine's host gave to others


def _read() -> _Reading:
    queued = {}
    for thread in _THREADS.iterdir() if _THREADS.is_dir() else []:
        with contextlib.suppress(OSError, ValueError, IndexError):  # it may just have ended
            queued[thread.name] = int((thread / "schedstat").read_bytes().split()[1]) / 1e9
    cpu, children = psutil.cpu_times(), sum(os.times()[2:4])
    others = cpu.user + cpu.system + getattr(cpu, "nice", 0) - time.process_time() - children
    return _Reading(time.perf_counter(), queued, others, getattr(cpu, "steal", 0.0))


class CoreWait:
    """Linux's scheduler keeps the figure. Elsewhere it follows from what other processes used."""

    def __init__(self, threads: int) -> None:
        self._threads, self._began = threads, _read()

    def share(self) -> float:
        """Return the share of the time so far for which a working thread had no core."""
        began, now, cores = self._began, _read(), os.cpu_count() or 1
        wall, others = now.wall - began.wall, now.others - began.others
        if any(now.queued.values()):
            queued = sum(wait - began.queued.get(name, 0) for name, wait in now.queued.items())
            # Waking a thread on an idle core counts as queueing too, but is no one else's doing.
            lost = min(queued, others)
        else:
            lost = others - (cores - self._threads) * wall
        lost = max(lost, 0) / self._threads + (now.stolen - began.stolen) / cores
        return min(max(lost / wall, 0.0), 1.0)
