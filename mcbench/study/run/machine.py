"""Describes the machine and the libraries that a study runs on."""

import platform
import re
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from ... import resources
from ...kernels.threads import blas_controller
from ...version import __version__

_PACKAGES = ("numba", "llvmlite", "numpy", "scipy", "cmfrec", "scikit-learn", "pyspark")


def host_name() -> str:
    return platform.node() or "unnamed"


@cache
def cpu() -> str:
    info = Path("/proc/cpuinfo")
    named = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    from llvmlite.binding import get_host_cpu_name

    return f"{named[1] if named else platform.processor()} ({get_host_cpu_name()})"


def hardware() -> dict[str, Any]:
    """Return what must be the same for two timings to be comparable."""
    return {
        "cpu": cpu(),
        "cores": resources.cores(),
        "memory_gb": round(resources.memory() / 2**30),
        "system": f"{platform.system()} {platform.machine()}",
    }


def blas() -> list[str]:
    known = sorted(
        {
            f"{found['internal_api']} {found['version']} "
            f"({found.get('architecture', 'unknown')} kernel)"
            for found in blas_controller().info()
        }
    )
    return known or ["a BLAS such as Apple's Accelerate, whose threads are not controlled"]


@cache
def versions() -> dict[str, str]:
    found = {"mcbench": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found
