"""A results folder while a study runs: one small file for each finished task."""

import contextlib
import errno
import hashlib
import json
import os
import shutil
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from ....atomic import write_text
from ....errors import InputError, warn
from ...outcomes import Outcome
from ...results.folder import load_results
from ...results.manifest import Manifest, read_manifest

_OUTCOMES = TypeAdapter(list[Outcome])


def key_of(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:24]


class Store:
    """Tasks are filed under a digest of all that affects them, so stale ones are never found."""

    def __init__(self, folder: Path, manifest: Manifest, pairings: set[tuple[str, str]]) -> None:
        self.folder, self._manifest, self._pairings = folder, manifest, pairings
        self.scratch = folder / ".scratch"

    def __enter__(self) -> "Store":
        self._refuse_if_foreign()
        self.folder.mkdir(parents=True, exist_ok=True)
        self._lock = (self.folder / ".lock").open("w")
        try:
            _lock(self._lock)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                self._lock.close()
                raise InputError(
                    f"another study is running in {self.folder}; wait, or set --out"
                ) from None
            warn(
                f"the file system of {self.folder} has no locks ({error.strerror}), so take care "
                "to run only one study there at a time"
            )
        if not (self.folder / "manifest.json").exists():
            self.write_manifest(self._manifest.as_stored())
        shutil.rmtree(self.scratch, ignore_errors=True)
        for leftover in self.folder.glob("**/.partial-*"):
            leftover.unlink()
        for part in (self.scratch, self.folder / "tasks"):
            part.mkdir(exist_ok=True)
        return self

    def __exit__(self, *_: object) -> None:
        shutil.rmtree(self.scratch, ignore_errors=True)
        self._lock.close()

    def _refuse_if_foreign(self) -> None:
        folder = self.folder
        if folder.is_file():
            raise InputError(f"{folder} is a file; set --out to a folder")
        if not (folder / "manifest.json").exists():
            if folder.is_dir() and any(not item.name.startswith(".") for item in folder.iterdir()):
                raise InputError(f"{folder} holds other files; set --out to a new folder")
            return
        found, own = Manifest.of(read_manifest(folder)), self._manifest
        if found.name != own.name:
            raise InputError(
                f"{folder} holds the results of another study ({found.name}); "
                "set --out to a new folder"
            )
        # On a cluster the runner's machine times nothing, and each run names its own.
        if found.hardware != own.hardware and not (found.is_remote or own.is_remote):
            raise InputError(
                f"{folder} holds the results of another machine ({found.hardware}); "
                "set --out to a new folder"
            )
        # Two files called study.yaml have one name. A moved file loses none of the stored runs.
        if found.origin != own.origin and found.problems:
            runs = load_results(folder).runs
            if not set(zip(runs.problem, runs.solver, strict=True)) <= self._pairings:
                raise InputError(
                    f"{folder} holds the results of another config of the same name; "
                    "give this one its own name, or set --out to a new folder"
                )

    def write_manifest(self, manifest: dict[str, Any]) -> None:
        text = json.dumps(manifest, indent=1, ensure_ascii=False, default=str)
        write_text(self.folder / "manifest.json", text + "\n")

    def get(self, key: str) -> list[Outcome] | None:
        with contextlib.suppress(FileNotFoundError, ValueError):
            return _OUTCOMES.validate_json((self.folder / "tasks" / f"{key}.json").read_bytes())
        return None

    def put(self, key: str, outcomes: list[Outcome]) -> None:
        """Store a task without waiting for the disk: `get` takes a torn file for a missing one."""
        scratch = self.folder / "tasks" / f".partial-{key}"
        scratch.write_text(json.dumps(outcomes, default=vars), "utf-8")
        scratch.replace(scratch.with_name(f"{key}.json"))


def _lock(file: Any) -> None:
    """Take a lock that the system lifts when this process ends, however it ends."""
    if os.name == "posix":
        import fcntl

        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    else:
        msvcrt: Any = __import__("msvcrt")
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
