"""cmfrec, by David Cortes, as a peer. With its biases off it has our objective."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import cache
from typing import Any
from unittest import mock

import numpy as np
import threadpoolctl

import mcbench
from mcbench.plugin import needs


@cache
def controller() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


def without_rescans() -> AbstractContextManager[Any]:
    """Give cmfrec one thread-pool controller: it would build several in every iteration."""
    shared = controller()

    def reuse(self: Any) -> None:
        self.lib_controllers = shared.lib_controllers

    return mock.patch.object(threadpoolctl.ThreadpoolController, "_load_libraries", reuse)


@mcbench.solver("cmfrec", final_svd=True, budgeted=True, requires=needs("cmfrec", "peers"))
def cmfrec(
    problem: mcbench.Problem,
    *,
    max_cg_steps: int = 3,
    use_cg: bool = True,
    threads: int = 0,
    dense: bool = False,
) -> Iterator[mcbench.Factors]:
    """Peer: cmfrec's ALS in C, by conjugate gradients or Cholesky. `threads=0` means all.

    With `dense`, it is given a table with NaN, for which it has other code.
    """
    from cmfrec import CMF

    model = CMF(
        k=problem.rank,
        lambda_=problem.lam,
        method="als",
        use_cg=use_cg,
        max_cg_steps=max_cg_steps,
        finalize_chol=False,
        user_bias=False,
        item_bias=False,
        center=False,
        niter=problem.budget,
        use_float=problem.dtype.itemsize == 4,
        precompute_for_predictions=False,
        nthreads=min(threads or problem.threads, problem.threads),
        random_state=int(problem.rng.integers(2**31 - 1)),
        verbose=False,
    )
    entries = problem.matrix.to_scipy().tocoo()
    if dense:
        table = np.full(problem.shape, np.nan, problem.dtype)
        table[entries.row, entries.col] = entries.data
    with without_rescans():
        began = time.perf_counter()
        model.fit(table if dense else entries)
        problem.report_seconds(time.perf_counter() - began)
    yield mcbench.Factors(model.A_, model.B_)
