"""Builds a matrix from a grid of row labels, column labels and values."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa

from ...matrix.assembly import assemble
from ...matrix.incomplete import Incomplete
from ...matrix.labels import Axes, Labels
from ..grid import Grid
from ..options import Options
from . import cells
from .loaded import Loaded, described
from .roles import Roles


def read_triplets(grid: Grid, roles: Roles, options: Options) -> Loaded:
    def side(position: int) -> tuple[Labels, np.ndarray]:
        labels, positions = Labels.sorted(*cells.column_labels(grid, position))
        title = grid.names[position] if grid.names else ""
        return Labels(labels.size, labels.values, title), positions

    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        sides = [pool.submit(side, position) for position in roles[:2]]
        values, decimal = pool.submit(cells.column_numbers, grid, roles.value, options).result()
        (row_labels, rows), (col_labels, cols) = (future.result() for future in sides)
    axes = Axes(row_labels, col_labels)
    csr = assemble(rows, cols, values, axes, options.duplicates, grid.place)
    layout = "triplets (row = column {}, col = {}, value = {})".format(*map(grid.title, roles))
    entries = Incomplete(csr, axes, described(layout, grid, decimal))
    return Loaded(entries, decimal=decimal, is_triplets=True)
