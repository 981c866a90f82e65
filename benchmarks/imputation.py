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


class ImputeTable:
    """A narrow table, with and without an order."""

    params, param_names = [None, "rows"], ["ordered"]
    repeat, number, warmup_time, timeout = (3, 7, 3.0), 1, 0, 300

    def setup(self, ordered: str | None) -> None:
        if not hasattr(mcbench, "impute"):
            raise NotImplementedError
        rng = np.random.default_rng(0)
        table = rng.normal(size=(1000, 3)).cumsum(axis=0) @ rng.normal(size=(3, 12)) / 10
        table += rng.normal(size=table.shape)
        table[:, :3] = table[:, :3] > 0
        self.x = np.where(rng.random(table.shape) < 0.2, np.nan, table)
        mcbench.impute(self.x[:50], ordered=ordered, sweeps=2, threads=1)

    def time_impute_and_fill(self, ordered: str | None) -> None:
        mcbench.impute(self.x, ordered=ordered, threads=1).fill(self.x)
