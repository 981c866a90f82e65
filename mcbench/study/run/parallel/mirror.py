"""Carries paths, and the files behind them, to a machine with another disk or another system.

A pickled WindowsPath cannot be loaded on Linux. So each Path in a message, however deep, goes as
text, and the receiver decides which of its own paths that means.
"""

import io
import os
import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

# The files pass through the memory of Dask's scheduler, once for each worker.
MOST_SENT_BYTES = 64 * 2**20


def dumps(message: Any, as_text: Callable[[Path], str] = Path.as_posix) -> bytes:
    class Pickler(pickle.Pickler):
        def persistent_id(self, item: Any) -> str | None:
            return as_text(item) if isinstance(item, Path) else None

    stream = io.BytesIO()
    Pickler(stream).dump(message)
    return stream.getvalue()


def loads(message: bytes, as_path: Callable[[str], Path] = Path) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, text: str) -> Path:
            return as_path(text)

    return Unpickler(io.BytesIO(message)).load()


@dataclass(frozen=True)
class SolverPath:
    """A file or a folder that a solver's option names. Without `files`, it is not sent."""

    given: str  # as the tasks spell it
    absolute: str
    files: dict[str, bytes] | None = None
    folders: tuple[str, ...] = ()  # some may be empty
    programs: tuple[str, ...] = ()  # the files that may be executed

    @classmethod
    def of(cls, path: Path) -> "SolverPath":
        # A link keeps its own name, since a solver may go by the suffix.
        absolute = path.resolve() if path.name == ".." else path.parent.resolve() / path.name
        return cls(path.as_posix(), absolute.as_posix())

    def exists_here(self) -> bool:
        return os.access(self.absolute, os.F_OK)

    def is_the_same_here(self) -> bool:
        try:
            for name, content in (self.files or {}).items():
                if Path(name).stat().st_size != len(content) or Path(name).read_bytes() != content:
                    return False
        except OSError:
            return False
        return self.exists_here()


def with_contents(paths: Iterable[SolverPath]) -> list[SolverPath]:
    """Return the paths with their files, as far as MOST_SENT_BYTES allows."""
    room, filled = MOST_SENT_BYTES, []
    for path in paths:
        filled.append(_read(path, room))
        room -= sum(map(len, (filled[-1].files or {}).values()))
    return filled


def _read(path: SolverPath, room: int) -> SolverPath:
    root, files, folders = Path(path.absolute), [], []
    if not root.is_file() and not root.is_dir():  # a device or a pipe
        return path
    for entry in _tree(root):
        if entry.is_dir():
            folders.append(entry.as_posix())
        elif entry.is_file() and os.access(entry, os.R_OK):
            files.append(entry)
            room -= entry.stat().st_size
        if room < 0:
            return path
    return replace(
        path,
        files={file.as_posix(): file.read_bytes() for file in files},
        folders=tuple(folders),
        programs=tuple(file.as_posix() for file in files if os.access(file, os.X_OK)),
    )


def _tree(path: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Yield a path and all that is in it. Links are followed, unless they lead in a circle."""
    yield path
    if path.is_dir() and os.access(path, os.R_OK) and path.resolve() not in above:
        for entry in sorted(path.iterdir()):
            yield from _tree(entry, (*above, path.resolve()))


class Mirror:
    """A folder of copies of the runner's files: /a/b is at a/b in it, and C:/a/b at C/a/b."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._meanings: dict[str, Path] = {}  # of the solvers' paths, by their text in the tasks
        self._originals: dict[Path, str] = {}  # of the folders at the top, such as C: for C

    def place_of(self, original: str) -> Path:
        top, *rest = original.lstrip("/").split("/")
        top_here = self.folder / top.removesuffix(":")
        self._originals[top_here] = original[: original.index(top) + len(top)]
        return top_here.joinpath(*rest)

    def write(self, files: dict[str, bytes]) -> None:
        for original, content in files.items():
            copy = self.place_of(original)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)

    def provide(self, path: SolverPath) -> None:
        """Copy a solver's files. On a shared disk it gets the originals, and their neighbours."""
        if path.files is None or path.is_the_same_here():
            self._meanings[path.given] = Path(path.absolute)
            return
        for folder in path.folders:
            self.place_of(folder).mkdir(parents=True, exist_ok=True)
        self.write(path.files)
        for program in path.programs:
            self.place_of(program).chmod(0o700)
        self._meanings[path.given] = self.place_of(path.absolute)

    def as_path(self, text: str) -> Path:
        """Return what a path of the runner means here."""
        return self._meanings.get(text, Path(text))

    def as_text(self, path: Path) -> str:
        """Return what a path here means to the runner."""
        for top, original in self._originals.items():
            if path.is_relative_to(top):
                return "/".join([original, *path.relative_to(top).parts])
        return path.as_posix()
