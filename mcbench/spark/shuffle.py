"""Turns chunks into blocks. One shuffle carries each entry to a row block and a column block."""

import zlib
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..kernels.layout import Csr, balanced_cuts
from ..matrix.assembly import assemble
from ..matrix.labels import UNSEEN, Axes
from .chunks import SIDES, Chunk, Lines, compact_codes
from .store import Block

MAX_BLOCK_ENTRIES = 20_000_000  # bounds the memory in which a worker builds one


class _Run(NamedTuple):
    """One chunk's entries for one side of one block. `own` counts from the block's first line."""

    order: tuple[int, int]  # the chunk's partition, and its place there
    side: int
    own: np.ndarray
    other: np.ndarray
    values: np.ndarray


def cuts_for(context: Any, sides: Iterable[Lines], partitions: int | None) -> list[np.ndarray]:
    """Return each side's boundaries. By default a core has one block: each task costs time."""
    counts, slots = [side.counts for side in sides], context.defaultParallelism
    blocks = partitions or slots * -(-max(int(counts[0].sum()), 1) // (slots * MAX_BLOCK_ENTRIES))
    return [balanced_cuts(side + 1, blocks) for side in counts]


def into_blocks(chunks: Any, axes: Any, cuts: list[np.ndarray], duplicates: str) -> Any:
    """Return an RDD with one `Block` in each partition. `axes` is a broadcast of the labels."""

    def send(partition: int, items: Iterable[Any]) -> Iterator[tuple[int, _Run]]:
        for place, chunk in enumerate(items):
            if isinstance(chunk, Exception):  # only if the DataFrame has changed
                raise chunk
            yield from _runs(chunk, (partition, place), axes.value, cuts)

    def build(number: int, received: Iterable[tuple[int, _Run]]) -> Iterator[Block]:
        yield _block(number, [run for _, run in received], cuts, duplicates)

    sent = chunks.mapPartitionsWithIndex(send).partitionBy(len(cuts[0]) - 1, int)
    return sent.mapPartitionsWithIndex(build)


def _runs(
    chunk: Chunk, order: tuple[int, int], axes: Axes, cuts: list[np.ndarray]
) -> Iterator[tuple[int, _Run]]:
    positions = [
        labels.find(lines.labels, side)
        for labels, lines, side in zip(axes, chunk.summary.sides, SIDES, strict=True)
    ]
    if any((at == UNSEEN).any() for at in positions):
        return  # the DataFrame has changed, which the driver will see in the blocks
    for side, own in enumerate(positions):
        bounds, other = cuts[side], compact_codes(positions[1 - side], axes.shape[1 - side])
        owners = np.searchsorted(bounds, own, "right") - 1
        offsets = compact_codes(own - bounds[owners], np.diff(bounds).max())
        owners = compact_codes(owners, len(bounds))[chunk.codes[side]]
        by_owner = np.argsort(owners, kind="stable")
        starts = np.append(0, np.bincount(owners).cumsum())
        for block, (first, last) in enumerate(pairwise(starts)):
            if first < last:
                at = by_owner[first:last]
                lines = offsets[chunk.codes[side][at]], other[chunk.codes[1 - side][at]]
                yield block, _Run(order, side, *lines, chunk.values[at])


def _block(number: int, runs: list[_Run], cuts: list[np.ndarray], duplicates: str) -> Block:
    runs = sorted(runs, key=lambda run: run.order)  # they arrive in any order
    lines = tuple(slice(*bounds[number : number + 2].tolist()) for bounds in cuts)
    csrs, received, repeated, checksum = [], 0, None, 0
    for side, rows in enumerate(lines):
        own, other, values = (
            np.concatenate(
                [np.empty(0, dtype), *(getattr(run, part) for run in runs if run.side == side)],
                dtype=dtype,
            )
            for part, dtype in (("own", np.int32), ("other", np.int32), ("values", np.float64))
        )
        height = rows.stop - rows.start
        axes = Axes.unlabelled((max(height, 1), cuts[1 - side][-1]))
        csr = assemble(own, other, values, axes, "sum" if duplicates == "error" else duplicates)
        if side == 0 and duplicates == "error" and len(csr.values) < len(values):
            repeated = _first_repeat(own, other, csr, rows.start)
        csrs.append(csr.row_range(0, height))
        received += len(values)
        for array in (csr.indptr, csr.indices, csr.values):
            checksum = zlib.crc32(array.data, checksum)
    return Block(number, lines, checksum, received, repeated, tuple(csrs))


def _first_repeat(
    own: np.ndarray, other: np.ndarray, csr: Csr, first_row: int
) -> tuple[int, int, int]:
    row = int(np.argmax(np.bincount(own, minlength=csr.shape[0]) > csr.counts))
    cols, times = np.unique(other[own == row], return_counts=True)
    return first_row + row, int(cols[times.argmax()]), int(times.max())
