"""The time and the accuracy of `impute`."""

import numpy as np

import mcbench

from .common import ratings


class Impute:
    repeat, number, warmup_time, timeout = (3, 7, 3.0), 1, 0, 300

    def setup(self) -> None:
        if not hasattr(mcbench, "impute"):
            raise NotImplementedError  # asv skips the commits that lack it
        self.train, self.test = ratings().split(0.2)
        mcbench.impute(self.train, sweeps=2, threads=1)

    def time_impute(self) -> None:
        mcbench.impute(self.train, threads=1)

    def track_rmse(self) -> float:
        rows, cols, values = self.test.triplets()
        errors = mcbench.impute(self.train).predict(rows, cols) - values
        return float(np.sqrt(np.mean(errors**2)))

    track_rmse.unit = "RMSE"  # type: ignore[attr-defined]
