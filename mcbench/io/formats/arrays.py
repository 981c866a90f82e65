"""Formats that state their own structure: Parquet, Matrix Market, .npy and .npz."""

import io
import math
import re
import zipfile
from typing import Any

import numpy as np

from ...errors import InputError, check_memory
from ...matrix.assembly import check_shape
from ..grid import SAMPLE_CELLS, SAMPLE_ROWS, Grid
from .source import File, as_input_error, as_utf8, line_at, zip_members


def read_parquet(file: File) -> Grid:
    import pyarrow as pa
    import pyarrow.parquet

    with as_input_error("it is no valid Parquet file ({:.200})"):
        parquet = pa.parquet.ParquetFile(pa.BufferReader(file.data))
        cells = parquet.metadata.num_rows * parquet.metadata.num_columns
        check_memory(f"reading its {cells:,} cells", 24 * cells, "split the file")
        table = parquet.read()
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
    place, has_index = "record {}".format, len(index) == 1
    return Grid(columns, names, sample, place, ["Parquet"], is_typed=True, has_index=has_index)


def read_matrix_market(file: File) -> Any:
    import scipy.io

    text = as_utf8(file.data, file.options.encoding, file.name)[0].lstrip()
    # SciPy's parser would stop at a decimal comma, or an integer's point, and keep the front.
    body = re.sub(rb"(?m)^%.*", b"", text)
    if stray := re.search(rb"(?i)[^-+.\deinfa\s]", body):
        line = line_at(body, stray.start())
        raise InputError(f"line {line} holds something other than numbers with decimal points")
    banner, _, rest = text.partition(b"\n")
    text = re.sub(rb"(?i)\binteger\b", b"real", banner) + b"\n" + rest.rstrip() + b"\n"
    with as_input_error("it is no valid Matrix Market file ({:.200})"):
        rows, cols, entries, layout, *_ = scipy.io.mminfo(io.BytesIO(text))
        check_shape((rows, cols))
        if entries > len(text) * (1 if layout == "coordinate" else 2):
            raise ValueError(f"it declares {entries:,} entries, which it is too short to hold")
        return scipy.io.mmread(io.BytesIO(text), spmatrix=False)


def read_npy(file: File) -> np.ndarray:
    with as_input_error("it is no valid .npy file ({:.200})"):
        stream = io.BytesIO(file.data)
        is_old = np.lib.format.read_magic(stream) == (1, 0)
        read = (
            np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read(stream)
        if dtype.hasobject:
            raise InputError("it holds pickled objects, which are never loaded; save floats")
        if math.prod(shape) * dtype.itemsize > len(file.data):
            raise ValueError(f"it is too short for its shape, {shape}")
        return np.load(io.BytesIO(file.data), allow_pickle=False)


def read_npz(file: File) -> Any:
    import scipy.sparse as sp

    members = zip_members(file.data)
    if not all(name.endswith(".npy") for name in members):
        raise InputError(f"the archive holds {len(members)} files; extract the one to read")
    if "record.npy" in members:
        raise InputError("it is a saved fit; open it with mcbench.load")
    if "format.npy" not in members:
        raise InputError(f"it holds {len(members)} arrays and no SciPy matrix; save one as .npy")
    with as_input_error("it is no valid .npz file ({:.200})"):
        shape = zipfile.ZipFile(io.BytesIO(file.data)).read("shape.npy")
        check_shape(tuple(read_npy(File(shape, file.name, file.options)).tolist()))
        matrix = sp.load_npz(io.BytesIO(file.data))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return matrix
