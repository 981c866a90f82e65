"""myFM, by Tomoki Ohtsuki, as a peer in prediction studies."""

import contextlib
import io
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

import mcbench
from mcbench.plugin import needs


def line_features(pattern: Any, is_implicit: bool) -> Any:
    """Each line's identity and, as in SVD++, the cells that it has over the root of their count."""
    import scipy.sparse as sp

    identity = sp.eye_array(pattern.shape[0])
    weights = sp.diags_array(pattern.sum(axis=1).clip(1) ** -0.5)
    return sp.csr_matrix(sp.hstack([identity, weights @ pattern]) if is_implicit else identity)


@mcbench.solver("myfm", solves="prediction", requires=needs("myfm", "peers"))
def myfm(
    problem: mcbench.PredictionProblem, *, rank: int = 16, sweeps: int = 100, implicit: bool = True
) -> Iterator[np.ndarray]:
    """Peer: myFM's Gibbs sampler for factorisation machines, in its fast block form."""
    from myfm import MyFMRegressor, RelationBlock
    from tqdm import tqdm

    tqdm.set_lock(threading.RLock())  # its usual lock is a semaphore, which a killed worker leaks
    (rows, cols, values), pattern, (m, n) = (
        problem.train.triplets(),
        problem.train.to_scipy(),
        problem.shape,
    )
    pattern.data[:] = 1
    sides = line_features(pattern, implicit), line_features(pattern.T.tocsr(), implicit)

    def blocks(*cells: np.ndarray) -> list[Any]:
        return [RelationBlock(at.tolist(), side) for at, side in zip(cells, sides, strict=True)]

    model = MyFMRegressor(rank=rank, random_seed=int(problem.rng.integers(2**31)))
    groups = [m, n, n, m] if implicit else [m, n]
    with contextlib.redirect_stderr(io.StringIO()):  # its progress bar
        model.fit(None, values, X_rel=blocks(rows, cols), n_iter=sweeps, group_shapes=groups)
    predictions = model.predict(None, X_rel=blocks(*problem.cells), n_workers=problem.threads)
    yield predictions.clip(values.min(), values.max())
