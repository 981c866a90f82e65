"""The problems that several scripts share. MovieLens 100K comes from MCBENCH_DATA."""

from typing import Any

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
