"""Formats that state their own structure: Parquet, Matrix Market, .npy and .npz."""

import io
import math
import re
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...matrix.assembly import check_shape
from ...matrix.frames.arrow_frame import index_columns, stored_index, stored_names, stored_range
from ..grid import Grid, StoredAxes
from .source import File, as_input_error, as_utf8, zip_members
from .typed import check_cells, typed_grid

_REAL = r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity|nan)"


def read_parquet(file: File) -> Grid:
    import pyarrow as pa
    import pyarrow.parquet

    with as_input_error("it is no valid Parquet file ({:.200})"):
        parquet = pa.parquet.ParquetFile(pa.BufferReader(file.data))
        check_cells(parquet.metadata.num_rows, parquet.metadata.num_columns)
        if b"pandas." in parquet.schema_arrow.serialize().to_pybytes():
            parquet = _with_pandas_types(file)
        table = parquet.read()
        rows, labels = stored_index(table), stored_names(table)
    if not table.num_rows:
        raise InputError("it holds no data")
    index = index_columns(table)
    order = sorted(range(table.num_columns), key=lambda k: table.column_names[k] not in index)
    names = [re.sub(r"^__index_level_\d+__$", "", table.column_names[k]) for k in order]
    columns = [table.column(k) for k in order]
    record = (table.schema.pandas_metadata or {}).get("columns", [])
    declared = {c.get("field_name") for c in record if c.get("pandas_type") == "categorical"}
    for k in range(len(index), len(columns)):
        columns[k] = _without_markers(columns[k], _markers(file))
        if names[k] in declared and not pa.types.is_dictionary(columns[k].type):
            columns[k] = columns[k].dictionary_encode()  # Parquet restores only those of text
    typed_names = dict(zip(names[len(index) :], labels, strict=True))
    if numbered := _index_range(table, file):
        ids, name = numbered
        names.insert(0, "" if name is None else str(name))
        columns.insert(0, pa.chunked_array([np.arange(ids.start, ids.stop, ids.step)]))
    stored = StoredAxes(rows, typed_names, table.select(order).schema, is_range=bool(numbered))
    grid = typed_grid(columns, names, "Parquet")
    return replace(grid, has_index=len(index) == 1 or bool(numbered), stored_axes=stored)


def _with_pandas_types(file: File) -> Any:
    """Open the file once pandas has told Arrow of its periods and intervals."""
    import pandas as pd
    import pyarrow as pa

    pa.array(pd.PeriodIndex([], freq="D"))  # pandas registers them at its first conversion
    return pa.parquet.ParquetFile(pa.BufferReader(file.data))


def _index_range(table: Any, file: File) -> tuple[range, Any] | None:
    """Return the stored RangeIndex, unless it is a nameless leftover beside a column of text."""
    numbered = stored_range(table)
    if numbered is None or file.options.index is False:
        return None
    is_leftover = numbered[1] is None and "string" in str(table.field(0).type)
    return None if is_leftover else numbered


def _markers(file: File) -> list[float]:
    texts = (str(marker).strip() for marker in file.options.missing)
    return [float(text) for text in texts if re.fullmatch(_REAL, text, re.IGNORECASE)]


def _is_marker(values: np.ndarray, markers: list[float]) -> np.ndarray:
    """Compare in the values' own precision: float32 holds −999.9 as −999.90002."""
    precision = values.dtype if values.dtype.kind == "f" else np.float64
    with np.errstate(over="ignore"):
        return np.isin(values, np.array(markers).astype(precision))


def _without_markers(column: Any, markers: list[float]) -> Any:
    """Blank the markers in a column whose type would change them on the way to float64."""
    import pyarrow as pa
    import pyarrow.compute as pc

    is_decimal = pa.types.is_decimal(column.type)
    if not markers or not (is_decimal or column.type in (pa.float16(), pa.float32())):
        return column
    values = column.cast(pa.string()).cast(pa.float64()) if is_decimal else column
    return pc.if_else(_is_marker(values.to_numpy(), markers), None, column)


def blanked(values: np.ndarray, file: File) -> np.ndarray:
    """Return the values with NaN for the markers of a missing cell."""
    if any("=" in str(marker) for marker in file.options.missing):
        raise InputError("its columns have no names, so a marker in missing must hold for all")
    if values.dtype.kind not in "iuf" or not (markers := _markers(file)):
        return values
    is_marker = _is_marker(values, markers)
    if file.options.layout == "triplets" and values.ndim == 2:  # labels are no markers
        column = 2 if file.options.value is None else file.options.value
        is_marker &= np.arange(values.shape[1]).astype(str) == str(column)
    return np.where(is_marker, np.nan, values)


def read_matrix_market(file: File) -> Any:
    import scipy.io

    whole = as_utf8(file.data, file.options.encoding, file.name)[0]
    banner, _, rest = whole.lstrip().partition(b"\n")
    _check_entry_lines(whole, banner.lower().split())
    banner = re.sub(rb"(?i)\b(unsigned-)?integer\b", b"real", banner)
    text = banner + b"\n" + rest.rstrip() + b"\n"
    with as_input_error("it is no valid Matrix Market file ({:.200})"):
        rows, cols, entries, layout, *_ = scipy.io.mminfo(io.BytesIO(text))
        check_shape((rows, cols))
        if entries > len(text) * (1 if layout == "coordinate" else 2):
            raise ValueError(f"it declares {entries:,} entries, which it is too short to hold")
        matrix = scipy.io.mmread(io.BytesIO(text), spmatrix=False)
    return blanked(matrix, file) if isinstance(matrix, np.ndarray) else blanked_sparse(matrix, file)


def _check_entry_lines(text: bytes, banner: list[bytes]) -> None:
    """Refuse a malformed entry. SciPy would keep the front of 1.5.2 or 3,5, and drop the rest."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if b"complex" in banner:
        raise InputError("its values are complex; save their real parts or their sizes")
    fields = [r"\d+"] * 2 * (b"coordinate" in banner) + [_REAL] * (b"pattern" not in banner)
    entry = r"(?i)^\s*(%.*|" + r"\s+".join(fields) + r")?\s*$"
    lines = pc.split_pattern(pa.array([text], pa.large_binary()), "\n").flatten()
    is_wrong = pc.invert(pc.match_substring_regex(lines, entry))
    size_line = pc.index(pc.match_substring_regex(lines, r"^\s*[^%\s]"), True).as_py()
    if (wrong := pc.index(is_wrong, True, start=size_line + 1).as_py()) >= 0:
        parts = ["a row", "a column"] * (b"coordinate" in banner)
        parts += ["one number with a decimal point"] * (b"pattern" not in banner)
        found = lines[wrong].as_py().strip()[:60].decode(errors="replace")
        raise InputError(
            f"line {wrong + 1} holds {found!r}; correct it to what the Matrix Market header "
            f"declares: {', '.join(parts)}"
        )


def blanked_sparse(matrix: Any, file: File) -> Any:
    flat = blanked(matrix.data.ravel(), file)
    matrix.data = flat.reshape(matrix.data.shape)
    return matrix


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
        return blanked(np.load(io.BytesIO(file.data), allow_pickle=False), file)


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
        plain = File(shape, file.path, replace(file.options, missing=()))
        check_shape(tuple(read_npy(plain).tolist()))
        matrix = sp.load_npz(io.BytesIO(file.data))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return blanked_sparse(matrix, file)
