"""Submits the batches as a SLURM job array. The jobs answer through files, so no port is opened."""

import contextlib
import getpass
import inspect
import pickle
import shutil
import signal
import subprocess
import time
import uuid
from collections import Counter
from collections.abc import Generator, Iterable
from pathlib import Path
from typing import Any

from ....atomic import replacing
from ....errors import InputError, import_extra
from ..machine import host_name
from ..reuse.store import key_of
from ..tasks import Batch, Performed, Task
from .dispatch import MOST_LOSSES, given_up
from .remote import RemoteSetup

DEFAULT_JOBS, _DEFAULT_MINUTES = 8, 60
_FILE_SECONDS, _LEAST_QUEUE_SECONDS, _MOST_QUEUE_SECONDS = 0.25, 1.0, 30.0
_LATE_FILE_SECONDS, _CANCEL_SECONDS = 2.0, 15.0
_ALIASES = {"timeout_min": "time", "mem_gb": "mem"}
_OURS = {"job_name", "array", "output", "error", "nodes", "ntasks", "ntasks_per_node"}


def _write(file: Path, content: Any) -> None:
    with replacing(file) as scratch:
        scratch.write_bytes(pickle.dumps(content))


def _job(setup: RemoteSetup, tasks: list[Task], folder: Path) -> None:
    """Run in a job. A task's `.began` file shows that a lost job had reached it."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # submitit ignores it, which delays `scancel`
    try:
        name = f"the SLURM node {host_name()}"
        with contextlib.closing(setup.worker(name, None)) as worker:
            for task in tasks:
                (folder / f"{task.key}.began").touch()
                _write(folder / f"{task.key}.done", worker.perform(task))
    except InputError as error:
        _write(folder / "refusal", str(error))


class Slurm:
    """An executor. It also takes up what the jobs of a killed runner have finished."""

    def __init__(
        self, options: dict[str, Any], jobs: int | None, setup: RemoteSetup, folder: Path
    ) -> None:
        if not shutil.which("sbatch"):
            raise InputError(
                "there is no sbatch here; run the study on the cluster's login node, or on this "
                "machine with --jobs N"
            )
        self._submitit, self._setup = import_extra("submitit", "cluster"), setup
        self._folder, self._jobs = folder.resolve() / ".slurm", jobs or DEFAULT_JOBS
        self._name = f"mcbench-{key_of(self._folder)[:10]}"
        self._parameters = self._for_submitit(options)

    def _for_submitit(self, options: dict[str, Any]) -> dict[str, Any]:
        """Take sbatch's long options, and submitit's names for them."""
        given: dict[str, Any] = {"time": _DEFAULT_MINUTES, "cpus_per_task": self._setup.threads}
        for key, value in options.items():
            key = key.lstrip("-").replace("-", "_").removeprefix("slurm_")
            given[_ALIASES.get(key, key)] = f"{value}G" if key == "mem_gb" else value
        if taken := sorted(_OURS & set(given)):
            raise InputError(f"mcbench sets {taken[0]} itself; remove it")
        if int(given["cpus_per_task"]) < self._setup.threads:
            raise InputError("cpus_per_task is less than threads; raise it, or leave it out")
        script = inspect.signature(self._submitit.slurm.slurm._make_sbatch_string)  # noqa: SLF001
        others: Any = given.pop("additional_parameters", {})
        others |= {key: given.pop(key) for key in list(given) if key not in script.parameters}
        usual = {"array_parallelism": self._jobs, "signal_delay_s": 10, "stderr_to_stdout": True}
        return usual | given | {"job_name": self._name, "additional_parameters": others}

    def __call__(self, batches: Iterable[Batch]) -> Generator[Performed, None, None]:
        waiting = [list(batch) for batch in batches]
        pending = {task.key: task for batch in waiting for task in batch}
        if not pending:
            return
        self._folder.mkdir(mode=0o700, exist_ok=True)  # what is in it gets unpickled
        losses, idle_rounds = Counter[str](), 0
        try:
            self._cancel()
            self._forget_starts()
            yield from self._finished(pending)
            while pending:
                waiting = [[task for task in batch if task.key in pending] for batch in waiting]
                count, logs = len(pending), self._submit([batch for batch in waiting if batch])
                yield from self._follow(pending)
                reached = self._forget_starts() & pending.keys()
                idle_rounds = 0 if reached or len(pending) < count else idle_rounds + 1
                if idle_rounds == 2:
                    raise InputError(
                        f"the SLURM jobs end before they run anything; {_last_words(logs)}"
                    )
                losses.update(reached)
                for key in [key for key in reached if losses[key] == MOST_LOSSES]:
                    yield pending[key], given_up(pending.pop(key))
        finally:
            self._cancel()
        shutil.rmtree(self._folder / "logs", ignore_errors=True)

    def _submit(self, batches: list[Batch]) -> Path:
        logs, count = self._folder / "logs" / uuid.uuid4().hex[:8], min(self._jobs, len(batches))
        executor = self._submitit.SlurmExecutor(logs)
        executor.update_parameters(**self._parameters)
        shares = [[task for batch in batches[k::count] for task in batch] for k in range(count)]
        try:
            executor.map_array(_job, [self._setup] * count, shares, [self._folder] * count)
        except self._submitit.core.utils.FailedJobError as error:
            raise InputError(
                f"sbatch refused the jobs: {str(error).strip()}. "
                "Correct the keys under parallel.slurm"
            ) from None
        return logs

    def _follow(self, pending: dict[str, Task]) -> Generator[Performed, None, None]:
        """Yield the tasks as they end, until none is pending or no job is left."""
        pause, asked = _LEAST_QUEUE_SECONDS, time.monotonic()
        while pending:
            time.sleep(_FILE_SECONDS)
            if is_due := time.monotonic() - asked > pause:
                pause, asked = min(1.2 * pause, _MOST_QUEUE_SECONDS), time.monotonic()
            if has_ended := is_due and not self._is_queued():
                time.sleep(_LATE_FILE_SECONDS)
            yield from self._finished(pending)
            if (refusal := self._folder / "refusal").exists():
                raise InputError(pickle.loads(refusal.read_bytes()))
            if has_ended:
                return

    def _finished(self, pending: dict[str, Task]) -> Generator[Performed, None, None]:
        for file in sorted(self._folder.glob("*.done")):
            if file.stem in pending:
                yield pending.pop(file.stem), pickle.loads(file.read_bytes())
                file.unlink()  # only now that the runner has stored it

    def _forget_starts(self) -> set[str]:
        files = list(self._folder.glob("*.began"))
        for file in (*files, self._folder / "refusal"):
            file.unlink(missing_ok=True)
        return {file.stem for file in files}

    def _command(self, *words: str) -> subprocess.CompletedProcess[str]:
        ours = f"--name={self._name}", f"--user={getpass.getuser()}"
        return subprocess.run([*words, *ours], capture_output=True, text=True, check=False)

    def _is_queued(self) -> bool:
        """A controller that is too busy to answer still has the jobs."""
        answer = self._command("squeue", "--noheader", "--format=%i")
        return bool(answer.returncode or answer.stdout.strip())

    def _cancel(self) -> None:
        if (answer := self._command("scancel")).returncode and "contact" in answer.stderr:
            raise InputError(f"SLURM does not answer ({answer.stderr.strip()}); check `sinfo`")
        deadline = time.monotonic() + _CANCEL_SECONDS
        while self._is_queued() and time.monotonic() < deadline:
            time.sleep(_FILE_SECONDS)


def _last_words(logs: Path) -> str:
    for file in sorted(logs.glob("*.out")):
        if lines := file.read_text(errors="replace").strip().splitlines():
            return f"{file} ends: {lines[-1]}"
    return "they wrote no log, so set --out to a folder that the nodes share"
