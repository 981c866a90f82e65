"""What all fitted models share: finding cells by label, ranking a row, and saving."""

import os
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError, check_count, warn
from ...matrix.labels import UNSEEN, Labelled, Labels, warn_unseen
from . import storage
from .estimate import Arrays, Record
from .exclusion import excluded_columns

if TYPE_CHECKING:
    import pandas as pd


class Model(Labelled):
    """`parts` holds it all by position: its `axes`, the `pattern` of its entries, and `scores`."""

    parts: Any

    def _cells(self, rows: Any, cols: Any) -> tuple[np.ndarray, np.ndarray]:
        axes = self.axes
        rows, cols = axes.rows.wanted(rows), axes.cols.wanted(cols)
        i, j = axes.rows.find(rows, "row"), axes.cols.find(cols, "column")
        if len(i) != len(j) and 1 not in (len(i), len(j)):
            raise InputError(f"rows and cols must be equally long; got {len(i)} and {len(j)}")
        warn_unseen(i, j, near=axes.rows.near_matches(rows, i) + axes.cols.near_matches(cols, j))
        if axes.cols.empty and (empty := np.intersect1d(axes.cols.empty, j).tolist()):
            warn(
                "the fit has no value from some columns, so only the known centres are used for "
                f"them: {axes.cols.listed(empty)}"
            )
        i, j = np.broadcast_arrays(i, j)
        return i.copy(), j.copy()

    def top(self, row: Any, n: int = 10, *, exclude: Any = None) -> "pd.Series":
        """Return the row's highest estimates among its unobserved columns, by label.

        row: one row label.
        n: how many columns to return.
        exclude: further columns to leave out: their labels, a boolean mask, or a Series of scores
            such as `top` returns.
        """
        import pandas as pd

        if not isinstance(row, Hashable):
            raise InputError(f"top takes one row label; got a {type(row).__name__}")
        axes, pattern = self.axes, self.parts.pattern
        n, (i,) = check_count("n", n), axes.rows.find([row], "row")
        if pattern is None and exclude is None:
            raise InputError("this fit does not hold the observed cells; list them in `exclude`")
        at = np.array([i])
        warn_unseen(at, at[:0], near=axes.rows.near_matches(axes.rows.wanted([row]), at))
        is_open = np.ones(self.shape[1] + 1, bool)
        is_open[self._unranked()] = False
        if pattern is not None and i != UNSEEN:
            is_open[pattern.columns(i)] = False
        if exclude is not None:
            is_open[excluded_columns(exclude, axes.cols)] = False
        cols = np.flatnonzero(is_open[:-1])
        scores, linear = self.parts.scores(i, cols)
        best = np.lexsort((-linear, -scores))[:n]  # scores at a ceiling are still ranked
        return pd.Series(scores[best], axes.cols.array()[cols[best]], name=row)

    def _unranked(self) -> list[int]:
        return list(self.axes.cols.empty)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file, which `mcbench.load` reads.

        path: the file. One that exists is replaced.
        """
        storage.write(*self.__getstate__(), Path(path).expanduser())

    def __getstate__(self) -> tuple[Record, Arrays]:
        """Return the saved format, so that a pickle names no internal module."""
        raise NotImplementedError


def matched_columns(fitted: Labels, given: Labels) -> np.ndarray:
    """Return the position in the fit of each column of a table."""
    cols = fitted.match(given, "column")
    if (counts := np.bincount(cols[cols != UNSEEN])).max(initial=0) > 1:
        repeated = fitted.name(int(counts.argmax()))
        raise InputError(f"the column {repeated!r} is given several times; keep one")
    warn_unseen(cols[:0], cols, near=fitted.near_matches(given.values, cols))
    return cols
