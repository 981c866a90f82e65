"""Times whole calls on Spark, on 10M simulated ratings, against MLlib's ALS and a release.

python experiments/spark_costs.py [--release FOLDER]
python experiments/spark_costs.py --tune

Before a call is timed, its session has run the same call on a hundredth of the ratings.
"""

import argparse
import contextlib
import functools
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

import mcbench

MASTER = "local-cluster[2,1,1024]"
SHAPE, RATINGS, SHRINK = (69_878, 10_677), 10**7, 5

Settings = dict[str, Any]
Predictor = Callable[[pd.DataFrame], np.ndarray]

OURS_FIXED = {"lam": 30, "rank": 48, "iterations": 4}
MLLIB_FIXED = {"centred": False, "reg": 0.1, "rank": 48, "iterations": 1}

# What --tune prints. It searches these grids on a tenth of the rows, columns and ratings, so that
# a line has as many entries as at full size. Our λ is carried over as a share of λ_max.
OURS_TUNED = {"share": 0.07, "rank": 8}
MLLIB_TUNED = {"centred": True, "reg": 0.05, "rank": 8, "iterations": 4}
SIZES = {"rank": (4, 8, 16, 32, 48), "iterations": (2, 3, 4, 6, 9, 14)}
OURS_GRID = {"share": (0.05, 0.07, 0.1, 0.14, 0.2, 0.28, 0.4, 0.56), **SIZES}
MLLIB_GRID = {"centred": (False, True), "reg": (0.025, 0.05, 0.07, 0.1, 0.14, 0.2), **SIZES}
MARGIN = 0.005  # MLlib's tuned setting is its cheapest within this share of the error of both


def ratings(size: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the training and the test ratings, with this share of the rows and the columns."""
    rows, cols = (round(side * size) for side in SHAPE)
    count = round(RATINGS * size)
    parts = mcbench.load_dataset("ratings", rows=rows, cols=cols, count=count).split(0.02)
    names = "row", "col", "value"
    return tuple(pd.DataFrame(dict(zip(names, part.triplets(), strict=True))) for part in parts)


def on_one_machine(train: pd.DataFrame) -> mcbench.Incomplete:
    return mcbench.Incomplete.from_triplets(train.row, train.col, train.value)


def rmse(predict: Predictor, test: pd.DataFrame) -> float:
    return float(np.sqrt(np.mean((predict(test) - test.value) ** 2)))


def ours(data: Any, lam: float, rank: int, iterations: int) -> Predictor:
    """Fit with mcbench: on Spark, unless the data are an `Incomplete`."""
    is_local = isinstance(data, mcbench.Incomplete)
    fit = (mcbench.complete if is_local else mcbench.spark.complete)(
        data, lam=lam, rank=rank, center="both", shrink=SHRINK, tol=0, max_iter=iterations
    )
    return lambda test: fit.predict(test.row, test.col)


def mllib(frame: Any, centred: bool, reg: float, rank: int, iterations: int) -> Predictor:
    """Fit with MLlib. It has no offsets, so `centred` takes them out first, in Spark SQL."""
    from pyspark.ml.recommendation import ALS
    from pyspark.sql import functions as f

    mean, offsets = 0.0, {}
    if centred:
        for side in ("col", "row"):
            sums = frame.groupBy(side).agg(f.sum("value").alias("sum"), f.count("*").alias("n"))
            sums = sums.toArrow().to_pandas().set_index(side)
            level = sums["sum"].sum() / sums.n.sum()
            mean += level
            offsets[side] = (sums["sum"] - level * sums.n) / (sums.n + SHRINK)
            table = frame.sparkSession.createDataFrame(
                (offsets[side] + level).rename("by").reset_index()
            )
            frame = frame.join(f.broadcast(table), side)
            frame = frame.selectExpr("row", "col", "value - by as value")
    # One block for each core, as mcbench has.
    als = ALS(rank=rank, maxIter=iterations, regParam=reg, numUserBlocks=2, numItemBlocks=2, seed=0)
    model = als.setParams(userCol="row", itemCol="col", ratingCol="value").fit(frame)

    def predict(test: pd.DataFrame) -> np.ndarray:
        sides = []
        for side, factors in (("row", model.userFactors), ("col", model.itemFactors)):
            table = factors.toArrow().to_pandas()
            known = pd.DataFrame(np.stack(table.features), table.id)
            sides.append(known.reindex(test[side], fill_value=0).to_numpy())
        shifts = (own.reindex(test[side], fill_value=0).to_numpy() for side, own in offsets.items())
        return np.einsum("ik,ik->i", *sides) + mean + sum(shifts)

    return predict


def cpu_seconds() -> dict[int, float]:
    """Return the CPU time so far of this process and of each one below it."""
    used, driver = {}, psutil.Process()
    for process in (driver, *driver.children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            used[process.pid] = sum(process.cpu_times()[:2])
    return used


def timed(
    name: str, spark: Any, folder: Path, fit: Callable[..., Predictor], settings: Settings
) -> tuple[float, float]:
    """Print and return the seconds and the test error of one whole call."""
    frame = spark.read.parquet(str(folder / "train.parquet"))
    before, began = cpu_seconds(), time.perf_counter()
    predict = fit(frame, **settings)
    seconds = time.perf_counter() - began
    cpu = sum(used - before.get(pid, 0) for pid, used in cpu_seconds().items())
    error = rmse(predict, pd.read_parquet(folder / "test.parquet"))
    print(f"{name} {settings}: {seconds:.1f} s ({cpu:.0f} s of CPU), RMSE {error:.4f}", flush=True)
    return seconds, error


def warm_session(folder: Path, with_mllib: bool) -> Any:
    spark = mcbench.spark.start(MASTER)
    small = spark.read.parquet(str(folder / "small.parquet"))
    ours(small, **OURS_FIXED | {"lam": 1})
    if with_mllib:
        mllib(small, **MLLIB_TUNED | {"iterations": 1})
    return spark


def lambda_max(x: mcbench.Incomplete) -> float:
    return mcbench.lambda_max(x, center="both", shrink=SHRINK)


def measure(release: Path | None, size: float, folder: Path) -> None:
    train, test = ratings(size)
    small = train[train.row % 100 == 0]
    for name, table in (("train", train), ("test", test), ("small", small)):
        table.to_parquet(folder / f"{name}.parquet", row_group_size=len(table) // 8)
    print(f"(a) Whole calls on {len(train):,} ratings, at rank 48", flush=True)
    if release:  # in a process and a session of its own, whose executors inherit the path
        environment = os.environ | {"PYTHONPATH": str(release.resolve())}
        command = [sys.executable, Path(__file__).resolve(), "--as-release", folder]
        subprocess.run(command, env=environment, cwd=folder, check=True)
    x = on_one_machine(train)
    ours(x, **OURS_FIXED)  # compiles the kernels, which the executors then load
    began = time.perf_counter()
    error = rmse(ours(x, **OURS_FIXED), test)
    print(f"mcbench without Spark: {time.perf_counter() - began:.1f} s, RMSE {error:.4f}")
    spark = warm_session(folder, with_mllib=True)
    timed("mcbench", spark, folder, ours, OURS_FIXED)
    timed("MLlib", spark, folder, mllib, MLLIB_FIXED)

    print("(b) Whole calls to equal test error, both tuned", flush=True)
    theirs, target = timed("MLlib", spark, folder, mllib, MLLIB_TUNED)
    # One machine has the same iterates, so it can find how few of them reach MLlib's error.
    tuned = {"lam": round(OURS_TUNED["share"] * lambda_max(x), 1), "rank": OURS_TUNED["rank"]}
    for iterations in SIZES["iterations"]:
        if rmse(ours(x, **tuned, iterations=iterations), test) <= target:
            break
    seconds, error = timed("mcbench", spark, folder, ours, tuned | {"iterations": iterations})
    reached = "reached" if error <= target else "DID NOT REACH"
    print(f"mcbench {reached} MLlib's error; MLlib took {theirs / seconds:.1f}× as long")


def climb(grid: Settings, at: Settings, score: Callable[[Settings], Any]) -> Settings:
    """Move one setting at a time to its neighbour in the grid, while that lowers the score."""
    while True:
        start = at
        for name, values in grid.items():
            k = values.index(at[name])
            at = min((at | {name: value} for value in values[max(k - 1, 0) : k + 2]), key=score)
        if at == start:
            return at


def tune() -> None:
    train, test = ratings(0.1)
    x = on_one_machine(train)
    top, frame = lambda_max(x), mcbench.spark.start("local[2]").createDataFrame(train)
    frame = frame.repartition(2).cache()
    fits = {
        "mcbench": lambda share, **rest: ours(x, share * top, **rest),
        "MLlib": functools.partial(mllib, frame),
    }

    @functools.cache
    def error(name: str, **settings: Any) -> float:
        found = rmse(fits[name](**settings), test)
        print(f"{name} {settings}: {found:.4f}", flush=True)
        return found

    grids, best = {"mcbench": OURS_GRID, "MLlib": MLLIB_GRID}, {}
    for name, grid in grids.items():
        middle = {key: values[len(values) // 2] for key, values in grid.items()}
        best[name] = climb(grid, middle, lambda at, name=name: error(name, **at))
    target = (1 + MARGIN) * max(error(name, **at) for name, at in best.items())

    def cost(at: Settings) -> tuple[float, int, float]:
        found = error("MLlib", **at)
        return max(found, target), at["rank"] * at["iterations"], found

    print("OURS_TUNED =", {name: best["mcbench"][name] for name in OURS_TUNED})
    print("MLLIB_TUNED =", climb(MLLIB_GRID, best["MLlib"], cost))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--release", type=Path, help="a folder with another mcbench installed")
    parser.add_argument("--size", type=float, default=1, help="the share of the ratings to use")
    parser.add_argument("--tune", action="store_true", help="search for the tuned settings")
    parser.add_argument("--as-release", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.release and not (given.release / "mcbench").is_dir():
        parser.error(f"{given.release} holds no mcbench; fill it with `pip install --target`")
    warnings.simplefilter("ignore")
    if given.tune:
        tune()
    elif folder := given.as_release:
        timed("The release", warm_session(folder, with_mllib=False), folder, ours, OURS_FIXED)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            measure(given.release, given.size, Path(scratch))


if __name__ == "__main__":
    main()
