"""Writes what `mcbench impute` has found: the filled table, its draws and its intervals."""

from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..fitting.model.clipping import clipped
from ..fitting.posterior.imputation import Imputation
from ..fitting.posterior.posterior import drawn_table
from ..fitting.posterior.query import Query
from ..fitting.sampling.predictive import Predictive
from ..io import writer
from ..io.filled import write_filled
from ..kernels import threads
from . import filling, summary
from .file_table import FileTable


class ImputedFiles:
    def __init__(self, table: FileTable, fit: Imputation, clip: Any, is_rounded: bool) -> None:
        self.table, self.fit, self.clip, self.is_rounded = table, fit, clip, is_rounded
        self.loaded = table.loaded

    @cached_property
    def query(self) -> Query:
        return Query(self.fit, self.table.x, are_new=False)

    @cached_property
    def _estimates(self) -> np.ndarray:
        compute = partial(Predictive.estimates, is_rounded=self.is_rounded)
        return self.query.table(compute, self.clip)

    @cached_property
    def _fillable(self) -> np.ndarray:
        """Which cells get an estimate: the gaps, but not in a row whose unit is unknown."""
        x = self.query.entries
        gaps = np.isnan(x.to_numpy()) & self.query.is_open
        return gaps & (x.csr.counts > 0)[:, None] if self.fit.encoding.side == "rows" else gaps

    def write_table(self, file: Path, ordered: str | None) -> None:
        side, (matrix, others) = self.fit.encoding.side, self._split(self._estimates)
        sides = filling.Sides(side, side)
        filled = filling.write_filled(
            self.loaded, matrix, file, sides, self.clip, ordered, others, self._has_category()
        )
        numbers = [k not in others for k in self.loaded.value_columns] if others else slice(None)
        observed = self.loaded.entries.to_numpy()
        hint = summary.hint_of_rounding(observed[:, numbers], filled[:, numbers])
        if hint and not self.is_rounded:
            print(hint)

    def _has_category(self) -> np.ndarray:
        x = self.query.entries.csr
        is_other = self.table.matrix_columns() < 0
        is_named = [one.has_names or one.kind == "category" for one in self.fit.declared]
        rows = x.row_numbers()[(is_other & is_named)[x.indices]]
        return np.bincount(rows, minlength=x.shape[0]) > 0

    def write_draw(self, k: int, count: int, file: Path) -> None:
        drawn = drawn_table(self.query, k, count, self.clip)
        matrix, others = self._split(np.where(self._fillable, drawn, np.nan))
        matrix = filling.with_estimates(self.loaded, matrix, self.clip)
        write_filled(self.loaded, matrix, file, others)
        print(f"Draw: {file}")

    def _split(self, table: np.ndarray) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        return self.table.split(table, self.fit.names, self.clip)

    def write_intervals(self, level: float, file: Path) -> None:
        """A category has no interval. If it has names, its estimate is in a column of its own."""
        query, fit, (i, j) = self.query, self.fit, self._fillable.nonzero()
        is_number = np.array([one.kind != "category" for one in fit.declared])[j]
        numbers = np.full((3, len(i)), np.nan)
        numbers[0] = self._estimates[i, j]
        with threads.use(None):
            ends = fit.fitted.intervals(query.rows[i[is_number]], j[is_number], level)
        numbers[1:, is_number] = clipped(ends, self.clip)
        in_matrix = self.table.matrix_columns()[j]
        is_rounded = is_number & (in_matrix >= 0)
        rounded = filling.readable(self.loaded, self.clip)
        numbers[:, is_rounded] = rounded(numbers[:, is_rounded], in_matrix[is_rounded])
        words = np.full(len(i), "", object)
        for col, names in fit.names.items():
            words[j == col] = names[numbers[0, j == col].astype(int)]
            numbers[:, j == col] = np.nan
        rows, cols = self.table.as_stored(fit).axes
        header = [rows.title or "row", cols.title or "column", "estimate", "low", "high"]
        columns = [rows.array()[i], cols.array()[j], *numbers]
        if (words != "").any():
            header, columns = [*header, "category"], [*columns, words]
        writer.write(writer.Sheet(columns, header, is_records=True), file)
        print(f"{100 * level:g}% intervals: {file}")
