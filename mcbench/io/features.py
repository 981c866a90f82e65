"""Reads a file of features: a label in the first column, then numbers or text."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..matrix.labels import UNSEEN, Labels
from .grid import Grid
from .layout import cells
from .layout.blanks import without_blank_rows
from .options import Options
from .reader import naming, open_content
from .tokens import NUMERIC, Kind, kind_of, share

_MOSTLY = 0.98


def read_features(path: Path, known: Labels) -> Any:
    """Return a DataFrame by label, or an array by position if the matrix has no labels."""
    import pandas as pd

    options, has_labels = Options(), known.values is not None
    with naming(path):
        grid, _ = open_content(path, options)
        if not isinstance(grid, Grid):
            return grid
        if has_labels and grid.names and not grid.is_typed:
            is_data = known.find(grid.names[:1], "row")[0] != UNSEEN
            grid = open_content(path, replace(options, header=False))[0] if is_data else grid
        if len(grid.columns) <= has_labels:
            raise InputError("it needs a column of labels, and then at least one of features")
        grid = without_blank_rows(grid, 0)
        frame = pd.DataFrame({k: _column(grid, k) for k in range(has_labels, len(grid.columns))})
        if has_labels:
            labels, codes = cells.column_labels(grid, 0)
            frame.index = pd.Index(labels[codes], tupleize_cols=False)
    return frame.rename(columns=dict(enumerate(grid.names or [])))


def _column(grid: Grid, position: int) -> Any:
    column = grid.columns[position]
    if not cells.is_text(column):
        return column.to_pandas()
    if share(grid.sampled(position), *NUMERIC) >= _MOSTLY:
        try:
            return cells.column_numbers(grid, position, Options())[0]
        except InputError as error:
            warn(f"{error}. So that feature is taken as categories")
    texts = [(text or "").strip() for text in column.to_pylist()]
    return np.array([None if kind_of(text) is Kind.MISSING else text for text in texts], object)
