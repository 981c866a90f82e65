"""Measures whether rows that stand together in some order are alike."""

from collections.abc import Sequence

import numpy as np

from .column import Column

SURE = 3.0  # standard errors, which one unrelated column in 700 passes
_COLUMNS, _ROWS = 40, 20_000  # enough to show a relation that could help


def likeness(
    columns: Sequence[Column], order: np.ndarray, groups: np.ndarray | None = None
) -> tuple[float, bool]:
    """Return the mean correlation of neighbours, and whether any column's is beyond chance.

    This is von Neumann's (1941) serial correlation, of ranks. Groups have no neighbours in common.
    """
    order, correlations, is_sure = order[:_ROWS], [], False
    for column in columns[:: len(columns) // _COLUMNS + 1]:
        rows = order[~np.isnan(column.values[order])]
        values = column.values[rows]
        is_pair = np.ones(max(len(rows) - 1, 0), bool)
        if groups is not None:
            is_pair = np.diff(groups[rows]) == 0
        if is_pair.sum() < 2 or values.min() == values.max():
            continue
        if column.is_text:  # the same measure for names: how often they repeat, beyond chance
            chance = np.square(np.bincount(values.astype(int)) / len(values)).sum()
            correlation = 1 - np.mean(np.diff(values)[is_pair] != 0) / (1 - chance)
        else:
            ranks = _ranks(values)
            correlation = 1 - np.mean(np.diff(ranks)[is_pair] ** 2) / (2 * ranks.var(ddof=1))
        correlations.append(correlation)
        # A short series cannot reach SURE, however smooth it is.
        is_sure |= correlation > min(SURE / np.sqrt(is_pair.sum()), 0.7)
    return float(np.mean(correlations or [0.0])), bool(is_sure)


def predicts_another(column: Column, columns: Sequence[Column]) -> bool:
    """Say whether other columns follow this column, along a line or a curve."""
    present = np.argsort(column.values)[: np.count_nonzero(~column.is_gap)]
    order = present[:: len(present) // _ROWS + 1]
    others = [one for one in columns if one is not column]
    others = [one for one in others if not (one.is_text and one.is_novel)]
    numbers = [one for one in others if not one.is_text]
    for other in numbers[:: len(numbers) // _COLUMNS + 1]:
        values = other.values[order][~other.is_gap[order]]
        if len(values) > 2 and values.min() < values.max():
            correlation = np.corrcoef(np.arange(len(values)), _ranks(values))[0, 1]
            if abs(correlation) * np.sqrt(len(values) - 1) > SURE:
                return True
    # A file is often sorted by a category before its rows are counted.
    is_counted = (np.diff(column.values) == 1).all()
    return likeness(numbers if is_counted else others, order)[1]


def _ranks(values: np.ndarray) -> np.ndarray:
    ordered = np.sort(values)
    return (ordered.searchsorted(values) + ordered.searchsorted(values, "right")) / 2
