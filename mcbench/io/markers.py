"""Sorts the option `missing` into markers for every column and markers for some."""

from collections import defaultdict
from dataclasses import replace

from ..errors import InputError
from .grid import Grid
from .options import Options
from .tokens import NUMERIC, kind_of


def options_by_column(grid: Grid, options: Options) -> tuple[Options, dict[int, Options]]:
    """Return the options for most columns, and for those that have markers of their own.

    "sugar=0" is the marker 0 in the column sugar, unless the file has no such column.
    """
    common, own = [], defaultdict(list)
    for marker in options.missing:
        pattern, _, value = str(marker).rpartition("=")
        try:
            columns = grid.matching(pattern) if pattern else []
        except InputError as error:
            if kind_of(value) in NUMERIC and not any(marker in row for row in grid.sample):
                raise InputError(f"missing {marker!r}: {error}") from None
            columns = []
        for k in columns:
            own[k].append(value)
        if not columns:
            common.append(marker)
    by_column = {k: replace(options, missing=[*common, *values]) for k, values in own.items()}
    return replace(options, missing=common), by_column
