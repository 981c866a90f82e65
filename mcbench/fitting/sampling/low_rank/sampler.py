"""Runs the low-rank model's chains, at a rank that grows until it has directions to spare."""

from collections.abc import Callable

import numpy as np

from ....matrix.observed import Observed
from ....streams import Stream, generator
from ..convergence import stored_sweeps
from ..latent import Latent
from .chain import Chain, Data
from .factor import as_partner
from .features import GivenFeatures, PatternBasis, features_of
from .model import FactorSamples, LowRankModel
from .running_mean import RunningMean
from .start import Start

CHAINS = 2  # the fewest that can be compared
# With the offsets, these fill whole vectors of the kernels. A sweep's cost grows with their square.
RANKS = 14, 30, 62, 126, 254
_MANY_ENTRIES = 64  # for each line, from which the second rank pays even for weak directions
_RANK_SWEEPS, _NEEDED = 10, 2.0  # after these, a direction of this strength is no chance
_SWEEPS, _SMALL_SWEEPS = 64, 150  # of one chain; few entries leave a wider posterior to average
_SMALL = 30_000  # entries, below which sweeps are cheap
_MOST_WORK = 5e8  # entries to visit in one chain, which takes about a minute
_SAMPLE_NUMBERS = 2**24  # 64 MB for the stored samples
_STORED = 8, 32  # samples of one chain: what R̂ needs, and more than draws are usually asked for


class LowRankSampler:
    """`rank_binds` says whether the greatest rank that is tried was too small."""

    def __init__(
        self,
        latent: Latent,
        features: GivenFeatures,
        *,
        rank: int | None,
        uses_pattern: bool,
        least_noise: float,
        chains: int,
        seed: int,
    ) -> None:
        self.chains, self.seed, self.rank_binds, self._given_rank = chains, seed, False, rank
        x, rng = Observed(latent.x), generator(seed, Stream.SAMPLER_PATTERNS)
        sides = x, x.T
        patterns = [
            PatternBasis.of(s, rng) if uses_pattern else PatternBasis.none(s) for s in sides
        ]
        rows, cols = map(features_of, (side.csr for side in sides), patterns, features)
        x.release()
        self._pattern, self._data = patterns[0], Data(latent, (rows, cols), least_noise)
        entries = len(latent.x.values)
        self.usual_sweeps = _SMALL_SWEEPS if entries < _SMALL else _SWEEPS
        self.most_sweeps = _MOST_WORK / max(entries, 1)
        self.states: list[Chain] = []

    def start(self, after_sweep: Callable[[int], None]) -> None:
        data = self._data
        ranks = [self._given_rank] if self._given_rank else _ranks(data)
        rngs = [generator(self.seed, Stream.SAMPLER, k) for k in range(self.chains)]
        for rank in ranks:
            start = Start.of(data.x, rank)
            first = Chain(data, start, rank, rngs[0])
            if rank == ranks[-1] and rank != RANKS[-1]:
                break
            for _ in range(_RANK_SWEEPS):
                first.sweep()
                after_sweep(0)
            if first.weakest_direction() < _NEEDED:
                break
        else:
            self.rank_binds = not self._given_rank
        self.states = [first, *(Chain(data, start, rank, rng) for rng in rngs[1:])]

    def run(self, burn_in: int, kept: int, after_sweep: Callable[[int], None]) -> LowRankModel:
        if not self.states:
            self.start(after_sweep)
        shapes = self.states[0].rows.draw.shape, self.states[0].cols.draw.shape
        room = _SAMPLE_NUMBERS // (self.chains * sum(map(np.prod, shapes)))
        slots = stored_sweeps(kept, int(np.clip(room, *_STORED)))
        rows, cols = (FactorSamples.empty(self.chains * len(slots), *shape) for shape in shapes)
        mean = RunningMean(*shapes, 2 * self.chains * kept)
        priors: list[tuple[np.ndarray, np.ndarray, float]] = []
        for number, chain in enumerate(self.states):
            for sweep in range(min(chain.sweeps - burn_in, 0), kept):
                chain.sweep(mean if sweep >= 0 else None)
                if sweep in slots:
                    k = len(priors)
                    rows.factors[k], rows.weights[k] = chain.rows.draw, chain.rows.weight
                    cols.factors[k] = as_partner(chain.cols.draw)
                    cols.weights[k] = chain.tau * chain.cols.weight
                    priors.append((*chain.rows.prior, chain.rows.shape))
                after_sweep((number * (burn_in + kept) + burn_in + sweep + 1) // self.chains)
        slopes, precisions, weight_shapes = map(np.array, zip(*priors, strict=True))
        return LowRankModel(
            mean.result(),
            rows,
            cols,
            slopes,
            precisions,
            weight_shapes,
            self._pattern,
            self._data.features[0].values[-1],
            self._data.by_cols.counts[:-1] > 0,
            np.array(self._data.cells is not None),
        )


def _ranks(data: Data) -> list[int]:
    """Return the ranks to try in turn. They are less than the shorter side."""
    (m, n), entries = (side - 1 for side in data.x.shape), len(data.x.values)
    is_rich = entries >= _MANY_ENTRIES * (m + n)
    return sorted({max(min(rank, m - 1, n - 1), 1) for rank in RANKS[int(is_rich) :]})
