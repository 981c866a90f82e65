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
_WATCHED = 8  # of the strong triplets, the weakest; they fill one vector of the kernels
_LEAST_ROUNDS, _MOST_ROUNDS = 2, 40  # after the first; in fewer, a new direction may not show
_RISE_LEFT = 4.0  # times its last rise, which a Ritz value is taken to have left at most
_DORMANT = 1e-6  # of λ: the p d with which a triplet below λ is handed to a solver
_NULL = 1e-4  # of λ; a value below it, as of an empty line, has vectors that rounding decides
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
        shares = seen_shares(self.x, u, v)
        excess = shares * d
        is_weak = excess < _WEAK * self.lam
        self._strong_shares = shares[~is_weak]
        self.strong, weak = estimate.among(~is_weak), SVD(u, excess, v).among(is_weak)
        width = min(roomier(len(d)), self.most) - len(self.strong.d)
        residual = self.x.residual(*estimate.factors())
        self._is_unsettled = self._are_unsettled(residual, SVD(u, excess, v).among(~is_weak))
        self.near = self._leading(residual, estimate, weak, width, before) if width else weak
        self._old_excess = np.pad(np.sort(weak.d)[::-1], (0, width - len(weak.d)))

    @property
    def rank(self) -> int:
        """The optimum's rank, as far as the margin reaches, whatever the cap."""
        return len(self.strong.d) + self._above(self.near.d)

    @property
    def width(self) -> int:
        """The columns of a start at the same λ."""
        return min(len(self.strong.d) + self._usable(self.lam), self.cap)

    @property
    def is_trusted(self) -> bool:
        """Whether the step's result can stand, with no further iteration."""
        excess, old = self.near.d - self.lam, self._old_excess
        steps, is_above = np.abs(excess.clip(0) - old), excess > _TIE * self.lam
        if self.rank > self.cap or (is_above.all() and self.rank < self.most):
            return False  # the margin does not reach below λ
        longest = steps.max(initial=0)
        if longest > _SHORT * self.lam or self._is_unsettled:
            return False
        # An unsettled fit leaves signal in the residual, so any value above λ may yet fall.
        may_fall = np.maximum(_STEP_ERROR * longest, np.where(old > 0, _DRIFT * steps, 0))
        may_rise = _STEP_ERROR * steps - _TIE * self.lam
        return bool((np.abs(excess) >= np.where(is_above, may_fall, may_rise)).all())

    def estimate(self) -> SVD:
        """Return the result of the step, in the data's units."""
        joined = self._joined(self._above(self.near.d), self.lam)
        return SVD.of(*joined.factors())  # its parts are orthogonal only in the solver's precision

    def start(self, lam: float) -> SVD:
        """Return a start for a solver at a λ that is no higher.

        Each p d rises by as much as λ falls. The triplets that stay below λ are spare columns.
        """
        return self._joined(self._usable(lam / self.unit), lam / self.unit)

    def _usable(self, lam: float) -> int:
        """Count the triplets near λ that are worth a column. A start needs at least one."""
        return max(int(np.count_nonzero(self.near.d > _NULL * lam)), 1)

    def _joined(self, count: int, lam: float) -> SVD:
        u, values, v = self.near.leading(min(count, self.cap - len(self.strong.d)))
        near = SVD(u, (values - lam).clip(_DORMANT * lam) / seen_shares(self.x, u, v), v)
        strong = self.strong._replace(d=self.strong.d + (self.lam - lam) / self._strong_shares)
        u, d, v = (np.concatenate(parts, -1) for parts in zip(strong, near, strict=True))
        return SVD(u, d * self.unit, v).among(np.argsort(-d, kind="stable"))

    def _above(self, values: np.ndarray) -> int:
        return int(np.count_nonzero(values > self.lam * (1 + _TIE)))

    def _are_unsettled(self, residual: Operator, strong: SVD) -> bool:
        """Say whether the strong triplets, given with their p d, are too far off to be held fixed.

        At the optimum R v is λu. Under a small λ, a fit that meets its tolerance may miss that by
        much of λ. And on thinly observed lines, a triplet whose uᵀRv falls short of λ dies slowly.
        """
        u, excess, v = strong.among(np.argsort(strong.d)[:_WATCHED])
        if not len(excess):
            return False
        misses = self.lam * u - residual @ v.astype(self.x.dtype)
        is_turning = np.linalg.norm(misses, axis=0) > _SHORT * self.lam
        may_die = _DRIFT * np.einsum("ik,ik->k", u, misses) > excess
        return bool((is_turning | may_die).any())

    def _leading(
        self, filled: Operator, estimate: SVD, weak: SVD, width: int, before: "Margin | None"
    ) -> SVD:
        dtype, is_wide = self.x.dtype, self.x.shape[0] < self.x.shape[1]
        if len(weak.d):
            filled = PlusLowRank(filled, *(side.astype(dtype) for side in weak.factors()))
        outside: Operator = Outside(
            filled, self.strong.u.astype(dtype), self.strong.v.astype(dtype)
        )
        outside = outside.T if is_wide else outside

        def short_side(svd: SVD) -> np.ndarray:
            return svd.u if is_wide else svd.v

        earlier = short_side(before.near) if before else np.zeros((self.most, 0))
        is_untaken = np.sum(gram(short_side(estimate), earlier) ** 2, axis=0) < 0.5
        fresh = probes().standard_normal((self.most, width)) / np.sqrt(self.most)
        start = np.hstack([short_side(weak), earlier[:, is_untaken], fresh])[:, :width]

        vectors = self._decided(ritz_rounds(outside, start + _JITTER * fresh)).vectors
        long, values, rotation = tall_svd(outside @ vectors.astype(dtype))
        u, v = (vectors @ rotation, long) if is_wide else (long, vectors @ rotation)
        return SVD(u, values.astype(np.float64), v)

    def _decided(self, rounds: Iterator[Ritz]) -> Ritz:
        """Return the first round in which no value below λ may still be on its way above it.

        A small residual would not show that, since a leading direction may be outside the block.
        """
        last = np.array(-np.inf)
        for count, now in enumerate(rounds):
            above = self._above(now.values)
            is_decided = self._above(now.values + _RISE_LEFT * (now.values - last).clip(0)) == above
            binds = len(self.strong.d) + above > self.cap
            if (is_decided and count >= _LEAST_ROUNDS) or binds or count == _MOST_ROUNDS:
                break
            last = now.values
        return now
