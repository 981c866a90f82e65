"""Recognises a DataFrame, without importing a library that the user has not."""

import sys
from typing import Any

from ...errors import InputError
from .base import Frame


def is_instance(x: Any, library: str, *classes: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(x, tuple(getattr(module, name) for name in classes))


def as_frame(x: Any) -> Frame | None:
    """Return x behind the common interface, or None if it is no DataFrame."""
    if is_instance(x, "pandas", "DataFrame"):
        from .pandas_frame import PandasFrame

        return PandasFrame(x)
    if is_instance(x, "pyarrow", "Table", "RecordBatch"):
        from .arrow_frame import ArrowFrame

        return ArrowFrame(x)
    if is_instance(x, "polars", "DataFrame"):
        from .polars_frame import PolarsFrame

        return PolarsFrame(x)
    if is_instance(x, "polars", "LazyFrame"):
        raise InputError("a LazyFrame holds no cells yet; pass its collect()")
    if is_instance(x, "pyarrow", "RecordBatchReader"):
        raise InputError("a RecordBatchReader can be read only once; pass its read_all()")
    return None
