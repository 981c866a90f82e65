"""A finished results folder: its format, and reading it."""

import math
import os
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ...atomic import replacing
from ...errors import InputError
from ...io.formulas import escaped, unescaped
from ..columns import TRIAL_COLUMNS
from ..metrics import METRICS, Metric
from .manifest import Manifest, read_manifest, up_to_date
from .summary import time_to_targets

# By file, since a user's metric is a column of the first, and may have a name of the second's.
_TEXT_COLUMNS = {
    "runs.csv": ("problem", "solver", "status", "reason", "plugin", "choice", "machine", "cpu"),
    "trials.csv": ("problem", "solver", "status", "reason", "choice", "tuned_for", "edges"),
}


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

    @cached_property
    def record(self) -> Manifest:
        """The typed form of `manifest`, which is as JSON gives it."""
        return Manifest.of(self.manifest)

    @property
    def problems(self) -> pd.DataFrame:
        return pd.DataFrame(self.manifest["problems"])

    def summary(self) -> pd.DataFrame:
        """Return the time to each target, as the median over all runs, arrived or not.

        `success` is the share that arrived, `low` and `high` are an interval for the median,
        `least` and `most` are the range, and `ratio` compares the median with the fastest solver's.
        `below_trusted` marks a target below the level that the certificate vouches for, and
        `is_upper_bound` a time whose solver met the target with its first budget.
        """
        metrics = shown_metrics(self)
        return time_to_targets(self.curves, self.runs, self.record.problems, metrics)

    def __getstate__(self) -> dict[str, Any]:
        return {part.name: getattr(self, part.name) for part in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(_up_to_date(Results(**state))))

    def __repr__(self) -> str:
        return (
            f"<Results of {self.record.name!r}: {len(self.runs)} runs, {len(self.curves)} points>"
        )


def shown_metrics(results: Results) -> dict[str, Metric]:
    """Return the metrics of every study, and then those that this one lists."""
    listed = {
        one.name: METRICS.get(one.name) or Metric(**asdict(one)) for one in results.record.metrics
    }
    return {name: metric for name, metric in METRICS.items() if metric.is_shown} | listed


def _up_to_date(results: Results) -> Results:
    """Give results of earlier formats the columns that later ones added."""
    curves, runs, trials = results.curves, results.runs, results.trials
    if "metrics" not in results.manifest:  # format 1
        absent = dict.fromkeys(["error", "test_mae"], math.nan)
        ended: dict[str, Any] = {f"final_{name}": math.nan for name in absent}
        ended |= {"waited": math.nan, "choice": "", "tuning_seconds": math.nan, "machine": ""}
        ended |= {"cpu": results.record.hardware["cpu"], "shared_machine": False, "crowded": False}
        curves = curves.assign(instance=0, **absent)
        runs = runs.assign(instance=0, **absent, **ended)
    if "tuned_for" not in trials:  # format 2
        trials = trials.assign(
            tuned_for="test_rmse", validation_score=trials.validation_rmse, edges=""
        )
    return Results(curves, runs, up_to_date(results.manifest), trials)


def write_tables(results: Results, folder: Path) -> None:
    with replacing(folder / "curves.parquet") as scratch:
        results.curves.to_parquet(scratch, index=False)
    _write_csv(results.runs, folder / "runs.csv")
    if len(results.trials):
        _write_csv(results.trials, folder / "trials.csv")
    else:
        (folder / "trials.csv").unlink(missing_ok=True)


def _write_csv(table: pd.DataFrame, file: Path) -> None:
    names = table.columns.intersection(_TEXT_COLUMNS[file.name])
    texts = {name: table[name].map(escaped) for name in names}
    # With this line ending, a cell that holds either of its characters is quoted.
    with replacing(file) as scratch:
        table.assign(**texts).to_csv(scratch, index=False, lineterminator="\r\n")


def _read_csv(file: Path) -> pd.DataFrame:
    """Only an empty cell is missing, and in a column of text not even that."""
    columns = pd.read_csv(file, nrows=0).columns
    texts = columns.intersection(_TEXT_COLUMNS[file.name])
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
    if not manifest.get("problems"):
        raise InputError(
            f"{folder} is unfinished; run its study again to continue it, or see what it holds "
            "with `mcbench report`"
        )
    try:
        curves = pd.read_parquet(folder / "curves.parquet")
        runs, tried = _read_csv(folder / "runs.csv"), folder / "trials.csv"
        trials = _read_csv(tried) if tried.exists() else _no_trials()
    except (OSError, ValueError, KeyError):
        raise InputError(
            f"{folder} is unfinished or damaged; run its study again to mend it"
        ) from None
    return _up_to_date(Results(curves, runs, manifest, trials))
