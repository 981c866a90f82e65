"""Chooses what suits the data, and runs a chain until it has settled."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ... import progress
from ...kernels import dense
from ...kernels.layout import Csr
from ...matrix.observed import Observed
from ...matrix.scaling import Scaling
from .chain import HEAVY_TAILS, LIGHT_TAILS, Chain, Noise
from .features import PatternBasis, features_of
from .row_units import rows_have_own_units
from .samples import Samples
from .units import Lines, Units

_LOW_RANK, _HIGH_RANK = 14, 30  # with the offsets, they fill 16 and 32 columns
_MANY_ENTRIES = 64  # for each line, from which the higher rank pays
_SWEEPS, _SMALL_SWEEPS, _SMALL, _MOST_SWEEPS, _MOST_WORK = 120, 300, 30_000, 2500, 1e9
_TRIAL_SWEEPS, _TRIAL_SHARE, _TRIAL_ENTRIES = 40, 0.15, 300_000
_LEAST_DENSITY, _LIKE_SPREADS, _AT_A_FLOOR = 0.25, 3.0, 0.3
_LEAST_HELD, _MOST_ERROR = 30, 5.0
_MOST_LIFT = 0.25

GivenFeatures = tuple[np.ndarray | None, np.ndarray | None]


class Sampled(NamedTuple):
    samples: Samples
    units: Units
    scaling: Scaling
    pattern: PatternBasis
    unseen_features: np.ndarray
    is_fitted: np.ndarray
    sweeps: int
    has_settled: bool

    def linear(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Return the posterior mean at these cells, on the linear scale."""
        return self.scaling.unscaled(dense.entries(*self.samples.mean, i, j), i, j)


@dataclass(frozen=True)
class Plan:
    """A matrix, with the options of `impute`. The features have a row for each line."""

    x: Csr
    rank: int
    features: GivenFeatures
    seed: int
    units: Units
    noise: Noise

    def sample(self, sweeps: int | None, stage: str = "sampling") -> Sampled:
        """Run this many sweeps, or by default as many as it takes, within reason."""
        linear = self.units.linear(self.x)
        scaling = Lines(linear, self.units.side).scaling(linear.shape)
        x = informative(scaling, linear)
        rng, flipped = np.random.default_rng([self.seed, 1]), x.T
        patterns = PatternBasis.of(x, rng), PatternBasis.of(flipped, rng)
        rows, cols = map(features_of, (x.csr, flipped.csr), patterns, self.features)
        x.release()
        del linear, flipped
        chain = Chain(x.csr, self.rank, (rows, cols), self.noise, self.seed)
        del x
        total = sweeps or (_SMALL_SWEEPS if chain.entries < _SMALL else _SWEEPS)
        most = sweeps or min(_MOST_SWEEPS, _MOST_WORK / max(chain.entries, 1))
        burn_in = total // 5
        while True:
            kept = total - chain.sweeps - burn_in
            samples = chain.run(
                burn_in, kept, lambda n=total: progress.count(stage, chain.sweeps, n)
            )
            if (has_settled := samples.has_settled()) or 2 * total > most:
                break
            burn_in, total = 0, 2 * total  # all so far was burn-in
        units = replace(self.units, lift=_lift(samples, scaling, self.units))
        return Sampled(
            samples,
            units,
            scaling,
            patterns[0],
            rows.values[-1],
            chain.cols.x.counts[:-1] > 0,
            total,
            has_settled,
        )

    def held_out(self, is_held: np.ndarray, stage: str) -> Sampled:
        """Run a short chain without these entries."""
        return replace(self, x=self.x.select(~is_held)).sample(_TRIAL_SWEEPS, stage)


def plan_for(
    x: Csr,
    is_table: bool,
    ordered: str | None,
    rank: int | None,
    features: GivenFeatures,
    seed: int,
) -> Plan:
    """Where logarithms or plainer noise may suit the data, let held-out entries decide."""
    side = _side_with_units(x, ordered) if is_table else None
    lines = Lines(x, side)
    # Values at a floor, such as the zeros of counts, would make their rows seem free of noise.
    is_floored = side == "columns" and np.mean(x.values == lines.least[lines.at]) > _AT_A_FLOOR
    noise, other_noise = (LIGHT_TAILS, HEAVY_TAILS) if is_floored else (HEAVY_TAILS, LIGHT_TAILS)
    plain = Plan(x, rank or _usual_rank(x), features, seed, lines.plain_units(), noise)
    # In logarithms, a row's own unit is just an offset.
    logs = (Lines(x, None) if side == "rows" else lines).log_units()
    best = replace(plain, units=logs) if logs else plain
    if not logs and side != "columns":
        return best
    rng, rows = np.random.default_rng([seed, 2]), x.row_numbers()
    is_tried = (rng.random(x.shape[0]) * len(rows) < _TRIAL_ENTRIES)[rows]
    is_held = is_tried & (rng.random(len(rows)) < _TRIAL_SHARE)
    if is_held.sum() < _LEAST_HELD:
        return best
    i, j = rows[is_held], x.indices[is_held]
    spread = lines.moments()[1][plain.units.slots(i, j)]

    def losses(plan: Plan) -> np.ndarray:
        trial = plan.held_out(is_held | ~is_tried, "trying models")
        missed = trial.units.restored(trial.linear(i, j), i, j, True) - x.values[is_held]
        errors = np.abs(missed) / np.where(spread > 0, spread, np.inf)
        return np.minimum(errors, _MOST_ERROR) ** 2

    lowest = losses(best)
    for change in [{"units": plain.units}] * bool(logs) + [{"noise": other_noise}] * is_table:
        other = replace(best, **change)
        gains = lowest - (found := losses(other))
        if gains.mean() > gains.std() / np.sqrt(len(gains)):  # by more than a standard error
            best, lowest = other, found
    return best


def informative(scaling: Scaling, linear: Csr) -> Observed:
    """Return the standardised entries, but for constant lines, which seem free of noise."""
    x = Observed(linear).standardised(scaling.rows.affine, scaling.cols.affine).csr
    if not (scaling.rows.scale.all() and scaling.cols.scale.all()):
        x = x.select(
            (scaling.rows.scale[x.row_numbers()] > 0) & (scaling.cols.scale[x.indices] > 0)
        )
    return Observed(x)


def _usual_rank(x: Csr) -> int:
    entries, (m, n) = len(x.values), x.shape
    is_rich = entries >= _MANY_ENTRIES * (m + n) or entries >= _LEAST_DENSITY * m * n
    return max(min(_HIGH_RANK if is_rich else _LOW_RANK, min(m, n) - 1), 1)


def _side_with_units(x: Csr, ordered: str | None) -> str | None:
    """A table's columns have their own units, unless it is a sparse one of like columns."""
    if rows_have_own_units(x):
        return "rows"
    if ordered == "columns":
        return None
    if len(x.values) >= _LEAST_DENSITY * x.shape[0] * x.shape[1]:
        return "columns"
    lines = Lines(x, "columns")
    (center, spread), is_known = lines.moments(), lines.counts >= 20
    if is_known.sum() < 2:
        return None
    low, middle, high = np.quantile(spread[is_known], [0.05, 0.5, 1])
    is_alike = high <= _LIKE_SPREADS * low and np.ptp(center[is_known]) <= 8 * middle
    return None if is_alike else "columns"


def _lift(samples: Samples, scaling: Scaling, units: Units) -> np.ndarray:
    """A log-normal mean is exp(μ + σ² / 2). That can overshoot, so σ is only the noise's."""
    rows, cols = (
        1 / side.weights.mean(axis=0, dtype=float) for side in (samples.rows, samples.cols)
    )
    variances = np.median(rows) * cols * scaling.cols.scale**2
    lift = np.minimum(variances / 2, _MOST_LIFT)
    return lift if units.side == "columns" else np.full(len(units.shift), np.median(lift))
