"""Standardising, reading, memory and start-up."""

import pickle
from pathlib import Path

import pandas as pd

import mcbench

from .common import RANK, ratings

FIT = "mcbench.complete([[1.0, 2.0], [2.0, float('nan')]], 0.1)"


class Library:
    """The data are made in another process, which keeps their making out of the peaks."""

    repeat, number, warmup_time, timeout = (3, 10, 1.0), 1, 0, 600

    def setup_cache(self) -> None:
        x = ratings(2_000_000)
        table = pd.DataFrame(dict(zip(("user", "item", "rating"), x.triplets(), strict=True)))
        table.to_csv("large.csv", index=False)
        table[:2000].to_csv("small.csv", index=False)
        Path("large.pickle").write_bytes(pickle.dumps(x))
        self.setup()
        self.peakmem_fit()  # fills the kernels' cache, as the compiler's memory must not count

    def setup(self) -> None:
        self.x = pickle.loads(Path("large.pickle").read_bytes())
        mcbench.biscale(mcbench.read("small.csv"))

    def time_read(self) -> None:
        mcbench.read("large.csv")

    def peakmem_read(self) -> None:
        mcbench.read("large.csv")

    def peakmem_fit(self) -> None:
        mcbench.complete(self.x, 45, RANK, center="both", tol=0, max_iter=5)


class Biscale:
    repeat, warmup_time, timeout = (5, 15, 0.5), 0, 300

    def setup(self) -> None:
        self.x = ratings()
        self.time_biscale()

    def time_biscale(self) -> None:
        mcbench.biscale(self.x, center="both", scale="columns")


class StartUp:
    repeat, number, warmup_time, timeout = 3, 1, 0, 300

    def setup(self) -> None:
        exec(FIT)

    def timeraw_import_and_first_fit(self) -> str:
        return f"import mcbench; {FIT}"
