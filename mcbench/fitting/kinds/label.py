"""A label: a name, a date or free text. It stays out of the model, and passes through unchanged."""

from .base import Seen

_NOVELTY = 0.5  # the next row is then more likely to have a new name than a known one


def is_label(seen: Seen) -> bool:
    return len(seen.levels) > 2 and seen.novelty > _NOVELTY
