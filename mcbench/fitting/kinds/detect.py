"""Works out a column's kind from its values."""

from typing import NamedTuple

import numpy as np

from ...matrix.moments import differ_by_rounding
from .base import Kind, Seen
from .category import Category
from .constant import Constant
from .count import Count
from .log import SKEWED, Log, shift_for
from .number import Number, is_tied, normal_line
from .ordinal import NamedOrdinal, Ordinal
from .rating import Rating
from .wild import is_stray, is_tame

NAMES = "number", "log", "count", "ordinal", "category", "label"

_MOST_LEVELS = 8  # more are better taken as numbers, which keep a linear relation linear
_RATING_LEVELS = range(4, 22)  # from four stars to twenty points; fewer are far from normal
_MAGNITUDES = 30  # the ratio of the outer deciles; even an exponential distribution has only 22
_THIN = 0.01  # of the values, which the top of a scale of points nearly always has
_MOST_NOVELTY = 0.1  # a column whose next value is more often new has not shown all its levels


class Declared(NamedTuple):
    """What is known of a column before its values are looked at."""

    kind: str | None = None  # one of NAMES
    limit: float = np.nan  # the gaps lie below this
    has_names: bool = False  # the values are the codes of names
    is_exact: bool = False  # it only predicts others, so two values need no latent one


def detect(seen: Seen, declared: Declared, may_transform: bool = True) -> Kind:
    """Return the kind of a column that has a value. `may_transform` allows logs and counts."""
    if differ_by_rounding(seen.levels[0], seen.levels[-1]):
        if np.isnan(seen.limit):
            return Constant(seen.levels[[seen.counts.argmax()]])
        return Constant(np.array([seen.limit / 2]))  # the usual substitute, where no model fits
    if declared.is_exact and len(seen.levels) == 2:
        return Rating.of(seen)
    if not declared.kind:
        seen = seen.only(~is_stray(seen))
    match declared.kind or _name(seen, may_transform):
        case "category":
            return Category.of(seen)
        case "ordinal":
            return (NamedOrdinal if declared.has_names else Ordinal).of(seen)
        case "count":
            return Count.of(seen, trusts_all=bool(declared.kind))
        case "log":
            return Log.of(seen, trusts_all=bool(declared.kind))
        case _:
            return Number.fit(seen, trusts_all=bool(declared.kind))


def detect_shared(seen: Seen, declared: Declared, may_transform: bool) -> Kind:
    """Return the kind of a matrix whose columns share one scale."""
    if not declared.kind:
        seen = seen.only(~is_stray(seen))
    is_scale = len(seen.levels) in _RATING_LEVELS and _has_shown_its_levels(seen)
    if is_scale and not declared.kind and np.isnan(seen.limit) and not _is_count(seen):
        return Rating.of(seen)
    return detect(seen, declared, may_transform)


def contradiction(name: str, seen: Seen) -> str | None:
    """Return why the values cannot be of this kind, if they cannot."""
    if name in ("log", "count") and len(seen.levels) and seen.levels[0] < 0:
        return f"it holds {seen.levels[0]:g}, which is negative"
    if name in ("log", "count") and seen.limit <= 0:
        return f"its gaps are said to lie below {seen.limit:g}"
    if name == "count" and not seen.is_whole:
        return f"it holds {seen.levels[seen.levels % 1 != 0][0]:g}, which is no whole number"
    if name in ("ordinal", "category") and not np.isnan(seen.limit):
        return "it has a limit of detection, so its gaps are none of its levels"
    return None


def _name(seen: Seen, may_transform: bool) -> str:
    if np.isnan(seen.limit):
        is_flag = len(seen.levels) == 2 and (seen.levels == (0, 1)).all()
        if _is_count(seen) and may_transform:
            return "count"
        if is_flag or (len(seen.levels) <= _MOST_LEVELS and _has_shown_its_levels(seen)):
            return "ordinal"
    is_positive = seen.levels[0] >= 0 and not seen.limit <= 0
    if is_positive and seen.gaps > seen.counts.sum():
        return "log"  # the upper tail alone shows no shape, and amounts cannot fall below 0
    is_log = may_transform and is_positive and (_is_skewed(seen) or _spans_magnitudes(seen))
    return "log" if is_log else "number"


def _spans_magnitudes(seen: Seen) -> bool:
    """Wrens and geese are not skewed together, but each varies in proportion to its size."""
    totals = seen.counts.cumsum()
    low, high = seen.levels[totals.searchsorted([0.1 * totals[-1], 0.9 * totals[-1]])]
    return bool(seen.levels[0] > 0 and high > _MAGNITUDES * low)


def _has_shown_its_levels(seen: Seen) -> bool:
    return seen.novelty < _MOST_NOVELTY and bool(is_tame(seen.levels).all())


def _is_count(seen: Seen) -> bool:
    """Counts start at 0 or 1 and thin out upwards, whereas a scale of points ends at its top."""
    starts_low = seen.levels[:3].tolist() in ([0, 1, 2], [1, 2, 3])
    if not (starts_low and seen.is_whole) or is_tied(seen)[-1]:
        return False
    if len(seen.levels) > _MOST_LEVELS:
        is_thinning = seen.counts[-1] < _THIN * seen.counts.sum() or seen.counts[-1] == 1
        return bool(len(seen.levels) > _RATING_LEVELS[-1] or is_thinning)
    return bool(seen.levels[0] == 0 and len(seen.levels) > 3 and seen.counts[-1] == 1)


def _is_skewed(seen: Seen) -> bool:
    """Say whether the values are far from normal, and their logarithms much nearer."""
    tame = seen.only(is_tame(seen.levels))
    plain = normal_line(tame.levels, tame).misfit
    return (
        plain > SKEWED
        and normal_line(np.log(tame.levels + shift_for(seen)), tame).misfit < plain / 2
    )
