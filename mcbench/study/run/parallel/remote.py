"""What a worker on another machine must have, and the worker that it starts there."""

import hashlib
import multiprocessing
import sys
from dataclasses import dataclass
from pathlib import Path

from .... import plugin_files, registry, resources
from ....errors import InputError
from ....registry import Plugin
from ....version import __version__
from ..isolation import Worker
from ..reuse.fingerprint import PACKAGE
from ..reuse.sources import bundled_folders, source_files


def installed_version() -> str:
    """Return the version with a digest of the source, since checkouts share a version number."""
    digest = hashlib.sha256()
    for folder in (PACKAGE, *bundled_folders()):
        for file in sorted(folder.rglob("*.py")):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} ({digest.hexdigest()[:8]})"


@dataclass(frozen=True)
class RemoteSetup:
    """The users' files by their paths on the runner's machine, with the folders to search."""

    version: str
    threads: int
    plugins: list[Path]
    files: dict[Path, bytes]
    search_path: list[Path]

    @classmethod
    def of(cls, plugins: list[Path], entered: list[Plugin], threads: int) -> "RemoteSetup":
        plugins = [file.resolve() for file in plugins]
        entered = entered + [found for file in plugins for found in registry.load_file(file)]
        files = {*plugins, *(file for plugin in entered for file in source_files(plugin))}
        own = [file for file in files if not any(map(file.is_relative_to, bundled_folders()))]
        places = (Path(entry).resolve() for entry in sys.path)
        search_path = [place for place in places if not plugin_files.is_library(place)]
        contents = {file: file.read_bytes() for file in own}
        return cls(installed_version(), threads, plugins, contents, search_path)

    def worker(self, name: str, mirror: Path | None) -> Worker:
        """Return a worker here. Without a `mirror` to unpack into, the disk must be shared."""
        if (found := installed_version()) != self.version:
            raise InputError(
                f"{name} has mcbench {found}, and the study has {self.version}; install the same "
                "there, and restart it"
            )
        if (cores := resources.allowed_cores()) < self.threads:
            raise InputError(f"{name} has {cores} cores for {self.threads} threads; lower threads")
        multiprocessing.current_process().daemon = False  # Dask's are, and could start no process
        if mirror is None:
            return Worker(self.plugins, lambda: self._refuse_if_edited(name), name=name)

        def copy(path: Path) -> Path:
            return mirror.joinpath(*path.parts[1:])

        for file, content in self.files.items():
            copy(file).parent.mkdir(parents=True, exist_ok=True)
            copy(file).write_bytes(content)
        folders = [copy(place) for place in self.search_path if copy(place).is_dir()]
        return Worker([*map(copy, self.plugins)], lambda: None, name=name, search_path=folders)

    def _refuse_if_edited(self, name: str) -> None:
        for file, content in self.files.items():
            if not file.is_file() or (file.suffix == ".py" and file.read_bytes() != content):
                raise InputError(
                    f"{name} does not find {file} as it was when the study began; keep plugins on "
                    "a shared disk and unchanged, and run the same command again"
                )
