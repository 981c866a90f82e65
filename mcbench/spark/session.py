"""Starts Spark, and checks that a cluster can do the work before it is given any."""

import atexit
import os
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import MissingExtraError, import_extra, install_hint
from ..version import __version__

_PYTHON = "spark.pyspark.python"
_DEFAULTS = {"spark.ui.enabled": "false", "spark.ui.showConsoleProgress": "false"}
_LOCAL_DEFAULTS = {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    # Blocks stay where they are built, so every executor must be there from the start.
    "spark.scheduler.minRegisteredResourcesRatio": "1",
    "spark.sql.shuffle.partitions": "8",
}


def check_installation() -> None:
    import_extra("pyspark", "spark")
    home = os.environ.get("JAVA_HOME")
    if not shutil.which("java", path=str(Path(home, "bin")) if home else None):
        where = f"JAVA_HOME ({home}) holds no bin/java" if home else "java is not on the PATH"
        raise MissingExtraError(
            f"Spark needs Java 17 or 21, and {where}; install it, on Debian or Ubuntu with "
            "`apt-get install openjdk-17-jre-headless`"
        )


def start(master: str = "local[*]", settings: Mapping[str, Any] | None = None) -> Any:
    """Return a SparkSession. A local one runs this Python, and listens only on loopback.

    master: Spark's master URL.
    settings: further Spark settings, such as {"spark.driver.memory": "4g"}.
    """
    check_installation()
    import pyspark
    from pyspark.sql import SparkSession

    defaults = dict(_DEFAULTS)
    if master.startswith("local"):
        defaults |= _LOCAL_DEFAULTS
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    if master.startswith("local-cluster"):  # its workers launch executors from Spark's folder
        os.environ.setdefault("SPARK_HOME", str(Path(pyspark.__file__).parent))
    builder = SparkSession.builder.master(master).appName("mcbench")
    session = builder.config(map=defaults | dict(settings or {})).getOrCreate()
    context = session.sparkContext
    # PySpark itself reads only PYSPARK_PYTHON, which spark-submit sets from this setting.
    if python := (settings or {}).get(_PYTHON) or context.getConf().get(_PYTHON):
        context.pythonExec = str(python)
    context.setLogLevel("ERROR")
    atexit.register(session.stop)  # the JVM's own shutdown hook prints pages of errors
    return session


def check_executors(context: Any) -> None:
    def installed(_: Any) -> str:  # local, so that it is sent by value and needs no mcbench
        try:
            __import__("pyarrow")
            return f"mcbench {__import__('mcbench').__version__}"
        except ImportError:
            return "no mcbench"

    slots = context.defaultParallelism
    found = set(context.parallelize(range(slots), slots).map(installed).collect())
    if wrong := found - {f"mcbench {__version__}"}:
        raise MissingExtraError(
            f"an executor has {wrong.pop()}, and the driver has {__version__}. On every machine, "
            f"{install_hint('spark')}. The executors run {context.pythonExec}; to choose another "
            f"Python, give {_PYTHON} to mcbench.spark.start or to spark-submit, or set "
            "PYSPARK_PYTHON before the session starts"
        )
