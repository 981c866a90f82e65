"""Builds a matrix from a grid of row labels, column labels and values."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa

from ..matrix.assembly import assemble
from ..matrix.incomplete import Incomplete
from ..matrix.labels import Axes, Labels
from . import cells
from .grid import Grid
from .layout import Roles
from .loaded import Loaded
from .options import Options


def read_triplets(grid: Grid, roles: Roles, options: Options) -> Loaded:
    def side(position: int) -> tuple[Labels, np.ndarray]:
        found = cells.labels(grid.columns[position], grid.namer(position), grid.delimiter)
        labels, positions = Labels.sorted(*found)
        labels.title = grid.names[position] if grid.names else ""
        return labels, positions

    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        sides = [pool.submit(side, position) for position in roles[:2]]
        column, namer = grid.columns[roles.value], grid.namer(roles.value)
        values, decimal = pool.submit(
            cells.numbers, column, options, grid.delimiter, namer
        ).result()
        (row_labels, rows), (col_labels, cols) = (future.result() for future in sides)
    axes = Axes(row_labels, col_labels)
    entries = Incomplete(assemble(rows, cols, values, axes, options.duplicates, grid.place), axes)
    entries.source = "triplets (row = column {}, col = {}, value = {})".format(
        *map(grid.title, roles)
    )
    return Loaded(entries, decimal=decimal, is_triplets=True)
