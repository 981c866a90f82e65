"""The column and row names that suggest a role, such as `user_id`, `rating` or `total`."""

import re

from ...errors import warn
from ..tokens import plain

_TOTAL_NAME = re.compile("(grand)?totals?|sum|summe|(ins)?gesamt|mean|average|median|sd|stde?v?")
_SUFFIX = "s?(id|idx|index|name|label|no|number|key)?"
ROW_NAME = re.compile(f"(row|user|customer|cust|reviewer|rater|member|student|u){_SUFFIX}|i")
COL_NAME = re.compile(
    f"(col|column|item|movie|film|product|book|song|track|artist|business|game|question|isbn|asin){_SUFFIX}"
    "|j|iid"
)
VALUE_NAME = re.compile(
    "(value|val|rating|stars?|score|count|weight|playcount|plays|grade|bookrating)s?"
)
ROLE_NAMES = ROW_NAME, COL_NAME, VALUE_NAME
TIME_NAME = re.compile(".*(timestamp|time|date)|ts")
LABEL_NAME = re.compile(
    "(unnamed0|id|index|name|label|key|sample|subject|patient|gene|case|respondent|participant|"
    "year|date|time|country|code)s?(id|name|no)?"
)
CODE_NAME = re.compile(r"(?i:(.*[_ .-])?(id|code)s?( \(.*\))?)|.*[a-z](Id|ID|Code)|.*:token(_seq)?")
PERIOD_NAME = re.compile("year|yr|jahr|annee|année|timeperiod|period|refdate|time|date|wave")
CALENDAR_NAME = re.compile("yy(yy)?|quarter|month|mo|mm|week|day|dy|dd|doy|hour|hr|hh|minute")
# What an instrument steps through, perhaps with a unit: "Time (s)", "wavelength_nm".
AXIS_NAME = re.compile(
    r"(?i)((elapsed )?time(stamp)?|wave ?(length|number)|frequency|depth|cycle|record|scan|m/z)"
    r"( ?[(\[/].*|[_ ]\w{1,3})?"
)
# Unlike "weight" or "score", these name no column of a wide table.
ONLY_VALUE_NAME = re.compile("rating|stars|value|obsvalue")
_PERIOD = re.compile(r"(?i)(y|yr|x|fy)?(1[89]|20)\d\d(\b|[_qms]).*")


def period_columns(names: list[str] | None) -> list[int]:
    """Return the columns named as years or their parts, if there are enough to be a series."""
    found = [k for k, name in enumerate(names or []) if _PERIOD.fullmatch(name)]
    return found if len(found) > 2 else []


def warn_if_total(last_label: object, file_name: str) -> None:
    if _TOTAL_NAME.fullmatch(plain(str(last_label))):
        warn(
            f"{file_name}: the last row, {last_label!r}, was read as data; "
            "delete it if it is a summary"
        )


def names_triplets(row: list[str]) -> bool:
    return all(any(pattern.fullmatch(plain(cell)) for cell in row) for pattern in ROLE_NAMES)


def names_labels(name: str) -> bool:
    """Say whether a first column of this name holds row labels."""
    if LABEL_NAME.fullmatch(plain(name)) or ROW_NAME.fullmatch(plain(name)):
        return True
    return name in ("", "#") or bool(re.search(r"([_ .-](id|Id|ID)|[a-z](Id|ID))$", name))
