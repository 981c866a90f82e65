"""Warns of values that may be markers of gaps, and of labels that may be one label typed twice."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..describing.column import Column
from ..errors import warn
from ..matrix.incomplete import Incomplete
from ..matrix.labels import Axes

_SAMPLED_VALUES, _SAMPLED_COLUMNS = 100_000, 500
_NINES = re.compile(r"-?9+[78]?(\.9+)?|-?(77+|88+|666+)")
_ROUND = re.compile(r"-[1-9]0*|-?(3276[78]|65535|214748364[78]|.*e\+[23]\d)")
_SURE = re.compile(r"-9{2,}(\.9+)?")
_MOST_MARKERS = 3  # at one end of a column, as 97, 98 and 99 are in surveys
_INVISIBLE = re.compile("[\u00ad\u200b\u2060\ufeff]")


def warn_of_markers(x: Incomplete, is_triplets: bool, file_name: str) -> None:
    """Warn of values such as −200 or 99 that lie far from the rest of their column."""
    values = x.csr.values
    if not len(values):
        return
    step = len(values) // _SAMPLED_VALUES + 1
    pooled = values if step == 1 else np.append(values[::step], [values.min(), values.max()])
    found = _markers(pooled, is_pooled=True, has_one_unit=is_triplets)
    if not is_triplets:
        rows = np.searchsorted(x.csr.indptr, 10 * _SAMPLED_VALUES).clip(max=x.shape[0])
        columns = x.csr.indices[: x.csr.indptr[rows]]
        chosen = np.flatnonzero(columns < _SAMPLED_COLUMNS)
        chosen = chosen[np.argsort(columns[chosen], kind="stable")]
        for column in np.split(values[chosen], np.flatnonzero(np.diff(columns[chosen])) + 1):
            found |= _markers(column, is_pooled=False, has_one_unit=True)
    if found:
        markers = [_text(marker) for marker in sorted(found)[:5]]
        flags = " ".join(f"--missing {marker}" for marker in markers)
        complaint = "was read as a value, but lies far from the others; if it marks a gap"
        if len(markers) > 1:
            complaint = "were read as values, but lie far from the others; if they mark gaps"
        warn(f"{file_name}: {' and '.join(markers)} {complaint}, set missing ({flags})")


def _text(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _markers(values: np.ndarray, is_pooled: bool, has_one_unit: bool) -> set[float]:
    """Return the values at either end that are set apart, and look like markers or recur."""
    distinct, counts = np.unique(values, return_counts=True)
    found: set[float] = set()
    for ordered, tally in ((distinct, counts), (distinct[::-1], counts[::-1])):
        for size in range(1, min(_MOST_MARKERS + 1, len(ordered))):
            names, rest = [_text(v) for v in ordered[:size]], ordered[size:]
            # A marker at the other end must not count as the data's spread.
            while len(rest) > 3 and _NINES.fullmatch(_text(rest[-1])) and abs(rest[-1]) > 90:
                rest = rest[:-1]
            gap, spread = abs(rest[0] - ordered[size - 1]), abs(rest[-1] - rest[0])
            count, is_low = tally[:size].sum(), ordered[0] < rest[0]
            if is_pooled and is_low and all(map(_SURE.fullmatch, names)):
                is_marker = rest[0] > ordered[size - 1] / 3
            elif all(_NINES.fullmatch(name) or _ROUND.fullmatch(name) for name in names):
                is_marker = len(rest) > 2 and gap >= spread * (1 if count > 1 else 5)
                is_marker &= count > 1 or (len(rest) > 4 and abs(ordered[0]) > 90)
                is_sole_negative = ordered[size - 1] <= -9 and rest[0] >= 0 and is_low
                is_marker |= is_sole_negative and count > 2 and len(rest) > 4
            elif not has_one_unit:  # a constant column would look like a marker
                is_marker = False
            else:
                is_marker = size == 1 and count > 2 and len(rest) > 9 and gap > 3 * spread
            if is_marker:
                found |= set(ordered[:size].tolist())
    return found


def warn_of_lookalikes(axes: Axes, categories: Sequence[Column], file_name: str) -> None:
    """Warn of names that differ only by letter case, a kind of space or Unicode form."""
    lists = [
        (f"{side} labels", f"{side}s", own.values)
        for side, own in zip(("row", "column"), axes, strict=True)
    ]
    lists += [
        (f"names in column {one.label!r}", "names", np.array(one.names, object))
        for one in categories
    ]
    for what, things, names in lists:
        if names is None or names.dtype != object:
            continue
        texts = [label for label in names.tolist() if isinstance(label, str)]
        folded = list(map(_folded, texts))
        if len(set(folded)) == len(folded):
            continue
        spellings = defaultdict(list)
        for form, text in zip(folded, texts, strict=True):
            spellings[form].append(text)
        alike = [group for group in spellings.values() if len(group) > 1]
        named = "; ".join(" and ".join(map(_shown, group[:4])) for group in alike[:5])
        more = f"; and {len(alike) - 5:,} more" * (len(alike) > 5)
        warn(
            f"{file_name}: some {what} differ only by case, spaces or Unicode form, and "
            f"were read as different {things} ({named}{more}); spell them alike if they are one"
        )


def _folded(label: str) -> str:
    if not label.isascii():
        label = unicodedata.normalize("NFKC", _INVISIBLE.sub("", label))
    return " ".join(label.casefold().split())


def _shown(label: str) -> str:
    """Quote a label, with escapes where it would look like its twin."""
    return repr(label) if unicodedata.is_normalized("NFKC", label) else ascii(label)
