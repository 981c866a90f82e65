"""The configs that are installed with mcbench."""

import importlib
from pathlib import Path

from ...errors import InputError, unknown


def bundled_configs() -> dict[str, Path]:
    folders = [Path(folder) for folder in importlib.import_module("mcbench_configs").__path__]
    return {file.stem: file for folder in folders for file in sorted(folder.glob("*.yaml"))}


def locate(name: str) -> Path:
    """Return the config at this path, or the bundled one of this name."""
    path, bundled = Path(name).expanduser(), bundled_configs()
    if path.is_file():
        return path
    if name in bundled:
        return bundled[name]
    raise InputError(
        f"there is no file {path}, and it is an {unknown('bundled config', name, bundled)}"
    )
