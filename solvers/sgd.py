"""Stochastic gradient descent, of LIBMF's family. Chin, Zhuang, Juan and Lin, "A Fast Parallel
Stochastic Gradient Method for Matrix Factorization in Shared Memory Systems" and "A Learning-Rate
Schedule for Stochastic Gradient Methods to Matrix Factorization", both 2015.

The steps are the second paper's: AdaGrad with a slow and a fast learner in each row and column.
The slow one is here the first coordinate alone, which starts at the data's mean. So that a run
can be repeated, threads take the strata of Gemulla, Nijkamp, Haas and Sismanis (2011) instead of
the first paper's free blocks. A mild form of their bold driver tunes the common learning rate.
Each step has a second-order term too, without which the optimum's small singular values are lost.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import mcbench
from mcbench.plugin import StochasticGradient, has_risen

RATE = 0.07  # it predicted best on MovieLens 100K's u1; the paper's is 0.1
LIBMF_LAM = 0.1  # LIBMF's default penalty for an entry, here in standard deviations
START_LENGTH = 0.3  # of a random row, in the factors' unit: about that of LIBMF's, less its mean
# The rate's factors after a fall and after a rise of the objective. The first is the bold driver's.
# Its ½ for the second would take the noise of the order for divergence, and freeze the run. With
# these, the rate holds where two epochs of three descend.
FASTER, SLOWER = 1.05, 0.9
# An epoch that is worse than all of this many before it is undone, and run again at half the rate.
# Noise alone does that to no more than one in as many.
REMEMBERED = 20


@mcbench.solver("sgd")
def sgd(
    problem: mcbench.Problem, *, epochs: int | None = None, rate: float = RATE
) -> Iterator[mcbench.Factors]:
    """Stochastic gradient descent as in LIBMF: a step for each entry, at adaptive rates.

    It predicts well within ten epochs, but is a poor choice for an accurate optimum at λ > 0, which
    the noise of its steps lets it approach only slowly.

    epochs: end after this many. Stopping early regularises, so tune it with λ for prediction.
    rate: the first learning rate, for data of unit variance.
    """
    yield from descend(problem, epochs, rate, weighted=False)


@mcbench.solver("sgd-weighted", solves="prediction")
def sgd_weighted(
    problem: mcbench.PredictionProblem,
    *,
    lam: float | None = None,
    rank: int = 32,
    epochs: int = 20,
    rate: float = RATE,
) -> Iterator[mcbench.Factors]:
    """`sgd` with LIBMF's own penalty, which is weighted by the counts. For prediction studies.

    lam: each row's and column's penalty is this times its count over the mean count. LIBMF's λ is
        this one times √(mn) / nnz. Without it, that λ is a tenth of the data's deviation.
    """
    if rank < 1 or not (lam is None or 0 <= lam < math.inf):
        raise mcbench.InputError("rank must be at least 1, and lam finite and at least 0")
    if lam is None:
        deviation = mean_and_spread(problem)[1]
        lam = LIBMF_LAM * deviation * problem.matrix.nnz / math.sqrt(math.prod(problem.shape))
    model = replace(problem, lam=lam, rank=min(rank, *problem.shape))
    yield from descend(model, epochs, rate, weighted=True)


def descend(
    problem: mcbench.Problem, epochs: int | None, rate: float, weighted: bool
) -> Iterator[mcbench.Factors]:
    if (epochs is not None and epochs < 1) or not 0 < rate < math.inf:
        raise mcbench.InputError("epochs must be at least 1, and rate positive and finite")
    x, (m, n) = problem.matrix, problem.shape
    # At the optimum ‖A‖ = ‖B‖, so the shorter factor has the longer rows. The steps are taken on
    # A / balance and B · balance, whose product is the same and whose rows are alike at any shape.
    balance = (n / m) ** 0.25
    row_weights = penalties(x.counts, problem.lam * balance**2, weighted)
    col_weights = penalties(x.T.counts, problem.lam / balance**2, weighted)

    def twice_objective(a: np.ndarray, b: np.ndarray) -> float:
        row_penalty = np.einsum("i,i", row_weights, np.einsum("ik,ik->i", a, a))
        col_penalty = np.einsum("j,j", col_weights, np.einsum("jk,jk->j", b, b))
        return x.squared_error(a, b) + float(row_penalty) + float(col_penalty)

    mean, spread = mean_and_spread(problem)
    if problem.is_warm:
        a, b = problem.start
        a, b = a / balance, b * balance
    else:  # not the spectral start, whose few long rows would swell their sums and then hardly move
        a, b = random_start(problem, mean, spread)
    if not weighted:  # no step reaches a line without entries, whose optimum is then zero
        a[x.counts == 0], b[x.T.counts == 0] = 0, 0
    # The factors' unit is √spread, and so a squared gradient's is spread³.
    start, weights = mcbench.Factors(a, b), (row_weights, col_weights)
    descent = StochasticGradient(x, start, weights, spread**3, problem.rng)
    rate *= math.sqrt(spread)
    # Across an entry from a first coordinate stands the mean's root, which magnifies its steps.
    first_share = math.sqrt(spread / math.hypot(spread, mean))
    recent = deque([twice_objective(a, b)], REMEMBERED)
    for _ in itertools.islice(itertools.count(), epochs):
        while True:
            estimate = descent.epoch(first_share * rate, rate)
            value = twice_objective(*estimate)
            if not has_risen(x, value, max(recent)):
                break
            descent.undo()
            rate /= 2
            if rate < np.finfo(x.dtype).eps ** 2 * math.sqrt(spread):
                raise mcbench.SolverError("sgd diverges even with steps too small to move it")
        rate *= FASTER if value <= recent[-1] else SLOWER
        recent.append(value)
        yield estimate


def penalties(counts: np.ndarray, lam: float, weighted: bool) -> np.ndarray:
    """Return each line's λ. For the weighted ones, see Salakhutdinov and Srebro (2010)."""
    return lam * counts / counts.mean() if weighted else np.full(len(counts), lam)


def mean_and_spread(problem: mcbench.Problem) -> tuple[float, float]:
    """Return the entries' mean, and the size of the errors that it leaves, which is never zero.

    Beside the standard deviation, those are the penalty's shrinkage of a constant, and rounding.
    """
    x, (m, n) = problem.matrix, problem.shape
    ones = np.ones((n, 1), x.dtype)
    mean = float((x @ ones).sum(dtype=np.float64)) / x.nnz
    deviation = math.sqrt(x.squared_error(np.full((m, 1), mean, x.dtype), ones) / x.nnz)
    shrinkage = problem.lam * math.sqrt(m * n) / x.nnz
    rounding = float(np.finfo(x.dtype).eps) * mean
    return mean, math.hypot(deviation, shrinkage, rounding) or 1.0


def random_start(problem: mcbench.Problem, mean: float, spread: float) -> mcbench.Factors:
    """Return small random factors, with the mean in their first columns."""
    x, rank = problem.matrix, problem.rank
    a, b = (problem.rng.standard_normal((lines, rank), x.dtype) for lines in x.shape)
    for side, counts in ((a, x.counts), (b, x.T.counts)):
        side *= START_LENGTH * math.sqrt(spread / rank)
        side[counts == 0] = 0
    level = math.sqrt(abs(mean))
    a[:, 0] += level
    b[:, 0] += math.copysign(level, mean)
    return mcbench.Factors(a, b)
