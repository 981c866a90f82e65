"""Keeps a spreadsheet from running a label as a formula, by an apostrophe in front of it."""

import re

from .tokens import NUMERIC, kind_of

_FORMULA = re.compile(r"'*[-=+@]")


def escaped(label: str) -> str:
    return f"'{label}" if _FORMULA.match(label) and kind_of(label) not in NUMERIC else label


def unescaped(text: str) -> str:
    return text[1:] if text[:1] == "'" and _FORMULA.match(text) else text
