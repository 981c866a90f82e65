"""The cores and the memory that this process may use. In a container they are not the host's."""

import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_HOST_CORES = os.cpu_count() or math.inf


def _limits(root: Path, controller: str, *names: str) -> Iterator[list[float]]:
    """Yield the numbers in these files, for this process's control group and each above it."""
    try:
        groups = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in groups:
        _, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        # Version 2 names no controller. A container may have its own group mounted as the root.
        mount = root / "sys/fs/cgroup" / (controller if controllers else "")
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            try:
                words = " ".join((mount / folder / name).read_text() for name in names).split()
                numbers = [float(word) for word in words]
            except (OSError, ValueError):  # no such file, or "max"
                continue
            if len(numbers) >= len(names) and min(numbers) > 0:
                yield numbers


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """Return the cores' worth of time that the control groups allow; infinite without a limit."""
    found = [
        *_limits(root, "cpu", "cpu.max"),
        *_limits(root, "cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    ]
    return min((quota / period for quota, period in found), default=math.inf)


def memory_limit(root: Path = Path("/")) -> float:
    """Return the bytes that the control groups allow; infinite without a limit."""
    found = [
        *_limits(root, "memory", "memory.max"),
        *_limits(root, "memory", "memory.limit_in_bytes"),
    ]
    return min((limit for (limit,) in found), default=math.inf)


def allowed_cores() -> int:
    """Return the number of cores in the affinity mask."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def cores() -> int:
    """Return the number of threads that can run at once without being throttled."""
    return max(int(min(allowed_cores(), cpu_quota() + 0.1)), 1)


def idle_cores() -> float:
    """Return how many of the host's cores have nothing to run right now; infinite if unknown."""
    try:
        with open("/proc/loadavg", "rb", buffering=0) as file:  # noqa: PTH123 (twice as quick)
            running = int(file.read(128).split()[3].partition(b"/")[0])
    except (OSError, IndexError, ValueError):
        return math.inf
    return _HOST_CORES - running


def memory() -> float:
    """Return the bytes of memory that this process could have."""
    import psutil

    return min(psutil.virtual_memory().total, memory_limit())
