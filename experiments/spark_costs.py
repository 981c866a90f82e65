"""Measures Spark on two executors: steadiness, MLlib's ALS, and the paper's first row.

python experiments/spark_costs.py
"""

import tempfile
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
import psutil
from pyspark.ml.recommendation import ALS

import mcbench
from mcbench import progress


def as_frame(x: mcbench.Incomplete, name: str) -> Any:
    file = f"{folder}/{name}.parquet"
    pd.DataFrame(dict(zip(("row", "col", "value"), x.triplets(), strict=True))).to_parquet(
        file, row_group_size=len(x.triplets()[0]) // 8
    )
    return spark.read.parquet(file)


def each_iteration(fit: mcbench.Fit) -> float:
    return float(fit.history.seconds.diff()[2:].mean())


def live_megabytes() -> dict[str, int]:
    """Return each kind of process's memory; for a JVM, its heap after a collection."""
    sizes = {"driver": psutil.Process().memory_info().rss, "workers": 0}
    for child in psutil.Process().children(recursive=True):
        command = "" if child.status() == "zombie" else " ".join(child.cmdline())
        if "pyspark.daemon" in command:
            sizes["workers"] += child.memory_info().rss
        elif "CoarseGrainedExecutorBackend" in command or "SparkSubmit" in command:
            histogram = psutil.Popen(["jcmd", str(child.pid), "GC.class_histogram"], stdout=-1)
            name = "driver JVM" if "SparkSubmit" in command else "executor JVMs"
            sizes[name] = sizes.get(name, 0) + int(histogram.communicate()[0].split()[-1])
    return {name: round(size / 1e6) for name, size in sizes.items()}


def steadiness() -> None:
    def watch(lam: float, rank: int, iteration: int, change: float) -> None:
        if iteration in (10, 55, 100):
            print(f"iteration {iteration}: {live_megabytes()} MB")

    frame = as_frame(mcbench.load_dataset("ratings"), "small")
    with progress.watching(watch):
        fit = mcbench.spark.complete(
            frame, lam=20, rank=40, solver="softimpute-als", tol=0, max_iter=100, dtype="float64"
        )
    print(
        "seconds an iteration, by quarter:",
        fit.history.seconds.diff().to_numpy().reshape(4, 25)[:, 1:].mean(1),
    )


def against_mllib() -> None:
    train, test = mcbench.load_dataset("ratings", preset="movielens-10m").split(0.02)
    frame, held = as_frame(train, "train"), as_frame(test, "test")
    rows, cols, stars = test.triplets()
    for iterations in (4, 10):
        options = {
            "lam": 30,
            "rank": 48,
            "center": "both",
            "shrink": 5,
            "tol": 0,
            "max_iter": iterations,
        }
        began = time.perf_counter()
        fit = mcbench.spark.complete(frame, **options)
        seconds, error = (
            time.perf_counter() - began,
            np.mean((fit.predict(rows, cols) - stars) ** 2) ** 0.5,
        )
        print(
            f"ours, {iterations} iterations: {seconds:.0f} s, {each_iteration(fit):.2f} s "
            f"each, RMSE {error:.4f}"
        )
    print(f"  on one machine: {each_iteration(mcbench.complete(train, **options)):.2f} s each")
    for iterations in (1, 3):
        model = ALS(rank=48, maxIter=iterations, regParam=0.1, numUserBlocks=2, numItemBlocks=2)
        model.setParams(userCol="row", itemCol="col", ratingCol="value", coldStartStrategy="drop")
        began = time.perf_counter()
        fitted = model.fit(frame)
        seconds = time.perf_counter() - began
        error = (
            fitted.transform(held).selectExpr("sqrt(avg(pow(prediction - value, 2)))").first()[0]
        )
        print(f"MLlib, {iterations} iterations: {seconds:.0f} s, RMSE {error:.4f}", flush=True)


def first_row_on_one_machine() -> None:
    for missing in (1 - 1e-6, 1 - 1e-5):
        x = mcbench.load_dataset("gaussian", rows=10**6, cols=10**6, true_rank=5, missing=missing)
        fit = mcbench.complete(x, 1, 5, "softimpute-als", tol=0, max_iter=8)
        print(
            f"10⁶ × 10⁶, {x.nnz:,} entries, without Spark: {each_iteration(fit):.2f} s an iteration"
        )


warnings.simplefilter("ignore")
first_row_on_one_machine()
spark = mcbench.spark.start("local-cluster[2,1,1024]")
with tempfile.TemporaryDirectory() as folder:
    steadiness()
    against_mllib()
