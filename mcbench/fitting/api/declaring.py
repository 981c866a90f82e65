"""Reads the table that `impute` is given, with what its types and the user say of each column."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...describing.column import is_novel
from ...describing.description import Description
from ...errors import InputError, check_choice, unknown, warn
from ...kernels.layout import transpose
from ...matrix.frames.detect import as_frame
from ...matrix.frames.text_columns import Text, as_entries, read_columns
from ...matrix.incomplete import Incomplete, as_incomplete
from ...matrix.labels import UNSEEN, Axes, Labels
from ..kinds.base import Seen
from ..kinds.detect import NAMES, Declared, contradiction
from ..sampling.exact_flags import exact_flags
from .table_description import describe_entries, describe_frame, kinds_by_role

_NAMED = "category", "label"  # the kinds whose values are names, whatever they spell
_BELOW = "below must be True, or a dictionary from columns to their limits"


class Columns(NamedTuple):
    """A table's entries without its labels. A name has become its position in `names`."""

    entries: Incomplete
    declared: list[Declared]
    names: dict[int, np.ndarray]
    description: Description | None

    def without(self, labels: list[int]) -> "Columns":
        """Return the table in which these columns are labels too."""
        declared = [
            Declared("label") if k in labels else one for k, one in enumerate(self.declared)
        ]
        names = {k: own for k, own in self.names.items() if k not in labels}
        return Columns(_without(self.entries, labels), declared, names, self.description)


def declared_columns(
    x: Any,
    kinds: Any,
    below: Any,
    labels: list[int],
    may_have_categories: bool,
    described: Description | bool,
) -> Columns:
    """`labels` are columns that serve another purpose.

    described: the table's description, or whether to make one.
    """
    frame = as_frame(x)
    entries = None if frame else as_incomplete(x)
    axes = frame.axes if frame else as_incomplete(entries).axes
    asked = _asked_kinds(kinds, axes.cols) | dict.fromkeys(labels, "label")
    names = {}
    description = described if isinstance(described, Description) else None
    if entries is not None and described is True:
        description = describe_entries(entries)
        asked |= kinds_by_role(description, asked) if description else {}
    if frame:
        as_text = [k for k, name in asked.items() if name in _NAMED]
        if description:  # the reader has settled what is text
            as_text += [
                one.place for one in description.columns if one.is_text and one.place is not None
            ]
        table, texts = read_columns(frame, as_text)
        if described is True:
            description = describe_frame(frame, table, texts, asked)
        asked |= kinds_by_role(description, asked) if description else {}
        for k, text in texts.items():
            own = asked.pop(k, None)
            if isinstance(kinds, str) and own not in _NAMED:  # it is meant for the numbers
                own = None
            if name := _kind_of_text(text, own, axes.cols.name(k), may_have_categories):
                asked[k] = name
            if name not in (None, "label") and text.names is not None:
                table[:, k], names[k] = text.codes, text.names
        entries = as_entries(table, axes)
    assert entries is not None
    entries = _without(entries, [k for k, name in asked.items() if name == "label"])
    declared = [Declared()] * axes.cols.size
    limits = _limits(
        below, entries, {k for k, name in asked.items() if name in ("ordinal", *_NAMED)}
    )
    if asked or limits:
        by_column = transpose(entries.csr)
        for k in {*asked, *limits}:
            declared[k] = Declared(asked.get(k), limits.get(k, np.nan), k in names)
            _check(declared[k], Seen.of(by_column.row(k)[1], declared[k].limit), axes.cols.name(k))
    for k in exact_flags(entries.csr) if entries.is_table else []:
        declared[k] = declared[k]._replace(is_exact=k not in asked)
    return Columns(entries, declared, names, description)


def position(cols: Labels, name: Any, option: str) -> int:
    (found,) = cols.find([name], "column")
    if found == UNSEEN:
        raise InputError(f"{option}: {unknown('column', name, cols.array())}")
    return int(found)


def _asked_kinds(kinds: Any, cols: Labels) -> dict[int, str]:
    if isinstance(kinds, str):
        check_choice("kinds", kinds, NAMES)
        return dict.fromkeys(range(cols.size), kinds)
    if not isinstance(kinds, Mapping | None):
        raise InputError(f"kinds must be a dictionary such as {{'zip': 'category'}}; got {kinds!r}")
    for column, name in (kinds or {}).items():
        if not isinstance(name, str) or name not in NAMES:
            raise InputError(f"column {column!r}: {unknown('kind', name, NAMES)}")
    return {position(cols, column, "kinds"): name for column, name in (kinds or {}).items()}


def _kind_of_text(
    text: Text, asked: str | None, column: Any, may_have_categories: bool
) -> str | None:
    is_gap = np.isnan(text.codes)
    if asked == "label" or is_gap.all():
        return asked
    if text.names is None:
        why = "holds dates or other objects"
    elif not may_have_categories:
        why = "holds names, and so is no step of a series"
    elif is_novel(Seen.of(text.codes[~is_gap]).counts) and not text.is_ordered:
        why = "has a different name in nearly every row"
    elif asked == "ordinal" and not text.has_order and len(text.names) > 2:
        raise InputError(
            f"column {column!r} cannot be ordinal: its names have no order; make it a categorical "
            "whose categories are in order"
        )
    elif asked in (None, "ordinal", "category"):
        return asked or ("ordinal" if text.is_ordered else "category")
    else:
        raise InputError(
            f"column {column!r} cannot be of the kind {asked}: it holds {text.names[0]!r}; convert "
            "it to numbers, or make it a category"
        )
    if is_gap.any() or asked or text.is_categorical:
        warn(
            f"column {column!r} {why}, so it is a label: it is not used, and any gaps stay; to "
            "confirm that, give it the kind 'label'"
        )
    return "label"


def _without(x: Incomplete, columns: list[int]) -> Incomplete:
    if not columns:
        return x
    rows, cols = x.axes
    cols = Labels(cols.size, cols.values, cols.title, sorted({*cols.empty, *columns}))
    csr = x.csr.select(~np.isin(x.csr.indices, columns))
    return Incomplete(csr, Axes(rows, cols), x.source, x.is_table)


def _limits(below: Any, x: Incomplete, levelled: set[int]) -> dict[int, float]:
    """Return each column's limit of detection. True stands for its least value."""
    if below is None or below is False:
        return {}
    least = np.full(x.shape[1], np.inf)
    np.minimum.at(least, x.csr.indices, x.csr.values)
    if below is True:
        has_gaps = np.bincount(x.csr.indices, minlength=x.shape[1]) < x.shape[0]
        # Nothing lies below the 0 of a flag, a count or an amount.
        chosen = np.flatnonzero(has_gaps & np.isfinite(least) & (least != 0)).tolist()
        return {k: float(least[k]) for k in chosen if k not in levelled}
    if not isinstance(below, Mapping):
        raise InputError(f"{_BELOW}; got {below!r}")
    limits = {}
    for column, limit in below.items():
        k = position(x.axes.cols, column, "below")
        if limit is not True and (
            isinstance(limit, bool)
            or not isinstance(limit, numbers.Real)
            or not np.isfinite(float(limit))
        ):
            raise InputError(f"{_BELOW}; got {limit!r} for column {column!r}")
        if np.isfinite(least[k]):
            limits[k] = float(least[k] if limit is True else limit)
            if least[k] < limits[k]:
                warn(
                    f"column {column!r} holds {least[k]:g}, which is below its limit of {limit:g}; "
                    "its gaps are still taken to lie below that, so check the limit's unit"
                )
    return limits


def _check(declared: Declared, seen: Seen, column: Any) -> None:
    if declared.kind and (reason := contradiction(declared.kind, seen)):
        raise InputError(
            f"column {column!r} cannot be of the kind {declared.kind}: {reason}; correct that, or "
            "give it another kind"
        )
    if (
        declared.kind == "category"
        and not declared.has_names
        and len(seen.levels)
        and is_novel(seen.counts)
    ):
        raise InputError(
            f"column {column!r} would have a category for nearly every row, which predicts "
            "nothing; give it the kind 'label' or 'number'"
        )
