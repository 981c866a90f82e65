"""Decides a solution's rank: which of the directions near the threshold λ lie above it.

A solver's iterations settle such a direction at the pace of the power method, and a path has many
of them. So they are taken out of the estimate and found by a Krylov method instead. With the strong
triplets held fixed, the weak ones of the optimum are the singular triplets above λ of

    R + Σ p d u vᵀ    outside the strong ones' subspaces,

where R is the residual, the sum runs over the weak triplets, and p is the density that each sees.
That is a proximal gradient step of length 1 / p. The triplets below λ start the next λ's fit.
"""

from collections.abc import Iterator

import numpy as np

from ...kernels.dense import gram
from ...matrix.base import Operator, PlusLowRank, seen_shares
from ...matrix.factors import SVD
from ...matrix.orthogonal import tall_svd
from ...matrix.spectrum import Outside, Ritz, ritz_rounds
from ...streams import probes
from .solve import roomier
from .workspace import Workspace

_WEAK = 0.04  # of λ; a triplet whose p d is less is weak
_SHORT = 0.01  # of λ; a step that changes some p d by more may have moved the strong triplets too
_TIE = 1e-4  # of λ; a value that is no further above it counts as below
_STEP_ERROR = 0.25  # of a step, whose length 1 / p ignores that the other triplets give way
_DRIFT = 4.0  # further steps that a weak triplet which is still moving may have to go
_LEAST_ROUNDS, _MOST_ROUNDS = 2, 40  # after the first; in fewer, a new direction may not show
_AHEAD = 4.0  # times its last rise, which a Ritz value is taken to have left at most
_DORMANT = 1e-6  # of λ: the p d with which a triplet below λ is handed to a solver
_JITTER = 1e-3  # the length of the random part of a start, which keeps its columns independent


class Margin:
    """An estimate's strong triplets, and those `near` λ after that step, in the solver's units.

    `before` is the margin from which the estimate's fit started, if any.
    """

    def __init__(
        self, space: Workspace, estimate: SVD, lam: float, cap: int, before: "Margin | None"
    ) -> None:
        self.x, self.unit, self.lam, self.cap = space.working(), space.unit, lam / space.unit, cap
        self.most = min(self.x.shape)
        u, d, v = estimate = SVD(estimate.u, estimate.d / self.unit, estimate.v)
        excess = seen_shares(self.x, u, v) * d
        is_weak = excess < _WEAK * self.lam
        self.strong, weak = estimate.among(~is_weak), SVD(u, excess, v).among(is_weak)
        width = min(roomier(len(d)), self.most) - len(self.strong.d)
        self.near = self._leading(estimate, weak, width, before) if width else weak
        self._old_excess = np.pad(np.sort(weak.d)[::-1], (0, width - len(weak.d)))

    @property
    def rank(self) -> int:
        """The optimum's rank, as far as the margin reaches, whatever the cap."""
        return len(self.strong.d) + self._above(self.near.d)

    @property
    def is_trusted(self) -> bool:
        """Whether the step was too short for what is left of the fit to carry a value across λ.

        An unsettled fit leaves signal in the residual, so it is the values above λ that may fall.
        """
        excess, old = self.near.d - self.lam, self._old_excess
        step = np.abs(excess.clip(0) - old)
        longest, is_above = step.max(initial=0), excess > _TIE * self.lam
        may_fall = np.maximum(_STEP_ERROR * longest, _DRIFT * step * (old > 0))
        doubt = np.where(is_above, may_fall, _STEP_ERROR * step - _TIE * self.lam)
        reaches_below = not is_above.all() or self.rank == self.most
        is_sound = (
            longest <= _SHORT * self.lam and (np.abs(excess) >= doubt).all() and reaches_below
        )
        return bool(is_sound and self.rank <= self.cap)

    def estimate(self) -> SVD:
        """Return the result of the step, in the data's units."""
        joined = self._joined(self._above(self.near.d), self.lam)
        return SVD.of(*joined.factors())  # its parts are orthogonal only in the solver's precision

    def start(self, lam: float) -> SVD:
        """Return a start for a solver at this λ, with the triplets below λ as spare columns."""
        return self._joined(len(self.near.d), lam / self.unit)

    def _joined(self, count: int, lam: float) -> SVD:
        u, values, v = self.near.leading(min(count, self.cap - len(self.strong.d)))
        near = SVD(u, (values - lam).clip(_DORMANT * lam) / seen_shares(self.x, u, v), v)
        u, d, v = (np.concatenate(parts, -1) for parts in zip(self.strong, near, strict=True))
        return SVD(u, d * self.unit, v).among(np.argsort(-d, kind="stable"))

    def _above(self, values: np.ndarray) -> int:
        return int(np.count_nonzero(values > self.lam * (1 + _TIE)))

    def _leading(self, estimate: SVD, weak: SVD, width: int, before: "Margin | None") -> SVD:
        dtype, is_wide = self.x.dtype, self.x.shape[0] < self.x.shape[1]
        filled = self.x.residual(*estimate.factors())
        if len(weak.d):
            filled = PlusLowRank(filled, *(side.astype(dtype) for side in weak.factors()))
        outside: Operator = Outside(
            filled, self.strong.u.astype(dtype), self.strong.v.astype(dtype)
        )
        outside = outside.T if is_wide else outside

        short = 0 if is_wide else 2  # the place of the shorter side's vectors in an SVD
        earlier = before.near[short] if before else np.zeros((self.most, 0))
        is_untaken = np.sum(gram(estimate[short], earlier) ** 2, axis=0) < 0.5
        fresh = probes().standard_normal((self.most, width)) / np.sqrt(self.most)
        start = np.hstack([weak[short], earlier[:, is_untaken], fresh])[:, :width]
        # The earlier block's last vectors are rough, so over half must be left to rely on it.
        is_known = 2 * is_untaken.sum() > len(is_untaken)

        vectors = self._decided(ritz_rounds(outside, start + _JITTER * fresh), is_known).vectors
        long, values, rotation = tall_svd(outside @ vectors.astype(dtype))
        u, v = (vectors @ rotation, long) if is_wide else (long, vectors @ rotation)
        return SVD(u, values.astype(np.float64), v)

    def _decided(self, rounds: Iterator[Ritz], is_known: bool) -> Ritz:
        """Return the first round in which no value below λ may still be on its way above it.

        Residuals bound the values only if the leading directions are `known` to be in the block.
        """
        last = np.array(-np.inf)
        for count, now in enumerate(rounds):
            left = _AHEAD * (now.values - last).clip(0)
            left = np.minimum(left, now.bounds - now.values) if is_known else left
            is_decided = self._above(now.values + left) == self._above(now.values)
            binds = len(self.strong.d) + self._above(now.values) > self.cap
            if (
                (is_decided and (is_known or count >= _LEAST_ROUNDS))
                or binds
                or count == _MOST_ROUNDS
            ):
                break
            last = now.values
        return now
