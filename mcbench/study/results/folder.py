"""A finished results folder: its format, and reading it."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ...atomic import replacing
from ...errors import InputError
from ...io.formulas import escaped, unescaped
from .summary import time_to_targets

FORMAT_VERSION = 1
_TEXT_COLUMNS = ("problem", "solver", "status", "reason", "plugin")


@dataclass(frozen=True, repr=False)
class Results:
    """`curves` has a row for each point, `runs` for each run, and `problems` for each problem."""

    curves: pd.DataFrame
    runs: pd.DataFrame
    manifest: dict[str, Any]

    @property
    def problems(self) -> pd.DataFrame:
        return pd.DataFrame(self.manifest["problems"])

    def summary(self) -> pd.DataFrame:
        """Return the time to each target: median, range and the ratio to the fastest solver.

        `below_trusted` marks a target below the level that the certificate vouches for.
        """
        return time_to_targets(self.curves, self.runs, self.manifest["problems"])

    def __repr__(self) -> str:
        return (
            f"<Results of {self.manifest['name']!r}: {len(self.runs)} runs, "
            f"{len(self.curves)} points>"
        )


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / "manifest.json").read_text("utf-8"))
        version, _, _ = int(manifest["format_version"]), manifest["name"], manifest["hardware"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{folder} is no results folder: it lacks a sound manifest.json") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {version}, and this mcbench reads up to "
            f"{FORMAT_VERSION}; upgrade mcbench"
        )
    return manifest


def write_tables(results: Results, folder: Path) -> None:
    with replacing(folder / "curves.parquet") as scratch:
        results.curves.to_parquet(scratch, index=False)
    texts = {name: results.runs[name].map(escaped) for name in _TEXT_COLUMNS}
    # With this line ending, a cell that holds either of its characters is quoted.
    with replacing(folder / "runs.csv") as scratch:
        results.runs.assign(**texts).to_csv(scratch, index=False, lineterminator="\r\n")


def _read_runs(file: Path) -> pd.DataFrame:
    """Only an empty cell is missing, and in a column of text not even that."""
    others = pd.read_csv(file, nrows=0).columns.difference(_TEXT_COLUMNS)
    runs = pd.read_csv(
        file,
        dtype=dict.fromkeys(_TEXT_COLUMNS, str),
        keep_default_na=False,
        na_values={name: [""] for name in others},
    )
    return runs.assign(**{name: runs[name].map(unescaped) for name in _TEXT_COLUMNS})


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Read the folder that `mcbench run` wrote.

    folder: its path, which is results/NAME unless `--out` named another.
    """
    folder = Path(folder).expanduser()
    manifest = read_manifest(folder)
    try:
        curves = pd.read_parquet(folder / "curves.parquet")
        runs = _read_runs(folder / "runs.csv")
        manifest["problems"]
    except (OSError, ValueError, KeyError):
        raise InputError(
            f"{folder} is unfinished or damaged; run its study again to mend it"
        ) from None
    return Results(curves, runs, manifest)
