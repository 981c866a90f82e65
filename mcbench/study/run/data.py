"""Makes each instance of a study's data, so that every solver gets the same."""

import hashlib
import math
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
from ...truth import WithTruth
from ..config.plan import Data
from ..prepared import Prepared, Triplets


def derived_seed(*parts: int) -> int:
    """Return a seed whose stream is unrelated to those of nearby seeds."""
    return int(np.random.SeedSequence(parts).generate_state(1)[0])


@dataclass(frozen=True)
class Facts:
    """What the runner knows of a problem's data. They are those of its first instance."""

    digest: str
    shape: tuple[int, int]
    entries: int
    at_zero: float
    true_rank: int | None
    has_test: bool
    caution: str  # why the test error says little, if it does


@dataclass(frozen=True)
class Instance:
    """The recipe of one instance, from which a worker on any machine can make its data."""

    data: Data
    seed: int
    facts: Facts
    file: Path  # holds the first instance ready-made, on the runner's machine
    number: int = 0
    is_stored: bool = True  # the worker shares the runner's disk, and so can read `file`

    def load(self) -> Prepared:
        if self.number == 0 and self.is_stored and self.file.exists():
            with self.file.open("rb") as file:
                return pickle.load(file)  # written by this study, in a folder of its own
        return _prepare(self.data, self.seed, self.number)[0]

    def check_source(self) -> None:
        """On another machine, make the first instance, and refuse it if it is not the study's."""
        prepared = _prepare(self.data, self.seed, 0)[0]
        if _digest(prepared) == self.facts.digest:
            return
        # A simulation's last digits depend on the CPU.
        at_zero = self.data.objective.value_at_zero(prepared.standardised)
        is_simulated = registry.datasets.get(self.data.dataset).simulated
        if not (is_simulated and math.isclose(at_zero, self.facts.at_zero, rel_tol=1e-10)):
            raise InputError(
                f"{self.data.dataset} gives other data there than the study began with"
            )


def first_instance(data: Data, seed: int, file: Path) -> Instance:
    prepared, caution = _prepare(data, seed, 0)
    with file.open("wb") as output:
        pickle.dump(prepared, output, protocol=5)
    with threads.use(None):
        x, truth = prepared.standardised, prepared.truth
        at_zero = data.objective.value_at_zero(x)
    size = (
        prepared.train.size
        if isinstance(prepared.train, np.ndarray)
        else len(prepared.train.values)
    )
    rank, has_test = truth and truth.a.shape[1], prepared.test is not None
    facts = Facts(_digest(prepared), x.shape, size, at_zero, rank, has_test, caution)
    return Instance(data, seed, facts, file)


def _prepare(data: Data, seed: int, number: int) -> tuple[Prepared, str]:
    """Load, split and standardise. A later instance has its own seeds for the first two."""
    options, declared = dict(data.options), registry.datasets.get(data.dataset).options
    if number:
        seed = derived_seed(seed, number, 1)
        if "seed" in declared:
            given = repr(options.get("seed", declared["seed"].default)).encode()
            options["seed"] = derived_seed(int.from_bytes(given), number)
    loaded = registry.load_dataset(data.dataset, **options)
    table, test_table = loaded if isinstance(loaded, tuple) else (loaded, None)
    del loaded
    if data.holdout and test_table is not None:
        raise InputError(f"{data.dataset} brings its own test set; remove holdout")
    train: Csr | np.ndarray
    test, caution = None, ""
    has_truth = isinstance(table, WithTruth) and not data.objective.uses_every_cell
    truth = table.truth if has_truth else None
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
        scaling = fit_scaling(data.objective.matrix(train), data.recipe)
    return Prepared(train, data.objective, scaling, test, truth), caution


def _digest(data: Prepared) -> str:
    train = data.train
    arrays = (
        [train] if isinstance(train, np.ndarray) else [train.indptr, train.indices, train.values]
    )
    digest = hashlib.sha256(repr((train.shape, data.objective, data.scaling.recipe)).encode())
    for array in [*arrays, *(data.test or ()), *(data.truth or ())]:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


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
