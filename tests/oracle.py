"""Dense NumPy solutions that share no code with mcbench, and seeded problems to try them on."""

import numpy as np


def objective(x, estimate, lam):
    singular_values = np.linalg.svd(estimate, compute_uv=False)
    return 0.5 * np.nansum((x - estimate) ** 2) + lam * singular_values.sum()


def soft_threshold(x, lam):
    u, d, vt = np.linalg.svd(x, full_matrices=False)
    return (u * (d - lam).clip(0)) @ vt


def lower_bound(x, estimate, lam):
    residual = np.nan_to_num(x - estimate)
    dual = residual * min(1, lam / max(np.linalg.norm(residual, 2), 1e-300))
    return np.nansum(dual * x) - 0.5 * np.sum(dual**2)


def optimum(x, lam, gap=1e-9):
    """Return the solution by accelerated proximal gradient, run until its duality gap closes."""
    seen, now, age = ~np.isnan(x), np.zeros(x.shape), 0
    ahead = now
    for iteration in range(200_000):
        new = soft_threshold(np.where(seen, x, ahead), lam)
        age = 0 if np.vdot(ahead - new, new - now) > 0 else age + 1
        now, ahead = new, new + age / (age + 3) * (new - now)
        if iteration % 20 == 0:
            value = objective(x, now, lam)
            if value - lower_bound(x, now, lam) <= gap * value:
                return now
    raise AssertionError("the dense solver did not converge")


def lambda_max(x):
    return np.linalg.norm(np.nan_to_num(x), 2)


def low_rank(m=40, n=30, rank=3, missing=0.4, noise=0.3, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n))
    x += noise * rng.standard_normal((m, n))
    return np.where(rng.random((m, n)) < missing, np.nan, x)


def random_problem(seed):
    """Return x and λ, varying shape, density, skew of the counts, offset, scale and λ / λ_max."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(3, 80, 2)
    x = low_rank(m, n, rng.integers(1, 9), 0, rng.choice([0, 0.1, 1]), seed) + rng.choice([0, 4])
    skew = rng.uniform(0, 1.5)
    chance = np.outer(rng.lognormal(0, skew, m), rng.lognormal(0, skew, n))
    hidden = rng.random((m, n)) > chance / chance.mean() * rng.uniform(0.08, 1)
    hidden[0, 0] = False
    x = np.where(hidden, np.nan, x) * 10 ** rng.uniform(-6, 6)
    return x, lambda_max(x) * np.clip(10 ** rng.uniform(-3.1, 0.1), 0.001, 0.99)
