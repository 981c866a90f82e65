"""SciPy's and scikit-learn's truncated SVDs, as peers of svd-als."""

from collections.abc import Iterator
from typing import Literal

import mcbench
from mcbench.plugin import needs


@mcbench.solver("scipy-svds", solves="svd", final_svd=False, budgeted=True, threaded_blas=True)
def scipy_svds(
    problem: mcbench.Problem, *, method: Literal["arpack", "propack"] = "arpack"
) -> Iterator[mcbench.Factors]:
    """Peer: SciPy's Lanczos SVDs. They cannot be cut short, so budget k means tolerance 2^-k."""
    from scipy.sparse.linalg import svds

    x, rank = problem.matrix.to_scipy(), min(problem.rank, min(problem.shape) - 1)
    tol, start = 2.0 ** -min(problem.budget, 60), problem.rng.integers(2**31 - 1)
    steps = 50 * rank if method == "propack" else None
    u, d, vt = svds(x, rank, tol=tol, solver=method, maxiter=steps, random_state=start)
    yield mcbench.Factors(u * (d - problem.lam).clip(0), vt.T)


@mcbench.solver(
    "randomized-svd",
    solves="svd",
    final_svd=False,
    budgeted=True,
    threaded_blas=True,
    requires=needs("sklearn", "peers"),
)
def randomized_svd(problem: mcbench.Problem, *, oversamples: int = 10) -> Iterator[mcbench.Factors]:
    """Peer: scikit-learn's randomized SVD. The budget is its number of power iterations."""
    from scipy.sparse.linalg import LinearOperator
    from sklearn.utils.extmath import randomized_svd

    x = problem.matrix.to_scipy()
    if isinstance(x, LinearOperator):
        raise mcbench.InputError("randomized-svd cannot take a centred sparse matrix")
    seed = int(problem.rng.integers(2**31 - 1))
    u, d, vt = randomized_svd(
        x, problem.rank, n_oversamples=oversamples, n_iter=problem.budget, random_state=seed
    )
    yield mcbench.Factors(u * (d - problem.lam).clip(0), vt.T)
