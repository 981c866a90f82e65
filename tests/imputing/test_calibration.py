"""On data from the model's own prior, a hidden value has a uniform rank among its draws."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mcbench import impute

pytestmark = pytest.mark.filterwarnings("ignore:the chains have not settled")

ROWS, TABLES, DRAWS = 160, 10, 32
LIMIT = 0.6
# Each kind's values from latent ones, which have about a unit of spread.
MAKERS = {
    "number": lambda z: 50 + 10 * z[:, 0],
    "log": lambda z: np.exp(z[:, 1]),
    "count": lambda z: np.round(np.expm1(1.5 + 0.7 * z[:, 2])).clip(0),
    "floor": lambda z: z[:, 3].clip(-0.3),
    "ceiling": lambda z: z[:, 4].clip(None, 0.5),
    "flag": lambda z: 1.0 * (z[:, 5] > 0.8),
    "ordinal": lambda z: 1.0 + np.searchsorted([-1, -0.2, 0.3, 1.2], z[:, 6]),
    "category": lambda z: 1.0 * z[:, 7:10].argmax(axis=1),
    "below": lambda z: np.exp(z[:, 10]),
}
KINDS = {name: name for name in ("number", "log", "count", "ordinal", "category")} | {
    "below": "log"
}


def from_the_mixture(rng, width=11):
    common, closeness = 0.3 * (np.eye(width) + 1), 4 * width
    shares, groups = rng.dirichlet(np.full(8, 0.5)), []
    for size in rng.multinomial(ROWS, shares):
        covariance = stats.invwishart(closeness + width, closeness * common).rvs(random_state=rng)
        centre = rng.multivariate_normal(np.zeros(width), covariance / 0.5)
        groups.append(rng.multivariate_normal(centre, covariance, size))
    return rng.permutation(np.vstack(groups)) / np.sqrt(1.8)


def from_low_rank(rng, width=11):
    signal = rng.normal(size=(ROWS, 2)) @ rng.normal(size=(2, width)) + rng.normal(size=(ROWS, 1))
    precisions = np.outer(rng.gamma(8, 1 / 8, ROWS), rng.gamma(8, 1 / 8, width))
    return (signal + rng.normal(size=(ROWS, width)) / np.sqrt(precisions)) / 2


def from_series(rng, width=11):
    z, steps = (
        np.zeros((ROWS + 20, width)),
        rng.multivariate_normal(np.zeros(width), np.eye(width) + 1, ROWS + 20),
    )
    for t in range(2, len(z)):
        z[t] = 0.8 * z[t - 1] + 0.2 * (z[t - 1] - z[t - 2]) + 0.35 * steps[t]
    return z[20:]


MODELS = {
    "mixture": (from_the_mixture, {}),
    "low rank": (from_low_rank, {"rank": 4}),
    "series": (from_series, {"ordered": "rows"}),
}


@pytest.fixture(scope="module", params=MODELS)
def results(request):
    """For each kind: its hidden values' quantiles among their draws, and whether intervals held."""
    (latent, options), found = MODELS[request.param], []
    for seed in range(TABLES):
        rng = np.random.default_rng(seed)
        z = latent(rng)
        full = pd.DataFrame({name: make(z) for name, make in MAKERS.items()})
        x = full.mask(rng.random(full.shape) < 0.25).assign(
            below=full.below.mask(full.below < LIMIT)
        )
        posterior = impute(x, kinds=KINDS, below={"below": LIMIT}, sweeps=100, **options)
        draws = np.array(posterior.draws(x, DRAWS))
        under, equal = (
            (draws < full.to_numpy()).sum(axis=0),
            (draws == full.to_numpy()).sum(axis=0),
        )
        quantiles = (under + (equal + 1) * rng.random(full.shape)) / (DRAWS + 1)  # ties are broken
        for k, name in enumerate(full):
            rows = np.flatnonzero(x[name].isna())
            truth, held = full[name].to_numpy()[rows], np.nan
            if name != "category":
                low, high = posterior.interval(rows, name)
                held = (low <= truth) & (truth <= high)
            found.append(
                pd.DataFrame(
                    {"kind": name, "table": seed, "quantile": quantiles[rows, k], "held": held}
                )
            )
    return pd.concat(found).groupby("kind")


@pytest.mark.slow
def test_the_draws_and_intervals_of_each_kind_are_calibrated(results):
    for name, found in results:
        quantiles = found["quantile"]
        checks = {0.5: quantiles, 0.1: np.abs(quantiles - 0.5) > 0.45, 0.25: quantiles < 0.25}
        if name in ("flag", "ordinal"):  # a few levels leave an interval little choice
            assert 0.87 < found.held.mean() < 0.98
        elif name != "category":
            checks[0.9] = found.held
        for expected, values in checks.items():
            by_table = values.astype(float).groupby(found.table).mean()  # a table's cells err alike
            assert abs(by_table.mean() - expected) < 0.01 + 3.5 * by_table.sem(), (name, expected)
