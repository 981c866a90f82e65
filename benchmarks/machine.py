"""The waits that depend on the machine's state: an empty cache, and a busy core."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

import mcbench

from .common import RANK, ratings

FIRST_FIT = "import mcbench; mcbench.complete(mcbench.load_dataset('ratings'), center='both')"


class EmptyCache:
    timeout = 600

    def track_first_fit_seconds(self) -> float:
        with tempfile.TemporaryDirectory() as cache:
            environment, began = os.environ | {"NUMBA_CACHE_DIR": cache}, time.perf_counter()
            command = [sys.executable, "-c", FIRST_FIT]
            subprocess.run(command, env=environment, cwd=cache, check=True, capture_output=True)
            return time.perf_counter() - began

    track_first_fit_seconds.unit = "seconds"  # type: ignore[attr-defined]


class BusyMachine:
    timeout = 600

    def setup(self) -> None:
        self.x = ratings()
        self.seconds(None), self.seconds(1)
        self.busy = subprocess.Popen([sys.executable, "-c", "while True: pass"])

    def teardown(self) -> None:
        self.busy.kill()
        self.busy.wait()

    def seconds(self, threads: int | None) -> float:
        began = time.perf_counter()
        mcbench.complete(self.x, 18, RANK, center="both", tol=0, max_iter=20, threads=threads)
        return time.perf_counter() - began

    def track_default_threads_over_one(self) -> float:
        return statistics.median(self.seconds(None) / self.seconds(1) for _ in range(15))

    track_default_threads_over_one.unit = "ratio"  # type: ignore[attr-defined]
