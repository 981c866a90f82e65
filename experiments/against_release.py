"""Races this checkout against another version of mcbench, on each kind of wait.

pip install --no-deps --target OTHER_FOLDER PATH_OF_THE_OTHER_VERSION
python experiments/against_release.py OTHER_FOLDER [ROW ...]

Each version runs in a process of its own, and they take turns, so noise falls on both alike.
The rows are cold, four, ten, choose, default, table, tall, path, bound, busy, memory, netflix
and uncentred.
"""

import itertools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from problems import NETFLIX_LAM, TEN_MILLION_LAM, centred, noisy_table, papers_four, plain_numpy

import mcbench
from mcbench.plugin import data_folder

TEN_MILLION = "10M ratings"
RATINGS: dict[str, dict[str, Any]] = {
    TEN_MILLION: {"preset": "movielens-10m"},
    "1M ratings": {"rows": 6040, "cols": 3706, "count": 10**6},
}
TABLES = {"4000 × 1000 table": (4000, 1000)}
# The data, the centring and the rounds. Uncentred, the convex optimum of 10M takes too long.
DEFAULT_CALLS = [
    ("4000 × 1000 table", None, 3),
    ("1M ratings", None, 1),
    ("1M ratings", "both", 3),
    (TEN_MILLION, "both", 1),
]
# The rows "netflix" and "uncentred" take many minutes, so they run only if they are named.
ROWS = "cold four ten choose default table tall path bound busy memory"


@cache
def problem(name: str) -> tuple[Any, float, int]:
    if name != TEN_MILLION:
        return papers_four()[name]
    return centred(mcbench.load_dataset("ratings", preset="movielens-10m")), TEN_MILLION_LAM, 48


def optimum(name: str) -> float:
    return mcbench.complete(*problem(name), tol=1e-8).objective


def iterations(name: str, best: float) -> int:
    """Return the fewest iterations after which the suboptimality is 1e-4."""
    values = mcbench.complete(*problem(name), tol=0, max_iter=15, trace=True).history.objective
    at_zero = 0.5 * np.sum(problem(name)[0].triplets()[2] ** 2)
    return int(np.flatnonzero(values - best <= 1e-4 * (at_zero - best))[0]) + 1


def seconds(call: Callable[[], Any], calls: int = 1) -> float:
    began = time.perf_counter()
    for _ in range(calls):
        call()
    return (time.perf_counter() - began) / calls


def fit(name: str, count: int, calls: int, threads: int | None, after_numpy: bool = False) -> float:
    call = partial(mcbench.complete, *problem(name), tol=0, max_iter=count, threads=threads)
    if after_numpy:
        time.sleep(0.2)  # until the BLAS threads of the last call, in either process, have stopped
        np.ones((600, 600)) @ np.ones((600, 600))
    return seconds(call, calls)


@cache
def split() -> Any:
    return mcbench.load_dataset("movielens", split="u1")


def choose(center: str | None) -> float:
    return seconds(partial(mcbench.complete, split()[0], center=center))


def chosen_rmse(center: str | None) -> float:
    rows, cols, stars = split()[1].triplets()
    predicted = mcbench.complete(split()[0], center=center).predict(rows, cols, clip=(1, 5))
    return float(np.sqrt(np.mean((predicted - stars) ** 2)))


@cache
def with_test_cells(name: str) -> tuple[Any, tuple[np.ndarray, ...]]:
    """Return the data of a default call, and the rows, columns and values that test it."""
    if name in RATINGS:
        train, test = mcbench.load_dataset("ratings", **RATINGS[name]).split(0.1)
        return train, test.triplets()
    table, whole = noisy_table(*TABLES[name])
    gaps = np.nonzero(np.isnan(table))
    return table, (*gaps, whole[gaps])


def default_call(name: str, center: str | None = None) -> tuple[float, float, int]:
    """Return the seconds, the test RMSE and the rank."""
    x, (rows, cols, values) = with_test_cells(name)
    began = time.perf_counter()
    fit = mcbench.complete(x, center=center)
    taken = time.perf_counter() - began
    return taken, float(np.sqrt(np.mean((fit.predict(rows, cols) - values) ** 2))), fit.rank


def fill_tall(rows: int) -> tuple[float, float]:
    """Return the seconds of a default fit and its `fill`, and the most megabytes that they held."""
    table = noisy_table(rows, 30, 0.1, 8)[0]
    taken = seconds(lambda: mcbench.complete(table).fill(table))
    tracemalloc.start()
    mcbench.complete(table).fill(table)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return taken, most / 1e6


def table_against_numpy(missing: float, lam_share: float) -> tuple[float, float]:
    """Return the seconds to suboptimality 1e-4 at rank 32, of plain NumPy and of `complete`."""
    table = noisy_table(missing=missing)[0]
    lam = lam_share * mcbench.lambda_max(table)
    best = mcbench.complete(table, lam, 32, tol=1e-10).objective
    enough = best + 1e-4 * (0.5 * np.nansum(table**2) - best)

    def numpy_arrives(count: int) -> bool:
        a, d, v = plain_numpy(table, lam, 32, count)
        return bool(0.5 * np.nansum((table - a @ v.T) ** 2) + lam * d.sum() <= enough)

    ours = partial(mcbench.complete, table, lam, 32, tol=0)
    theirs = next(filter(numpy_arrives, itertools.count(1)))
    count = next(n for n in itertools.count(1) if ours(max_iter=n).objective <= enough)
    calls = partial(plain_numpy, table, lam, 32, theirs), partial(ours, max_iter=count)

    def awake(call: Callable[[], Any]) -> float:
        time.sleep(0.15)  # until the other's threads have stopped spinning
        call()
        return seconds(call, 2)

    numpy_seconds, our_seconds = medians([partial(awake, call) for call in calls], 5)
    return numpy_seconds, our_seconds


@cache
def ratings(preset: str) -> Any:
    return mcbench.load_dataset("ratings", preset=preset)


def path_of_twenty(preset: str) -> tuple[float, list[int]]:
    x, began = ratings(preset), time.perf_counter()
    path = mcbench.path(x, rank=100, center="both", min_ratio=0.21, holdout=0.014, keep="best")
    return time.perf_counter() - began, path.table["rank"].tolist()


def bound_fit(center: str | None, seed: int) -> tuple[float, int, float]:
    """Return the seconds, iterations and objective at a small λ and a rank that binds.

    The iterations vary much with the entries, so each seed draws its own nine tenths of them.
    """
    x = ratings("movielens-10m").split(0.1, seed)[0]
    began = time.perf_counter()
    fit = mcbench.complete(x, 33, 64, center=center)
    return time.perf_counter() - began, len(fit.history), fit.objective


def load_kernels() -> None:
    """Compile or load the kernels of every width, so that a long call is timed only once."""
    for x in (mcbench.load_dataset("ratings"), noisy_table(400, 300)[0]):
        mcbench.path(x, center="both", min_ratio=0.3, steps=3)
        for rank in range(4, 132, 4):
            mcbench.complete(x, 5, rank, tol=1, max_iter=4)
        mcbench.complete(x, center="both")


def peak(file: str, lam: float, rank: int) -> float:
    """Return the peak gigabytes of a process that loads the entries and fits them."""
    import pickle

    with Path(file).open("rb") as stored:
        x = pickle.load(stored)
    mcbench.complete(x, lam, rank, center="both")
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def store(file: str, preset: str) -> None:
    import pickle

    with Path(file).open("wb") as stored:
        pickle.dump(mcbench.load_dataset("ratings", preset=preset), stored, 5)


class Version:
    """A process in which the functions above run with one version of mcbench."""

    def __init__(self, folder: str | None) -> None:
        self.environment = os.environ | ({"PYTHONPATH": folder} if folder else {})
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        self.process = subprocess.Popen([sys.executable, __file__], env=self.environment, **pipes)

    def __call__(self, function: Callable[..., Any], *arguments: Any) -> Any:
        time.sleep(0.05)  # the other version's threads stop spinning
        print(json.dumps([function.__name__, *arguments]), file=self.process.stdin)
        return json.loads(self.process.stdout.readline())

    def cold_command(self) -> float:
        with tempfile.TemporaryDirectory() as folder:
            file = data_folder().resolve() / "ml-100k/u.data"
            command = [sys.executable, "-m", "mcbench", "complete", file, "--save", "fit"]
            options = {"env": self.environment | {"NUMBA_CACHE_DIR": folder}, "cwd": folder}
            return seconds(
                partial(subprocess.run, command, check=True, capture_output=True, **options)
            )

    def close(self) -> None:
        self.process.communicate()


def medians(calls: list[Callable[[], float]], rounds: int) -> list[float]:
    times = [[call() for call in calls] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def show(row: str, other: float, ours: float, unit: str = "s") -> float:
    print(f"{row:58} {other:9.4g} {ours:9.4g} {unit:3} {other / ours:5.2f}×", flush=True)
    return other / ours


def warm_fits(versions: list[Version], name: str) -> list[Callable[..., float]]:
    best = versions[1](optimum, name)
    counts = [version(iterations, name, best) for version in versions]
    print(f"  {name} takes {counts[0]} and {counts[1]} iterations")
    return [partial(version, fit, name, n) for version, n in zip(versions, counts, strict=True)]


def turns(versions: list[Version], rounds: int, *call: Any) -> list[list[Any]]:
    """Return each version's result of the round that took it the median time."""
    results = [[version(*call) for version in versions] for _ in range(rounds)]
    return [sorted(own)[rounds // 2] for own in zip(*results, strict=True)]


def long_calls(versions: list[Version], rows: list[str]) -> None:
    for version in versions:
        version(load_kernels)
    calls = DEFAULT_CALLS if "default" in rows else []
    if "uncentred" in rows:
        calls = [*calls, (TEN_MILLION, None, 1)]
    for name, center, rounds in calls:
        other, ours = turns(versions, rounds, default_call, name, center)
        show(f"complete(x, center={center}) on {name}", other[0], ours[0])
        print(f"  test RMSE {other[1]:.4f} and {ours[1]:.4f}, at ranks {other[2]} and {ours[2]}")
    for missing in (0.1, 0.3, 0.5) if "table" in rows else ():
        for share in (0.2, 0.1):
            times = versions[1](table_against_numpy, missing, share)
            show(f"NumPy and this, {missing:.0%} missing, λ = {share} λ_max", *times)
    for count in (10**4, 10**5, 10**6) if "tall" in rows else ():
        other, ours = turns(versions, 1 if count == 10**6 else 3, fill_tall, count)
        show(f"complete(x).fill(x) on {count:,} × 30", other[0], ours[0])
        show("  its memory", other[1], ours[1], "MB")
    for center, seed in itertools.product(("both", None), range(4)) if "bound" in rows else ():
        other, ours = turns(versions, 1, bound_fit, center, seed)
        show(f"λ = 33 at rank 64 on {TEN_MILLION}, center={center}", other[0], ours[0])
        print(f"  iterations {other[1]} and {ours[1]}, objectives {other[2]:.0f} and {ours[2]:.0f}")
    for row, preset, rounds in ("path", "movielens-10m", 3), ("netflix", "netflix", 1):
        if row in rows:
            other, ours = turns(versions, rounds, path_of_twenty, preset)
            show(f"a path of 20 on the shape of {preset}", other[0], ours[0])
            print(f"  ranks {other[1]}\n    and {ours[1]}")


def main(folder: str, rows: list[str]) -> None:
    other, ours = versions = [Version(folder), Version(None)]
    print(f"{'':58} {'other':>9} {'this':>9}")
    if "cold" in rows:
        show("mcbench complete, empty cache", other.cold_command(), ours.cold_command())
    if "four" in rows:
        ratios = [
            show(name, *medians([partial(f, 10, None) for f in warm_fits(versions, name)], 9))
            for name in papers_four()
        ]
        print(f"  geometric mean {statistics.geometric_mean(ratios):.2f}×")
    if "ten" in rows:
        fits = warm_fits(versions, TEN_MILLION)
        times = medians([partial(f, 1, threads) for threads in (None, 1) for f in fits], 5)
        show(TEN_MILLION, *times[:2])
        print(f"  gain from threads: {times[2] / times[0]:.2f}× and {times[3] / times[1]:.2f}×")
    for center in ("both", None) if "choose" in rows else ():
        times = medians([partial(version, choose, center) for version in versions], 5)
        show(f"choosing λ and the rank on u1, center={center}", *times)
        print("  test RMSE:", *(f"{version(chosen_rmse, center):.4f}" for version in versions))
    if {"default", "table", "tall", "bound", "path", "netflix", "uncentred"} & {*rows}:
        long_calls(versions, rows)
    if "busy" in rows:
        fits = warm_fits(versions, "MovieLens 100K")
        after = [partial(f, 1, threads, True) for f in fits for threads in (None, 1)]
        beside = [partial(f, 10, threads) for f in fits for threads in (None, 1)]
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
            try:
                found = {"beside a busy process": medians(beside, 9)}
            finally:
                busy.kill()
        for when, times in (found | {"after a threaded NumPy call": medians(after, 21)}).items():
            ratios = times[0] / times[1], times[2] / times[3]
            print(f"{'default threads / one, ' + when:58} {ratios[0]:9.2f} {ratios[1]:9.2f}")
    sizes = ("movielens-10m", TEN_MILLION_LAM, 50), ("netflix", NETFLIX_LAM, 100)
    for preset, lam, rank in sizes if "memory" in rows else ():
        with tempfile.NamedTemporaryFile() as file:
            other(store, file.name, preset)  # an older pickle opens in a newer version
            peaks = []
            for place in (folder, None):
                for _ in range(2 if preset == sizes[0][0] else 1):  # the first fills the cache
                    fresh = Version(place)
                    gigabytes = fresh(peak, file.name, lam, rank)
                    fresh.close()
                peaks.append(gigabytes)
        show(f"peak memory, {preset}", *peaks, "GB")
    for version in versions:
        version.close()


if __name__ == "__main__":
    warnings.simplefilter("ignore", mcbench.FitWarning)
    if sys.argv[1:]:
        main(str(Path(sys.argv[1]).resolve()), sys.argv[2:] or ROWS.split())
    else:
        for line in sys.stdin:
            name, *arguments = json.loads(line)
            print(json.dumps(globals()[name](*arguments)), flush=True)
