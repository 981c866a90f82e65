"""The calls that users make: no λ given, dense tables, a path, and a rank that binds.

The ratings are a tenth of the size in the manual, so that a commit is measured in a minute.
"""

import pickle
from pathlib import Path
from typing import ClassVar

import numpy as np

import mcbench

from .common import ratings


def table(rows: int, cols: int, rank: int, missing: float = 0.1) -> np.ndarray:
    """Return noisy data whose kth direction has size k^−0.7, with NaN in the gaps."""
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((rows, rank)), rng.standard_normal((cols, rank))
    whole = (a * np.arange(1, rank + 1) ** -0.7) @ b.T + 0.5 * rng.standard_normal((rows, cols))
    return np.where(rng.random(whole.shape) < missing, np.nan, whole)


class _Slow:
    """The first of the repeats may compile a kernel, and the median passes over it."""

    repeat, number, warmup_time, timeout = (3, 5, 2.0), 1, 0, 600


class Ratings(_Slow):
    def setup_cache(self) -> None:
        Path("million.pickle").write_bytes(pickle.dumps(ratings(1_000_000).split(0.1)))

    def setup(self) -> None:
        self.x, self.test = pickle.loads(Path("million.pickle").read_bytes())

    def time_default_call(self) -> None:
        mcbench.complete(self.x)

    def track_default_test_rmse(self) -> float:
        rows, cols, stars = self.test.triplets()
        return float(np.sqrt(np.mean((mcbench.complete(self.x).predict(rows, cols) - stars) ** 2)))

    def time_path(self) -> None:
        mcbench.path(self.x, rank=100, center="both", min_ratio=0.25, keep="best")

    def time_rank_that_binds(self) -> None:
        mcbench.complete(self.x, 14, 64, center="both")


class DefaultTable(_Slow):
    def setup(self) -> None:
        self.x = table(4000, 1000, 60)

    def time_default_call(self) -> None:
        mcbench.complete(self.x)


class TableWithLam(_Slow):
    params: ClassVar[list[float]] = [0.1, 0.3, 0.5]
    param_names: ClassVar[list[str]] = ["missing"]

    def setup(self, missing: float) -> None:
        self.x = table(4000, 1000, 60, missing)

    def time_fit(self, missing: float) -> None:
        mcbench.complete(self.x, 190 * (1 - missing), 32)  # about a tenth of λ_max


class TallTable(_Slow):
    params: ClassVar[list[int]] = [10**4, 10**5]
    param_names: ClassVar[list[str]] = ["rows"]

    def setup(self, rows: int) -> None:
        self.x = table(rows, 30, 8)

    def time_fill(self, rows: int) -> None:
        mcbench.complete(self.x).fill(self.x)

    def peakmem_fill(self, rows: int) -> None:
        mcbench.complete(self.x).fill(self.x)
