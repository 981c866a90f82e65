"""Hands a study's prepared matrix to a cluster."""

import itertools
from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..kernels.layout import Csr, balanced_cuts, transpose
from ..matrix.base import Entries
from ..matrix.observed import Observed
from ..matrix.whole import ZeroFilled
from .blocks import paired
from .cluster import Block, Cluster
from .ingest import block_count
from .session import check_executors, check_room, start

_MESSAGE_ENTRIES = 8_000_000  # a block travels in one message, and Spark's limit is 128 MB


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
    count = max(block_count(context, x.nnz, partitions), -(-x.nnz // _MESSAGE_ENTRIES))

    def sent(csr: Csr) -> Any:
        bounds = itertools.pairwise(balanced_cuts(csr.counts + 1, count).tolist())
        blocks = [Block(slice(*rows), csr.row_range(*rows)) for rows in bounds]
        rdd = context.parallelize(blocks, count).map(lambda block: block)
        rdd.localCheckpoint()  # or else every task would carry its block again
        return rdd

    matrix = paired(Cluster(context), sent(x.csr), sent(transpose(x.csr)), x.shape)
    assert matrix.nnz == matrix.T.nnz == x.nnz  # this also builds the caches, off the clock
    return matrix
