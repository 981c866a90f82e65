"""Watches which files the users' code opens while it runs, whatever their names are made from."""

import os
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

from .... import plugin_files
from ....kernels.runtime import cache as kernel_cache
from ....registry import Plugin
from ..environment import MIRROR
from .fingerprint import PACKAGE, file_content, variable_digests
from .sources import environment_variables, is_built_in, source_files

_SOURCE_SUFFIXES = (".py", ".pyc")  # `sources` finds those
_SYSTEM_FOLDERS = ("/proc", "/sys", "/dev")
_watching: list["FileReads"] = []


class FileReads:
    """Credits each file that is read to the source files on the stack.

    A file stays credited, since code may read it once, at import or into a cache, and use it in
    every later run. One that the process also writes, such as a log, is no input.
    """

    def __init__(self) -> None:
        self._readers: dict[Path, set[str]] = {}
        self._written: set[Path] = set()
        self._digests: dict[Path, str] = {}
        self._sources: dict[Path, set[str]] = {}
        self._variables: dict[Path, list[str]] = {}
        self._outermost: FrameType | None = None

    @contextmanager
    def watching(self) -> Iterator[None]:
        _install_hook()
        self._outermost = sys._getframe(2)  # noqa: SLF001  # the `with` statement's
        _watching.append(self)
        try:
            yield
        finally:
            _watching.remove(self)
            self._outermost = None

    def digests(self, plugins: Iterable[Plugin], known: Iterable[Path]) -> dict[str, str]:
        """Return a digest of each file that the plugins have read, but for the `known` ones."""
        for path in known:
            for file in [file for file in self._readers if file.is_relative_to(path)]:
                del self._readers[file]
        code = {name for plugin in plugins for name in self._source_names(plugin)}
        files = [
            file
            for file, readers in self._readers.items()
            if not readers.isdisjoint(code) and file not in self._written and _is_input(file)
        ]
        for file in files:
            if file not in self._digests:
                self._digests[file] = file_content(file)
        return {str(file): self._digests[file] for file in files}

    def variables(self, plugins: Iterable[Plugin]) -> dict[str, str]:
        """Return a digest of each environment variable that the plugins look up by name."""
        names = []
        for plugin in plugins:
            if plugin.file not in self._variables:
                files = map(Path, self._source_names(plugin))
                self._variables[plugin.file] = environment_variables(
                    list(filter(Path.is_file, files))
                )
            names += self._variables[plugin.file]
        return variable_digests(names)

    def note(self, name: str, flags: int) -> None:
        file = Path(os.path.abspath(name))  # noqa: PTH100  # unlike `resolve`, it asks no disk
        if flags & (os.O_WRONLY | os.O_RDWR):
            self._written.add(file)
            return
        self._digests.pop(file, None)  # it may have changed since it was last read
        readers = self._readers.setdefault(file, set())
        for frame, _ in traceback.walk_stack(None):
            if frame is self._outermost:
                break
            readers.add(frame.f_code.co_filename)

    def _source_names(self, plugin: Plugin) -> set[str]:
        if plugin.file not in self._sources:
            files = [] if is_built_in(plugin) else [plugin.file, *source_files(plugin)]
            self._sources[plugin.file] = set(map(str, files))
        return self._sources[plugin.file]


@cache
def _is_input(file: Path) -> bool:
    # The files that were sent to a Dask worker have their digests in the run's key.
    others = [*_SYSTEM_FOLDERS, PACKAGE, kernel_cache.folder(), os.environ.get(MIRROR)]
    is_other = any(file.is_relative_to(folder) for folder in others if folder)
    return not (is_other or plugin_files.is_library(file) or file.is_dir())


@cache
def _install_hook() -> None:
    """Python cannot remove an audit hook, so one serves the whole process."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _watching and not isinstance(arguments[0], int):
            name = os.fsdecode(arguments[0])
            if not name.endswith(_SOURCE_SUFFIXES):
                _watching[-1].note(name, arguments[2])

    sys.addaudithook(hook)
