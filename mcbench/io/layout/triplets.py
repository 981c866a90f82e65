"""Builds a matrix from a grid of row labels, column labels and values."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...matrix.assembly import RepeatedCellError, assemble
from ...matrix.incomplete import Incomplete
from ...matrix.labels import Axes, Labels
from ..grid import Grid
from ..markers import options_by_column
from ..options import Options
from . import cells
from .loaded import Loaded, described
from .names import warn_if_total
from .row_labels import separating_columns
from .triplet_columns import Roles


def read_triplets(grid: Grid, roles: Roles, options: Options, file_name: str) -> Loaded:
    def side(position: int) -> tuple[Labels, np.ndarray]:
        labels, positions = Labels.sorted(*cells.column_labels(grid, position))
        title = grid.names[position] if grid.names else ""
        return Labels(labels.size, labels.values, title), positions

    common, own = options_by_column(grid, options)
    options = own.get(roles.value, common)
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        sides = [pool.submit(side, position) for position in roles[:2]]
        values, decimal = pool.submit(cells.column_numbers, grid, roles.value, options).result()
        (row_labels, rows), (col_labels, cols) = (future.result() for future in sides)
    axes = Axes(row_labels, col_labels)
    try:
        csr = assemble(rows, cols, values, axes, options.duplicates, grid.place)
    except RepeatedCellError as error:
        _refuse_if_key_is_short(grid, roles, error.cause)
        raise
    warn_if_total(row_labels.name(int(rows[-1])), file_name)
    layout = "triplets (row = column {}, col = {}, value = {})".format(*map(grid.title, roles))
    entries = Incomplete(csr, axes, described(layout, grid, decimal))
    return Loaded(entries, decimal=decimal, is_triplets=True)


def _refuse_if_key_is_short(grid: Grid, roles: Roles, complaint: str) -> None:
    """Name the columns that tell repeated cells apart, since merging them would mix series."""
    if more := separating_columns(grid, [roles.row, roles.col], roles.value):
        key = ",".join(grid.names[k] if grid.names else str(k) for k in [roles.row, *more])
        raise InputError(
            f"{complaint}. They differ in column {' and '.join(map(grid.title, more))}: set row to "
            f"{key!r} to keep them apart. Only if they measure the same thing, set duplicates to "
            "'mean', 'last' or 'sum'"
        )
