"""Hands a study's prepared matrix to a cluster."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..matrix.base import Entries
from ..matrix.labels import Axes, Labels
from ..matrix.observed import Observed
from ..matrix.whole import ZeroFilled
from . import ingest
from .chunks import CHUNK_ENTRIES, SIDES, Lines, chunk_of
from .memory import check_room
from .session import check_executors, start


def distribute(
    x: Entries, rank: int, master: str, partitions: int | None, settings: Mapping[str, Any]
) -> Entries:
    if isinstance(x, ZeroFilled):
        return ZeroFilled(distribute(x.stored, rank, master, partitions, settings), x.shift)
    if not isinstance(x, Observed):
        raise InputError("the Spark backend takes sparse data, not a dense array")
    context = start(master, settings).sparkContext
    check_executors(context)
    check_room(context, x.shape, min(rank, *x.shape))
    lines = x.csr.row_numbers(), x.csr.indices
    pieces = (slice(first, first + CHUNK_ENTRIES) for first in range(0, x.nnz, CHUNK_ENTRIES))
    chunks = [
        chunk_of(
            [Labels.encode(line[piece], side) for line, side in zip(lines, SIDES, strict=True)],
            x.csr.values[piece],
        )
        for piece in pieces
    ]
    sides = tuple(
        Lines(np.arange(size), np.bincount(line, minlength=size))
        for line, size in zip(lines, x.shape, strict=True)
    )
    # The driver keeps the chunks, so a lost executor's blocks can be built again. Only the
    # shuffle's tasks carry them, and not those of the rounds.
    read = context.parallelize(chunks, len(chunks))
    matrix = ingest.distribute(read, Axes.unlabelled(x.shape), sides, partitions)
    matrix.energy  # noqa: B018  # a first round, which starts the workers off the clock
    return matrix
