"""A model whose estimates are the products of two factors."""

from typing import Any, Generic

import numpy as np

from ...errors import warn
from ...kernels import threads
from ...matrix import moments
from ...matrix.factors import Factors
from ...matrix.frames.table_kinds import filled_like, on_row_or_table
from ...matrix.incomplete import Incomplete, as_incomplete, check_dense, moved
from ...matrix.labels import UNSEEN, warn_unseen
from ...matrix.observed import Observed
from . import storage
from .clipping import Range, clipped
from .estimate import AnyEstimate, Arrays, Parts, Record
from .model import Model, matched_columns
from .other_rows import warn_if_other_rows


class FactorModel(Model, Generic[AnyEstimate]):
    """An estimate with its labels and scaling. It is whole when it is made."""

    parts: Parts[AnyEstimate]

    def __init__(self, parts: Parts[AnyEstimate]) -> None:
        self.parts, self.axes = parts, parts.axes

    def __getstate__(self) -> tuple[Record, Arrays]:
        return storage.encode(self.parts)

    def predict(self, rows: Any, cols: Any, *, clip: Range | None = None) -> np.ndarray:
        """Return the estimate at each pair of labels, on the original scale.

        A label that was not in the fit gets the known centres, with one warning.

        rows, cols: the labels, or the positions if the table had none. Either may be just one.
        clip: (low, high), the range to keep the estimates in. None leaves an end open.
        """
        return clipped(self.parts.predict(*self._cells(rows, cols)), clip)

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
        height, cols = entries.shape[0], matched_columns(parts.axes.cols, entries.axes.cols)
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
