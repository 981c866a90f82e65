"""The names of a matrix's rows and columns, and finding positions from them."""

import numbers
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, warn

UNSEEN = -1  # indexes the spare last slot of the arrays that predictions read


def label_array(labels: Any) -> np.ndarray:
    """Return a 1-D array of the labels, without turning any into another type."""
    if hasattr(labels, "__array__"):
        array = np.atleast_1d(np.asarray(labels))
        if array.ndim != 1:
            raise InputError(f"labels must be one-dimensional; got shape {array.shape}")
        return array.astype(object) if array.dtype.kind in "UST" else array
    is_scalar = isinstance(labels, str | bytes) or not hasattr(labels, "__iter__")
    items = [labels] if is_scalar else list(labels)
    if all(type(item) is int and abs(item) < 2**63 for item in items):
        return np.array(items, np.int64)
    return np.fromiter(items, object, len(items))


def _as_text(label: Any) -> str:
    """Return the label as a file spells it, so that 196, 196.0 and "196" meet."""
    is_whole = isinstance(label, float | np.floating) and float(label).is_integer()
    return str(int(label)) if is_whole else str(label)


class Labels:
    """One side's labels. Without `values`, the side is addressed by position.

    `title` is the name of the column that held them in a file of triplets.
    """

    def __init__(self, size: int, values: np.ndarray | None = None, title: str = "") -> None:
        self.size, self.values, self.title = size, values, title

    @classmethod
    def encode(cls, labels: Any, side: str) -> tuple["Labels", np.ndarray]:
        """Return the distinct labels, sorted if they can be, and the position of each item."""
        array = label_array(labels)
        if array.dtype.kind == "i" and len(array):
            low, high = int(array.min()), int(array.max())
            if high - low < 4 * len(array):
                shifted = array if 0 <= low < 8 else array.astype(np.int64) - low
                present = np.zeros(high + 1 if shifted is array else high - low + 1, bool)
                present[shifted] = True
                values = np.flatnonzero(present) + (0 if shifted is array else low)
                positions = np.cumsum(present, dtype=np.int32) - 1
                return cls(len(values), values), positions[shifted]
        import pandas as pd

        codes, values = pd.factorize(array)
        if len(codes) and codes.min() < 0:
            raise InputError(f"entry {codes.argmin()} has no {side} label; drop it or give it one")
        return cls.sorted(np.asarray(values), codes)

    @classmethod
    def sorted(cls, values: np.ndarray, codes: np.ndarray) -> tuple["Labels", np.ndarray]:
        """Sort distinct labels, and renumber the codes that point at them."""
        try:
            order = np.argsort(values, kind="stable")
        except TypeError:
            order = np.arange(len(values))
        positions = np.empty(len(values), np.int32)
        positions[order] = np.arange(len(values))
        return cls(len(values), values[order]), positions[codes]

    def array(self) -> np.ndarray:
        return np.arange(self.size) if self.values is None else self.values

    def name(self, position: int) -> Any:
        label = position if self.values is None else self.values[position]
        return label.item() if isinstance(label, np.number) else label

    @cached_property
    def index(self) -> Any:
        import pandas as pd

        return pd.Index(self.values, tupleize_cols=False)

    @cached_property
    def _by_text(self) -> dict[str, int]:
        return {_as_text(label): position for position, label in enumerate(self.index)}

    def find(self, labels: Any, side: str) -> np.ndarray:
        """Return the position of each label, or UNSEEN."""
        wanted = label_array(labels)
        if self.values is None:
            return checked_positions(wanted, self.size, side)
        if not self.index.is_unique:
            repeated = self.index[self.index.duplicated()][0]
            raise InputError(f"the {side} label {repeated!r} names several {side}s; make it unique")
        import pandas as pd

        asked = pd.Index(wanted, tupleize_cols=False)
        positions = self.index.get_indexer(asked).astype(np.int64)
        missed = np.flatnonzero(positions == UNSEEN)
        if len(missed):
            codes, distinct = pd.factorize(asked[missed], use_na_sentinel=False)
            found = [self._by_text.get(_as_text(label), UNSEEN) for label in distinct]
            positions[missed] = np.array(found)[codes]
        return positions

    def match(self, other: "Labels", side: str) -> np.ndarray:
        """Return the position here of each of another table's rows or columns."""
        if self.values is not None and other.values is not None:
            is_same = self.values is other.values or self.index.equals(other.index)
            return np.arange(self.size) if is_same else self.find(other.values, side)
        if other.size != self.size:
            raise InputError(
                f"the table has {other.size} {side}s and the fit has {self.size}; without labels "
                f"on both, they must agree" + (" (Fit.transform fills new rows)" * (side == "row"))
            )
        return np.arange(self.size)


def checked_positions(wanted: np.ndarray, size: int, side: str) -> np.ndarray:
    """Return the items as int64 positions, refusing any that is not one of 0 to size − 1."""
    if wanted.dtype.kind in "iuf":
        wrong = ~((wanted >= 0) & (wanted < size))
        if wanted.dtype.kind == "f":
            wrong |= wanted != np.floor(wanted)
    else:
        wrong = np.array([not _is_position(item, size) for item in wanted], bool)
    if wrong.any():
        raise InputError(
            f"{side} {wanted[wrong][0]!s} is no position: this matrix has no {side} labels, so "
            f"give whole numbers from 0 to {size - 1}"
        )
    return wanted.astype(np.int64, copy=False)


def _is_position(item: Any, size: int) -> bool:
    is_number = isinstance(item, numbers.Integral) or (isinstance(item, str) and item.isdecimal())
    return is_number and 0 <= int(item) < size


class Axes(NamedTuple):
    rows: Labels
    cols: Labels

    @classmethod
    def unlabelled(cls, shape: tuple[int, ...]) -> "Axes":
        return cls(Labels(int(shape[0])), Labels(int(shape[1])))

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.size, self.cols.size

    def cell(self, row: int, col: int) -> str:
        return f"row {self.rows.name(int(row))!r}, column {self.cols.name(int(col))!r}"

    def match(self, other: "Axes") -> tuple[np.ndarray, np.ndarray]:
        return self.rows.match(other.rows, "row"), self.cols.match(other.cols, "column")


class Labelled:
    """Anything with axes: it shows their shape, and copies of their labels."""

    axes: Axes

    @property
    def shape(self) -> tuple[int, int]:
        return self.axes.shape

    @property
    def row_labels(self) -> np.ndarray:
        return self.axes.rows.array().copy()

    @property
    def col_labels(self) -> np.ndarray:
        return self.axes.cols.array().copy()


def warn_unseen(
    rows: np.ndarray, cols: np.ndarray, outcome: str = "only the known centres are used for them"
) -> None:
    unseen = [np.count_nonzero(side == UNSEEN) for side in (rows, cols)]
    if any(unseen):
        warn(f"{unseen[0]:,} row and {unseen[1]:,} column labels were not in the fit, so {outcome}")
