"""The column and row names that suggest triplets or a total, such as `user_id` and `rating`."""

import re

from ...describing.names import plain
from ...errors import warn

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
# Unlike "weight" or "score", these name no column of a wide table.
ONLY_VALUE_NAME = re.compile("rating|stars|value|obsvalue")


def warn_if_total(last_label: object, file_name: str) -> None:
    if _TOTAL_NAME.fullmatch(plain(str(last_label))):
        warn(
            f"{file_name}: the last row, {last_label!r}, was read as data; "
            "delete it if it is a summary"
        )


def names_triplets(row: list[str]) -> bool:
    return all(any(pattern.fullmatch(plain(cell)) for cell in row) for pattern in ROLE_NAMES)
