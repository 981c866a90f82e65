"""ScaledGD. Tong, Ma and Chi, "Accelerating Ill-Conditioned Low-Rank Matrix Estimation via Scaled
Gradient Descent", Journal of Machine Learning Research 22, 2021.

The paper's step is fixed, and diverges on thin or uneven samples. If the loss rises early, this
starts again as though p were larger, which shrinks both the start and the step; Kümmerle and
Mayrink Verdun (2021) do likewise. A later rise only shortens the step, which then grows back.
"""

from collections.abc import Iterator

import numpy as np

import mcbench
from mcbench.plugin import downhill, has_risen, over_gram

EARLY = 20  # iterations
SHORTER, LONGER, SHORTEST = 1.5, 1.05, 1e-12


@mcbench.solver("scaled-gd", shrinks=False)
def scaled_gd(problem: mcbench.Problem, *, step: float = 0.5) -> Iterator[mcbench.Factors]:
    """Gradient descent on both factors at once, scaled by their inverse Gram matrices.

    One step length serves all rows, so it is a poor choice where their counts differ widely, as
    in ratings. Its rate is free of the condition number only if the entries are ample.
    """
    if not 0 < step < np.inf:
        raise mcbench.InputError(f"step must be a positive number; got {step}")
    x, (m, n) = problem.matrix, problem.shape
    u, d, v = problem.start_svd if problem.is_warm else problem.spectral_start
    share, age = 1.0, EARLY if problem.is_warm else 0  # the share is of the paper's step
    a, b = u * np.sqrt(d), v * np.sqrt(d)
    toward_b, error = downhill(x, a, b)
    while True:
        length = share * step * m * n / x.nnz  # η / p
        new_a = a + length * over_gram(toward_b, b)  # R B (BᵀB)⁻¹
        new_b = b + length * over_gram(x.T.residual_product(b, a), a)  # Rᵀ A (AᵀA)⁻¹
        new_toward_b, new_error = downhill(x, new_a, new_b)
        if share < SHORTEST or not has_risen(x, new_error, error if age else min(error, x.energy)):
            a, b, toward_b, error, age = new_a, new_b, new_toward_b, new_error, age + 1
            share = min(share * LONGER, 1.0) if age > EARLY else share
            yield mcbench.Factors(a, b)
        elif age < EARLY:
            share, age = share / SHORTER, 0
            a, b = u * np.sqrt(share * d), v * np.sqrt(share * d)
            toward_b, error = downhill(x, a, b)
        else:
            share /= SHORTER
