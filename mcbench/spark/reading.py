"""Gets a DataFrame's rows out of the JVM, as an RDD of chunks."""

import pickle
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

from . import chunks, columns


def triplets(frame: Any, row: str, col: str, value: str) -> Any:
    """Return the columns row, column and value; for strings, also the text that is no number."""
    from pyspark.sql import functions as f

    labels = [columns.label_column(frame, name) for name in (row, col)]
    name, is_text = columns.value_column(frame, value)
    number = f.col(name).try_cast("double")
    text = f.when(number.isNull(), f.col(name).cast("string")).alias("text")
    return columns.by_position(frame).select(
        *(f.col(label).alias(side) for label, side in zip(labels, chunks.SIDES, strict=True)),
        number.alias("value"),
        *[text] * is_text,
    )


def chunks_of(entries: Any) -> Any:
    """Return an RDD of the chunks of `triplets`, or of the errors that they gave."""
    from py4j.protocol import Py4JError, Py4JJavaError

    # The direct batches come without a schema, so only the default layout is safe to assume.
    layout = entries.sparkSession.conf.get("spark.sql.execution.arrow.useLargeVarTypes", "false")
    if layout.lower() == "false":
        try:
            return _directly(entries)
        except Py4JJavaError:  # the query itself failed
            raise
        except Py4JError:  # this Spark lacks the methods
            pass
    return entries.mapInArrow(_pickled, "chunk binary").rdd.map(lambda row: pickle.loads(row.chunk))


def _directly(entries: Any) -> Any:
    """Take the batches that `toArrow` would collect, for a quarter of `mapInArrow`'s work.

    These methods of the JVM are not Spark's public API.
    """
    from pyspark import RDD
    from pyspark.serializers import NoOpSerializer

    session, plan = entries.sparkSession, entries._jdf  # noqa: SLF001
    rows = plan.queryExecution().toRdd()  # which takes the session's SQL settings to the tasks
    source = plan.sparkSession().internalCreateDataFrame(rows, plan.schema(), False)
    messages = RDD(source.toArrowBatchRdd().toJavaRDD(), session.sparkContext, NoOpSerializer())
    schema = entries.limit(0).toArrow().schema

    def read(items: Iterable[bytes]) -> Iterator[Any]:
        return chunks.read(pa.ipc.read_record_batch(pa.py_buffer(item), schema) for item in items)

    return messages.mapPartitions(read)


def _pickled(batches: Iterable[Any]) -> Iterator[Any]:
    for chunk in chunks.read(batches):
        yield pa.record_batch([pa.array([pickle.dumps(chunk, 5)], pa.binary())], ["chunk"])
