"""Whether a race on Dask gives the ratios of a serial one, within the noise of two serial runs.

python experiments/executors.py    # on a quiet machine; it needs the extra `cluster`
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import mcbench

SOLVERS = ["als", "softimpute", "softimpute-als", "accelerated-als"]
STUDY = {
    "threads": 1,
    "reference": "none",
    "stop": {"iterations": 20, "change": 0},  # so every run of a solver does the same work
    "problems": [{"dataset": "ratings", "center": "both", "lam": 20, "rank": 48}],
    "solvers": SOLVERS,
}
SPREAD = 3  # standard deviations; chance alone then fails one of four solvers 1 time in 100


def race(folder: Path, environment: dict[str, str], **keys: Any) -> pd.DataFrame:
    """Return the seconds of each repeat and solver."""
    folder.mkdir()
    (folder / "study.yaml").write_text(json.dumps(STUDY | keys))
    command = [sys.executable, "-m", "mcbench", "run", "study.yaml", "--out", "out"]
    subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True)
    runs = mcbench.load_results(folder / "out").runs
    return runs.pivot(index="repeat", columns="solver", values="seconds")[SOLVERS]


@contextmanager
def dask_with_a_nanny() -> Iterator[str]:
    """Yield the address of a cluster of one worker on the loopback interface."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": True}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        if not all(client.run(os.getenv, "MALLOC_TRIM_THRESHOLD_").values()):
            sys.exit("this Dask's nanny does not set MALLOC_TRIM_THRESHOLD_; use its defaults")
        yield cluster.scheduler_address


def log_ratios(seconds: pd.DataFrame) -> pd.DataFrame:
    """Return each time over the geometric mean of its repeat, which cancels the machine's drift."""
    logs = np.log(seconds)
    return logs.sub(logs.mean(axis=1), axis=0)


def compare(first: pd.DataFrame, dask: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Return the ratios, and how far Dask's are from the serial ones beside the serial noise."""
    races = {"serial 1": first, "Dask": dask, "serial 2": second}
    table = pd.DataFrame({name: log_ratios(times).median() for name, times in races.items()})
    serial = table[["serial 1", "serial 2"]]
    gap = (table["Dask"] - serial.mean(axis=1)).abs()
    # A median's standard error is 1.25 σ / √n, and that of the gap is √1.5 times as large.
    repeats = pd.concat([log_ratios(first), log_ratios(second)])
    sigma = 1.48 * (repeats - repeats.median()).abs().median()  # from the median deviation
    within = SPREAD * np.sqrt(1.5) * 1.25 * sigma / np.sqrt(len(first))
    # What differs between two processes, such as the layout of memory, shows in no repeat.
    between = serial.diff(axis=1).abs().max().max()
    noise = within.clip(lower=between)
    return np.exp(table).assign(gap=np.expm1(gap), noise=np.expm1(noise), agrees=gap <= noise)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=25)
    repeats = parser.parse_args().repeats
    environment = dict(os.environ)  # a nanny leaks its variables into the process that starts it
    with tempfile.TemporaryDirectory() as scratch:
        first = race(Path(scratch, "first"), environment, repeats=repeats)
        with dask_with_a_nanny() as address:
            parallel = {"scheduler": address}
            dask = race(Path(scratch, "dask"), environment, repeats=repeats, parallel=parallel)
        second = race(Path(scratch, "second"), environment, repeats=repeats)
    table = compare(first, dask, second)
    print(
        f"Each solver's time over the geometric mean of all four; the median of {repeats} repeats"
    )
    percent = "{:.1%}".format
    print(
        table.to_string(float_format="{:.3f}".format, formatters={"gap": percent, "noise": percent})
    )
    verdict = "lie" if table.agrees.all() else "do not lie"
    print(f"Dask's ratios {verdict} within the noise of the two serial runs")


if __name__ == "__main__":
    main()
