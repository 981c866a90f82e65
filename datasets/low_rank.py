"""The random low-rank matrices on which papers test exact recovery."""

import numpy as np

import mcbench
from mcbench.plugin import check_memory, entries, with_truth

STREAM = 0x10E  # so that `gaussian` of the same seed has other singular vectors


@mcbench.dataset("low-rank", simulated=True)
def low_rank(
    *,
    rows: int = 400,
    cols: int = 400,
    true_rank: int = 5,
    condition: float = 1.0,
    oversampling: float = 3.0,
    noise: float = 0.0,
    seed: int = 0,
) -> mcbench.Incomplete:
    """Random singular vectors, with singular values evenly spaced in the logarithm.

    `condition` is the largest over the smallest. `oversampling` is the entries over the degrees
    of freedom, r(m + n − r). The true cells have a mean square of 1, and `noise` is a standard
    deviation. Every row and column gets at least r entries.
    """
    if not 1 <= true_rank <= min(rows, cols):
        raise mcbench.InputError(
            f"true_rank must be from 1 to the lesser of rows and cols; got {true_rank}"
        )
    if not (1 <= condition < np.inf and 0 <= noise < np.inf):
        raise mcbench.InputError("low-rank needs a condition of at least 1 and noise of at least 0")
    freedom, least = true_rank * (rows + cols - true_rank), true_rank * max(rows, cols)
    if not least - 0.5 < oversampling * freedom < rows * cols + 0.5:
        raise mcbench.InputError(
            f"oversampling={oversampling:g} asks for {oversampling * freedom:,.0f} entries of "
            f"{rows:,} × {cols:,} at rank {true_rank}. It must lie between "
            f"{np.ceil(100 * least / freedom) / 100:g}, which gives each row and column "
            f"{true_rank}, and {100 * rows * cols // freedom / 100:g}, the whole matrix"
        )
    count = round(oversampling * freedom)
    check_memory("this simulation", 64 * count + 32 * true_rank * (rows + cols), "make it smaller")
    rng = np.random.default_rng([seed, STREAM])
    u, v = (np.linalg.qr(rng.standard_normal((size, true_rank)))[0] for size in (rows, cols))
    d = np.geomspace(1, 1 / condition, true_rank)
    a = u * d * np.sqrt(rows * cols / np.sum(d**2))
    i, j = np.divmod(draw_cells(rng, rows, cols, count, true_rank), cols)
    values = entries(a, v, i, j) + noise * rng.standard_normal(count)
    return with_truth(mcbench.Incomplete.from_triplets(i, j, values, shape=(rows, cols)), (a, v))


def draw_cells(rng: np.random.Generator, m: int, n: int, count: int, least: int) -> np.ndarray:
    """Return uniform cells, with the few moved that give each line `least` entries.

    Drawing again until no line is short would hardly ever end for a large, thin sample.
    """
    cells = rng.choice(m * n, count, replace=False, shuffle=False)
    cells = topped_up(rng, cells, m, n, least)
    i, j = np.divmod(cells, n)
    j, i = np.divmod(topped_up(rng, j * m + i, n, m, least), m)
    in_row, in_col = np.bincount(i), np.bincount(j)
    is_kept, surplus = np.ones(len(i), bool), len(i) - count
    for k in rng.permutation(len(i)):
        if not surplus:
            break
        if in_row[i[k]] > least and in_col[j[k]] > least:
            in_row[i[k]] -= 1
            in_col[j[k]] -= 1
            is_kept[k], surplus = False, surplus - 1
    return on_a_band(rng, m, n, count, least) if surplus else np.sort((i * n + j)[is_kept])


def topped_up(
    rng: np.random.Generator, cells: np.ndarray, m: int, n: int, least: int
) -> np.ndarray:
    """Add random cells to the rows that have fewer than `least`."""
    while True:
        lacking = (least - np.bincount(cells // n, minlength=m)).clip(0)
        if not lacking.any():
            return cells
        short = np.repeat(np.arange(m), lacking)
        cells = np.union1d(cells, short * n + rng.integers(n, size=len(short)))


def on_a_band(rng: np.random.Generator, m: int, n: int, count: int, least: int) -> np.ndarray:
    """With hardly an entry to spare, deal `least` to each line in turn, and draw the others."""
    turns = np.arange(least * max(m, n))
    long, short = turns // least, turns % min(m, n)
    i, j = (long, short) if m >= n else (short, long)
    band = rng.permutation(m)[i] * n + rng.permutation(n)[j]
    others = rng.choice(m * n, count, replace=False)
    return np.union1d(band, others[~np.isin(others, band)][: count - len(band)])
