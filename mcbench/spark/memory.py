"""Checks that the factors fit within Spark's memory settings."""

import re
from typing import Any

from ..errors import InputError

_MIB = 2**20


def check_room(context: Any, shape: tuple[int, int], rank: int) -> None:
    """Refuse factors that cannot be collected, broadcast, or held by the Python workers."""
    conf = dict(context.getConf().getAll())
    longest, held = max(shape) * rank * 8, 2 * sum(shape) * rank * 8  # the old and the new factors
    limits = [
        ("spark.driver.maxResultSize", conf.get("spark.driver.maxResultSize", "1g"), longest),
        ("spark.driver.memory", conf.get("spark.driver.memory", "1g"), held),
    ]
    # Each core has a Python worker with its own copy, outside the JVM's heap.
    workers = int(conf.get("spark.executor.cores", 1)) // int(conf.get("spark.task.cpus", 1))
    has_containers = context.master.startswith(("yarn", "k8s"))
    if own := conf.get("spark.executor.pyspark.memory"):
        limits.append(("spark.executor.pyspark.memory", own, workers * held))
    elif has_containers:
        limits.append(
            ("spark.executor.memoryOverhead", _overhead(conf, "executor"), workers * held)
        )
    if has_containers and conf.get("spark.submit.deployMode") == "cluster":
        limits.append(("spark.driver.memoryOverhead", _overhead(conf, "driver"), held))
    for setting, given, needed in limits:
        if 0 < _bytes(given, 1 if setting.endswith("Size") else _MIB) < needed:
            raise InputError(
                f"the factors of {shape[0]:,} × {shape[1]:,} at rank {rank} need "
                f"{needed / _MIB:,.1f} MiB, and {setting} is {given}; raise it, or lower the rank"
            )


def _overhead(conf: dict[str, str], process: str) -> str:
    """Return the room that YARN or Kubernetes gives a process beside its heap."""
    prefix = f"spark.{process}."
    # For a Python job, Kubernetes sets its own factor in the driver that it starts.
    factor = conf.get(f"{prefix}memoryOverheadFactor") or conf.get(
        "spark.kubernetes.memoryOverheadFactor", "0.1"
    )
    share = float(factor) * _bytes(conf.get(f"{prefix}memory", "1g"), _MIB)
    least = _bytes(conf.get(f"{prefix}minMemoryOverhead", "384m"), _MIB)
    return conf.get(f"{prefix}memoryOverhead", f"{int(max(share, least) / _MIB)}m")


def _bytes(size: str, bare_unit: int) -> int:
    digits = re.sub(r"\D", "", size)
    unit = size.strip().lower().removeprefix(digits)[:1]
    return int(digits) * (1024 ** "bkmgtp".index(unit) if unit else bare_unit)
