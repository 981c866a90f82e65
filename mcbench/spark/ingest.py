"""Loads a DataFrame, which is evaluated once. Only labels and their counts reach the driver."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..errors import InputError
from ..matrix.assembly import check_magnitudes, check_shape
from ..matrix.labels import Axes, Labels
from . import chunks
from .blocks import Distributed, Version
from .cluster import Cluster, changed_frame, quietly
from .reading import chunks_of
from .shuffle import cuts_for, into_blocks

_FAN_IN = 8  # summaries that one task merges, and so about the most that the driver receives


def load(
    entries: Any,
    partitions: int | None,
    duplicates: str,
    task_threads: int,
    check_fits: Callable[[tuple[int, int]], None],
) -> tuple[Distributed, Axes]:
    """Return the matrix of `triplets`. `check_fits` sees its shape before any block is built."""
    from pyspark import StorageLevel

    read = chunks_of(entries).persist(StorageLevel.DISK_ONLY)
    try:
        summary = _summary(read)
        axes = Axes(*(Labels(len(side.labels), side.labels) for side in summary.sides))
        check_shape(axes.shape)
        check_fits(axes.shape)
        return distribute(read, axes, summary.sides, partitions, duplicates, task_threads), axes
    finally:
        quietly(read.unpersist)


def _summary(read: Any) -> chunks.Summary:
    def summarise(items: Iterable[Any]) -> list[Any]:
        return [chunks.merged(getattr(item, "summary", item) for item in items)]

    def merge(*parts: Any) -> Any:
        return chunks.merged(parts)

    depth = math.ceil(math.log(max(read.getNumPartitions(), 2), _FAN_IN))
    summary = read.mapPartitions(summarise).treeAggregate(None, merge, merge, depth)
    if isinstance(summary, InputError):
        raise summary
    if summary is None or not summary.sides[0].counts.any():
        raise InputError("the DataFrame has no observed entry")
    value, row, col = summary.largest
    check_magnitudes(np.array([value]), lambda _: f"row {row!r}, column {col!r}")
    return summary


def distribute(
    read: Any,
    axes: Axes,
    sides: tuple[chunks.Lines, ...],
    partitions: int | None,
    duplicates: str = "error",
    task_threads: int = 1,
) -> Distributed:
    """Build the blocks from an RDD of chunks, whose labels and counts are `sides`."""
    labels = read.context.broadcast(axes)
    built = into_blocks(read, labels, cuts_for(read.context, sides, partitions), duplicates)
    cluster = Cluster(built, task_threads, labels)
    if sum(block.received for block in cluster.blocks) != 2 * sides[0].counts.sum():
        cluster.close(sweeps=True)
        raise changed_frame()
    if repeats := [block.repeated for block in cluster.blocks if block.repeated]:
        cluster.close(sweeps=True)
        i, j, times = repeats[0]
        raise InputError(
            f"{axes.cell(i, j)} is given {times} times. Set duplicates to 'mean', 'last' or 'sum'"
        )
    counts = {k: side.counts for k, side in enumerate(sides)} if duplicates == "error" else {}
    return Distributed(cluster, Version(np.dtype(np.float64), counts), axes.shape)
