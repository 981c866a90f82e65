"""Turns a DataFrame into cached CSR blocks. Only labels and their counts reach the driver."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..errors import InputError, check_choice, unknown
from ..kernels.layout import balanced_cuts
from ..matrix.assembly import DUPLICATES, assemble, check_magnitudes
from ..matrix.labels import Axes, Labels
from .blocks import Distributed, paired
from .cluster import Block, Cluster

MAX_BLOCK_ENTRIES = 20_000_000  # far below Spark's limit of 2 GB for a record
_ENTRY = np.dtype(
    [("own", np.int32), ("other", np.int32), ("value", np.float64), ("order", np.int64)]
)


class Side(NamedTuple):
    labels: Labels
    counts: np.ndarray
    positions: pa.Table  # of each label, for the executors to join on


def column(frame: Any, name: str) -> Any:
    if not hasattr(frame, "sparkSession"):
        raise InputError(
            f"expected a Spark DataFrame; for {type(frame).__name__}, use mcbench.complete"
        )
    if name not in frame.columns:
        raise InputError(unknown("column", name, frame.columns))
    return frame["`" + name.replace("`", "``") + "`"]


def python_labels(labels: Any) -> np.ndarray:
    """Return an Arrow column as hashable labels; structs and arrays become tuples."""
    if pa.types.is_integer(labels.type) and not labels.null_count:
        return np.asarray(labels).astype(np.int64)

    def hashable(label: Any) -> Any:
        parts = label.values() if isinstance(label, dict) else label
        return tuple(map(hashable, parts)) if isinstance(label, dict | list) else label

    return np.fromiter(map(hashable, labels.to_pylist()), object, len(labels))


def triplets(frame: Any, row: str, col: str, value: str) -> Any:
    """Return the columns row, col and value (NaN if missing), and text, a value that is none."""
    from pyspark.sql import functions as f

    given = column(frame, value)
    kind = frame.select(given).schema[0].dataType.simpleString()
    if not kind.startswith(
        ("tinyint", "smallint", "int", "bigint", "float", "double", "decimal", "bool", "string")
    ):
        raise InputError(f"the column {value!r} is of type {kind}; values must be numbers")
    number = given.try_cast("double")
    return frame.select(
        column(frame, row).alias("row"),
        column(frame, col).alias("col"),
        f.coalesce(number, f.lit(np.nan)).alias("value"),
        f.when(number.isNull(), given.cast("string")).alias("text"),
        f.monotonically_increasing_id().alias("order"),
    )


def index_side(entries: Any, name: str, side: str) -> Side:
    from pyspark.sql import functions as f

    observed = f.when(~f.isnan("value"), f.col("value"))
    summary = (
        entries.groupBy(name)
        .agg(
            f.count(observed).alias("count"),
            f.coalesce(f.max(f.abs(observed)), f.lit(0.0)).alias("largest"),
            f.max("text").alias("text"),
        )
        .toArrow()
    )
    if not summary.num_rows:
        raise InputError("the DataFrame has no observed entry")
    values = python_labels(summary[name])
    if summary[name].null_count or (values != values).any():
        raise InputError(f"an entry has no {side} label; drop it or give it one")
    if summary["text"].null_count < len(values):
        k, text = next(
            item for item in enumerate(summary["text"].to_pylist()) if item[1] is not None
        )
        raise InputError(f"{side} {values[k]!r} holds {text!r}, which is no number; make it null")
    check_magnitudes(np.asarray(summary["largest"]), lambda k: f"{side} {values.tolist()[k]!r}")
    labels, positions = Labels.sorted(values, np.arange(len(values)))
    counts = np.empty(len(values), np.int64)
    counts[positions] = summary["count"]
    return Side(labels, counts, pa.table({name: summary[name], f"{name}_position": positions}))


def block_count(context: Any, entries: int, partitions: int | None) -> int:
    """One block for each core by default: every further task adds to the cost of a round."""
    slots = context.defaultParallelism
    return partitions or slots * -(-max(entries, 1) // (slots * MAX_BLOCK_ENTRIES))


def distribute(
    cluster: Cluster,
    entries: Any,
    sides: tuple[Side, Side],
    partitions: int | None,
    duplicates: str,
) -> Distributed:
    from pyspark import StorageLevel
    from pyspark.sql import functions as f

    check_choice("duplicates", duplicates, DUPLICATES)
    axes = Axes(sides[0].labels, sides[1].labels)
    blocks = block_count(cluster.context, int(sides[0].counts.sum()), partitions)
    cuts = [balanced_cuts(side.counts + 1, blocks) for side in sides]
    numbered = entries.where(~f.isnan("value"))
    for name, side in zip(("row", "col"), sides, strict=True):
        positions = entries.sparkSession.createDataFrame(side.positions)
        numbered = numbered.join(f.broadcast(positions), name)
    numbered = numbered.select("row_position", "col_position", "value", "order")
    packed = numbered.mapInArrow(
        lambda batches: _pack(batches, cuts), "side int, block int, data binary"
    )
    packed.persist(StorageLevel.DISK_ONLY)  # so that both orientations see the same entries
    try:
        rule = "sum" if duplicates == "error" else duplicates
        by_rows, by_cols = (
            _blocks(packed.where(f.col("side") == k), cuts[k], axes.shape[1 - k], rule)
            for k in (0, 1)
        )
        x = paired(cluster, by_rows, by_cols, axes.shape)
        repeats = [side.counts - part.counts for side, part in zip(sides, (x, x.T), strict=True)]
    finally:
        packed.unpersist()
    if duplicates == "error" and repeats[0].any():
        i = int(repeats[0].argmax())
        cells = numbered.where(f.col("row_position") == i).groupBy("col_position").count()
        j, times = cells.orderBy(f.desc("count"), "col_position").first()
        raise InputError(
            f"{axes.cell(i, j)} is given {times} times. Set duplicates to 'mean', 'last' or 'sum'"
        )
    return x


def _pack(batches: Iterator[Any], cuts: list[np.ndarray]) -> Iterator[Any]:
    """Sort each batch's entries into one run of bytes for each block of each orientation."""
    for batch in batches:
        rows, cols, values, order = (np.asarray(part) for part in batch.columns)
        for side, (own, other) in enumerate(((rows, cols), (cols, rows))):
            owners = np.searchsorted(cuts[side], own, "right") - 1
            by_owner = np.argsort(owners, kind="stable")
            records = np.rec.fromarrays([own, other, values, order], dtype=_ENTRY)[by_owner]
            blocks, starts = np.unique(owners[by_owner], return_index=True)
            data = pa.array([run.tobytes() for run in np.split(records, starts)[1:]], pa.binary())
            keys = [
                pa.array(np.full(len(blocks), side, np.int32)),
                pa.array(blocks.astype(np.int32)),
            ]
            yield pa.record_batch([*keys, data], ["side", "block", "data"])


def _blocks(packed: Any, cuts: np.ndarray, width: int, duplicates: str) -> Any:
    def build(number: int, runs: Iterator[tuple[int, bytes]]) -> Iterator[Block]:
        entries = np.frombuffer(b"".join(data for _, data in runs), _ENTRY)
        if duplicates == "last":
            entries = entries[np.argsort(entries["order"])]
        first, last = int(cuts[number]), int(cuts[number + 1])
        axes = Axes.unlabelled((max(last - first, 1), width))
        csr = assemble(entries["own"] - first, entries["other"], entries["value"], axes, duplicates)
        yield Block(slice(first, last), csr.row_range(0, last - first))

    runs = packed.rdd.map(lambda row: (row.block, row.data))
    return runs.partitionBy(len(cuts) - 1, int).mapPartitionsWithIndex(build)
