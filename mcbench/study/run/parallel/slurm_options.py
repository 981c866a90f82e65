"""Turns the keys under `parallel.slurm` into submitit's parameters."""

import inspect
import re
import shlex
from typing import Any

from ....errors import InputError, import_extra, warn
from ..environment import is_tuning

_DEFAULT_MINUTES = 60  # short enough for most partitions; a job that runs out is submitted again
_SIGNAL_SECONDS = 10  # srun's warning ends a job, and submitit would send it 90 s early
_ALIASES = {"timeout_min": "time", "mem_gb": "mem"}
_OURS = {"job_name", "array", "output", "error", "nodes", "ntasks", "ntasks_per_node"}
_INTERNAL = {"command", "folder", "map_count"}  # submitit's arguments that are no parameters
_SWITCHES = {"use_srun", "stderr_to_stdout"}  # submitit's own, for which false is a value
_COUNTS = ("cpus_per_task", "array_parallelism", "signal_delay_s")


def submitit_parameters(
    options: dict[str, Any], name: str, jobs: int, threads: int
) -> dict[str, Any]:
    """Take sbatch's long options, and submitit's names for them."""
    given = _normalised(options)
    if taken := sorted(_OURS & set(given)):
        raise InputError(f"mcbench sets {taken[0]} itself; remove it")
    additional = given.pop("additional_parameters", {})
    if not isinstance(additional, dict):
        raise InputError("additional_parameters takes sbatch's options, such as {qos: high}")
    defaults = {
        "time": _DEFAULT_MINUTES,
        "cpus_per_task": threads,
        "array_parallelism": jobs,
        "signal_delay_s": _SIGNAL_SECONDS,
        "stderr_to_stdout": True,
        "wckey": None,  # some sites refuse submitit's own
    }
    # One copy of a job runs, and once: mcbench itself submits again what is left.
    fixed = {"job_name": name, "ntasks": 1, "no_requeue": True}
    chosen: dict[str, Any] = defaults | given | _normalised(additional) | fixed
    chosen.pop("requeue", None)
    _check_counts(chosen, threads)
    chosen |= _srun(chosen)
    for key in ("setup", "teardown"):
        if key in chosen:
            chosen[key] = _lines(key, chosen[key])
    _warn_of_tuning(chosen.get("setup", []))
    return _split(chosen)


def clusters_of(parameters: dict[str, Any]) -> str | None:
    """Return the clusters that the jobs go to, if they are not the local one."""
    additional = parameters["additional_parameters"]
    return additional.get("clusters") or additional.get("cluster")


def _normalised(options: dict[str, Any]) -> dict[str, Any]:
    """Spell the keys as submitit does, and leave out those that are false or null."""
    normalised = {}
    for spelling, value in options.items():
        key = str(spelling).lstrip("-").replace("-", "_").removeprefix("slurm_")
        if value is None or (value is False and key not in _SWITCHES):
            continue
        if key == "mem_gb":  # sbatch takes no fraction
            value = f"{round(value * 1024)}M" if isinstance(value, float) else f"{value}G"
        if isinstance(value, list) and key not in ("setup", "teardown", "srun_args"):
            value = ",".join(map(str, value))
        normalised[_ALIASES.get(key, key)] = value
    return normalised


def _check_counts(chosen: dict[str, Any], threads: int) -> None:
    for key in _COUNTS:
        if not str(chosen[key]).isdecimal():
            raise InputError(f"{key} should be a whole number; got {chosen[key]!r}")
        chosen[key] = int(chosen[key])
    if chosen["cpus_per_task"] < threads:
        raise InputError("cpus_per_task is less than threads; raise it, or leave it out")


def _srun(chosen: dict[str, Any]) -> dict[str, Any]:
    """Use srun only if it is asked for. Left to itself, it starts as many copies as fit."""
    given = chosen.get("srun_args", [])
    words = _words(given) if isinstance(given, str) else _lines("srun_args", given)
    # In SLURM 22.05, srun does not inherit the job's CPUs per task.
    ours = [f"--cpus-per-task={chosen['cpus_per_task']}", "--ntasks=1"]
    # The words may end with a command that wraps Python, so ours come first and theirs would win.
    counts = re.findall(r"(?:^| )(?:--ntasks[= ]|-n ?)(\d+)", " ".join(words))
    if any(int(count) != 1 for count in counts):
        raise InputError("srun would start several copies of a run; remove ntasks from srun_args")
    return {"use_srun": chosen.get("use_srun", bool(words)), "srun_args": [*ours, *words]}


def _words(line: str) -> list[str]:
    try:
        return shlex.split(line)
    except ValueError as error:
        raise InputError(f"srun_args cannot be read ({error}); give a list of words") from None


def _lines(key: str, given: Any) -> list[str]:
    lines = given if isinstance(given, list) else [given]
    if any(isinstance(line, dict | list) for line in lines):
        raise InputError(f"{key} takes text, or a list of texts; quote a line that holds a colon")
    return [str(line) for line in lines]


def _warn_of_tuning(setup: list[str]) -> None:
    for name in sorted(set(filter(is_tuning, re.findall(r"(\w+)=", "\n".join(setup))))):
        warn(f"the runs do not get {name} from slurm's setup; set it where you start the study")


def _split(chosen: dict[str, Any]) -> dict[str, Any]:
    """Move what submitit does not know to `additional_parameters`."""
    script = import_extra("submitit", "cluster").slurm.slurm._make_sbatch_string  # noqa: SLF001
    known = set(inspect.signature(script).parameters) - _INTERNAL
    additional = {key: value for key, value in chosen.items() if key not in known}
    own = {key: value for key, value in chosen.items() if key in known}
    return own | {"additional_parameters": additional}
