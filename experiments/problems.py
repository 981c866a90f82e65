"""The problems that several scripts share. MovieLens 100K comes from MCBENCH_DATA."""

from typing import Any

import numpy as np

import mcbench

TEN_MILLION_LAM, NETFLIX_LAM = 108, 245


def centred(x: Any) -> Any:
    return mcbench.biscale(x, center="both").transform(x)


def papers_four() -> dict[str, tuple[Any, float, int]]:
    """Return each of the paper's timing problems as x, λ and the operating rank."""
    panels = (
        (300, 200, 50, 0.7, 120, 25),
        (800, 600, 100, 0.9, 140, 50),
        (1200, 900, 100, 0.8, 300, 50),
    )
    problems = {
        f"{m} × {n}": (
            mcbench.load_dataset("gaussian", rows=m, cols=n, true_rank=k, missing=p),
            lam,
            r,
        )
        for m, n, k, p, lam, r in panels
    }
    return problems | {"MovieLens 100K": (centred(mcbench.load_dataset("movielens")), 20, 40)}


def noisy_table(
    rows: int = 4000, cols: int = 1000, missing: float = 0.1, rank: int = 60
) -> tuple[np.ndarray, np.ndarray]:
    """Return a table with gaps, and the whole. Direction k has size k^−0.7, and the noise ½."""
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((rows, rank)), rng.standard_normal((cols, rank))
    whole = (a * np.arange(1, rank + 1) ** -0.7) @ b.T + 0.5 * rng.standard_normal((rows, cols))
    return np.where(rng.random(whole.shape) < missing, np.nan, whole), whole


def plain_numpy(
    table: np.ndarray, lam: float, rank: int, iterations: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fill the gaps, take one power step and threshold, in float32. Return u·d, d and v."""
    x = table.astype(np.float32)
    gaps = np.flatnonzero(np.isnan(x))  # by position, which is quicker than by a mask
    v = np.random.default_rng(0).standard_normal((x.shape[1], rank), np.float32)
    a = None
    for _ in range(iterations):
        x.ravel()[gaps] = 0 if a is None else (a @ v.T).ravel()[gaps]
        u = np.linalg.qr(x @ v)[0]
        v, d, rotation = np.linalg.svd(x.T @ u, full_matrices=False)
        d = (d - lam).clip(0)
        a = u @ (rotation.T * d)
    return a, d, v
