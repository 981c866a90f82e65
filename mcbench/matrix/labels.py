"""The names of a matrix's rows and columns, and finding positions from them."""

import datetime
import numbers
import unicodedata
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, warn

UNSEEN = -1  # indexes the spare last slot of the arrays that predictions read


def label_array(labels: Any) -> np.ndarray:
    """Return a 1-D array of the labels, without turning any into another type."""
    if type(labels).__module__.partition(".")[0] in ("pyarrow", "polars"):
        labels = _typed_labels(labels)
    kind = getattr(labels, "dtype", None)
    if not isinstance(kind, np.dtype | None) and getattr(kind, "kind", "") in ("i", "u", "O"):
        labels = _without_floats(labels)
    if np.ma.is_masked(labels):
        labels = np.atleast_1d(labels).tolist()  # None where masked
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


def _without_floats(column: Any) -> Any:
    """Return pandas' integers as objects if some are null, as NumPy would round them to floats."""
    return column.astype(object) if hasattr(column, "isna") and column.isna().any() else column


def _typed_labels(column: Any) -> Any:
    """Return a column of Arrow or Polars in a form that keeps time zones, UUIDs and integers."""
    if hasattr(column, "as_py"):
        return [column.as_py()]
    if hasattr(column, "columns"):  # a table, which the caller refuses by its shape
        return column
    kind = str(column.type if hasattr(column, "type") else column.dtype).lower()
    if kind.startswith(("timestamp", "datetime", "duration", "extension<pandas")):
        return column.to_pandas()
    nulls = column.null_count() if callable(column.null_count) else column.null_count
    if not nulls and kind.startswith(("int", "uint", "float", "double")) and "128" not in kind:
        return column
    items = column.to_pylist() if hasattr(column, "to_pylist") else column.to_list()
    return [tuple(item.values()) if isinstance(item, dict) else item for item in items]


def _as_text(label: Any) -> str:
    """Return the label as a file spells it, so that 196, 196.0 and "196" meet."""
    if isinstance(label, tuple):
        return f"({', '.join(map(_as_text, label))})"
    if isinstance(label, datetime.datetime):
        return str(label).removesuffix(" 00:00:00")
    is_whole = isinstance(label, float | np.floating) and float(label).is_integer()
    return str(int(label)) if is_whole else str(label)


def _folded(label: Any) -> str:
    """Return the label's text without its letter case, Unicode form and kinds of space."""
    text = unicodedata.normalize("NFKC", _as_text(label)).casefold()
    visible = "".join(char for char in text if unicodedata.category(char) != "Cf")
    return " ".join(unicodedata.normalize("NFKC", visible).split())


def _as_index(labels: np.ndarray | None) -> Any:
    import pandas as pd

    index = pd.Index(labels, tupleize_cols=False)
    # An IntervalIndex would find any number inside an interval, and refuses those that overlap.
    return index.astype(object) if isinstance(index, pd.IntervalIndex) else index


class Labels:
    """One side's labels. Without `values`, the side is addressed by position.

    `title` is the name of the column that held them in a file of triplets. `empty` has the
    positions of a dense table's columns that gave no number, `categorical` ones among them.
    """

    empty: Sequence[int] = ()  # older pickles have neither
    categorical: Sequence[int] = ()

    def __init__(
        self,
        size: int,
        values: np.ndarray | None = None,
        title: str = "",
        empty: Sequence[int] = (),
        categorical: Sequence[int] = (),
    ) -> None:
        self.size, self.values, self.title = size, values, title
        self.empty, self.categorical = empty, categorical

    def noting_empty(self, is_empty: np.ndarray, categorical: Sequence[int] = ()) -> "Labels":
        """Return these labels of a dense table's columns, with a record of the empty ones."""
        empty = np.flatnonzero(is_empty).tolist()
        return Labels(self.size, self.values, self.title, empty, categorical)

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

    def listed(self, positions: Sequence[int]) -> str:
        """Return the first few of these labels, for a message."""
        more = f" and {len(positions) - 10:,} more" * (len(positions) > 10)
        return ", ".join(repr(self.name(k)) for k in positions[:10]) + more

    def to_pandas(self) -> Any:
        """Return a new pandas index, which has levels if the labels are tuples of one length."""
        import pandas as pd

        labels = self.array().copy()
        if all(type(label) is tuple and len(label) == len(labels[0]) > 1 for label in labels):
            return pd.MultiIndex.from_tuples(labels)
        return pd.Index(labels, tupleize_cols=False)

    @cached_property
    def index(self) -> Any:
        return _as_index(self.values)

    @cached_property
    def _by_text(self) -> dict[str, int]:
        labels = self.array() if self.array().dtype == np.float32 else self.index
        return {_as_text(label): position for position, label in enumerate(labels)}

    @cached_property
    def _by_folded_text(self) -> dict[str, int]:
        return {_folded(label): position for position, label in enumerate(self.array())}

    def wanted(self, labels: Any) -> np.ndarray:
        """Return the labels that were asked for. A tuple is one, if these labels are like it."""
        if isinstance(labels, tuple) and self.values is not None:
            first = self.values[0]
            is_like = isinstance(first, tuple) and len(first) == len(labels)
            if is_like and isinstance(labels[0], tuple) == isinstance(first[0], tuple):
                labels = [labels]
        return label_array(labels)

    def near_matches(self, wanted: np.ndarray | None, positions: np.ndarray) -> str:
        """Return the end of a warning, which names unseen labels that are nearly known ones."""
        if wanted is None or self.values is None or not wanted.dtype == self.values.dtype == object:
            return ""
        pairs = []
        for label in list(dict.fromkeys(wanted[positions == UNSEEN]))[:10_000]:
            if (near := self._by_folded_text.get(_folded(label))) is not None:
                known = self.name(near)
                spell = repr if all(map(str.isascii, (str(label), str(known)))) else ascii
                pairs.append(f"{spell(label)} for {spell(known)}")
        start = "; some differ from the fit's only in case, spaces or Unicode form: "
        return start + ", ".join(pairs[:5]) if pairs else ""

    def find(self, labels: Any, side: str) -> np.ndarray:
        """Return the position of each label, or UNSEEN."""
        wanted = self.wanted(labels)
        if self.values is None:
            return checked_positions(wanted, self.size, side)
        if not self.index.is_unique:
            repeated = self.index[self.index.duplicated()][0]
            raise InputError(f"the {side} label {repeated!r} names several {side}s; make it unique")
        import pandas as pd

        asked = _as_index(wanted)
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

    def near_matches(self, other: "Axes", rows: np.ndarray, cols: np.ndarray) -> str:
        sides = zip(self, other, (rows, cols), strict=True)
        return "".join(own.near_matches(given.values, at) for own, given, at in sides)

    def frame(self, table: np.ndarray) -> Any:
        """Return the table as a pandas DataFrame with these labels."""
        import pandas as pd

        return pd.DataFrame(table, self.rows.to_pandas(), self.cols.to_pandas(), copy=False)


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
    rows: np.ndarray,
    cols: np.ndarray,
    outcome: str = "only the known centres are used for them",
    near: str = "",
) -> None:
    m, n = (np.count_nonzero(side == UNSEEN) for side in (rows, cols))
    if m or n:
        warn(f"{m:,} row and {n:,} column labels were not in the fit, so {outcome}{near}")
