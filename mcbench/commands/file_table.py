"""The table that `impute` models for a file: its matrix, with its categories and keys."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..describing.column import Role
from ..describing.description import Description, describe
from ..fitting.api.table_description import role_of_kind
from ..fitting.model.clipping import clipped
from ..fitting.posterior.imputation import Imputation
from ..io.layout.loaded import Loaded
from ..io.rounding import Digits
from ..io.tokens import TRUTHS
from ..matrix.frames.arrow_frame import dictionary_of
from ..matrix.labels import Axes, Labels


class FileTable:
    """`x` is what the model gets. `positions` has the place in the file of each of its columns.

    named: columns that a flag names, which are modelled whatever their role, with any kind given.
    """

    def __init__(self, loaded: Loaded, named: Mapping[int, str | None]) -> None:
        self.loaded, values = loaded, loaded.value_columns
        roles = Role.NAMES, Role.KEY, Role.TICKS
        others = [k for k, one in loaded.columns.items() if one.role in roles or k in named]
        self.positions = sorted({*values, *others})
        is_renumbered = loaded.grid and not loaded.grid.names and values != (*range(len(values)),)
        self.is_matrix = not loaded.columns or (
            len(self.positions) == len(values) and not is_renumbered
        )
        self.x: Any = loaded.entries if self.is_matrix else self._frame()
        self.description = None if self.is_matrix else self._description(named)

    def label(self, position: int) -> Any:
        """Return what the model calls a column of the file. Without a name, that is its number."""
        loaded = self.loaded
        assert loaded.grid and loaded.cols is not None
        if position in loaded.value_columns and (loaded.grid.names or self.is_matrix):
            return loaded.entries.axes.cols.name(loaded.cols[loaded.value_columns.index(position)])
        names = loaded.grid.names
        is_named = names and names[position] and names.count(names[position]) == 1
        return names[position] if names and is_named else position

    def _frame(self) -> Any:
        import pandas as pd

        cells = {self.label(k): self._cells(k) for k in self.positions}
        frame = pd.DataFrame(cells)
        frame.index = self.loaded.entries.axes.rows.to_pandas()
        return frame

    def _cells(self, position: int) -> Any:
        import pandas as pd

        column = self.loaded.columns[position]
        if column.names is None:
            return column.values
        names = np.fromiter([*column.names, None], object)
        cells = names[np.nan_to_num(column.values, nan=-1).astype(int)]
        assert self.loaded.grid
        stored = self.loaded.grid.columns[position]
        if (levels := dictionary_of(stored)) is None:
            return cells
        levels = [one.strip() if isinstance(one, str) else one for one in levels]
        return pd.Categorical(cells, [*dict.fromkeys(levels)], stored.type.ordered)

    def _description(self, named: Mapping[int, str | None]) -> Description:
        places = {k: place for place, k in enumerate(self.positions)}
        own = []
        for k, column in self.loaded.columns.items():
            kind = named.get(k)
            role = role_of_kind(kind, column) if kind else column.role
            own.append(replace(column, label=self.label(k), place=places.get(k), role=role))
        context = self.loaded.entries.context or []
        stored = [one for one in context if one not in self.loaded.columns.values()]
        return describe(own + stored)

    def as_stored(self, fit: Imputation) -> Imputation:
        """Label the fit as `read` labels the matrix, which numbers columns from its first value."""
        if self.is_matrix:
            return fit
        loaded, cols = self.loaded, fit.axes.cols
        if loaded.grid and not loaded.grid.names and loaded.value_columns:
            first = self.positions.index(loaded.value_columns[0])
            is_plain = len(self.positions) == len(loaded.value_columns)
            numbers = None if is_plain else np.arange(cols.size) - first
            cols = Labels(cols.size, numbers, cols.title, cols.empty)
        return replace(fit, axes=Axes(loaded.entries.axes.rows, cols))

    def split(
        self, table: np.ndarray, names: dict[int, np.ndarray], clip: Any
    ) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """Return a filled table's matrix, and what goes into the other columns' gaps.

        Those are by position in the file. Each has an object for each row, or None.
        """
        loaded, others = self.loaded, {}
        for place, k in enumerate(self.positions if loaded.columns else []):
            column, values = loaded.columns[k], table[:, place]
            is_filled = column.is_gap & ~np.isnan(values)
            words = names.get(place, _truths(loaded, k))
            if is_filled.any() and (words is not None or k not in loaded.value_columns):
                found = values[is_filled]
                others[k] = np.full(len(table), None)
                if words is None:
                    digits = Digits(column.values[:, None])
                    others[k][is_filled] = clipped(digits.rounded(found), clip)
                else:
                    others[k][is_filled] = words[found.round().astype(int)]
        if self.is_matrix:
            return table, others
        return table[:, self.matrix_columns() >= 0], others

    def matrix_columns(self) -> np.ndarray:
        """Return the matrix's column for each of the model's, or −1."""
        if self.is_matrix:
            return np.arange(self.loaded.entries.shape[1])
        is_value = np.isin(self.positions, self.loaded.value_columns)
        return np.where(is_value, is_value.cumsum() - 1, -1)


def _truths(loaded: Loaded, position: int) -> np.ndarray | None:
    """Return how a column of TRUE and FALSE spells 0 and 1."""
    assert loaded.grid
    if loaded.grid.columns[position].type == "bool":
        return np.array([False, True], object)
    word = next((cell for cell in loaded.grid.sampled(position) if cell.lower() in TRUTHS), None)
    if word is None or not {*loaded.columns[position].levels} <= {0, 1}:
        return None
    spell = str.upper if word.isupper() else str.lower if word.islower() else str.title
    return np.array([spell("false"), spell("true")], object)
