"""Measures `impute`: its errors, its intervals, and its time against myFM and at scale.

python experiments/imputation.py [ratings tables myfm scale]
"""

import sys
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn import datasets
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer
from timing import race

import mcbench
from mcbench import registry
from mcbench.plugin import data_folder
from mcbench.study.run.meters.memory import PeakMemory, resident_at_rest


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def scores(posterior: mcbench.Posterior, cells: Any, truth: np.ndarray, unit: Any = 1) -> Any:
    low, high = posterior.interval(*cells)
    return rms((posterior.predict(*cells) - truth) / unit), np.mean(
        (low <= truth) & (truth <= high)
    )


def ratings() -> None:
    users, films = (
        pd.read_csv(
            data_folder() / "ml-100k" / name, sep="|", header=None, index_col=0, encoding="latin-1"
        )
        for name in ("u.user", "u.item")
    )
    films[2] = pd.to_datetime(films[2], format="%d-%b-%Y")
    u1 = mcbench.load_dataset("movielens", split="u1")
    splits = {
        "u1": (u1, {}),
        "u1 with features": (u1, {"row_features": users, "col_features": films}),
    }
    splits |= {
        n: (mcbench.load_dataset(n).split(0.2), {}) for n in ("dslabs-movielens", "insteval")
    }
    for name, ((train, test), features) in splits.items():
        *cells, truth = test.triplets()
        error, held = scores(mcbench.impute(train, **features), cells, truth)
        convex = mcbench.complete(train, center="both", shrink=3)
        other = rms(convex.predict(*cells, clip=(truth.min(), truth.max())) - truth)
        print(f"{name}: impute {error:.4f}, held {held:.1%}; complete {other:.4f}", flush=True)


def tables() -> None:
    names = "breast_cancer", "diabetes", "wine", "digits"
    found = {name: getattr(datasets, f"load_{name}")().data for name in names}
    peers = {
        "SoftImpute": [mcbench.SoftImpute()],
        "KNNImputer": [KNNImputer(n_neighbors=k, weights="distance") for k in (5, 10, 20)],
        "IterativeImputer": [IterativeImputer()],
    }
    for name, table in ({"bfi": mcbench.load_dataset("bfi").to_numpy()} | found).items():
        table = table[:, np.nanstd(table, axis=0) > 0]
        center, spread, rows = np.nanmean(table, axis=0), np.nanstd(table, axis=0), []
        standard = (table - center) / spread  # which KNNImputer needs
        for seed in range(3):
            hidden = (np.random.default_rng(seed).random(table.shape) < 0.2) & ~np.isnan(table)
            cells, posterior = np.nonzero(hidden), mcbench.impute(np.where(hidden, np.nan, table))
            error, held = scores(posterior, cells, table[hidden], spread[cells[1]])
            rows.append({"impute": error, "held": held})
            for label, settings in peers.items():
                fills = (
                    peer.fit_transform(np.where(hidden, np.nan, standard)) for peer in settings
                )
                rows[-1][label] = min(rms((filled - standard)[hidden]) for filled in fills)
        print(name, pd.DataFrame(rows).mean().round(3).to_dict(), flush=True)


def myfm() -> None:
    from mcbench.fitting.options import FitOptions
    from mcbench.fitting.solving.prediction import PredictionRun, with_room_for_unseen
    from mcbench.kernels import threads
    from mcbench.matrix.labels import Axes

    train, test = mcbench.load_dataset("movielens", split="u1")
    rows, cols, truth = test.triplets()
    at = train.axes.rows.find(rows, "row"), train.axes.cols.find(cols, "column")
    csr, cells = with_room_for_unseen(train.csr, at)
    problem, errors = (mcbench.Incomplete(csr, Axes.unlabelled(csr.shape)), cells), {}

    def run(solver: str, **options: int) -> None:
        predictor = PredictionRun(*problem, FitOptions(solver=solver, options=options))
        with threads.use(None):
            predictor.step()
        errors[solver, *options.values()] = round(rms(predictor.predictions - truth), 4)

    assert not registry.solvers.get("myfm").obstacle(), "myFM comes with the extra peers"
    calls = {"myfm": partial(run, "myfm"), "gibbs": partial(run, "gibbs")}
    seconds = race(calls | {"gibbs, 30 sweeps": partial(run, "gibbs", sweeps=30)}, 2)
    print({name: f"{s:.3f} s, {seconds['myfm'] / s:.1f}×" for name, s in seconds.items()}, errors)


def scale() -> None:
    mcbench.impute(mcbench.load_dataset("ratings"), rank=30, sweeps=10)  # loads the kernels
    for rows, cols, count in ((6988, 10_677, 10**6), (69_878, 10_677, 10**7)):
        x = mcbench.load_dataset("ratings", rows=rows, cols=cols, count=count)
        resident_at_rest()
        memory, began = PeakMemory(), time.perf_counter()
        posterior = mcbench.impute(x, rank=30)
        seconds = time.perf_counter() - began
        memory.pause()
        print(f"{count:,}: {seconds:.1f} s, process peak {memory.peak / 1e9:.2f} GB, {posterior}")
    for rows in 10**4, 10**5:
        rng = np.random.default_rng(0)
        table = rng.normal(size=(rows, 5)) @ rng.normal(size=(5, 30)) + rng.normal(size=(rows, 30))
        table[rng.random(table.shape) < 0.2] = np.nan
        mcbench.impute(table[:500], sweeps=10).fill(table[:500])
        began = time.perf_counter()
        posterior = mcbench.impute(table)
        seconds = time.perf_counter() - began
        posterior.fill(table)
        print(f"{rows:,} × 30: {seconds:.1f} s, with fill {time.perf_counter() - began:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ["ratings", "tables", "myfm", "scale"]:
        {"ratings": ratings, "tables": tables, "myfm": myfm, "scale": scale}[part]()
