"""The format of a saved model: a NumPy archive of plain arrays and one JSON record, no pickle."""

import json
import zipfile
import zlib
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ...atomic import replacing
from ...errors import InputError, check_memory
from ...matrix.incomplete import Pattern
from ...matrix.labels import Axes, Labels
from ...matrix.scaling import Recipe, Scaling, Side
from .estimate import AnyEstimate, Arrays, Parts, Record
from .stored_labels import from_json, to_json

FORMAT_VERSION, POSTERIOR_VERSION = 2, 3
POSTERIOR = "mcbench posterior"  # the kind of a saved posterior
_SIDES = "row", "col"

Opened = TypeVar("Opened")


def encode(parts: Parts[Any]) -> tuple[Record, Arrays]:
    scaling, (record, arrays) = parts.scaling, parts.estimate.stored()
    record |= {"kind": parts.estimate.kind, "format_version": FORMAT_VERSION}
    record |= {"recipe": asdict(scaling.recipe), "scaling_converged": scaling.converged}
    for name, side in zip(_SIDES, (scaling.rows, scaling.cols), strict=True):
        arrays |= {f"{name}_center": side.center, f"{name}_scale": side.scale}
    titles, labels = encode_axes(parts.axes)
    pattern = parts.pattern.in_csr()._asdict() if parts.pattern else {}
    return record | titles, arrays | labels | pattern


def decode(kind: type[AnyEstimate], record: Record, arrays: Arrays) -> Parts[AnyEstimate]:
    estimate = kind.from_stored(record, arrays)
    axes = decode_axes(record, arrays, [len(side) for side in estimate.factors()])
    sides = [Side(arrays[f"{name}_center"], arrays[f"{name}_scale"]) for name in _SIDES]
    for side, size in zip(sides, axes.shape, strict=True):
        if not len(side.center) == len(side.scale) == size + 1:
            raise ValueError("its arrays differ in length")
    scaling = Scaling(Recipe(**record["recipe"]), sides[0], sides[1], record["scaling_converged"])
    pattern = Pattern(arrays["indptr"], arrays["indices"]) if "indptr" in arrays else None
    return Parts(estimate, scaling, axes, pattern)


def encode_axes(axes: Axes) -> tuple[Record, Arrays]:
    record: Record = {
        "empty_cols": [*axes.cols.empty],
        "categorical_cols": [*axes.cols.categorical],
    }
    arrays = {}
    for name, labels in zip(_SIDES, axes, strict=True):
        record[f"{name}_title"] = labels.title
        if labels.values is not None:
            arrays[f"{name}_labels"] = labels.values
    return record, arrays


def decode_axes(record: Record, arrays: Arrays, shape: Sequence[int]) -> Axes:
    sides = []
    for name, size in zip(_SIDES, shape, strict=True):
        unfitted = [record.get(f"{why}_{name}s", []) for why in ("empty", "categorical")]
        sides.append(Labels(size, arrays.get(f"{name}_labels"), record[f"{name}_title"], *unfitted))
        if len(sides[-1].array()) != size:
            raise ValueError("its arrays differ in length")
    return Axes(*sides)


def check_version(record: Record, source: Path | str) -> None:
    newest = POSTERIOR_VERSION if record["kind"] == POSTERIOR else FORMAT_VERSION
    if record["format_version"] > newest:
        raise InputError(
            f"{source} has format version {record['format_version']}, and this mcbench "
            f"reads up to {newest}; upgrade mcbench"
        )


def write(record: Record, arrays: dict[str, Any], path: Path) -> None:
    for name in [name for name, array in arrays.items() if array.dtype == object]:
        record[name] = [to_json(label) for label in arrays.pop(name)]
    text = json.dumps(record, default=lambda number: number.item())
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, record=np.frombuffer(text.encode(), np.uint8), **arrays)


def read(path: Path, model_from: Callable[[Record, Arrays], Opened]) -> Opened:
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
        for name in [key for key in record if key.endswith("_labels") or key.startswith("names_")]:
            arrays[name] = np.fromiter(map(from_json, record[name]), object, len(record[name]))
        return model_from(record, arrays)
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
