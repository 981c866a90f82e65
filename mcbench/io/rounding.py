"""Gives estimates no more digits than their column has use for."""

import numpy as np

_MOST_DIGITS = 12  # a column with more was computed, and not measured
_SAMPLED_CELLS, _LEAST_ROWS = 1_000_000, 1000
_STEPS_IN_A_DEVIATION = 4  # rounding then adds under 1% to the column's variance
_EXACT_POWER = 22  # the greatest power of ten that a float holds exactly


class Digits:
    """The decimals and the significant digits of each column of a table with NaN for its gaps."""

    def __init__(self, observed: np.ndarray) -> None:
        rows = max(_SAMPLED_CELLS // max(observed.shape[1], 1), _LEAST_ROWS)
        table = np.ma.masked_invalid(observed[:: len(observed) // rows + 1])
        values = table.filled(0)
        self._decimals = _fewest(values, np.zeros(1))
        self._significant = _fewest(values, _leading_place(values))
        is_empty = table.count(axis=0) == 0  # only a step of a series, which is like the others
        self._decimals[is_empty] = self._decimals.max(initial=0)
        self._significant[is_empty] = self._significant.max(initial=0)
        spreads = table.std(axis=0).filled(0)
        self._needed = np.where(spreads > 0, _leading_place(spreads / _STEPS_IN_A_DEVIATION), 0)
        self._has_zero = (table == 0).any(axis=0).filled(False)

    def rounded(self, values: np.ndarray, cols: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Keep one more digit than the column, or more where that would lose information.

        That is where the column's spread is small, as a rare flag's is, and where a value would
        become 0 in a column that holds none.
        """
        place = _leading_place(np.nan_to_num(values))
        decimals = np.minimum(self._decimals[cols], place + self._significant[cols]) + 1
        decimals = np.maximum(decimals, self._needed[cols].clip(0))
        decimals = np.where(self._has_zero[cols], decimals, np.maximum(decimals, place + 1))
        return np.where(decimals <= _EXACT_POWER, _to_decimals(values, decimals), values) + 0.0


def _leading_place(values: np.ndarray) -> np.ndarray:
    """Return the decimal place of each first digit: 2 for 0.03, and −1 for 25."""
    return -np.floor(np.log10(np.where(values == 0, 1, np.abs(values))))


def _to_decimals(values: np.ndarray, decimals: np.ndarray) -> np.ndarray:
    scales = 10.0 ** np.clip(decimals, -_EXACT_POWER, _EXACT_POWER)
    return np.round(values * scales) / scales


def _fewest(values: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Return for each column the fewest digits after `start` that keep its values, or infinity."""
    found = np.full(values.shape[1], np.inf)
    for digits in range(_MOST_DIGITS):
        is_kept = np.abs(_to_decimals(values, start + digits) - values) <= 1e-15 * np.abs(values)
        found[is_kept.all(axis=0) & np.isinf(found)] = digits
        if np.isfinite(found).all():
            break
    return found
