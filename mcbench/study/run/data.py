"""Loads, splits and standardises a study's data once, so that every solver gets the same."""

import hashlib
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ... import registry
from ...errors import InputError
from ...kernels import threads
from ...kernels.layout import Csr
from ...matrix.biscale import fit_scaling
from ...matrix.incomplete import as_incomplete
from ...matrix.tables import as_complete, is_sparse
from ..config.plan import Data
from ..prepared import Prepared, Triplets


@dataclass(frozen=True)
class Stored:
    """Where prepared data wait for the worker, and what they are."""

    file: Path
    digest: str
    shape: tuple[int, int]
    entries: int
    caution: str = ""  # why the test error says little, if it does

    def load(self) -> Prepared:
        with self.file.open("rb") as file:
            return pickle.load(file)  # written by this run, in a folder of its own


def prepare(data: Data, seed: int, file: Path) -> Stored:
    loaded = registry.load_dataset(data.dataset, **data.options)
    table, test_table = loaded if isinstance(loaded, tuple) else (loaded, None)
    del loaded
    if data.holdout and test_table is not None:
        raise InputError(f"{data.dataset} brings its own test set; remove holdout")
    train: Csr | np.ndarray
    test, caution = None, ""
    if data.objective.uses_every_cell and not (is_sparse(table) or hasattr(table, "nnz")):
        train = as_complete(table)[0]
    else:
        table = as_incomplete(table)
        if data.holdout:
            table, test_table = table.split(data.holdout, seed)
        train = table.csr
        if test_table is not None:
            test_table = as_incomplete(test_table)
            test = _positions(table, test_table)
            caution = _unseen(train, test, test_table.csr)
    with threads.use(None):
        x = data.objective.matrix(train)
        scaling = fit_scaling(x, data.recipe)
    arrays = (
        [train] if isinstance(train, np.ndarray) else [train.indptr, train.indices, train.values]
    )
    digest = hashlib.sha256(repr((x.shape, data.objective, scaling.recipe)).encode())
    for array in [*arrays, *(test or ())]:
        digest.update(np.ascontiguousarray(array).data)
    with file.open("wb") as output:
        pickle.dump(Prepared(train, data.objective, scaling, test), output, protocol=5)
    return Stored(file, digest.hexdigest(), x.shape, arrays[-1].size, caution)


def _unseen(train: Csr, test: Triplets, own: Csr) -> str:
    """Return a caution if most test labels, or most test entries, have nothing to learn from."""
    is_new = [
        ~np.isin(test[0], np.flatnonzero(train.counts)),
        ~np.isin(test[1], train.indices),
    ]
    sides = zip(("row", "column"), (own.row_numbers(), own.indices), is_new, strict=True)
    counts = [(side, len(np.unique(at[new])), len(np.unique(at))) for side, at, new in sides]
    share = float(np.mean(is_new[0] | is_new[1]))
    if share <= 0.5 and all(2 * unseen <= total for _, unseen, total in counts):
        return ""
    labels = " and ".join(f"{n:,} of {total:,} {side} labels" for side, n, total in counts if n)
    return (
        f"{labels} of the test set are unseen in training. Every solver predicts the same for "
        f"those {share:.0%} of the test entries, so the test RMSE hides their differences. Use "
        "holdout, or a split that leaves each row and column some training entries"
    )


def _positions(train: Any, test: Any) -> Triplets:
    if not test.nnz:
        raise InputError("the test set is empty; raise holdout")
    rows, cols = train.axes.match(test.axes)
    return rows[test.csr.row_numbers()], cols[test.csr.indices], test.csr.values
