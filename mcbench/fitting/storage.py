"""The file of a saved fit: a NumPy archive of plain arrays and one JSON record, no pickle."""

import datetime
import decimal
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..atomic import replacing
from ..errors import InputError, check_memory
from ..matrix.factors import SVD
from ..matrix.incomplete import Pattern
from ..matrix.labels import Axes, Labels
from ..matrix.scaling import Recipe, Scaling, Side
from .driver import Step
from .fit import Fit
from .selection import Selection
from .solve import Solution

FORMAT_VERSION = 1
_KIND = "mcbench fit"
_SOLUTION_FIELDS = ("lam", "objective", "converged", "operating_rank", "binds")

# Labels that JSON has no type for: tag -> type, writer, reader. A datetime is also a date.
_TAGGED: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "tuple": (tuple, lambda x: [_encode(part) for part in x], lambda x: tuple(map(_decode, x))),
    "datetime": (datetime.datetime, lambda x: x.isoformat(), datetime.datetime.fromisoformat),
    "date": (datetime.date, lambda x: x.isoformat(), datetime.date.fromisoformat),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "uuid": (uuid.UUID, str, uuid.UUID),
}


def _encode(label: Any) -> Any:
    label = label.item() if isinstance(label, np.generic) else label
    if label is None or isinstance(label, str | int | float):
        return label
    for tag, (kind, write, _) in _TAGGED.items():
        if isinstance(label, kind):
            return {tag: write(label)}
    if type(label).__module__.startswith("pandas"):  # a period or an interval is found by its text
        return str(label)
    raise InputError(f"labels of type {type(label).__name__} cannot be saved; convert them to text")


def _decode(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    ((tag, value),) = stored.items()
    return _TAGGED[tag][2](value)


def write_fit(fit: Fit, path: Path) -> None:
    scaling = fit._scaling
    record = {
        "kind": _KIND,
        "format_version": FORMAT_VERSION,
        "solver": fit.solver,
        "is_whole": fit._is_whole,
        **{name: getattr(fit._solution, name) for name in _SOLUTION_FIELDS},
        "history": fit._solution.history,
        "selection": fit.selection and asdict(fit.selection),
        "recipe": asdict(scaling.recipe),
        "scaling_converged": scaling.converged,
    }
    arrays: dict[str, Any] = {"u": fit.u, "d": fit.d, "v": fit.v, "shrunk_d": fit._shrunk_d}
    for name, side, labels in zip(
        ("row", "col"), (scaling.rows, scaling.cols), fit._axes, strict=True
    ):
        arrays |= {f"{name}_center": side.center, f"{name}_scale": side.scale}
        record[f"{name}_title"] = labels.title
        if labels.values is not None and labels.values.dtype == object:
            record[f"{name}_labels"] = [_encode(label) for label in labels.values]
        elif labels.values is not None:
            arrays[f"{name}_labels"] = labels.values
    if fit._pattern is not None:
        arrays |= fit._pattern._asdict()
    text = json.dumps(record, default=lambda number: number.item())
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, record=np.frombuffer(text.encode(), np.uint8), **arrays)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote. Nothing in the file is executed."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            zipped: Any = archive.zip
            size = sum(member.file_size for member in zipped.infolist())
            check_memory(str(path), size, "load it on a larger machine")
            record = json.loads(archive["record"].tobytes())
            if record["kind"] != _KIND:
                raise ValueError("another kind of archive")
            if record["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {record['format_version']}, and this mcbench "
                    f"reads up to {FORMAT_VERSION}; upgrade mcbench"
                )
            return _rebuild(record, dict(archive))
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


def _rebuild(record: dict[str, Any], arrays: dict[str, np.ndarray]) -> Fit:
    svd = SVD(arrays["u"], arrays["d"], arrays["v"])
    sides, axes = [], []
    for name, factor in (("row", svd.u), ("col", svd.v)):
        side = Side(arrays[f"{name}_center"], arrays[f"{name}_scale"])
        labels = arrays.get(f"{name}_labels")
        if stored := record.get(f"{name}_labels"):
            labels = np.fromiter(map(_decode, stored), object, len(stored))
        size = len(factor) if labels is None else len(labels)
        if factor.shape != (size, len(svd.d)) or {len(side.center), len(side.scale)} != {size + 1}:
            raise ValueError("its arrays differ in length")
        sides.append(side)
        axes.append(Labels(size, labels, record[f"{name}_title"]))
    history = [Step(*step) for step in record["history"]]
    solution = Solution(svd, history=history, **{name: record[name] for name in _SOLUTION_FIELDS})
    scaling = Scaling(Recipe(**record["recipe"]), sides[0], sides[1], record["scaling_converged"])
    selection = record["selection"]
    if selection:
        selection = Selection(**{**selection, "tried": [tuple(row) for row in selection["tried"]]})
    fit = Fit(solution, scaling, Axes(*axes), record["solver"], selection)
    fit._shrunk_d, fit._is_whole = arrays["shrunk_d"], record["is_whole"]
    if "indptr" in arrays:
        fit._pattern = Pattern(arrays["indptr"], arrays["indices"])
    return fit
