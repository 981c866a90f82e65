"""The runs of a study that is under way, one on a line, so that it can be looked at early."""

import contextlib
import json
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import TypeAdapter

from ...errors import InputError
from .assembly import Row, assemble
from .folder import Results, load_results
from .manifest import Manifest, read_manifest
from .records import RunRecord

_NAME = "unfinished.jsonl"


@dataclass(frozen=True)
class _FirstLine:
    manifest: Manifest
    trials: list[Row]


class Journal:
    def __init__(self, folder: Path) -> None:
        self._file = folder / _NAME

    def begin(self, manifest: Manifest, trials: list[Row], planned_runs: int) -> None:
        first = _FirstLine(replace(manifest, planned_runs=planned_runs), trials)
        self._file.write_text(_line(first), "utf-8")

    def add(self, records: list[RunRecord]) -> None:
        with self._file.open("a", encoding="utf-8") as file:
            file.writelines(map(_line, records))

    def remove(self) -> None:
        self._file.unlink(missing_ok=True)


def _line(content: _FirstLine | RunRecord) -> str:
    return json.dumps(content, default=vars) + "\n"


def results_so_far(folder: Path) -> Results:
    """Return a folder's results. If its study has not ended, they are its finished runs."""
    folder = folder.expanduser()
    has_ended_before = bool(read_manifest(folder).get("problems"))
    first, records = _read(folder / _NAME)
    if first is None or not any(record.outcome.points for record in records):
        if has_ended_before:
            return load_results(folder)
        raise InputError(f"{folder} is unfinished, and holds no timed run yet; run its study again")
    return assemble(first.manifest, records, first.trials)


def _read(file: Path) -> tuple[_FirstLine | None, list[RunRecord]]:
    first, records, reader = None, [], TypeAdapter(RunRecord)
    # A kill may have torn the last line.
    with contextlib.suppress(FileNotFoundError, ValueError), file.open("rb") as lines:
        first = TypeAdapter(_FirstLine).validate_json(lines.readline())
        for line in lines:
            records.append(reader.validate_json(line))
    return first, records
