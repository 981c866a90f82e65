"""Formats that state their own structure: Parquet, Matrix Market, .npy and .npz."""

import io
import math
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..errors import InputError, check_memory
from ..matrix.assembly import check_shape
from .grid import SAMPLE_CELLS, SAMPLE_ROWS, Grid


@contextmanager
def _as_damage(kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # these parsers raise many kinds for a bad file
        raise InputError(f"it is no valid {kind} file ({str(error)[:200]})") from None


def read_parquet(data: bytes) -> Grid:
    import pyarrow as pa
    import pyarrow.parquet

    with _as_damage("Parquet"):
        file = pa.parquet.ParquetFile(pa.BufferReader(data))
        cells = file.metadata.num_rows * file.metadata.num_columns
        check_memory(f"reading its {cells:,} cells", 24 * cells, "split the file")
        table = file.read()
        stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    if not table.num_rows:
        raise InputError("it holds no data")
    index = [name for name in stored if name in table.column_names]
    order = sorted(range(table.num_columns), key=lambda k: table.column_names[k] not in index)
    names = [re.sub(r"^__index_level_\d+__$", "", table.column_names[k]) for k in order]
    columns = [table.column(k) for k in order]
    height = min(SAMPLE_ROWS, SAMPLE_CELLS // len(columns) + 12)
    sampled = [
        ["" if cell is None else str(cell) for cell in column.slice(0, height).to_pylist()]
        for column in columns
    ]
    sample = [list(row) for row in zip(*sampled, strict=True)]
    grid = Grid(columns, names, sample, "record {}".format, ["Parquet"], is_typed=True)
    grid.has_index = len(index) == 1
    return grid


def read_matrix_market(text: bytes) -> Any:
    import scipy.io

    # SciPy's parser would stop at a decimal comma, or an integer's point, and keep the front.
    body = re.sub(rb"(?m)^%.*", b"", text)
    if stray := re.search(rb"(?i)[^-+.\deinfa\s]", body):
        line = body.count(b"\n", 0, stray.start()) + 1
        raise InputError(f"line {line} holds something other than numbers with decimal points")
    banner, _, rest = text.partition(b"\n")
    text = re.sub(rb"(?i)\binteger\b", b"real", banner) + b"\n" + rest.rstrip() + b"\n"
    with _as_damage("Matrix Market"):
        rows, cols, entries, layout, *_ = scipy.io.mminfo(io.BytesIO(text))
        check_shape((rows, cols))
        if entries > len(text) * (1 if layout == "coordinate" else 2):
            raise ValueError(f"it declares {entries:,} entries, which it is too short to hold")
        return scipy.io.mmread(io.BytesIO(text), spmatrix=False)


def read_npy(data: bytes) -> np.ndarray:
    with _as_damage(".npy"):
        stream = io.BytesIO(data)
        is_old = np.lib.format.read_magic(stream) == (1, 0)
        read = (
            np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read(stream)
        if dtype.hasobject:
            raise InputError("it holds pickled objects, which are never loaded; save floats")
        if math.prod(shape) * dtype.itemsize > len(data):
            raise ValueError(f"it is too short for its shape, {shape}")
        return np.load(io.BytesIO(data), allow_pickle=False)


def read_npz(data: bytes, members: list[str]) -> Any:
    import scipy.sparse as sp

    if "record.npy" in members:
        raise InputError("it is a saved fit; open it with mcbench.load")
    if "format.npy" not in members:
        raise InputError(f"it holds {len(members)} arrays and no SciPy matrix; save one as .npy")
    with _as_damage(".npz"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_shape(tuple(read_npy(archive.read("shape.npy")).tolist()))
        matrix = sp.load_npz(io.BytesIO(data))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return matrix
