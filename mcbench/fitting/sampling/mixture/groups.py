"""Draws the shares, centres and precisions of a mixture's groups, for several chains at once.

A row of width w comes from group k with chance π_k, and is then N(μ_k, Λ_k⁻¹). The priors are

    π ~ Dirichlet(α),    Λ_k ~ Wishart(ν + w, (νC)⁻¹),    μ_k ~ N(0, (κΛ_k)⁻¹).

So the groups' covariances lie around a common one, C, which is worth ν rows to each. The
conditionals are conjugate (Gelman and others, 2013, sections 3.6 and 22.3). C in turn is shrunk
towards a diagonal that is worth δ rows. Both ν and δ are drawn, so the data decide how far the
groups differ, and how far the columns are related.

That shrinkage is no exact conditional: C becomes the weighted mean of its draw and the diagonal,
and the diagonal is estimated from C, as in empirical Bayes.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import gammaln

from ....kernels.sampling.mixture_rows import GROUPS

MEAN_PRIOR_ROWS = 0.2  # κ; a group's centre may lie well outside its own spread
SHARE_PRIOR_ROWS = 0.5  # α; below 1, groups that the data do not need tend to empty
_LEAST_CLOSENESS = 3.0  # of ν, at which a group's covariance still has a mean
_SIMPLICITY = 2.0  # the prior of log ν grows as ν², and likewise for δ, so the simple model leads
_MOST_WORTH = 1000.0  # of ν and δ; with more, a prior and its draws would hold each other in place
_STEP = 0.4  # in log ν and log δ; about half of such proposals are accepted
# A fit of w + 2 numbers to few rows takes some of each column's noise. With this share of them
# given back, 90% intervals hold 90% in tables of 40 rows.
_UNDERSTATED = 0.25
_FIRST_DIAGONAL, _LEAST_DIAGONAL = 0.3, 1e-8  # variances, of columns whose own is 1


class Mixtures(NamedTuple):
    """The axes start with mixture and group. Λ is root @ root.T, and `whitened` is root.T @ μ."""

    shares: np.ndarray
    roots: np.ndarray
    whitened: np.ndarray


class GroupSampler:
    """`is_bounded` marks the latent columns that have no scale of their own, such as a flag's."""

    def __init__(self, chains: int, is_bounded: np.ndarray, rng: np.random.Generator) -> None:
        self.rng, self.is_bounded, self.width = rng, is_bounded, len(is_bounded)
        self.common = np.tile(np.eye(self.width), (chains, 1, 1))
        self.closeness = np.full(chains, min(4.0 * self.width, _MOST_WORTH))  # ν
        self.diagonal = np.tile(np.where(is_bounded, 1, _FIRST_DIAGONAL), (chains, 1))
        self.shrinkage = np.full(chains, self.width + 2.0)  # δ, which is never less
        self.draws = 0

    def draw(self, sums: np.ndarray, groups: int) -> Mixtures:
        """Draw from Σ (z, 1)(z, 1)ᵀ of each group's rows. Only the first `groups` get a share."""
        rng, width, sums = self.rng, self.width, sums[:, :groups]
        sizes, totals = sums[..., -1, -1], sums[..., -1, :-1]
        worth = (sizes + MEAN_PRIOR_ROWS)[..., None]
        centres = totals / worth
        scatters = sums[..., :-1, :-1] - totals[..., :, None] * centres[..., None, :]
        pooled = sizes.sum(axis=1, keepdims=True), scatters.sum(axis=1, keepdims=True)
        diagonal = self.diagonal[:, :, None] * np.eye(width)
        self.shrinkage = self._draw_worth(self.shrinkage, width + 2, diagonal, *pooled)
        if groups == 1:
            self._shrink_common(scatters[:, 0], sizes[:, 0])
        elif self.draws % 3 == 0:  # it costs as much as all the rest
            self.closeness = self._draw_worth(
                self.closeness, _LEAST_CLOSENESS, self.common, sizes, scatters
            )
        freedoms = self.closeness[:, None] + width + sizes
        roots = wishart_roots(freedoms, _scales(self.closeness, self.common, scatters), rng)
        if groups > 1:
            self._draw_common(roots, sizes > 0)
        whitened = (centres[..., None, :] @ roots)[..., 0, :]
        whitened += rng.standard_normal(whitened.shape) / np.sqrt(worth)
        shares = rng.standard_gamma(sizes + SHARE_PRIOR_ROWS).clip(1e-30)  # float32 holds that
        self.draws += 1
        if groups == 1:
            shares = shares * np.where(np.arange(GROUPS), 1e-200, 1)
            roots, whitened = (part.repeat(GROUPS, axis=1) for part in (roots, whitened))
        return Mixtures(shares, roots, whitened)

    def _draw_common(self, roots: np.ndarray, has_rows: np.ndarray) -> None:
        """Given the K groups with rows, C ~ Wishart(K(ν + w), (ν Σ Λ_k)⁻¹) before it is shrunk."""
        nu = self.closeness
        worth = has_rows.sum(axis=1) * (nu + self.width)
        precisions = (has_rows[..., None, None] * (roots @ roots.swapaxes(2, 3))).sum(axis=1)
        root = wishart_roots(worth, np.linalg.cholesky(nu[:, None, None] * precisions), self.rng)
        self._shrink_common(worth[:, None, None] * (root @ root.swapaxes(1, 2)), worth)

    def _shrink_common(self, scatter: np.ndarray, rows: np.ndarray) -> None:
        """The diagonal is each column's noise given the rest, so an exact relation stays exact."""
        worth = self.shrinkage[:, None]
        prior = (worth * self.diagonal)[:, :, None] * np.eye(self.width)
        self.common = (scatter + prior) / (rows[:, None] + worth)[..., None]
        noise = 1 / np.linalg.inv(self.common).diagonal(0, 1, 2)
        noise *= 1 + _UNDERSTATED * (self.width + 2) / worth
        self.diagonal = np.where(self.is_bounded, 1, noise.clip(_LEAST_DIAGONAL, 1))

    def _draw_worth(
        self, now: np.ndarray, least: float, centre: np.ndarray, sizes: np.ndarray,
        scatters: np.ndarray,
    ) -> np.ndarray:  # fmt: skip
        """Take a Metropolis step in log ν, where each scatter's precision has Λ_k's kind of prior.

        With that precision integrated out, the evidence of n rows with scatter S is

            Γ_w(h + n / 2) / Γ_w(h) · |νC|^h / |νC + S|^(h + n / 2),    where h = (ν + w) / 2.
        """
        width, log_centre = self.width, np.linalg.slogdet(centre)[1]

        def log_evidence(nu: np.ndarray) -> np.ndarray:
            before = (nu[:, None] + width) / 2
            after, halves = before + sizes / 2, np.arange(width) / 2
            gammas = gammaln(after[..., None] - halves) - gammaln(before[..., None] - halves)
            log_prior = (width * np.log(nu) + log_centre)[:, None]
            log_scales = 2 * np.log(_scales(nu, centre, scatters).diagonal(0, 2, 3)).sum(axis=2)
            return (gammas.sum(axis=2) + before * log_prior - after * log_scales).sum(axis=1)

        other = now * np.exp(_STEP * self.rng.standard_normal(len(now)))
        other = np.where((least <= other) & (other <= _MOST_WORTH), other, now)
        gain = log_evidence(other) - log_evidence(now) + _SIMPLICITY * np.log(other / now)
        return np.where(gain > -self.rng.standard_exponential(len(now)), other, now)


def _scales(worth: np.ndarray, centre: np.ndarray, scatters: np.ndarray) -> np.ndarray:
    """Return the Cholesky factors of νC + each group's scatter."""
    return np.linalg.cholesky((worth[:, None, None] * centre)[:, None] + scatters)


def wishart_roots(freedoms: np.ndarray, lower: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return upper triangular R with RRᵀ ~ Wishart(freedom, (LLᵀ)⁻¹), after Bartlett (1933)."""
    width = lower.shape[-1]
    bartlett, diagonal = np.zeros(lower.shape), np.arange(width)
    above = np.triu_indices(width, 1)
    bartlett[..., *above] = rng.standard_normal((*freedoms.shape, len(above[0])), np.float32)
    bartlett[..., diagonal, diagonal] = np.sqrt(rng.chisquare(freedoms[..., None] - diagonal[::-1]))
    inverses = [lapack.dtrtri(one.T)[0] for one in lower.reshape(-1, width, width)]
    return np.reshape(inverses, lower.shape) @ bartlett
