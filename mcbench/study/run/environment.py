"""The environment variables that change a run's speed. The runner's decide on every machine.

Dask's nanny sets MALLOC_TRIM_THRESHOLD_, PYTHONHASHSEED and three thread counts, and a cluster's
modules often set more. The first alone makes some solvers twice as slow and others hardly slower.
"""

import os
import re

MIRROR = "MCBENCH_MIRROR"  # names the folder of a Dask worker's copies of the user's files
# Not those that describe a machine, such as NUMBA_CACHE_DIR, OPENBLAS_CORETYPE or LD_PRELOAD.
_TUNING = re.compile(
    r"MALLOC_\w+|GLIBC_TUNABLES|PYTHONMALLOC|PYTHONHASHSEED"
    r"|\w+_(NUM|MAX|MAXIMUM)_THREADS|MKL_DYNAMIC|NUMBA_THREADING_LAYER|(OMP|GOMP|KMP)_\w+"
)


def is_tuning(name: str) -> bool:
    """Say whether a variable tunes the allocator, the hashes or a library's threads."""
    return bool(_TUNING.fullmatch(name))


def tuning_variables() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if is_tuning(name)}


def with_tuning(variables: dict[str, str]) -> dict[str, str]:
    """Return this process's environment, with these tuning variables in place of its own."""
    environment = {name: value for name, value in os.environ.items() if not is_tuning(name)}
    return environment | variables
