"""A table whose gaps a posterior is asked to fill: its columns matched, and its rows told apart."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ...kernels import threads
from ...matrix.frames.detect import as_frame, is_instance
from ...matrix.frames.table_kinds import filled_like
from ...matrix.frames.text_columns import coded_like, filled_frame
from ...matrix.incomplete import Incomplete, as_incomplete, check_dense, moved
from ...matrix.labels import UNSEEN, Labels, warn_unseen
from ..model.clipping import Range, clipped
from ..model.model import matched_columns
from ..sampling.encoding import UNDER_LIMIT, with_limits
from ..sampling.mixture.model import MixtureModel
from ..sampling.plan import SPARSE
from ..sampling.predictive import Predictive
from .imputation import Imputation

_BLOCK_CELLS, _BLOCK_NEW_ROWS = 2**20, 1024  # that are worked on at once, which bounds the memory
_SAME = 0.05  # deviations; a copy that was written with fewer digits is still the same table
_MOST_EDITED = 0.1  # of the rows, in a table that is still the fitted one

Compute = Callable[[Predictive, np.ndarray, np.ndarray], np.ndarray]


class Query:
    """`rows` and `cols` are the table's positions in the fit. An UNSEEN row is a new one.

    `is_open` marks the columns whose gaps are filled.
    """

    def __init__(self, fit: Imputation, x: Any, are_new: bool) -> None:
        if fit.names and not as_frame(x):
            x = _as_pandas(x, fit.axes.cols)
        self.fit, self.x, frame = fit, x, as_frame(x)
        if frame:
            self.cols = matched_columns(fit.axes.cols, frame.axes.cols)
            self.names = {k: fit.names[j] for k, j in enumerate(self.cols) if j in fit.names}
            is_label = np.array([one.kind == "label" for one in fit.declared] + [False])[self.cols]
            is_unknown = (self.cols == UNSEEN) | np.isin(self.cols, fit.axes.cols.empty)
            self.entries, passed = coded_like(frame, self.names, is_label, is_unknown)
        else:
            self.entries, self.names, passed = as_incomplete(x), {}, []
            self.cols = matched_columns(fit.axes.cols, self.entries.axes.cols)
        height = self.entries.shape[0]
        is_empty = np.isin(self.cols, fit.axes.cols.empty)
        self.is_open = ~is_empty
        self.is_open[passed] = False
        self.empty = [
            k
            for k in np.flatnonzero(is_empty).tolist()
            if fit.declared[self.cols[k]].kind != "label"
        ]
        known = moved(
            self.entries.csr, np.arange(height), np.where(is_empty, UNSEEN, self.cols),
            (height, fit.axes.cols.size),
        )  # fmt: skip
        limits = np.full(known.shape[1], np.nan)
        given = self.cols[self.cols != UNSEEN]
        limits[given] = [fit.declared[j].limit for j in given]
        self.known = with_limits(known, limits)
        self.rows = np.full(height, UNSEEN) if are_new else self._fitted_rows()
        self._warn_of_unusable_values()

    def blocks(self, identities: np.ndarray) -> Iterator[tuple[Predictive, np.ndarray, np.ndarray]]:
        """Yield a distribution, some rows of the table, and their positions in that."""
        size = max(_BLOCK_CELLS // len(self.cols), 1)
        fitted, new = np.flatnonzero(self.rows != UNSEEN), np.flatnonzero(self.rows == UNSEEN)
        for first in range(0, len(fitted), size):
            block = fitted[first : first + size]
            yield self.fit.fitted, block, self.rows[block]
        size = min(size, _BLOCK_NEW_ROWS)
        for first in range(0, len(new), size):
            block = new[first : first + size]
            own = self.fit.of_new_rows(self.known.rows(block), identities[block])
            yield own, block, np.arange(len(block))

    def table(
        self, compute: Compute, clip: Range | None = None, are_distinct: bool = False
    ) -> np.ndarray:
        """Return the values, with the gaps computed. `are_distinct` tells equal rows apart."""
        check_dense(self.entries.shape)
        table = self.entries.to_numpy()
        identities = self._identities() if are_distinct else np.zeros(len(table), np.uint64)
        is_number = np.array([self.fit.kind_name(j) != "category" for j in self.cols.clip(0)])
        is_number[list(self.names)] = False
        with threads.use(None):
            for predictive, block, positions in self.blocks(identities):
                i, k = np.nonzero(np.isnan(table[block]) & self.is_open)
                values = compute(predictive, positions[i], self.cols[k])
                table[block[i], k] = np.where(is_number[k], clipped(values.copy(), clip), values)
        return table

    def filled(self, table: np.ndarray, is_valid: bool) -> Any:
        """Return the user's kind of table. Valid values go into the column's own type."""
        counts = np.isnan(table[:, self.empty]).sum(axis=0)
        if left := [k for k, gaps in zip(self.empty, counts, strict=True) if 0 < gaps < len(table)]:
            warn(
                "columns that gave the fit no value keep their gaps: "
                f"{self.entries.axes.cols.listed(left)}; fit again with some of their values"
            )
        if frame := as_frame(self.x):
            gaps = np.isnan(self.entries.to_numpy()) & ~np.isnan(table)
            gaps[:, sorted({*np.flatnonzero(~self.is_open)} - {*self.empty})] = False
            return filled_frame(frame, table, gaps, self.names, is_valid)
        return filled_like(self.x, table)

    def _identities(self) -> np.ndarray:
        labels = self.entries.axes.rows
        if labels.values is None or not labels.index.is_unique:
            return np.arange(labels.size, dtype=np.uint64)
        import pandas as pd

        return np.asarray(pd.util.hash_pandas_object(labels.index.astype(str)))

    def _fitted_rows(self) -> np.ndarray:
        """Match the rows by label or position, unless their values show them to be other rows."""
        own, given = self.fit.axes.rows, self.entries.axes.rows
        rows = np.full(given.size, UNSEEN)
        if own.values is not None and given.values is not None:
            if own.index.is_unique or own.index.equals(given.index):
                rows = own.match(given, "row")
        elif own.size == given.size:
            rows = np.arange(own.size)
        if near := own.near_matches(given.values, rows):
            warn_unseen(rows, rows[:0], "they are filled from their own cells", near)
        matched = np.flatnonzero(rows != UNSEEN)
        rows[matched[self._are_others(matched, rows[matched])]] = UNSEEN
        if (self.fit.series or self.fit.record.has_row_features) and (rows == UNSEEN).any():
            warn(
                f"{np.count_nonzero(rows == UNSEEN):,} rows are not those of the fit, so they are "
                "filled from their own cells, without order or features; fit again with them"
            )
        return rows

    def _are_others(self, matched: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Say which matched rows are not the fitted `rows` after all."""
        given, fitted = self.known.rows(matched), self.fit.x.rows(rows)
        fitted = fitted.select(np.isin(fitted.indices, self.cols))
        is_other = np.zeros(len(rows), bool)
        parts = "indptr", "indices", "values"
        if all(np.array_equal(getattr(given, part), getattr(fitted, part)) for part in parts):
            return is_other
        _, ours, theirs = np.intersect1d(
            given.flat_places(), fitted.flat_places(), True, return_indices=True
        )
        shared = np.bincount(given.row_numbers()[ours], minlength=len(rows))
        is_seen = (given.values[ours] != UNDER_LIMIT) & (fitted.values[theirs] != UNDER_LIMIT)
        ours, theirs = ours[is_seen], theirs[is_seen]
        lines, cols, values = given.row_numbers()[ours], given.indices[ours], fitted.values[theirs]
        counts = np.bincount(cols).clip(1)
        squares = np.square(values - (np.bincount(cols, values) / counts)[cols])
        spreads = np.sqrt(np.bincount(cols, squares) / counts)[cols]
        differs = np.abs(given.values[ours] - values) > _SAME * spreads + 1e-6 * np.abs(values)
        is_other[lines[differs]] = True
        if np.count_nonzero(is_other) > _MOST_EDITED * len(np.unique(lines)):
            return np.ones(len(rows), bool)
        # Where the fit knows a row by no more than its cells, other gaps make another row. But a
        # user's further ratings, or a part of a series, are best filled from the fitted row.
        is_sparse = len(self.fit.x.values) < SPARSE * np.prod(self.fit.x.shape)
        if self.fit.series or self.fit.record.has_row_features:
            return is_other
        if isinstance(self.fit.model, MixtureModel) or not is_sparse:
            is_other |= (shared < given.counts) | (shared < fitted.counts)
        elif self._is_renumbered():
            is_other |= shared < given.counts
        return is_other

    def _is_renumbered(self) -> bool:
        """Say whether the labels are only pandas' count from 0, in a table of another length."""
        if not is_instance(self.x, "pandas", "DataFrame") or len(self.x) == self.fit.x.shape[0]:
            return False
        return is_instance(self.x.index, "pandas", "RangeIndex") and self.x.index.start == 0

    def _warn_of_unusable_values(self) -> None:
        if self.fit.encoding.side == "rows" or not (self.rows == UNSEEN).any():
            return
        new = self.known.rows(np.flatnonzero(self.rows == UNSEEN))
        odd = new.select(self.fit.encoding.unusable(new) & ~np.isin(new.indices, [*self.fit.names]))
        cols, firsts = np.unique(odd.indices, return_index=True)
        if len(cols):
            examples = (
                f"{odd.values[first]:g} in {self.fit.axes.cols.name(j)!r} ({self.fit.kind_name(j)})"
                for j, first in zip(cols[:5].tolist(), firsts, strict=False)
            )
            warn(
                f"values unlike any in the fit are kept, but inform no estimate: "
                f"{len(odd.values):,}, such as {', '.join(examples)}; "
                "fit again with such rows included"
            )


def _as_pandas(x: Any, cols: Labels) -> Any:
    """Only a DataFrame can hold names beside numbers."""
    import pandas as pd

    if isinstance(x, Incomplete):
        return x.to_pandas()
    if not isinstance(x, np.ndarray | list | tuple):
        raise InputError("the fitted table has categories; pass a DataFrame with its columns")
    frame = pd.DataFrame(np.array(x, object)).infer_objects()
    return frame.set_axis(cols.array(), axis=1) if frame.shape[1] == cols.size else frame
