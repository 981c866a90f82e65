"""The columns of a dense table that give a fit no number: empty ones and categorical ones."""

from ...errors import InputError, warn
from ..labels import Labels


def warn_of_categorical_columns(cols: Labels) -> None:
    remedy = "if the categories are quantities, convert them to floats"
    if len(cols.categorical) == cols.size:
        raise InputError(f"every column is categorical ({cols.listed(cols.categorical)}); {remedy}")
    if cols.categorical:
        warn(
            f"categorical columns are left out of the model, and their gaps stay empty: "
            f"{cols.listed(cols.categorical)}; {remedy}"
        )


def warn_of_empty_columns(cols: Labels, outcome: str = "stay empty") -> None:
    warn_of_categorical_columns(cols)
    empty = sorted({*cols.empty} - {*cols.categorical})
    if empty and len(cols.empty) < cols.size:  # a table with no value at all is refused later
        warn(
            f"columns with no value cannot be estimated, so they {outcome}: {cols.listed(empty)}; "
            "drop them, or give them some values"
        )
