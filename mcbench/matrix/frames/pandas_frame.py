"""pandas' DataFrames, with columns of NumPy's, nullable or Arrow's types."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from ..labels import Axes, Labels, label_array
from . import exact
from .base import Frame

_NULLABLE = pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray


class PandasFrame(Frame):
    def __init__(self, frame: Any) -> None:
        axes = Axes(*(Labels(len(side), label_array(side)) for side in frame.axes))
        super().__init__(frame, axes, list(frame.dtypes))

    def is_categorical(self, kind: Any) -> bool:
        if isinstance(kind, pd.ArrowDtype):
            import pyarrow as pa

            return pa.types.is_dictionary(kind.pyarrow_dtype)
        return isinstance(kind, pd.CategoricalDtype)

    def is_float32(self, kind: Any) -> bool:
        return getattr(kind, "numpy_dtype", kind) == np.float32

    def is_integer(self, kind: Any) -> bool:
        return kind.kind in "iu"

    def is_number(self, kind: Any) -> bool:
        return kind.kind in "biuf"

    def whole_type(self, kind: Any) -> np.dtype | None:
        return getattr(kind, "numpy_dtype", kind) if kind.kind in "biu" else None

    def is_ordered(self, kind: Any) -> bool:
        return bool(getattr(kind, "pyarrow_dtype", kind).ordered)

    def categories(self, k: int) -> list[Any] | None:
        if isinstance(self.types[k], pd.ArrowDtype):
            from .arrow_frame import dictionary_of

            return dictionary_of(self._arrow(k))
        return self.types[k].categories.tolist() if k in self.categorical else None

    def column_with(self, k: int, cells: list[Any], gaps: np.ndarray) -> Any:
        kind, column = self.types[k], self.native.iloc[:, k].array.copy()
        if isinstance(kind, pd.ArrowDtype):
            from .arrow_frame import array_with

            return pd.arrays.ArrowExtensionArray(array_with(self._arrow(k), cells, gaps))
        if k in self.categorical:
            added = [cell for cell in dict.fromkeys(cells) if cell not in kind.categories]
            column = column.add_categories(added) if added else column
        elif isinstance(kind, np.dtype) or (gaps.all() and self.whole_type(kind) is None):
            column = column.to_numpy(object)  # a column of gaps alone may have any type
        column[gaps] = np.fromiter(cells, object, len(cells)) if kind.kind in "Of" else cells
        return pd.Series(column, dtype=column.dtype)  # or objects would become pandas' strings

    def _arrow(self, k: int) -> Any:
        import pyarrow as pa

        return pa.array(self.native.iloc[:, k].array)

    def numbers(self, skipped: Collection[int] = ()) -> np.ndarray:
        if not skipped and all(kind.kind in "biuf" for kind in self.types):
            return self.native.to_numpy(np.float64, na_value=np.nan)
        return super().numbers(skipped)

    def cells(self, k: int) -> np.ndarray:
        column = self.native.iloc[:, k]
        if self.types[k].kind in "biuf":
            return column.to_numpy(np.float64, na_value=np.nan)
        return column.to_numpy(object)

    def filled_column(self, k: int, values: np.ndarray, gaps: np.ndarray) -> Any:
        kind = self.types[k]
        if isinstance(kind, pd.ArrowDtype):
            from .arrow_frame import filled_array

            return pd.arrays.ArrowExtensionArray(filled_array(self._arrow(k), values, gaps))
        if kind.kind == "O":
            return exact.with_objects(self.cells(k), values, gaps)
        if kind.kind in "iu" and exact.exceeds_float(values[~gaps]):
            cells = self.native.iloc[:, k].tolist()
            return pd.array(exact.with_integers(cells, values, gaps, kind.numpy_dtype), kind)
        return self.float_column(k, values)

    def float_column(self, k: int, values: np.ndarray) -> Any:
        kind = self.types[k]
        if isinstance(kind, np.dtype):
            return values.astype(kind, copy=False) if kind.kind == "f" else values
        if isinstance(kind, pd.ArrowDtype):
            from .arrow_frame import float_array

            return pd.arrays.ArrowExtensionArray(float_array(kind.pyarrow_dtype, values))
        if kind.construct_array_type() in _NULLABLE:
            floats = values.astype(np.float32 if self.is_float32(kind) else np.float64)
            return pd.arrays.FloatingArray(floats, np.isnan(floats))
        return values

    def with_columns(self, columns: dict[int, Any]) -> Any:
        old = self.native
        plain = old.reset_index(drop=True)
        arrays = {k: columns[k] if k in columns else plain.iloc[:, k] for k in range(old.shape[1])}
        frame = pd.DataFrame(arrays, copy=True)
        frame.index, frame.columns, frame.attrs = old.index, old.columns, old.attrs
        return frame

    def select(self, order: list[int]) -> Any:
        return self.native.iloc[:, order]
