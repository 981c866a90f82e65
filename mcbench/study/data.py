"""Loads, splits and standardises a study's data once, so that every solver gets the same."""

import hashlib
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import registry
from ..errors import InputError
from ..kernels import threads
from ..kernels.dense import entries
from ..kernels.layout import Csr
from ..matrix.base import Entries, Matrix
from ..matrix.biscale import fit_scaling
from ..matrix.factors import SVD
from ..matrix.incomplete import as_incomplete
from ..matrix.observed import Observed
from ..matrix.scaling import Recipe, Scaling
from ..matrix.tables import as_complete, is_sparse
from ..matrix.whole import Dense, ZeroFilled
from .plan import Data


@dataclass
class Prepared:
    """The training entries on the original scale, their scaling, and any test entries.

    The test matrix has the spare last row and column that stand for unseen labels.
    """

    train: Csr | np.ndarray
    solves: str
    scaling: Scaling
    test: tuple[np.ndarray, np.ndarray, np.ndarray] | None

    def original(self) -> Entries:
        return _as_entries(self.train, self.solves)

    def standardised(self) -> Matrix:
        return self.scaling.apply(self.original())

    def test_rmse(self, estimate: SVD) -> float | None:
        if self.test is None:
            return None
        rows, cols, values = self.test
        errors = entries(*self.scaling.restore(estimate.factors()), rows, cols) - values
        return float(np.sqrt(np.mean(errors**2)))


@dataclass(frozen=True)
class Stored:
    """Where prepared data wait for the worker, and what they are."""

    file: Path
    digest: str
    shape: tuple[int, int]
    entries: int

    def load(self) -> Prepared:
        with self.file.open("rb") as file:
            return pickle.load(file)  # written by this run, in a folder of its own


def _as_entries(train: Csr | np.ndarray, solves: str) -> Entries:
    if isinstance(train, np.ndarray):
        return Dense(train)
    return ZeroFilled(Observed(train)) if solves == "svd" else Observed(train)


def prepare(data: Data, seed: int, file: Path) -> Stored:
    loaded = registry.load_dataset(data.dataset, **data.options)
    table, test_table = loaded if isinstance(loaded, tuple) else (loaded, None)
    del loaded
    if data.holdout and test_table is not None:
        raise InputError(f"{data.dataset} brings its own test set; remove holdout")
    train: Csr | np.ndarray
    test = None
    if data.solves == "svd" and not (is_sparse(table) or hasattr(table, "nnz")):
        train = as_complete(table)[0]
    else:
        table = as_incomplete(table)
        if data.holdout:
            table, test_table = table.split(data.holdout, seed)
        train = table.csr
        test = None if test_table is None else _positions(table, as_incomplete(test_table))
    with threads.use(None):
        x = _as_entries(train, data.solves)
        scaling = fit_scaling(x, Recipe(data.center, data.scale, data.shrink))
    arrays = (
        [train] if isinstance(train, np.ndarray) else [train.indptr, train.indices, train.values]
    )
    digest = hashlib.sha256(repr((x.shape, data.solves, scaling.recipe)).encode())
    for array in [*arrays, *(test or ())]:
        digest.update(np.ascontiguousarray(array).data)
    with file.open("wb") as output:
        pickle.dump(Prepared(train, data.solves, scaling, test), output, protocol=5)
    return Stored(file, digest.hexdigest(), x.shape, arrays[-1].size)


def _positions(train: Any, test: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if not test.nnz:
        raise InputError("the test set is empty; raise holdout")
    rows, cols = train.axes.match(test.axes)
    return rows[test.csr.row_numbers()], cols[test.csr.indices], test.csr.values
