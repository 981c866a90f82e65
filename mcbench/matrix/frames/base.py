"""What mcbench needs of a DataFrame: its labels, its numbers, and a copy with other numbers."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np

from ..assembly import as_numbers
from ..labels import Axes


class Frame(ABC):
    """A user's DataFrame. A column is addressed by its position among the columns of values."""

    def __init__(self, native: Any, axes: Axes, types: list[Any]) -> None:
        self.native, self.axes, self.types = native, axes, types
        self.categorical = [k for k, kind in enumerate(types) if self.is_categorical(kind)]

    @abstractmethod
    def is_categorical(self, kind: Any) -> bool: ...

    @abstractmethod
    def is_float32(self, kind: Any) -> bool: ...

    @abstractmethod
    def is_integer(self, kind: Any) -> bool: ...

    @abstractmethod
    def is_number(self, kind: Any) -> bool:
        """Say whether a type is of floats, integers or booleans."""

    @abstractmethod
    def whole_type(self, kind: Any) -> np.dtype | None:
        """Return NumPy's counterpart of a type of integers or booleans."""

    @abstractmethod
    def is_ordered(self, kind: Any) -> bool:
        """Say whether the order of a categorical type has a meaning."""

    @abstractmethod
    def categories(self, k: int) -> list[Any] | None:
        """Return the names that a categorical column lists, in their order."""

    @abstractmethod
    def column_with(self, k: int, cells: list[Any], gaps: np.ndarray) -> Any:
        """Return a column with these objects in its gaps, in its own type if that can hold them."""

    @abstractmethod
    def cells(self, k: int) -> np.ndarray:
        """Return a column as float64 with NaN, or else as objects."""

    @abstractmethod
    def filled_column(self, k: int, values: np.ndarray, gaps: np.ndarray) -> Any:
        """Return a column with `values` in its gaps, in a type that keeps its other cells exact."""

    @abstractmethod
    def float_column(self, k: int, values: np.ndarray) -> Any:
        """Return the values in the floating-point type that is nearest to the column's."""

    @abstractmethod
    def with_columns(self, columns: dict[int, Any]) -> Any:
        """Return a DataFrame of the same kind, with these columns replaced."""

    @abstractmethod
    def select(self, order: list[int]) -> Any:
        """Return a DataFrame of the same kind, with its columns in this order."""

    def numbers(self, skipped: Collection[int] = ()) -> np.ndarray:
        """Return the cells as float64, with NaN in the gaps and in the skipped columns."""
        table = np.full(self.axes.shape, np.nan, order="F")
        for k in range(len(self.types)):
            if k not in skipped:
                table[:, k] = as_numbers(self.cells(k), partial(self.axes.cell, col=k))
        return table

    def filled(self, table: np.ndarray) -> Any:
        """Return the DataFrame with its gaps taken from the table, where that has a number."""
        gaps = np.isnan(self.numbers(self.categorical)) & ~np.isnan(table)
        changed = sorted({*np.flatnonzero(gaps.any(axis=0)).tolist()} - {*self.categorical})
        columns = {k: self.filled_column(k, table[:, k], gaps[:, k]) for k in changed}
        return self.with_columns(columns)

    def replaced(self, table: np.ndarray) -> Any:
        """Return the DataFrame with the table's values in all but its categorical columns."""
        changed = (k for k in range(len(self.types)) if k not in self.categorical)
        return self.with_columns({k: self.float_column(k, table[:, k]) for k in changed})
