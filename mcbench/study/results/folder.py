"""A finished results folder: its format, and reading it."""

import json
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ...atomic import replacing
from ...errors import InputError
from ...io.formulas import escaped, unescaped
from ..metrics import METRICS, Metric
from .summary import time_to_targets

FORMAT_VERSION = 2
TRIAL_COLUMNS = (
    *("problem", "solver", "instance", "choice", "status", "reason"),
    *("seconds", "waited", "validation_rmse", "is_chosen"),
)
_TEXT_COLUMNS = ("problem", "solver", "status", "reason", "plugin", "choice", "machine", "cpu")
_METRIC_FIELDS = ("name", "label", "is_log", "is_higher_better")


def _no_trials() -> pd.DataFrame:
    return pd.DataFrame(columns=TRIAL_COLUMNS)


@dataclass(frozen=True, repr=False)
class Results:
    """`curves` has a row for each point, `runs` for each run, and `problems` for each problem.

    `trials` has one for each point of a solver's grid that was tried on a validation split.
    """

    curves: pd.DataFrame
    runs: pd.DataFrame
    manifest: dict[str, Any]
    trials: pd.DataFrame = field(default_factory=_no_trials)

    @property
    def problems(self) -> pd.DataFrame:
        return pd.DataFrame(self.manifest["problems"])

    def summary(self) -> pd.DataFrame:
        """Return the time to each target, as the median over all runs, arrived or not.

        `success` is the share that arrived, `low` and `high` are an interval for the median,
        `least` and `most` are the range, and `ratio` compares the median with the fastest solver's.
        `below_trusted` marks a target below the level that the certificate vouches for.
        """
        metrics = shown_metrics(self)
        return time_to_targets(self.curves, self.runs, self.manifest["problems"], metrics)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(_up_to_date(Results(**state))))

    def __repr__(self) -> str:
        return (
            f"<Results of {self.manifest['name']!r}: {len(self.runs)} runs, "
            f"{len(self.curves)} points>"
        )


def described_metric(metric: Metric) -> dict[str, Any]:
    """Return what the manifest keeps of a metric, so that a report needs no plugin."""
    return {name: getattr(metric, name) for name in _METRIC_FIELDS}


def shown_metrics(results: Results) -> dict[str, Metric]:
    """Return the metrics of every study, and then those that this one lists."""
    listed = {
        one["name"]: METRICS.get(one["name"], Metric(**one)) for one in results.manifest["metrics"]
    }
    return {name: metric for name, metric in METRICS.items() if metric.is_shown} | listed


def _up_to_date(results: Results) -> Results:
    """Give results of format 1 what later formats added."""
    if "metrics" in results.manifest:
        return results
    problems = []
    for old in results.manifest["problems"]:
        measure = "value_error" if old["value_target"] else "suboptimality"
        added = {"family": old["problem"], "grid": {}, "instances": 1, "optima": [old["optimum"]]}
        added |= {"measure": measure, "level": old["value_target"] or old["target"]}
        problems.append(old | added)
    absent = dict.fromkeys(["error", "test_mae"], math.nan)
    ended: dict[str, Any] = {f"final_{name}": math.nan for name in absent}
    ended |= {"waited": math.nan, "choice": "", "tuning_seconds": math.nan}
    ended |= {"machine": "", "cpu": results.manifest["hardware"]["cpu"], "shared_machine": False}
    ended["crowded"] = False
    return Results(
        results.curves.assign(instance=0, **absent),
        results.runs.assign(instance=0, **absent, **ended),
        results.manifest | {"problems": problems, "metrics": []},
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
    _write_csv(results.runs, folder / "runs.csv")
    if len(results.trials):
        _write_csv(results.trials, folder / "trials.csv")
    else:
        (folder / "trials.csv").unlink(missing_ok=True)


def _write_csv(table: pd.DataFrame, file: Path) -> None:
    texts = {name: table[name].map(escaped) for name in table.columns.intersection(_TEXT_COLUMNS)}
    # With this line ending, a cell that holds either of its characters is quoted.
    with replacing(file) as scratch:
        table.assign(**texts).to_csv(scratch, index=False, lineterminator="\r\n")


def _read_csv(file: Path) -> pd.DataFrame:
    """Only an empty cell is missing, and in a column of text not even that."""
    columns = pd.read_csv(file, nrows=0).columns
    texts = columns.intersection(_TEXT_COLUMNS)
    table = pd.read_csv(
        file,
        dtype=dict.fromkeys(texts, str),
        keep_default_na=False,
        na_values={name: [""] for name in columns.difference(texts)},
    )
    return table.assign(**{name: table[name].map(unescaped) for name in texts})


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Read the folder that `mcbench run` wrote.

    folder: its path, which is results/NAME unless `--out` named another.
    """
    folder = Path(folder).expanduser()
    manifest = read_manifest(folder)
    try:
        curves = pd.read_parquet(folder / "curves.parquet")
        runs, tried = _read_csv(folder / "runs.csv"), folder / "trials.csv"
        trials = _read_csv(tried) if tried.exists() else _no_trials()
        manifest["problems"]
    except (OSError, ValueError, KeyError):
        raise InputError(
            f"{folder} is unfinished or damaged; run its study again to mend it"
        ) from None
    return _up_to_date(Results(curves, runs, manifest, trials))
