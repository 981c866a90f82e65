"""An executor's blocks, as files in its scratch folders that its Python workers map.

Spark's own cache is in the JVM, and would send every block through a socket in every round.
The files are only a cache too: a task that lacks one says so, and it is built again.
"""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..kernels.layout import Csr
from ..matrix.observed import Observed

_HEADER = 4  # int64s: the shape, the length of indptr, and the bytes in a value


class Block(NamedTuple):
    """Some rows of the matrix, and some rows of its transpose. Those are its two sides."""

    number: int
    lines: tuple[slice, ...]
    checksum: int
    received: int  # entries on both sides, before repeated cells were merged
    repeated: tuple[int, int, int] | None  # a refused cell's row and column, and its count
    csrs: tuple[Csr, ...] | None  # None once they are in files


class Derivation(NamedTuple):
    """Makes a version of the matrix from the last, as change(x, its rows' data, the columns')."""

    version: int
    change: Callable[..., Any]
    shared: Any  # None, or a broadcast of two arrays, with a column for each row and each column


class Store(NamedTuple):
    """The files of one driver. Versions below `next_version` that are not `live` are over."""

    driver: str
    live: frozenset[int]
    next_version: int
    uses_files: bool

    def kept(self, block: Block, version: int) -> Block:
        """Write the block's entries, if it has them, and return what Spark need cache."""
        if block.csrs is None or not self.uses_files:
            return block
        for side, csr in enumerate(block.csrs):
            _write(self._path(version, block, side), csr)
        return block._replace(csrs=None)

    def find(
        self, block: Block, side: int, first: int, derivations: Sequence[Derivation]
    ) -> Csr | None:
        """Return a side of the block, derived from version `first`, or None if it is not here."""
        path = self._path(derivations[-1].version if derivations else first, block, side)
        if (csr := _mapped(path)) is not None:
            return csr
        if not derivations:
            return block.csrs[side] if block.csrs else None
        *earlier, last = derivations
        if (source := self.find(block, side, first, earlier)) is None:
            return None
        data: tuple[np.ndarray, ...] = ()
        if last.shared is not None:
            data = last.shared.value[side][:, block.lines[side]], last.shared.value[1 - side]
        csr = last.change(Observed(source), *data).csr
        if self.uses_files:
            _write(path, csr)
        return csr

    def sweep(self) -> None:
        """Delete this executor's files of the versions that are over."""
        for folder in self._folders():
            for path in folder.glob("*"):
                version = int(path.name.partition("-")[0])
                if version < self.next_version and version not in self.live:
                    path.unlink(missing_ok=True)

    def _folders(self) -> list[Path]:
        # Spark sets this to the executor's own folders, and deletes them when it stops.
        roots = os.environ["SPARK_LOCAL_DIRS"].split(",")
        return [Path(root, f"mcbench-{self.driver}") for root in roots]

    def _path(self, version: int, block: Block, side: int) -> Path:
        folders = self._folders()
        return folders[block.number % len(folders)] / f"{version}-{block.number}-{side}"


def _write(path: Path, csr: Csr) -> None:
    # Not `atomic.replacing`, which waits for the disk: these files die with the machine anyway.
    path.parent.mkdir(mode=0o700, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}")
    header = np.array([*csr.shape, len(csr.indptr), csr.values.itemsize], np.int64)
    with partial.open("wb") as file:
        for array in (header, csr.indptr, csr.values, csr.indices):  # widest first, to align them
            file.write(np.ascontiguousarray(array).data)
    partial.replace(path)


def _mapped(path: Path) -> Csr | None:
    try:  # copy-on-write, since Numba would compile each kernel again for read-only arrays
        data = np.asarray(np.memmap(path, np.uint8, "c"))
    except FileNotFoundError:
        return None
    rows, cols, pointers, width = data[: 8 * _HEADER].view(np.int64).tolist()
    indptr, rest = np.split(data[8 * _HEADER :], [8 * pointers])
    values, indices = np.split(rest, [width * int(indptr.view(np.int64)[-1])])
    return Csr(
        indptr.view(np.int64), indices.view(np.int32), values.view(f"f{width}"), (rows, cols)
    )
