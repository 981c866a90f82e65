"""Asks SLURM about a study's jobs, and cancels them, whatever the user's shell has set."""

import contextlib
import getpass
import os
import re
import subprocess
import time
from collections.abc import Iterator
from typing import NamedTuple

from ....errors import InputError

_CANCEL_SECONDS = 15.0  # a job that is still ending after that has stopped its runs long before
_PAUSE_SECONDS = 0.25  # between looks at jobs that are ending
# The reasons that no waiting clears, from SLURM's "Job Reason Codes". PartitionNodeLimit is not
# one, since it also stands for nodes that are down.
_LASTING = re.compile(
    r"PartitionTimeLimit|PartitionConfig|BadConstraints|DependencyNeverSatisfied|MaxMemPerLimit"
    r"|ReservationDeleted|(QOS|Account)NotAllowed|QOSMin\w+|(QOS|Assoc)Max\w+Per(Job|Node)(Limit)?"
)
# sbatch lets these override the script's own lines.
_OVERRIDES = re.compile(r"SBATCH_(JOB_NAME|ARRAY_INX|OUTPUT|ERROR|REQUEUE|WAIT)")
# Inside a job, these describe that job. The exceptions say how to reach the controller.
_OF_A_JOB = re.compile(r"(SLURM|SLURMD|SUBMITIT)_(?!CONF$|CONF_SERVER$|CLUSTERS$|JWT$).*")


class Job(NamedTuple):
    state: str
    partitions: str
    reason: str

    @property
    def is_waiting(self) -> bool:
        return self.state == "PENDING"

    @property
    def can_never_start(self) -> bool:
        """A job with several partitions shows the reason of only one."""
        is_lasting = bool(_LASTING.fullmatch(self.reason))
        return self.is_waiting and is_lasting and "," not in self.partitions


class Queue:
    """The user's jobs of one name."""

    def __init__(self, name: str, clusters: str | None) -> None:
        self._name = name
        self._clusters = os.environ.get("SBATCH_CLUSTERS") or clusters

    def jobs(self, job_id: str) -> list[Job] | None:
        """Return what is left of a submission, or None if the controller is too busy to say."""
        return self._listed(f"--jobs={job_id}")

    def cancel(self) -> None:
        """Cancel by name, which also finds the jobs of a runner that was killed."""
        by_name = f"--name={self._name}"
        answer = self._command("scancel", by_name)
        if answer.returncode and "contact" in answer.stderr:
            raise InputError(f"SLURM does not answer ({answer.stderr.strip()}); check `sinfo`")
        deadline = time.monotonic() + _CANCEL_SECONDS
        while self._listed(by_name) != [] and time.monotonic() < deadline:
            time.sleep(_PAUSE_SECONDS)

    def _listed(self, which: str) -> list[Job] | None:
        answer = self._command("squeue", which, "--all", "--noheader", "--format=%T|%P|%r")
        if answer.returncode:
            is_forgotten = "Invalid job id" in answer.stderr
            return [] if is_forgotten else None
        lines = [line for line in answer.stdout.splitlines() if "|" in line]  # no "CLUSTER: x"
        return [Job(*line.strip().split("|", 2)) for line in lines]

    def _command(self, *words: str) -> subprocess.CompletedProcess[str]:
        command = [*words, f"--user={getpass.getuser()}"]
        if self._clusters:
            command.append(f"--clusters={self._clusters}")
        filters = ("SQUEUE_", "SCANCEL_")
        environment = {key: text for key, text in os.environ.items() if not key.startswith(filters)}
        return subprocess.run(command, capture_output=True, text=True, check=False, env=environment)


@contextlib.contextmanager
def environment_for_sbatch() -> Iterator[None]:
    """Hide what would change the jobs. submitit gives sbatch this process's environment."""
    names = list(filter(_OVERRIDES.fullmatch, os.environ))
    if "SLURM_JOB_ID" in os.environ:
        names += filter(_OF_A_JOB.fullmatch, os.environ)
    hidden = {name: os.environ.pop(name) for name in names}
    try:
        yield
    finally:
        os.environ.update(hidden)
