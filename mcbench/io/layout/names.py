"""The column and row names that suggest a role, such as `user_id`, `rating` or `total`."""

import re

from ..tokens import plain

TOTAL_NAME = re.compile("(grand)?totals?|sum|summe|gesamt|mean|average")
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


def names_labels(name: str) -> bool:
    """Say whether a first column of this name holds row labels."""
    if LABEL_NAME.fullmatch(plain(name)) or ROW_NAME.fullmatch(plain(name)):
        return True
    return name in ("", "#") or bool(re.search(r"([_ .-](id|Id|ID)|[a-z](Id|ID))$", name))
