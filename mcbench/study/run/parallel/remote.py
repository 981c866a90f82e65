"""What a worker on another machine must have, and the worker that it starts there."""

import hashlib
import multiprocessing
import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from .... import registry, resources
from ....errors import InputError
from ....plugin_files import is_library
from ....registry import Plugin
from ....version import __version__
from .. import environment
from ..isolation import Worker
from ..reuse.fingerprint import PACKAGE
from ..reuse.sources import bundled_folders, source_files
from .mirror import MOST_SENT_BYTES, Mirror, SolverPath, with_contents


def installed_version() -> str:
    """Return the version with a digest of the source, since checkouts share a version number."""
    digest = hashlib.sha256()
    for folder in (PACKAGE, *bundled_folders()):
        for file in sorted(folder.rglob("*.py")):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} ({digest.hexdigest()[:8]})"


@dataclass(frozen=True)
class RemoteSetup:
    """All paths are the runner's, and are text, so that any system can unpickle them."""

    version: str
    threads: int
    plugins: list[str]
    files: dict[str, bytes]  # the user's files behind the plugins
    search_path: list[str]
    solver_paths: list[SolverPath]
    tuning_variables: dict[str, str]

    @classmethod
    def of(
        cls,
        plugins: list[Path],
        entered: list[Plugin],
        threads: int,
        solver_paths: Iterable[Path] = (),
    ) -> "RemoteSetup":
        plugins = [file.resolve() for file in plugins]
        entered = entered + [found for file in plugins for found in registry.load_file(file)]
        files = {*plugins, *(file for plugin in entered for file in source_files(plugin))}
        own = [file for file in files if not any(map(file.is_relative_to, bundled_folders()))]
        places = (Path(entry).resolve() for entry in sys.path)
        return cls(
            version=installed_version(),
            threads=threads,
            plugins=[file.as_posix() for file in plugins],
            files={file.as_posix(): file.read_bytes() for file in own},
            search_path=[place.as_posix() for place in places if not is_library(place)],
            solver_paths=[SolverPath.of(path) for path in solver_paths if path.exists()],
            tuning_variables=environment.tuning_variables(),
        )

    def with_solver_files(self) -> "RemoteSetup":
        """Return the setup for a machine that may not share the disk."""
        return replace(self, solver_paths=with_contents(self.solver_paths))

    def worker(self, name: str, mirror: Mirror | None) -> Worker:
        """Return a worker here. Without a `mirror` to unpack into, the disk must be shared."""
        if (found := installed_version()) != self.version:
            raise InputError(
                f"{name} has mcbench {found}, and the study has {self.version}; install the same "
                "there, and restart it"
            )
        if (cores := resources.allowed_cores()) < self.threads:
            raise InputError(f"{name} has {cores} cores for {self.threads} threads; lower threads")
        self._refuse_if_lacking(name)
        multiprocessing.current_process().daemon = False  # Dask's are, and could start no process
        variables = environment.with_tuning(self.tuning_variables)
        if mirror is None:
            plugins = [Path(file) for file in self.plugins]
            check = partial(self._refuse_if_edited, name)
            return Worker(plugins, check, name=name, environment=variables)
        variables[environment.MIRROR] = str(mirror.folder)
        mirror.write(self.files)
        for path in self.solver_paths:
            mirror.provide(path)
        plugins = [mirror.place_of(file) for file in self.plugins]
        folders = [folder for folder in map(mirror.place_of, self.search_path) if folder.is_dir()]
        return Worker(plugins, lambda: None, name=name, search_path=folders, environment=variables)

    def _refuse_if_lacking(self, name: str) -> None:
        for path in self.solver_paths:
            if path.files is None and not path.exists_here():
                raise InputError(
                    f"{name} does not find {path.absolute}, which a solver's option names; put it "
                    f"there, or on a shared disk. Only Dask's workers are sent such files, up to "
                    f"{MOST_SENT_BYTES // 2**20} MB in all"
                )

    def _refuse_if_edited(self, name: str) -> None:
        for text, content in self.files.items():
            file = Path(text)
            if not file.is_file() or (file.suffix == ".py" and file.read_bytes() != content):
                raise InputError(
                    f"{name} does not find {file} as it was when the study began; keep plugins on "
                    "a shared disk and unchanged, and run the same command again"
                )
