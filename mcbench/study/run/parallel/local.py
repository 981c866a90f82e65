"""Local jobs, each with cores of its own."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

from .... import resources
from ..isolation import Worker
from ..tasks import Executor
from .dispatch import dispatch


def _siblings(core: int) -> list[int]:
    """Return the hardware threads of this one's physical core."""
    file = Path(f"/sys/devices/system/cpu/cpu{core}/topology/thread_siblings_list")
    try:
        spans = [span.partition("-") for span in file.read_text().strip().split(",")]
        return [k for first, _, last in spans for k in range(int(first), int(last or first) + 1)]
    except (OSError, ValueError):
        return [core]


def shared_out(jobs: int, threads: int) -> list[list[int] | None]:
    """Return each job's cores, or None where the system cannot pin a process."""
    if not hasattr(os, "sched_getaffinity"):
        return [None] * jobs
    allowed = sorted(os.sched_getaffinity(0))
    # Whole physical cores go first, and two threads of one core go to the same job.
    chosen = sorted(allowed, key=lambda core: _siblings(core).index(core))[: jobs * threads]
    chosen.sort(key=_siblings)
    return [chosen[k * threads : (k + 1) * threads] for k in range(jobs)]


def refusal(jobs: int, threads: int) -> str | None:
    if jobs * threads <= (cores := resources.cores()):
        return None
    remedy = (
        f"lower jobs to {cores // threads}" if threads <= cores else f"lower threads to {cores}"
    )
    return (
        f"{jobs} jobs × {threads} threads need {jobs * threads} cores, and {cores} can be used "
        f"here, so the runs would slow each other; {remedy}"
    )


def local_jobs(
    jobs: int, threads: int, plugins: list[Path], before_start: Callable[[], None]
) -> Executor:
    cores = {str(k): own for k, own in enumerate(shared_out(jobs, threads))}
    return partial(
        dispatch,
        present=cores.keys,
        open_one=lambda name: Worker(plugins, before_start, cores[name]),
    )
