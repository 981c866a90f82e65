"""Side-by-side timing for the scripts in this folder."""

import statistics
import time
from collections.abc import Callable
from typing import Any


def race(calls: dict[str, Callable[[], Any]], repeats: int = 7) -> dict[str, float]:
    """Return each call's median seconds, interleaved so that noise falls on all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(repeats + 1):
        for name, call in calls.items():
            began = time.perf_counter()
            call()
            seconds[name].append(time.perf_counter() - began)
    return {name: statistics.median(times[1:]) for name, times in seconds.items()}
