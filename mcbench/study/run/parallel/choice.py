"""Turns a config's `parallel` into an executor, and refuses what cannot work."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from .... import resources
from ....errors import InputError, warn
from ....kernels import threads as kernel_threads
from ...config.schema import Config
from ...config.study import Study
from ..isolation import one_at_a_time
from ..reuse.keys import Keys
from ..tasks import Executor
from . import local
from .dask_cluster import dask_cluster
from .remote import RemoteSetup
from .slurm import Slurm

_NUMBA_LIMIT = "NUMBA_NUM_THREADS"


def threads_of_a_run(config: Config) -> int:
    """By default a run has all the cores, or its job's share of them, or on a cluster one.

    The runner's NUMBA_NUM_THREADS is the most, since every run gets that variable.
    """
    parallel, jobs = config.parallel, config.parallel.jobs or 1
    if not parallel.is_remote and jobs == 1:
        return kernel_threads.resolve(config.threads)
    default = 1 if parallel.is_remote else max(resources.cores() // jobs, 1)
    wanted = config.threads or default
    return kernel_threads.resolve(wanted) if _NUMBA_LIMIT in os.environ else wanted


@contextmanager
def executor_for(study: Study, keys: Keys, folder: Path) -> Iterator[Executor]:
    parallel, threads = study.config.parallel, threads_of_a_run(study.config)
    jobs = parallel.jobs or 1
    if study.config.backend != "local" and (jobs > 1 or parallel.is_remote):
        raise InputError("a study on Spark runs one solver at a time; remove parallel and --jobs")
    if _NUMBA_LIMIT in os.environ and threads < (study.config.threads or 0):
        warn(
            f"{_NUMBA_LIMIT} lowers threads from {study.config.threads} to {threads}; unset it to "
            "get them all"
        )
    if not parallel.is_remote:
        if jobs == 1:
            yield partial(one_at_a_time, plugins=study.plugins, before_start=keys.refuse_if_edited)
        elif reason := local.refusal(jobs, threads):
            raise InputError(reason)
        else:
            yield local.local_jobs(jobs, threads, study.plugins, keys.refuse_if_edited)
        return
    setup = RemoteSetup.of(study.plugins, list(keys.plugins().values()), threads, keys.solver_paths)
    with ExitStack() as stack:
        try:
            if parallel.scheduler:
                execute = stack.enter_context(dask_cluster(parallel.scheduler, setup))
            else:
                execute = Slurm(parallel.slurm or {}, parallel.jobs, setup, folder)
        except InputError as error:
            key = "scheduler" if parallel.scheduler else "slurm"
            raise study.document.error(("parallel", key), str(error)) from None
        yield execute
