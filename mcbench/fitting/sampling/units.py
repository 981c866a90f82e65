"""Takes a table's values to the scale on which the model is linear, and back."""

from dataclasses import dataclass, replace

import numpy as np

from ...kernels.layout import Csr
from ...matrix import moments
from ...matrix.observed import Observed
from ...matrix.scaling import Recipe, Scaling, Side

_FAR = 5.0  # deviations, beyond which a value does not count towards its line's spread
_AT_A_BOUND = 0.01  # the share of values at the extreme that shows a floor or a ceiling
_MOST_ZEROS = 0.25
_LOG_GAIN = 0.02  # in log-likelihood, for each value
_LOG_MAJORITY = 0.6
_ALIKE = 2.2
_SAMPLE = 500_000


@dataclass(frozen=True)
class Units:
    """One slot for each line of `side` and for an unseen label, or one in all if `side` is None."""

    side: str | None
    shift: np.ndarray  # the model is of log(value + shift), or of the value where this is NaN
    low: np.ndarray
    high: np.ndarray
    lift: np.ndarray  # from the median of a logarithm's line towards its mean

    @property
    def is_log(self) -> np.ndarray:
        return ~np.isnan(self.shift)

    def slots(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return {"rows": rows, "columns": cols}.get(self.side or "", np.zeros((), int))

    def linear(self, x: Csr) -> Csr:
        """Return the entries on the linear scale, without any that have no logarithm."""
        if not self.is_log.any():
            return x
        shift = self.shift[self.slots(x.row_numbers(), x.indices)]
        is_log, is_void = np.broadcast_to(~np.isnan(shift), x.values.shape), x.values + shift <= 0
        values = np.log(x.values + shift, out=x.values.copy(), where=is_log & ~is_void)
        return x.with_values(values).select(~is_void)

    def restored(
        self, linear: np.ndarray, rows: np.ndarray, cols: np.ndarray, is_mean: bool = False
    ) -> np.ndarray:
        """Return values on the table's own scale. The positions broadcast against `linear`."""
        at = self.slots(rows, cols)
        if self.is_log.any():
            raised = np.exp(np.minimum(linear + self.lift[at] * is_mean, 700)) - self.shift[at]
            linear = np.where(self.is_log[at], raised, linear)
        return np.clip(linear, self.low[at], self.high[at])


class Lines:
    """The entries, grouped into the lines that have a unit each."""

    def __init__(self, x: Csr, side: str | None) -> None:
        self.x, self.side, self.values = x, side, x.values
        if side is None:
            self.values = x.values[:: len(x.values) // _SAMPLE + 1]
            self.at, self.size = np.zeros(len(self.values), int), 1
        else:
            self.at = x.row_numbers() if side == "rows" else x.indices
            self.size = x.shape[side == "columns"] + 1
        self.counts = np.bincount(self.at, minlength=self.size)
        self.least, self.most = np.full(self.size, np.inf), np.full(self.size, -np.inf)
        np.minimum.at(self.least, self.at, self.values)
        np.maximum.at(self.most, self.at, self.values)
        if side is None:
            self.least[:], self.most[:] = x.values.min(), x.values.max()

    def mean(self, values: np.ndarray, kept: np.ndarray | None = None) -> np.ndarray:
        counts = self.counts if kept is None else np.bincount(self.at, kept, self.size)
        sums = np.bincount(self.at, values if kept is None else values * kept, self.size)
        return sums / counts.clip(1)

    def moments(self, values: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return each line's mean and spread, apart from a few wild values."""
        values, kept = self.values if values is None else values, None
        # Among few values, even the wildest is only about √count deviations out.
        far = np.where(self.counts >= 10, np.minimum(_FAR, 0.9 * np.sqrt(self.counts)), np.inf)
        center, spread = np.zeros(self.size), np.zeros(self.size)
        for _ in range(3):
            mean = self.mean(values, kept)
            deviation = np.sqrt(self.mean(np.square(values - mean[self.at]), kept))
            varies = (deviation > 1e-13 * np.abs(mean)) | (kept is None)
            center, spread = np.where(varies, mean, center), np.where(varies, deviation, spread)
            kept = np.abs(values - center[self.at]) / far[self.at] <= spread[self.at]
        is_constant = self.least >= self.most
        if values is self.values:
            center = np.where(self.least == self.most, self.least, center)
        return center, np.where(is_constant, 0, spread)

    def scaling(self) -> Scaling:
        shape = self.x.shape
        center, spread = self.moments()
        own, seen = Side(center, spread), self.counts > 0
        own.center[~seen], own.scale[~seen] = np.median(center[seen]), np.median(spread[seen])
        if self.side == "columns" and spread.any():
            usual = np.median(spread[spread > 0])
            apart = np.abs(np.log(spread[spread > 0] / usual))
            if np.quantile(apart, 0.8) < np.log(_ALIKE):
                is_near = (spread > usual / _ALIKE**2) & (spread < usual * _ALIKE**2)
                self._share_a_scale(own, is_near, usual)
        if self.side == "rows":
            return Scaling(Recipe("rows", "rows"), own, Side.neutral(shape[1]))
        own = Side(*(np.resize(part, shape[1] + 1) for part in (own.center, own.scale)))
        return Scaling(Recipe("columns", "columns"), Side.neutral(shape[0]), own)

    def _share_a_scale(self, own: Side, is_alike: np.ndarray, scale: float) -> None:
        """Where columns may share a unit, a row's offset should add alike to all of them.

        The centres then allow for which rows each column has, as a staggered panel needs.
        """
        own.scale[is_alike] = scale
        x = self.x.select(is_alike[self.at])
        standard = x.with_values(((x.values - own.center[x.indices]) / scale).clip(-_FAR, _FAR))
        offsets = moments.estimate(Observed(standard), Recipe("both", shrink=0.5))
        own.center[is_alike] += scale * offsets.cols.center[is_alike]

    def plain_units(self) -> Units:
        """Keep estimates within a line's extreme where many values lie at it, as ratings do."""
        bounds = []
        for extreme, open_end in ((self.least, -np.inf), (self.most, np.inf)):
            share = self.mean(self.values == extreme[self.at])
            is_bound = (share >= _AT_A_BOUND) & (share * self.counts > 4.5)
            bounds.append(np.where(is_bound, extreme, open_end))
        return Units(
            self.side, np.full(self.size, np.nan), bounds[0], bounds[1], np.zeros(self.size)
        )

    def log_units(self) -> Units | None:
        """Return units with logarithms for the positive, skewed lines, if there are any."""
        values, at = self.values, self.at
        may_log = (
            (self.least >= 0) & (self.least < self.most) & (self.mean(values == 0) <= _MOST_ZEROS)
        )
        plain = self.plain_units()
        may_log &= np.isinf(plain.high)  # a scale with a ceiling has no long tail
        is_positive = values > 0
        typical = np.exp(self.mean(np.log(np.where(is_positive, values, 1)), is_positive))
        shift = np.where(may_log, typical / 4 * (self.least == 0), np.nan)
        logs = np.log(np.where(may_log[at], values + shift[at], 1))
        with np.errstate(divide="ignore", invalid="ignore"):  # Box and Cox's likelihood ratio
            gain = np.log(self.moments()[1] / self.moments(logs)[1]) - self.mean(logs)
        is_skewed = may_log & (gain > np.maximum(_LOG_GAIN, 1 / self.counts.clip(1)))
        if not is_skewed.any():
            return None
        # Lines of one kind, such as intensities, are of low rank only on one scale.
        is_log = may_log if is_skewed.sum() >= _LOG_MAJORITY * may_log.sum() else is_skewed
        shift = np.where(is_log, shift, np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):  # an exponential overshoots easily
            reach = self.most * np.clip((self.most + shift) / (self.least + shift), 2, 10)
        low = np.where(is_log, np.maximum(plain.low, 0), plain.low)
        return replace(plain, shift=shift, low=low, high=np.fmin(plain.high, reach))
