"""ScaledGD. Tong, Ma and Chi, "Accelerating Ill-Conditioned Low-Rank Matrix Estimation via Scaled
Gradient Descent", Journal of Machine Learning Research 22, 2021.

The paper's step is fixed, and diverges on thin or uneven samples. Here a step that raises the
loss is taken back, and all later ones are shorter.
"""

from collections.abc import Iterator

import numpy as np

import mcbench
from mcbench.plugin import downhill, has_risen, over_gram

SHORTER, SHORTEST = 1.5, 1e-12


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
    a, b, length = u * np.sqrt(d), v * np.sqrt(d), step * m * n / x.nnz  # η / p
    toward_b, error = downhill(x, a, b)
    while True:
        move_a = over_gram(toward_b, b)  # R B (BᵀB)⁻¹
        move_b = over_gram(x.T.residual_product(b, a), a)  # Rᵀ A (AᵀA)⁻¹
        while True:
            new_a, new_b = a + length * move_a, b + length * move_b
            toward_b, new_error = downhill(x, new_a, new_b)
            if length < SHORTEST or not has_risen(x, new_error, error):
                break
            length /= SHORTER
        a, b, error = new_a, new_b, new_error
        yield mcbench.Factors(a, b)
