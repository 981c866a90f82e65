"""Polars' DataFrames. This module is imported only when one is met."""

from typing import Any

import numpy as np
import polars as pl

from ..labels import Axes, Labels
from . import exact
from .base import Frame


class PolarsFrame(Frame):
    def __init__(self, frame: Any) -> None:
        axes = Axes(Labels(frame.height), Labels(frame.width, np.array(frame.columns, object)))
        super().__init__(frame, axes, frame.dtypes)

    def is_categorical(self, kind: Any) -> bool:
        return isinstance(kind, pl.Categorical | pl.Enum)

    def is_float32(self, kind: Any) -> bool:
        return kind == pl.Float32

    def is_integer(self, kind: Any) -> bool:
        return kind.is_integer()

    def is_number(self, kind: Any) -> bool:
        return kind.is_float() or kind.is_integer() or kind == pl.Boolean

    def whole_type(self, kind: Any) -> np.dtype | None:
        if kind.is_integer():
            return np.dtype(str(kind).lower().replace("128", "64"))
        return np.dtype(bool) if kind == pl.Boolean else None

    def is_ordered(self, kind: Any) -> bool:
        return False  # an Enum always has an order, whether or not it has a meaning

    def categories(self, k: int) -> list[Any] | None:
        kind = self.types[k]
        return kind.categories.to_list() if isinstance(kind, pl.Enum) else None

    def column_with(self, k: int, cells: list[Any], gaps: np.ndarray) -> Any:
        column, kind = self.native.to_series(k), self.types[k]
        if (names := self.categories(k)) is not None:
            kind = pl.Enum(list(dict.fromkeys(names + cells)))
        elif kind == pl.Null or (gaps.all() and kind.is_float()):
            kind = None
        return pl.Series(column.name, exact.with_cells(column.to_list(), cells, gaps), kind)

    def cells(self, k: int) -> np.ndarray:
        column = self.native.to_series(k)
        if self.is_number(self.types[k]):
            return column.cast(pl.Float64).to_numpy()
        return np.fromiter(column.to_list(), object, len(column))

    def filled_column(self, k: int, values: np.ndarray, gaps: np.ndarray) -> Any:
        column, kind = self.native.to_series(k), self.types[k]
        if kind.is_decimal():
            cells, digits = exact.with_decimals(column.to_list(), values, gaps, kind.scale)
            precision = max(digits, kind.precision or exact.DECIMAL_DIGITS)
            return pl.Series(column.name, cells, pl.Decimal(precision, kind.scale))
        if kind.is_integer() and exact.exceeds_float(values[~gaps]):
            cells = column.to_list()
            for row in np.flatnonzero(gaps).tolist():
                cells[row] = round(float(values[row]))
            if kind in (pl.Int64, pl.UInt64):
                cells = exact.with_integers(cells, values, gaps, str(kind).lower())
            return pl.Series(column.name, cells, kind)
        return self.float_column(k, values)

    def float_column(self, k: int, values: np.ndarray) -> Any:
        floats = pl.Series(self.axes.cols.name(k), values, nan_to_null=True)
        return floats.cast(self.types[k]) if self.types[k].is_float() else floats

    def with_columns(self, columns: dict[int, Any]) -> Any:
        return self.native.with_columns(list(columns.values()))

    def select(self, order: list[int]) -> Any:
        return pl.DataFrame([self.native.to_series(k) for k in order])
