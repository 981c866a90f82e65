"""Measures the share of observed cells from which a dense table is quicker than sparse rows.

python experiments/layouts.py            # whole fits of the default solver, by shape and share
python experiments/layouts.py --solvers  # every solver, with a tenth missing
"""

import argparse
import statistics
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

from problems import noisy_table
from timing import race

import mcbench
from mcbench import registry
from mcbench.matrix import masked

SHAPES = [(4000, 1000, 32), (1000, 1000, 96), (100_000, 30, 12), (200, 10_000, 16), (300, 200, 16)]
SHARES = [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.9]
ITERATIONS = 10


def gain(fit: Callable[[], Any], repeats: int) -> float:
    """Return the time on sparse rows over that on a table."""

    def with_threshold(share: float) -> None:
        with mock.patch.object(masked, "DENSE_SHARE", share):
            fit()

    seconds = race(
        {"rows": partial(with_threshold, 2), "table": partial(with_threshold, 0)}, repeats
    )
    return seconds["rows"] / seconds["table"]


def by_share() -> None:
    print("| Shape and rank | Given as | " + " | ".join(f"{share:.0%}" for share in SHARES) + " |")
    print("|---" * (len(SHARES) + 2) + "|")
    columns: list[list[float]] = [[] for _ in SHARES]
    for m, n, rank in SHAPES:
        rows: dict[str, list[float]] = {"array": [], "triplets": []}
        for share, column in zip(SHARES, columns, strict=True):
            table = noisy_table(m, n, 1 - share, rank)[0]
            entries = mcbench.Incomplete.from_table(table).to_scipy()
            lam = mcbench.lambda_max(table) / 10
            for x, row in zip(
                (table, mcbench.Incomplete.from_table(entries)), rows.values(), strict=True
            ):
                fit = partial(mcbench.complete, x, lam, rank, tol=0, max_iter=ITERATIONS)
                row.append(gain(fit, 3))
                column.append(row[-1])
        for source, row in rows.items():
            print(f"| {m} × {n}, {rank} | {source} | " + " | ".join(f"{g:.2f}" for g in row) + " |")
    means = (f"{statistics.geometric_mean(column):.2f}" for column in columns)
    print("| Geometric mean | | " + " | ".join(means) + " |")


def by_solver() -> None:
    table = noisy_table(2000, 500)[0]
    for solver in registry.solvers.all():
        if not (solver.budgeted or solver.refusal("completion", 0)):
            lam = 60 * solver.shrinks
            fit = partial(mcbench.complete, table, lam, 16, solver.name, tol=0, max_iter=5)
            print(f"{solver.name:16} {gain(fit, 3):.2f}×", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", action="store_true")
    warnings.simplefilter("ignore", mcbench.FitWarning)
    by_solver() if parser.parse_args().solvers else by_share()
