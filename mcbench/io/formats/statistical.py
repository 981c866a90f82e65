"""The files of Stata, SPSS and SAS, with their value labels and their codes for missing cells."""

import fnmatch
import io
import re
import struct
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import import_extra, warn
from ..grid import Grid
from .source import File, as_input_error, check_size
from .typed import check_cells, typed_grid

_SAS_MAGIC = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")


def is_stata(data: bytes) -> bool:
    """Before version 13, a file starts with its format, its byte order and the number 1."""
    return bool(re.match(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00", data))


def is_spss(data: bytes) -> bool:
    return data.startswith((b"$FL2@", b"$FL3@")) or _is_portable(data)


def _is_portable(data: bytes) -> bool:
    return b"SPSSPORT" in data[400:500].replace(b"\r", b"").replace(b"\n", b"")


def is_sas(data: bytes) -> bool:
    return data.startswith((_SAS_MAGIC, b"HEADER RECORD*******LIB"))


def read_stata(file: File) -> Grid:
    import pandas as pd

    with as_input_error("it is no valid Stata file ({:.200})"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about old encodings
        # The cells are not compressed, so the file's size has already bounded their number.
        with pd.read_stata(io.BytesIO(file.data), iterator=True) as reader:
            frame = reader.read(convert_categoricals=False)
        with pd.read_stata(io.BytesIO(file.data), iterator=True) as reader:
            sets = reader.value_labels()
            # pandas offers no public way to learn which set of labels a column has.
            labels = dict(zip(frame, map(sets.get, reader._lbllist), strict=True))  # noqa: SLF001
    return _grid(frame, labels, "Stata", file)


def read_spss(file: File) -> Grid:
    if file.data.startswith(b"$FL3"):  # it ends with its last block's place and size, expanded
        with as_input_error("it is no valid SPSS file ({:.200})"):
            order = "<" if file.data[64] else ">"
            place, _, size, _ = struct.unpack(f"{order}qqii", file.data[-24:])
        check_size(place + size, len(file.data))
    return _by_readstat(file, "SPSS", "read_por" if _is_portable(file.data) else "read_sav")


def read_sas(file: File) -> Grid:
    if not file.data.startswith(_SAS_MAGIC):
        return _by_readstat(file, "SAS", "read_xport")
    # SAS keeps value labels in a catalogue beside the data.
    beside = [file.path.with_suffix(".sas7bcat"), file.path.with_name("formats.sas7bcat")]
    return _by_readstat(file, "SAS", "read_sas7bdat", next(filter(Path.is_file, beside), None))


def _by_readstat(file: File, program: str, function: str, catalogue: Path | None = None) -> Grid:
    library = import_extra("pyreadstat", "readstat")
    read = getattr(library, function)
    options = {"encoding": file.options.encoding} if file.options.encoding else {}
    complaint = f"it is no valid {program} file ({{:.200}})"
    complaint += "; if only its text is at fault, set encoding, as in --encoding latin1"
    with tempfile.TemporaryDirectory() as folder, as_input_error(complaint):
        path = Path(folder, "data")
        path.write_bytes(file.data)
        declared = read(str(path), metadataonly=True, **options)[1]
        check_cells(declared.number_rows or 0, declared.number_columns)
        frame, about = read(str(path), **options)  # the declared missing codes become NaN
        sets = (
            library.read_sas7bcat(str(catalogue))[1].value_labels
            if catalogue
            else about.value_labels
        )
    labels = {name: sets.get(chosen) for name, chosen in about.variable_to_label.items()}
    return _grid(frame, labels, program, file)


def _grid(frame: Any, labels: Mapping[str, Any], program: str, file: File) -> Grid:
    columns = [_column(frame[name], labels.get(name) or {}, file) for name in frame]
    return typed_grid([pa.chunked_array([one]) for one in columns], [*map(str, frame)], program)


def _column(cells: Any, labels: Mapping[Any, str], file: File) -> Any:
    """A column whose values all have labels is a category of those. Others keep their numbers."""
    if labels and cells.dtype.kind in "iuf":
        cells = cells.mask(
            cells.isin([code for code in labels if _is_marked(code, cells.name, file)])
        )
    present = cells.dropna().unique().tolist()
    if present and all(value in labels for value in present):
        names = [labels[value].strip() or _spelled(value) for value in sorted(present)]
        if len(set(names)) < len(names):
            names = [
                f"{name} ({_spelled(value)})"
                for name, value in zip(names, sorted(present), strict=True)
            ]
        codes = cells.map(dict(zip(sorted(present), range(len(names)), strict=True)))
        return pa.DictionaryArray.from_arrays(pa.array(codes, pa.int32(), from_pandas=True), names)
    if cells.dtype.kind not in "iuf":
        return pa.array(cells.astype(object), from_pandas=True)
    _warn_of_labelled_codes(cells, labels, np.array(present), file)
    values = cells.to_numpy(float, na_value=np.nan)
    if cells.dtype == np.float32:
        values = cells.to_numpy().astype(str).astype(float)  # 0.1, not 0.10000000149
    is_whole = len(present) and not (np.array(present) % 1).any() and np.abs(present).max() < 2**53
    return pa.array(values, from_pandas=True).cast(pa.int64() if is_whole else pa.float64())


def _spelled(code: Any) -> str:
    return code if isinstance(code, str) else f"{code:.15g}"


def _is_marked(code: Any, name: str, file: File) -> bool:
    """The option `missing` may name a code, which its label would hide from later steps."""
    for marker in map(str, file.options.missing):
        pattern, _, value = marker.rpartition("=")
        is_here = not pattern or fnmatch.fnmatch(name.casefold(), pattern.casefold())
        if is_here and not isinstance(code, str) and value in (f"{code:.15g}", str(float(code))):
            return True
    return False


def _warn_of_labelled_codes(
    cells: Any, labels: Mapping[Any, str], present: np.ndarray, file: File
) -> None:
    """Name a labelled number that lies apart from the plain ones, as 99 for "refused" does."""
    plain = np.array([value for value in present.tolist() if value not in labels])
    if len(plain) < 2:
        return
    step = np.diff(np.sort(plain)).max()
    for value in present.tolist():
        text = f"{value:.15g}"
        is_apart = not plain.min() - step <= value <= plain.max() + step
        if value in labels and is_apart:
            warn(
                f"{file.name}: in column {cells.name!r}, {text} stands for {labels[value]!r} and "
                "was read as a number; if it marks a gap, set missing "
                f"(--missing {cells.name}={text})"
            )
