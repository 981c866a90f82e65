"""Runs a chain on a matrix, until it has settled."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ... import progress
from ...kernels import dense
from ...kernels.layout import Csr
from ...matrix.observed import Observed
from ...matrix.scaling import Scaling
from ...streams import Stream, generator
from .chain import Chain, Noise
from .features import PatternBasis, features_of
from .samples import Samples
from .units import Lines, Units

_SWEEPS, _SMALL_SWEEPS, _SMALL, _MOST_SWEEPS, _MOST_WORK = 100, 300, 30_000, 2500, 1e9
_TRIAL_SWEEPS = 40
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
    widening: float = 1.0

    def sample(self, sweeps: int | None, stage: str = "sampling") -> Sampled:
        """Run this many sweeps, or by default as many as it takes, within reason."""
        linear = self.units.linear(self.x)
        scaling = Lines(linear, self.units.side).scaling()
        x = informative(scaling, linear)
        rng, flipped = generator(self.seed, Stream.SAMPLER_PATTERNS), x.T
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
            samples = chain.run(burn_in, kept, partial(progress.count, stage, total=total))
            if (has_settled := samples.has_settled()) or 2 * total > most:
                break
            burn_in, total = 0, 2 * total  # all so far was burn-in
        samples = replace(samples, widening=self.widening)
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


def informative(scaling: Scaling, linear: Csr) -> Observed:
    """Return the standardised entries, but for constant lines, which seem free of noise."""
    x = Observed(linear).standardised(scaling.rows.affine, scaling.cols.affine).csr
    if not (scaling.rows.scale.all() and scaling.cols.scale.all()):
        x = x.select(
            (scaling.rows.scale[x.row_numbers()] > 0) & (scaling.cols.scale[x.indices] > 0)
        )
    return Observed(x)


def _lift(samples: Samples, scaling: Scaling, units: Units) -> np.ndarray:
    """A log-normal mean is exp(μ + σ² / 2). That can overshoot, so σ is only the noise's."""
    rows, cols = (
        1 / side.weights.mean(axis=0, dtype=float) for side in (samples.rows, samples.cols)
    )
    variances = np.median(rows) * cols * scaling.cols.scale**2
    lift = np.minimum(variances / 2, _MOST_LIFT)
    return lift if units.side == "columns" else np.full(len(units.shift), np.median(lift))
