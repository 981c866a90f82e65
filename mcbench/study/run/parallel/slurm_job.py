"""What runs in a SLURM job, and the files through which it answers."""

import contextlib
import pickle
import signal
from pathlib import Path
from typing import Any

from ....atomic import replacing
from ....errors import InputError
from ...outcomes import Outcome
from ..machine import host_name
from ..tasks import Performed, Task
from .remote import RemoteSetup


def run(setup: RemoteSetup, tasks: list[Task], folder: Path, logs: Path) -> None:
    """Write a `.done` file in `folder` for each task. `logs` belongs to this submission."""
    # submitit would ignore the first, which delays `scancel`, and requeue the job on the second.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGUSR2, signal.SIG_DFL)
    try:
        with contextlib.closing(setup.worker(f"the SLURM node {host_name()}", None)) as worker:
            for task in tasks:
                began = logs / f"{task.key}.began"
                if not began.exists():  # a site may requeue even a job that forbids it
                    began.touch()
                    _write(folder / f"{task.key}.done", (task, worker.perform(task)))
    except InputError as error:
        _write(logs / "refusal", str(error))


def performed(file: Path) -> Performed | None:
    """Return the task that a job was sent and its outcomes, or None if the file holds neither."""
    try:
        task, outcomes = pickle.loads(file.read_bytes())
        is_whole = isinstance(task, Task) and all(isinstance(one, Outcome) for one in outcomes)
    except Exception:  # a damaged pickle, or one of another version, can raise anything
        return None
    return (task, outcomes) if is_whole and task.key == file.stem else None


def begun_keys(logs: Path) -> set[str]:
    return {file.stem for file in logs.glob("*.began")}


def refusal(logs: Path) -> str | None:
    """Return why a job could not work on its node, if one has said so."""
    file = logs / "refusal"
    return pickle.loads(file.read_bytes()) if file.exists() else None


def _write(file: Path, content: Any) -> None:
    with replacing(file) as scratch:
        scratch.write_bytes(pickle.dumps(content))
