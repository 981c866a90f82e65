"""MATLAB's .mat files, up to version 7."""

import io
import math
import struct
import zlib
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError, unknown
from ...matrix.assembly import check_shape
from ..grid import Grid
from .arrays import blanked, blanked_sparse
from .source import File, as_input_error, check_size
from .typed import check_cells, typed_grid

_NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")
_HEADER_BYTES, _COMPRESSED = 128, 15


def is_matlab(data: bytes) -> bool:
    return data.startswith(b"MATLAB ") and data[126:128] in (b"IM", b"MI")


def read_matlab(file: File) -> Any:
    import scipy.io

    if file.data.startswith(b"MATLAB 7.3"):
        raise InputError("it is a .mat file of version 7.3; save it again with save(…, '-v7')")
    with as_input_error("it is no valid .mat file ({:.200})"):
        _check_expansion(file.data)
        variables = scipy.io.whosmat(io.BytesIO(file.data))
        if file.options.table is None and (columns := _columns(variables)):
            check_cells(math.prod(columns[0][1]), len(columns))
            return _grid(file, [name for name, _, _ in columns])
        name, shape, kind = _chosen(variables, file.options.table)
        check_shape(shape)
        check_cells(shape[1], 1 if kind in ("sparse", "logical") else shape[0])
        matrix = scipy.io.loadmat(io.BytesIO(file.data), variable_names=[name])[name]
    if isinstance(matrix, np.ndarray):
        return blanked(matrix, file)
    matrix.check_format(full_check=True)
    return blanked_sparse(matrix, file)


def _check_expansion(data: bytes) -> None:
    """Each variable may be compressed, and starts with its own size, which is checked first."""
    order = "<" if data[126:128] == b"IM" else ">"
    position, total = _HEADER_BYTES, 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(data[position + 8 : position + 4096], 8)
            total += struct.unpack(f"{order}II", start)[1]
        position += 8 + size
    check_size(total, len(data))


def _columns(variables: list[Any]) -> list[Any]:
    """Return the variables that make one table, if all arrays of numbers are equally long vectors.

    A matrix of characters with a row for each of their values is a column of text.
    """
    arrays = [one for one in variables if one[2].startswith(_NUMERIC) and math.prod(one[1]) > 1]
    lengths = {size for _, shape, _ in arrays for size in (math.prod(shape), max(shape))}
    if len(arrays) < 2 or len(lengths) > 1 or any(kind == "sparse" for _, _, kind in arrays):
        return []
    return [one for one in variables if one in arrays or one[1:] == ((*lengths,), "char")]


def _grid(file: File, names: list[str]) -> Grid:
    import scipy.io

    stored, columns = scipy.io.loadmat(io.BytesIO(file.data), variable_names=names), []
    for name in names:
        cells = stored[name].ravel()
        if cells.dtype.kind == "U":  # MATLAB pads its rows of characters with spaces
            cells = [cell.strip() or None for cell in cells.tolist()]
        else:
            cells = cells.astype(cells.dtype.newbyteorder("="))
        columns.append(pa.chunked_array([pa.array(cells, from_pandas=True)]))
    return typed_grid(columns, names, "MATLAB variables")


def _chosen(variables: list[Any], wanted: str | int | None) -> Any:
    """Return the name, shape and class of the wanted matrix, or of the only one."""
    matrices = [one for one in variables if one[2].startswith(_NUMERIC) and len(one[1]) == 2]
    names = [one[0] for one in matrices]
    if not matrices:
        raise InputError(
            "it holds no matrix of numbers; save one as a variable of its own, or use writetable"
        )
    if str(wanted) in names:
        return matrices[names.index(str(wanted))]
    if wanted is not None:
        raise InputError(unknown("table", wanted, names))
    for is_likely in (lambda shape: min(shape) > 1), (lambda shape: math.prod(shape) > 1):
        if likely := [one for one in matrices if is_likely(one[1])]:
            matrices = likely
            break
    if len(matrices) > 1:
        listed = ", ".join(f"{name!r} ({m:,} × {n:,})" for name, (m, n), _ in matrices[:20])
        raise InputError(
            f"it holds several matrices: {listed}; set table to one, as in --table {matrices[0][0]}"
        )
    return matrices[0]
