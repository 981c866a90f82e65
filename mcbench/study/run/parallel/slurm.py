"""Submits the batches as a SLURM job array. The jobs answer through files, so no port is opened."""

import math
import re
import shutil
import time
import uuid
from collections import Counter
from collections.abc import Generator, Iterable
from pathlib import Path
from typing import Any

import psutil

from ....errors import InputError, import_extra, warn
from ..reuse.store import key_of
from ..tasks import Batch, Performed, Task
from . import slurm_job
from .dispatch import MOST_LOSSES, given_up
from .remote import RemoteSetup
from .slurm_options import clusters_of, submitit_parameters
from .slurm_queue import Job, Queue, environment_for_sbatch

DEFAULT_JOBS = 8  # within the jobs that sites let one user run at once
_FILE_SECONDS = 0.25  # between looks at the folder
# Between questions to the controller, which all users share. The pause grows as the jobs last.
_LEAST_QUEUE_SECONDS, _MOST_QUEUE_SECONDS, _QUEUE_GROWTH = 1.0, 30.0, 1.2
_QUIET_SECONDS = 10.0  # a shorter wait in the queue is not worth a message
# How long a node's last file may take to show. NFS caches a folder's entries for up to 60 s
# (acdirmax in nfs(5)), while a disk of this machine has no such cache.
_LATE_NETWORK_SECONDS, _LATE_LOCAL_SECONDS = 65.0, 1.0
_LOCAL_FILE_SYSTEMS = {"ext3", "ext4", "xfs", "btrfs", "zfs", "tmpfs", "overlay"}
_MOST_IDLE_ROUNDS = 2  # one submission that runs nothing may be a bad node's fault
_SRUNS_ECHO = re.compile(r"srun: .*(tasks? [\d,-]+:|Terminat|Job step aborted).*")


class Slurm:
    """An executor, which yields each task as it was sent to its job.

    It also takes up what the jobs of a killed runner have finished, so such a task may differ from
    the one that was asked for under its key. A key that is asked for again is run again.
    """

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
        name = f"mcbench-{key_of(self._folder)[:10]}"
        self._parameters = submitit_parameters(options, name, self._jobs, setup.threads)
        self._queue = Queue(name, clusters_of(self._parameters))
        self._yielded: set[str] = set()
        self._shown_reasons: set[str] = set()

    def __call__(self, batches: Iterable[Batch]) -> Generator[Performed, None, None]:
        waiting = [list(batch) for batch in batches]
        pending = {task.key: task for batch in waiting for task in batch}
        if not pending:
            return
        self._folder.mkdir(mode=0o700, exist_ok=True)  # what is in it gets unpickled
        try:
            self._queue.cancel()
            for key in self._yielded & pending.keys():
                (self._folder / f"{key}.done").unlink(missing_ok=True)
            yield from self._finished(pending)
            yield from self._in_rounds(waiting, pending)
        finally:
            self._queue.cancel()
        shutil.rmtree(self._folder / "logs", ignore_errors=True)

    def _in_rounds(
        self, batches: list[Batch], pending: dict[str, Task]
    ) -> Generator[Performed, None, None]:
        """Submit what is pending, until nothing is."""
        losses, idle_rounds = Counter[str](), 0
        while pending:
            batches = [[task for task in batch if task.key in pending] for batch in batches]
            count, logs = len(pending), self._folder / "logs" / uuid.uuid4().hex[:8]
            job_id = self._submit([batch for batch in batches if batch], logs)
            yield from self._follow(job_id, logs, pending)
            lost = slurm_job.begun_keys(logs) & pending.keys()
            idle_rounds = 0 if lost or len(pending) < count else idle_rounds + 1
            if idle_rounds == _MOST_IDLE_ROUNDS:
                raise InputError(
                    f"the SLURM jobs end before they run anything; {_last_words(logs)}"
                )
            losses.update(lost)
            for key in [key for key in lost if losses[key] == MOST_LOSSES]:
                task = pending.pop(key)
                yield task, given_up(task)

    def _submit(self, batches: list[Batch], logs: Path) -> str:
        """Return the id of the job, or of the whole array."""
        count = min(self._jobs, len(batches))
        executor = self._submitit.SlurmExecutor(logs)
        executor.update_parameters(**self._parameters)
        shares = [[task for batch in batches[k::count] for task in batch] for k in range(count)]
        arguments = [self._setup] * count, shares, [self._folder] * count, [logs] * count
        try:
            with environment_for_sbatch():
                jobs = executor.map_array(slurm_job.run, *arguments)
        except self._submitit.core.utils.FailedJobError as error:
            raise InputError(
                f"sbatch refused the jobs: {str(error).strip()}. "
                "Correct the keys under parallel.slurm"
            ) from None
        return jobs[0].job_id.partition("_")[0]

    def _follow(
        self, job_id: str, logs: Path, pending: dict[str, Task]
    ) -> Generator[Performed, None, None]:
        """Yield the tasks as they end, until none is pending or no more files can come."""
        submitted, pause = time.monotonic(), _LEAST_QUEUE_SECONDS
        next_question, deadline = submitted + pause, math.inf
        while pending:
            time.sleep(_FILE_SECONDS)
            now = time.monotonic()
            yield from self._finished(pending)
            if refusal := slurm_job.refusal(logs):
                raise InputError(refusal)
            if now > deadline:
                return
            if pending and now > next_question:
                jobs = self._queue.jobs(job_id)
                pause = min(_QUEUE_GROWTH * pause, _MOST_QUEUE_SECONDS)
                next_question = time.monotonic() + pause
                if jobs == []:
                    next_question = math.inf
                    deadline = time.monotonic() + _late_seconds(self._folder)
                elif jobs and all(job.is_waiting for job in jobs):
                    self._explain_wait(jobs, now - submitted)

    def _explain_wait(self, jobs: list[Job], seconds: float) -> None:
        reason = jobs[0].reason
        if all(job.can_never_start for job in jobs):
            remedy = "Correct the keys under parallel.slurm"
            if re.search("Time|Wall|Minutes", reason):
                remedy = f"Lower time under parallel.slurm, which is {self._parameters['time']}"
            raise InputError(
                f"SLURM will never start the jobs in the partition {jobs[0].partitions}, for the "
                f"reason {reason}. {remedy}, or choose another partition"
            )
        if seconds > _QUIET_SECONDS and reason not in self._shown_reasons:
            self._shown_reasons.add(reason)
            warn(f"the SLURM jobs wait in the queue, for the reason {reason}; Ctrl-C cancels them")

    def _finished(self, pending: dict[str, Task]) -> Generator[Performed, None, None]:
        for file in sorted(self._folder.glob("*.done")):
            if file.stem not in pending:
                continue
            if performed := slurm_job.performed(file):
                del pending[file.stem]
                self._yielded.add(file.stem)
                yield performed
            file.unlink(missing_ok=True)  # only now that the runner has stored it


def _late_seconds(folder: Path) -> float:
    mounts = [
        one for one in psutil.disk_partitions(all=True) if folder.is_relative_to(one.mountpoint)
    ]
    mounts.sort(key=lambda mount: len(mount.mountpoint))
    is_local = bool(mounts) and mounts[-1].fstype in _LOCAL_FILE_SYSTEMS
    return _LATE_LOCAL_SECONDS if is_local else _LATE_NETWORK_SECONDS


def _last_words(logs: Path) -> str:
    for file in [*sorted(logs.glob("*.err")), *sorted(logs.glob("*.out"))]:
        lines = list(filter(str.strip, file.read_text(errors="replace").splitlines()))
        causes = [line for line in lines if not _SRUNS_ECHO.fullmatch(line)] or lines
        if causes:
            return f"{file} ends: {causes[-1]}"
    if any(logs.glob("*.out")):
        return f"their logs in {logs} are empty, so check setup under parallel.slurm"
    return "they wrote no log, so set --out to a folder that the nodes share"
