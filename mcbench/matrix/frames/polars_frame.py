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

    def cells(self, k: int) -> np.ndarray:
        column, kind = self.native.to_series(k), self.types[k]
        if kind.is_float() or kind.is_integer() or kind == pl.Boolean:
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
