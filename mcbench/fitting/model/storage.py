"""The format of a saved model: a NumPy archive of plain arrays and one JSON record, no pickle."""

import datetime
import decimal
import json
import uuid
import zipfile
import zlib
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ...atomic import replacing
from ...errors import InputError, check_memory
from ...matrix.incomplete import Pattern
from ...matrix.labels import Axes, Labels
from ...matrix.scaling import Recipe, Scaling, Side
from .estimate import AnyEstimate, Arrays, Parts, Record

FORMAT_VERSION = 1
_SIDES = "row", "col"

# Labels that JSON has no type for: tag -> type, writer, reader. A datetime is also a date.
_TAGGED: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "tuple": (tuple, lambda x: [_to_json(part) for part in x], lambda x: tuple(map(_from_json, x))),
    "datetime": (datetime.datetime, lambda x: x.isoformat(), datetime.datetime.fromisoformat),
    "date": (datetime.date, lambda x: x.isoformat(), datetime.date.fromisoformat),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "uuid": (uuid.UUID, str, uuid.UUID),
}


def _to_json(label: Any) -> Any:
    label = label.item() if isinstance(label, np.generic) else label
    if label is None or isinstance(label, str | int | float):
        return label
    for tag, (kind, write, _) in _TAGGED.items():
        if isinstance(label, kind):
            return {tag: write(label)}
    if type(label).__module__.startswith("pandas"):  # a period or an interval is found by its text
        return str(label)
    raise InputError(f"labels of type {type(label).__name__} cannot be saved; convert them to text")


def _from_json(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    ((tag, value),) = stored.items()
    return _TAGGED[tag][2](value)


def encode(parts: Parts[Any]) -> tuple[Record, Arrays]:
    scaling, (record, arrays) = parts.scaling, parts.estimate.stored()
    record |= {"kind": parts.estimate.kind, "format_version": FORMAT_VERSION}
    record |= {"recipe": asdict(scaling.recipe), "scaling_converged": scaling.converged}
    for name, side, labels in zip(_SIDES, (scaling.rows, scaling.cols), parts.axes, strict=True):
        arrays |= {f"{name}_center": side.center, f"{name}_scale": side.scale}
        record[f"{name}_title"] = labels.title
        if labels.values is not None:
            arrays[f"{name}_labels"] = labels.values
    return record, arrays | (parts.pattern._asdict() if parts.pattern else {})


def decode(kind: type[AnyEstimate], record: Record, arrays: Arrays) -> Parts[AnyEstimate]:
    estimate, sides, axes = kind.from_stored(record, arrays), [], []
    for name, size in zip(_SIDES, map(len, estimate.factors()), strict=True):
        side = Side(arrays[f"{name}_center"], arrays[f"{name}_scale"])
        labels = Labels(size, arrays.get(f"{name}_labels"), record[f"{name}_title"])
        if {len(side.center), len(side.scale), len(labels.array()) + 1} != {size + 1}:
            raise ValueError("its arrays differ in length")
        sides.append(side)
        axes.append(labels)
    scaling = Scaling(Recipe(**record["recipe"]), sides[0], sides[1], record["scaling_converged"])
    pattern = Pattern(arrays["indptr"], arrays["indices"]) if "indptr" in arrays else None
    return Parts(estimate, scaling, Axes(*axes), pattern)


def check_version(record: Record, source: Path | str) -> None:
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{source} has format version {record['format_version']}, and this mcbench "
            f"reads up to {FORMAT_VERSION}; upgrade mcbench"
        )


def write(record: Record, arrays: dict[str, Any], path: Path) -> None:
    for name in [name for name, array in arrays.items() if array.dtype == object]:
        record[name] = [_to_json(label) for label in arrays.pop(name)]
    text = json.dumps(record, default=lambda number: number.item())
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, record=np.frombuffer(text.encode(), np.uint8), **arrays)


def read(path: Path, kinds: Sequence[type[AnyEstimate]]) -> Parts[AnyEstimate]:
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            zipped: Any = archive.zip
            size = sum(member.file_size for member in zipped.infolist())
            check_memory(str(path), size, "load it on a larger machine")
            record = json.loads(archive["record"].tobytes())
            check_version(record, path)
            arrays = dict(archive)
        for name in record.keys() & {"row_labels", "col_labels"}:
            arrays[name] = np.fromiter(map(_from_json, record[name]), object, len(record[name]))
        return decode({kind.kind: kind for kind in kinds}[record["kind"]], record, arrays)
    except InputError:
        raise
    except (
        zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, TypeError,
        NotImplementedError, RuntimeError,
    ) as error:  # fmt: skip
        raise InputError(
            f"{path} is truncated, damaged or not a saved fit ({error}); name a file that "
            "`--save` or `Fit.save` wrote, or save the fit again"
        ) from None
