"""Simulated star ratings, with the skewed counts of real ones."""

from typing import Literal

import numpy as np

import mcbench
from mcbench.plugin import check_memory, entries

PRESETS = {
    "movielens-100k": (943, 1_682, 10**5),
    "movielens-10m": (69_878, 10_677, 10**7),
    "netflix": (480_189, 17_770, 10**8),
}
ROW_SKEW, COLUMN_SKEW = 1.1, 1.8  # standard deviations of the log counts
TASTES = 100  # the rank of the signal, whose singular values fall as k^-0.7
BLOCK_ENTRIES = 2_000_000


@mcbench.dataset("ratings", simulated=True)
def ratings(
    *,
    preset: Literal["movielens-100k", "movielens-10m", "netflix"] = "movielens-100k",
    rows: int | None = None,
    cols: int | None = None,
    count: int | None = None,
    noise: float = 0.75,
    seed: int = 0,
) -> mcbench.Incomplete:
    """Simulated ratings of 1 to 5 stars, with log-normal row and column counts.

    A preset gives only the shape and the number of entries of the data that it is named after;
    `rows`, `cols` and `count` override it.
    """
    if preset not in PRESETS:
        raise mcbench.InputError(f"unknown preset {preset!r}; valid: {', '.join(PRESETS)}")
    m, n, total = (
        default if given is None else given
        for given, default in zip((rows, cols, count), PRESETS[preset], strict=True)
    )
    if min(m, n, total) < 1 or total > m * (n // 3) or noise < 0:
        raise mcbench.InputError("ratings needs noise ≥ 0 and 1 to rows × cols / 3 entries")
    check_memory("this simulation", 56 * total + 8 * TASTES * (m + n), "make it smaller")
    rng = np.random.default_rng(seed)
    counts = row_counts(rng, m, total, most=n // 3)
    popularity = np.cumsum(np.exp(COLUMN_SKEW * rng.standard_normal(n).clip(max=2.8)))
    # A table of quantiles: drawing from it is far quicker than a search for each entry.
    slots = max(1 << 20, 16 * n)
    lottery = np.searchsorted(popularity, (np.arange(slots) + 0.5) / slots * popularity[-1])
    weights = np.arange(1, TASTES + 1) ** -0.7
    a = rng.standard_normal((m, TASTES), np.float32)
    b = rng.standard_normal((n, TASTES)) * (0.5 * weights / np.linalg.norm(weights))
    row_bias, col_bias = 0.4 * rng.standard_normal(m), 3.55 + 0.45 * rng.standard_normal(n)
    blocks = []
    for block in np.array_split(np.arange(m), min(m, -(-total // BLOCK_ENTRIES))):
        i, j = distinct_cells(rng, counts[block], lottery, n)
        i += block[0]
        liking = entries(a, b, i, j) + row_bias[i] + col_bias[j]
        stars = np.rint(liking + noise * rng.standard_normal(len(i))).clip(1, 5)
        blocks.append((i.astype(np.int32), j.astype(np.int32), stars.astype(np.int8)))
    i, j, stars = map(np.concatenate, zip(*blocks, strict=True))
    del blocks
    return mcbench.Incomplete.from_triplets(i, j, stars, shape=(m, n))


def row_counts(rng: np.random.Generator, rows: int, total: int, most: int) -> np.ndarray:
    activity, counts = rng.lognormal(0, ROW_SKEW, rows), np.zeros(rows, np.int64)
    while (left := total - counts.sum()) > 0:
        shares = activity * (counts < most)
        counts = np.minimum(counts + rng.multinomial(left, shares / shares.sum()), most)
    return counts


def distinct_cells(
    rng: np.random.Generator, counts: np.ndarray, lottery: np.ndarray, cols: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draw each row's columns by popularity, drawing again for those that came up twice."""
    done: list[np.ndarray] = []
    cells, wanted = np.zeros(0, np.int64), counts
    while wanted.any():
        rows = np.repeat(np.arange(len(counts)), wanted)
        fresh = np.sort(rows * cols + lottery[rng.integers(len(lottery), size=len(rows))])
        cells = np.sort(np.concatenate([cells, fresh]), kind="stable")
        cells = cells[np.diff(cells, prepend=-1) > 0]
        owners = cells // cols
        wanted = np.where(wanted > 0, counts - np.bincount(owners, minlength=len(counts)), 0)
        done.append(cells[wanted[owners] == 0])
        cells = cells[wanted[owners] > 0]
    return np.divmod(np.sort(np.concatenate([*done, cells])), cols)
