"""What a column's name suggests. It breaks ties where the values leave two readings open."""

import re

_ID = re.compile(r"(?i:(.*[_ .-])?(id|code)s?( \(.*\))?)|.*[a-z](Id|ID|Code)|.*:token(_seq)?")
_LABEL = re.compile(
    "(id|index|name|label|key|sample|subject|patient|gene|case|respondent|participant|country|code"
    "|row|user|customer|cust|reviewer|rater|member|student|u)s?(id|idx|index|name|label|no|number"
    "|key)?|i"
)
_PERIOD = re.compile("(year|yr|jahr|annee|année|año|timeperiod|period|refdate|time|date|wave)")
# What an instrument steps through, perhaps with a unit: "Time (s)", "wavelength_nm".
_AXIS = re.compile(
    r"(?i)((elapsed )?time(stamp)?|wave ?(length|number)|frequency|depth|cycle|record|scan|m/z)"
    r"( ?[(\[/].*|[_ ]\w{1,3})?"
)
_AMOUNT = re.compile(
    "(?i)price|income|salary|wage|cost|amount|revenue|sales|population|total|score"
    r"|value|mass|weight|area|volume|pressure|distance|\(.{1,6}\)|\[.{1,6}\]"
)
_PARTS = {
    "year": "yy|yyyy",
    "quarter": "quarter",
    "month": "month|mo|mm",
    "week": "week",
    "day of the year": "doy",
    "day": "day|dy|dd",
    "hour": "hour|hr|hh",
    "minute": "minute",
}


def plain(name: str) -> str:
    """Return a column's name without case, spaces, punctuation or a type such as ":token"."""
    return re.sub(r":(token|float)(_seq)?$|[\W_]", "", name.casefold())


def is_nameless(name: str) -> bool:
    """Say whether this is how R, pandas or a spreadsheet heads a column of row names."""
    return plain(name) in ("", "unnamed0", "rownames")


def names_codes(name: str) -> bool:
    return bool(_ID.fullmatch(name))


def names_amount(name: str) -> bool:
    return bool(_AMOUNT.search(name))


def names_labels(name: str) -> bool:
    """Say whether a first column of this name would hold row labels."""
    is_listed = _LABEL.fullmatch(plain(name)) or names_period(name)
    return bool(is_listed) or is_nameless(name) or names_codes(name)


def names_period(name: str) -> bool:
    return bool(_PERIOD.fullmatch(plain(name)))


def calendar_part(name: str) -> str | None:
    return next((unit for unit, forms in _PARTS.items() if re.fullmatch(forms, plain(name))), None)


def names_calendar(name: str) -> bool:
    return names_period(name) or calendar_part(name) is not None


def names_axis(name: str) -> bool:
    return bool(_AXIS.fullmatch(name))
