"""Keeps a spreadsheet from running a label as a formula, by an apostrophe in front of it."""

import re

from .tokens import Kind, kind_of

_FORMULA = re.compile(r"'*[-=+@]")
_HARMLESS = re.compile(
    r"[-=+@/ ]+|[-+][0-9.,]+(e[-+]?[0-9]+)?( ?%|(;[-+0-9.,e]*)+)"  # +, -5%, -1;2
    r"|-[$€£¥₹] ?[0-9.,]+|[-+][0-9.,]+ ?[‰€£¥₹$°][CF]?"  # -$5, -5 €
)


def escaped(label: str) -> str:
    is_safe = not _FORMULA.match(label) or _HARMLESS.fullmatch(label)
    return label if is_safe or kind_of(label) is not Kind.TEXT else f"'{label}"


def escaped_once(cell: str) -> str:
    """Return a text file's cell as it was typed, unless a spreadsheet would run it."""
    bare = cell.strip()
    return cell if bare[:1] == "'" or escaped(bare) == bare else f"'{cell}"


def unescaped(text: str) -> str:
    return text[1:] if text[:1] == "'" and _FORMULA.match(text) else text
