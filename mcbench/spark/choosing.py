"""Says what choosing λ or the rank will cost on a cluster, before it starts."""

import time

import numpy as np

from ..errors import warn
from ..fitting.api.completion import TYPICAL_RANK
from ..fitting.options import FitOptions
from ..matrix.base import Entries
from ..streams import probes

ROUNDS = {"lam": (200, 1000), "rank": (200, 2500)}  # the usual range, with the final fit


def warn_of_cost(x: Entries, settings: FitOptions, lam: float | None) -> None:
    """Time some rounds, if the fit is about to search on held-out entries."""
    if lam is not None and (lam or settings.rank or settings.objective.uses_every_cell):
        return
    name = "lam" if lam is None else "rank"
    seconds = _round_seconds(x, min(settings.rank_limit(x.shape) or TYPICAL_RANK, *x.shape))
    least, most = (_duration(rounds * seconds) for rounds in ROUNDS[name])
    warn(
        f"choosing {name} usually takes {ROUNDS[name][0]:,} to {ROUNDS[name][1]:,} rounds, "
        f"and one takes {seconds:.2f} s on this cluster, so expect {least} to {most}. "
        f"To skip the search, give {name}, such as that of an earlier fit to data like these"
    )


def _round_seconds(x: Entries, rank: int) -> float:
    """Return the mean over the two sides of the quicker of two rounds: the first loads kernels."""
    rng, times = probes(), []
    factors = [rng.random((size, rank)) for size in x.shape]
    for turn in range(4):
        side = turn % 2
        factors[1 - side] *= 0.5  # as in a half-step, one factor is new and must be sent
        began = time.perf_counter()
        (x.T if side else x).residual_product(factors[side], factors[1 - side])
        times.append(time.perf_counter() - began)
    return float(np.reshape(times, (2, 2)).min(axis=0).mean())


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.0f} h"
