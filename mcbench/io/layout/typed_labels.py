"""Keeps the types of the labels in a file that declares them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...matrix.labels import label_array


def has_own_type(column: Any) -> bool:
    """Say whether a column's labels would change if they were read as text or integers."""
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    return "string" not in str(kind)[:12] and not pa.types.is_integer(kind) and kind != pa.null()


def typed_labels(column: Any, name: Callable[[int], str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct labels in the order met, and each cell's position among them."""
    import pandas as pd

    try:
        codes, values = pd.factorize(label_array(column))
    except TypeError:
        raise InputError(f"{name(0)} is of type {column.type}, which cannot be a label") from None
    if codes.min() < 0:
        raise InputError(f"{name(int(codes.argmin()))} is empty; give it a label")
    if values.dtype.kind == "f" and (np.abs(values) < 2**63).all() and not (values % 1).any():
        values = values.astype(np.int64)  # ids that a join once turned into floats
    return writable(values), codes.astype(np.int32)


def writable(labels: np.ndarray) -> np.ndarray:
    """Return floats and times as objects; the writer takes arrays of them for numbers."""
    import pandas as pd

    return pd.Index(labels).to_numpy(object) if labels.dtype.kind in "fmM" else labels
