"""The paper's simulation."""

import numpy as np

import mcbench
from mcbench.plugin import check_memory, entries, with_truth


@mcbench.dataset("gaussian", simulated=True)
def gaussian(
    *,
    rows: int = 300,
    cols: int = 200,
    true_rank: int = 50,
    missing: float = 0.7,
    noise: float = 0.2,
    decay: float = 0.0,
    seed: int = 0,
) -> mcbench.Incomplete:
    """A product of standard normal factors plus noise, with cells missing at random.

    The kth pair of factors is multiplied by k to the power of −`decay`. Only the observed entries
    are drawn, so the shape can be far larger than memory.
    """
    count = round(rows * cols * (1 - missing))
    if min(rows, cols, true_rank, count) < 1 or not 0 <= missing < 1 or noise < 0:
        raise mcbench.InputError(
            "gaussian needs rows, cols and true_rank of at least 1, noise of at least 0, "
            "and missing from 0 to below 1, leaving at least one entry"
        )
    check_memory("this simulation", 64 * count + 8 * true_rank * (rows + cols), "make it smaller")
    rng = np.random.default_rng(seed)
    a, b = rng.standard_normal((rows, true_rank)), rng.standard_normal((cols, true_rank))
    a *= np.arange(1.0, true_rank + 1) ** -decay
    i, j = np.divmod(np.sort(rng.choice(rows * cols, count, replace=False, shuffle=False)), cols)
    values = entries(a, b, i, j) + noise * rng.standard_normal(count)
    return with_truth(mcbench.Incomplete.from_triplets(i, j, values, shape=(rows, cols)), (a, b))
