"""Races this checkout against another version of mcbench, on each kind of wait.

pip install --no-deps --target OTHER_FOLDER PATH_OF_THE_OTHER_VERSION
python experiments/against_release.py OTHER_FOLDER [cold four ten choose busy memory]

Each version runs in a process of its own, and they take turns, so noise falls on both alike.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from problems import NETFLIX_LAM, TEN_MILLION_LAM, centred, papers_four

import mcbench
from mcbench.plugin import data_folder

TEN_MILLION = "10M ratings"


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
        all_rows = ["cold", "four", "ten", "choose", "busy", "memory"]
        main(str(Path(sys.argv[1]).resolve()), sys.argv[2:] or all_rows)
    else:
        for line in sys.stdin:
            name, *arguments = json.loads(line)
            print(json.dumps(globals()[name](*arguments)), flush=True)
