"""Makes a grid of a format that declares its columns' names and types."""

from typing import Any

from ...errors import InputError, check_memory
from ..grid import SAMPLE_CELLS, SAMPLE_ROWS, Grid

_BYTES_PER_CELL = 24


def check_cells(rows: int, columns: int) -> None:
    """Refuse a table by its declared size, before any of it is read."""
    cells = rows * columns
    check_memory(f"reading its {cells:,} cells", _BYTES_PER_CELL * cells, "split the file")


def typed_grid(columns: list[Any], names: list[str], format_name: str) -> Grid:
    """`columns` are Arrow's chunked arrays."""
    if not columns or not len(columns[0]):
        raise InputError("it holds no data")
    height = min(SAMPLE_ROWS, SAMPLE_CELLS // len(columns) + 12)
    sampled = [
        ["" if cell is None else str(cell) for cell in column.slice(0, height).to_pylist()]
        for column in columns
    ]
    sample = [list(row) for row in zip(*sampled, strict=True)]
    return Grid(columns, names, sample, "record {}".format, [format_name], is_typed=True)
