"""The paper's method of moments, which estimates the centres and scales."""

from typing import Any

import numpy as np

from .base import Affine, Entries
from .scaling import Recipe, Scaling, Side

_MAX_SWEEPS = 200
_CENTER_TOLERANCE, _SCALE_TOLERANCE = 1e-8, 1e-10
_ANDERSON_MEMORY = 8
# A short line can be fitted exactly, and its scale then runs to zero. So after a few sweeps,
# scales may move by only this factor.
_FREE_SWEEPS, _SCALE_BOUND = 3, 10.0
_ROUNDING_STEPS = 4  # in the last digit, which a few operations on a constant can leave
_EPS = float(np.finfo(np.float64).eps)


class _Equations:
    """The estimating equations of one side: each line's mean is 0 and its variance is 1."""

    def __init__(self, x: Entries, recipe: Recipe, name: str, own: Side, other: Side) -> None:
        self.x, self.own, self.other, self.shrink = x, own, other, recipe.shrink
        self.centers, self.scales = recipe.centers(name), recipe.scales(name)
        self.prior = own.center[-1]
        self.free = own.scale[:-1] > 0
        self.counts = x.counts
        if not other.scale.all():
            self.counts = x.moments(own.center, Affine(other.center, np.sign(other.scale)))[:, 0]
        self.seen = self.free & (self.counts > 0)
        self.measured = np.zeros_like(self.seen)
        self.anchor_scale: np.ndarray | None = None
        self.spread = 0.0

    def solve(self) -> None:
        """Solve for this side, given the other."""
        center, scale = self.own.center[:-1], self.own.scale[:-1]
        sums = self.x.moments(self.own.center, self.other.affine)
        w, we, ww, wwe, wwee = sums[self.seen].T
        counts, shift = self.counts[self.seen], np.zeros(len(w))
        if self.centers:
            pull = self.shrink * w / counts
            shift = (we - pull * (center[self.seen] - self.prior)) / (w + pull)
            center[self.seen] += shift
        squares = (wwee - shift * (2 * wwe - shift * ww)).clip(0)
        self.spread = float(np.sqrt(squares.sum() / max(ww.sum(), 1e-300)))
        if self.scales:
            rounding = 64 * _EPS * (np.abs(center[self.seen]) + abs(self.other.center[-1]))
            varies = (counts > 1) & (squares > rounding**2 * ww)
            self.measured[self.seen] = varies
            scale[self.measured] = np.sqrt(squares / counts)[varies]
            if self.anchor_scale is not None:
                np.clip(
                    scale,
                    self.anchor_scale / _SCALE_BOUND,
                    self.anchor_scale * _SCALE_BOUND,
                    out=scale,
                )

    def find_typical(self, unit_scale: bool = False) -> None:
        """Fill the spare slot; with `unit_scale`, rescale so that the typical scale is 1."""
        own = self.own
        if self.centers and self.seen.any() and not self.shrink:
            own.center[-1] = np.average(own.center[:-1][self.seen], weights=self.counts[self.seen])
        if self.measured.any():
            logs = np.log(own.scale[:-1][self.measured])
            own.scale[-1] = np.exp(np.average(logs, weights=self.counts[self.measured]))
            if unit_scale:
                own.scale /= own.scale[-1]

    def fill_gaps(self) -> None:
        """Give the typical values to the lines that have too few entries for their own."""
        self.own.center[:-1][self.free & ~self.seen] = self.own.center[-1]
        self.own.scale[:-1][self.free & ~self.measured] = self.own.scale[-1]

    def movement(self, before: Side) -> float:
        """Return the change since `before` over all entries, as a multiple of the tolerance."""
        own, seen = self.own, self.seen
        if not seen.any():
            return 0.0
        center, scale = own.center[:-1][seen], own.scale[:-1][seen]
        tolerance = _SCALE_TOLERANCE if self.scales else _CENTER_TOLERANCE
        spread = scale * self.other.scale[-1] if self.scales else self.spread
        rounding = 16 * _EPS * (np.abs(center) + abs(self.other.center[-1]))
        allowed = np.maximum(tolerance * spread + rounding, 1e-150)
        moves = np.abs(center - before.center[:-1][seen])
        moves += np.abs(np.log(scale / before.scale[:-1][seen])) * spread
        return float(np.average((moves / allowed).clip(max=1e9), weights=self.counts[seen]))


def differ_by_rounding(low: Any, high: Any) -> Any:
    """Say whether values in this range are one number, but for their last digits.

    Those may be the digits of float32. Whole numbers, such as dates, are exact even there.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        span, size = high - low, np.maximum(np.abs(low), np.abs(high))
        is_single = (np.float32(low) == low) & (np.float32(high) == high)
        is_whole = (low % 1 == 0) & (high % 1 == 0)
        digit = np.where(is_single, np.spacing(np.float32(size)), np.spacing(size))
        return (span == 0) | ((span > 0) & (span <= _ROUNDING_STEPS * digit) & ~is_whole)


def _pin_constants(x: Entries, side: Side) -> None:
    low, high = x.row_ranges().T
    constant = differ_by_rounding(low, high) & (x.counts > 1)
    side.center[:-1][constant], side.scale[:-1][constant] = low[constant], 0


def _anderson(
    inputs: list[np.ndarray], outputs: list[np.ndarray], counts: np.ndarray
) -> np.ndarray:
    """Return the mix of recent sweeps that leaves the least to do."""
    results = np.array(outputs)
    residuals = (results - np.array(inputs)) * np.sqrt(counts)
    mix = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-10)[0]
    return results[-1] - mix @ np.diff(results, axis=0)


def estimate(x: Entries, recipe: Recipe) -> Scaling:
    """Iterate the estimating equations of the sides that the recipe names."""
    rows, cols = Side.neutral(x.shape[0]), Side.neutral(x.shape[1])
    scaling = Scaling(recipe, rows, cols)
    if recipe.center:
        cols.center += x.moments(rows.center, cols.affine)[:, 1].sum() / x.nnz
    if recipe.scales("columns"):
        _pin_constants(x.T, cols)
    elif recipe.scales("rows"):
        _pin_constants(x, rows)
    # Columns first: they are the side that comes in different units.
    sides = [
        _Equations(x.T if name == "columns" else x, recipe, name, own, other)
        for name, own, other in (("columns", cols, rows), ("rows", rows, cols))
        if recipe.centers(name) or recipe.scales(name)
    ]
    inputs: list[np.ndarray] = []
    outputs: list[np.ndarray] = []
    for sweep in range(_MAX_SWEEPS):
        movement, start = 0.0, rows.center[:-1].copy()
        for side in sides:
            before = Side(side.own.center.copy(), side.own.scale.copy())
            side.solve()
            side.find_typical(unit_scale=recipe.scale == "both" and side.own is rows)
            side.fill_gaps()
            movement = max(movement, side.movement(before))
            if sweep == _FREE_SWEEPS:
                side.anchor_scale = side.own.scale[:-1].copy()
        if movement <= 1:
            return scaling
        if recipe.center == "both" and recipe.scale is None:  # linear, so this is safe
            inputs = [*inputs[-_ANDERSON_MEMORY:], start]
            outputs = [*outputs[-_ANDERSON_MEMORY:], rows.center[:-1].copy()]
            rows.center[:-1] = _anderson(inputs, outputs, x.counts)
    scaling.converged = False
    return scaling


def for_new_rows(x: Entries, fitted: Scaling) -> Scaling:
    """Return the scaling of rows that were not in the fit; the columns keep theirs."""
    recipe, rows = fitted.recipe, fitted.rows.at(np.full(x.shape[0], -1))
    if recipe.scale == "rows":
        _pin_constants(x, rows)
    equations = _Equations(x, recipe, "rows", rows, fitted.cols)
    for _ in range(2):  # the second removes the first's cancellation error
        equations.solve()
        equations.fill_gaps()
    return Scaling(recipe, rows, fitted.cols)
