"""Finds the sources, notes and legends below a file's data."""

from ...grid import Row
from ...tokens import Kind, has_number, is_note, kind_of


def count_footer_rows(rows: list[Row], width: int) -> int:
    """Return how many of a file's last rows are its footer.

    It begins after the last row that holds a value, with text that is no label: text that is set
    off by a blank row, or that reads like a note where the labels do not.
    """
    valued = [k for k, row in enumerate(rows) if len(row) == width and has_number(row[1:] or row)]
    if not valued:
        return 0
    labels = [rows[k][0] for k in valued]
    are_notes_labels = sum(map(is_note, labels)) > len(labels) / 4
    while len(valued) > 1 and not are_notes_labels and _is_numbered_note(rows, valued[-1]):
        valued.pop()
    body, end = rows[valued[0] : valued[-1]], valued[-1] + 1
    is_spaced = sum(not any(row) for row in body) > len(valued) / 4
    most_words = max(len(rows[k][0].split()) for k in valued)
    for k in range(end, len(rows)):
        row = rows[k]
        first = next(filter(None, row), "")
        if not first:
            continue
        is_set_off = not any(rows[k - 1]) and not is_spaced
        if kind_of(first) is not Kind.TEXT:
            is_footer = is_set_off and len(row) != width and not has_number(row)
        elif len(row) != width:  # unless it is a row that was cut short
            is_words = " " in first and not has_number(row) and first not in labels
            is_footer = is_set_off or is_note(first) or is_words
            is_footer &= first[0] != "#" or not any(len(later) == width for later in rows[k:])
        else:
            is_alone = sum(map(bool, row)) == 1
            is_remark = is_note(first) and not are_notes_labels and (is_alone or first[0] != "#")
            is_sentence = is_alone and _is_sentence(first, most_words)
            is_gaps = not is_alone and all(kind_of(cell) is Kind.MISSING for cell in row[1:])
            is_footer = (is_set_off and not is_gaps) or is_remark or is_sentence
        if is_footer:
            while k > end and not any(rows[k - 1]):
                k -= 1
            return len(rows) - k
    return 0


def _is_sentence(text: str, most_words: int) -> bool:
    """Say whether text is too wordy to be a label, where labels have at most `most_words`."""
    words = text.split()
    is_lower_case = len(words) > 2 and words[-1].islower() and words[-2].islower()
    return len(words) > (most_words + 1 if is_lower_case else 2 * most_words + 3)


def _is_numbered_note(rows: list[Row], position: int) -> bool:
    """Say whether a row is like "Updated:,2037", which holds a number but no data."""
    row = rows[position]
    is_set_off = any(not any(above) for above in rows[max(position - 5, 0) : position])
    is_short = len(row) > 2 and not any(row[2:])
    return is_short and is_note(row[0]) and (is_set_off or row[0].endswith(":"))
