"""What users do with any fitted model: predict, fill, rank and save, by label."""

import os
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic

import numpy as np

from ...errors import InputError, check_count, warn
from ...kernels import threads
from ...matrix import moments
from ...matrix.factors import Factors
from ...matrix.frames.table_kinds import filled_like, on_row_or_table
from ...matrix.incomplete import Incomplete, as_incomplete, check_dense, moved
from ...matrix.labels import UNSEEN, Labelled, warn_unseen
from ...matrix.observed import Observed
from . import storage
from .clipping import Range, clipped
from .estimate import AnyEstimate, Arrays, Parts, Record
from .exclusion import excluded_columns
from .other_rows import warn_if_other_rows

if TYPE_CHECKING:
    import pandas as pd


class Model(Labelled, Generic[AnyEstimate]):
    """An estimate with its labels and scaling. It is whole when it is made."""

    _estimate_type: type[AnyEstimate]

    def __init__(self, parts: Parts[AnyEstimate]) -> None:
        self.parts, self.axes = parts, parts.axes

    def predict(self, rows: Any, cols: Any, *, clip: Range | None = None) -> np.ndarray:
        """Return the estimate at each pair of labels, on the original scale.

        A label that was not in the fit gets the known centres, with one warning.

        rows, cols: the labels, or the positions if the table had none. Either may be just one.
        clip: (low, high), the range to keep the estimates in. None leaves an end open.
        """
        return clipped(self.parts.predict(*self._cells(rows, cols)), clip)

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

    def fill(self, x: Any, *, clip: Range | None = None) -> Any:
        """Return x with its missing cells estimated and its observed cells untouched.

        An array, masked array or DataFrame gives its own kind. A sparse matrix gives an array,
        and a labelled `Incomplete` a DataFrame. A categorical column keeps its gaps, and so does
        one that had no value in the dense table that was fitted.

        x: the fitted table, or a part of it that is matched by label.
        clip: (low, high), the range to keep the estimates in. None leaves an end open.
        """
        return on_row_or_table(lambda table: self._fill(table, clip), x)

    def _fill(self, x: Any, clip: Range | None) -> Any:
        entries, (a, b) = as_incomplete(x), self.parts.predictor
        rows, cols = self._matched(entries)
        return self._filled(x, entries, rows, cols, Factors(a[rows], b[cols]), clip)

    def _matched(self, entries: Incomplete) -> tuple[np.ndarray, np.ndarray]:
        rows, cols = self.axes.match(entries.axes)
        warn_unseen(rows, cols, near=self.axes.near_matches(entries.axes, rows, cols))
        warn_if_other_rows(self.parts, entries, rows, cols)
        return rows, cols

    def transform(self, new_rows: Any, *, clip: Range | None = None) -> Any:
        """Fill rows that were not in the fit, each from its own observed cells.

        new_rows: a table with the fitted columns, or one row. The result is of the same kind.
        clip: (low, high), the range to keep the estimates in. None leaves an end open.
        """
        return on_row_or_table(lambda table: self._transform(table, clip), new_rows)

    def _transform(self, new_rows: Any, clip: Range | None) -> Any:
        entries, parts = as_incomplete(new_rows), self.parts
        height, cols = entries.shape[0], parts.axes.cols.match(entries.axes.cols, "column")
        if (counts := np.bincount(cols[cols != UNSEEN])).max(initial=0) > 1:
            repeated = self.axes.cols.name(int(counts.argmax()))
            raise InputError(f"the column {repeated!r} is given several times; keep one")
        warn_unseen(
            cols[:0], cols, near=self.axes.cols.near_matches(entries.axes.cols.values, cols)
        )
        with threads.use(None, entries.nnz * parts.predictor.b.shape[1]):
            known = moved(entries.csr, np.arange(height), cols, (height, self.shape[1]))
            x = Observed(parts.estimate.linear(known))
            scaling = moments.for_new_rows(x, parts.scaling)
            a, b = scaling.restore(parts.estimate.fold_in(scaling.apply(x)))
        return self._filled(
            new_rows, entries, np.full(height, UNSEEN), cols, Factors(a[:-1], b[cols]), clip
        )

    def _filled(
        self,
        x: Any,
        entries: Incomplete,
        rows: np.ndarray,
        cols: np.ndarray,
        estimate: Factors,
        clip: Range | None,
    ) -> Any:
        check_dense(entries.shape)
        table = self.parts.estimate.restored(estimate.a @ estimate.b.T, rows[:, None], cols)
        return self._with_gaps_from(clipped(table, clip), x, entries, cols)

    def _with_gaps_from(
        self, table: np.ndarray, x: Any, entries: Incomplete, cols: np.ndarray
    ) -> Any:
        given = entries.axes.cols
        unfitted = np.flatnonzero(np.isin(cols, self.axes.cols.empty)).tolist()
        table[:, unfitted] = np.nan
        entries.cells.copy_into(table)
        # The fit has warned of columns that are as they were then.
        left = [k for k in unfitted if 0 < np.isnan(table[:, k]).sum() < len(table)]
        if left := left + [k for k in given.categorical if k not in unfitted]:
            warn(
                "columns that are categorical, or gave the fit no value, keep their gaps: "
                f"{given.listed(left)}; to fill them, fit and pass them as numbers"
            )
        return filled_like(x, table)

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
        is_open[list(axes.cols.empty)] = False
        if pattern is not None and i != UNSEEN:
            is_open[pattern.columns(i)] = False
        if exclude is not None:
            is_open[excluded_columns(exclude, axes.cols)] = False
        a, b = self.parts.predictor
        cols = np.flatnonzero(is_open[:-1])
        linear = (b @ a[i])[cols]
        scores = self.parts.estimate.restored(linear, at, cols)
        best = np.lexsort((-linear, -scores))[:n]  # scores at a ceiling are still ranked
        return pd.Series(scores[best], axes.cols.array()[cols[best]], name=row)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file, which `mcbench.load` reads.

        path: the file. One that exists is replaced.
        """
        storage.write(*storage.encode(self.parts), Path(path).expanduser())

    def __getstate__(self) -> tuple[Record, Arrays]:
        return storage.encode(self.parts)  # so a pickle names no internal module

    def __setstate__(self, state: tuple[Record, Arrays]) -> None:
        storage.check_version(state[0], "the pickle")
        type(self).__init__(self, storage.decode(self._estimate_type, *state))
