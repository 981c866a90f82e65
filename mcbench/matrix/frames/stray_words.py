"""Tells a column of numbers with stray words from a column of text in which some are numbers."""

import re
from collections.abc import Mapping

_MOST_LEVELS = 10  # as in "0, 1, 2, 3+"
_COMMON = 0.1  # of the cells; a rarer word is a slip or a marker, and not a level
_MANY_CODES, _SOME_CODES = 5, 3  # different words with digits; fewer may be typing slips
_SIGNED = re.compile(r"(\W*?)[\d.,]*\d(\W*)")
_UNDETECTED = re.compile(r"(?i)< ?([\d.,]+|lo[dq]|dl)|n\.?d\.?|bdl")


def is_meant_as_numbers(numbers: Mapping[str, int], words: Mapping[str, int]) -> bool:
    """Both map each distinct spelling to the number of cells that have it."""
    if not words or not numbers:
        return not words
    kinds = set(map(_kind_of_word, words))
    if len(kinds) > len(numbers):
        return False
    count, worded = sum(numbers.values()), sum(words.values())
    is_common = worded >= _COMMON * (count + worded)
    is_repeated = count >= 2 * len(numbers) and worded >= 2 * len(words)
    is_censored = any(map(_UNDETECTED.fullmatch, words))
    if is_common and is_repeated and len(numbers) <= _MOST_LEVELS and not is_censored:
        return False
    are_whole = not any(re.search("[.,]", number) for number in numbers)
    codes = [kind for kind in kinds if re.search(r"\d", kind) and (are_whole or kind[0].isalpha())]
    return len(codes) < (_SOME_CODES if is_common else _MANY_CODES)


def _kind_of_word(word: str) -> str:
    """Numbers with the same signs, such as (12) and (7), are one kind, and so are bounds."""
    if word[:1] in "<>≤≥":
        return word[:1]
    signed = _SIGNED.fullmatch(word)
    return f"{signed[1]} {signed[2]}" if signed else word
