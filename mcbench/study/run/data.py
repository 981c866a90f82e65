"""Makes each instance of a study's data, so that every solver gets the same."""

import hashlib
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ... import registry
from ...errors import InputError, collected_warnings
from ...kernels import threads
from ...matrix.biscale import fit_scaling
from ...matrix.incomplete import Incomplete, as_incomplete
from ...matrix.tables import as_complete, is_sparse
from ...streams import StudyPart, study_seed
from ...truth import WithTruth
from ..config.plan import Data
from ..outcomes import DataMark
from ..prepared import Prepared, Triplets
from .cautions import cautions_about

_ROUNDING = 1e-10  # by this share, the sums of one simulation may differ between CPUs
_SUM_WEIGHTS = np.linspace(1, 2, 97)  # unequal, so that a change of order shows; 97 is prime


@dataclass(frozen=True)
class Facts:
    """What the runner knows of a problem's data. They are those of its first instance."""

    mark: DataMark
    shape: tuple[int, int] = (0, 0)
    entries: int = 0
    at_zero: float = 0.0
    true_rank: int | None = None
    has_test: bool = False
    cautions: tuple[str, ...] = ()  # the dataset's warnings, and why the test error says little
    refusal: str = ""  # why the dataset refused its options, in which case there are no data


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

    def mark(self, loaded: Prepared | None = None) -> DataMark:
        """Return what identifies its data, which are made if they are not given."""
        return self.facts.mark if self.number == 0 else _mark(loaded or self.load())

    def is_same(self, first: DataMark, second: DataMark, is_same_cpu: bool) -> bool:
        """Say whether two marks are of the same data. A simulation's last digits go by the CPU."""
        if first.digest == second.digest:
            return True
        if is_same_cpu or not registry.datasets.get(self.data.dataset).simulated:
            return False
        is_alike = len(first.sums) == len(second.sums)
        return is_alike and np.allclose(first.sums, second.sums, rtol=_ROUNDING, atol=0)

    def check_source(self) -> None:
        """On another machine, make the first instance, and refuse it if it is not the study's."""
        here = _mark(_prepare(self.data, self.seed, 0)[0])
        if not self.is_same(here, self.facts.mark, is_same_cpu=False):
            raise InputError(
                f"{self.data.dataset} gives other data there than the study began with"
            )


def first_instance(data: Data, seed: int, file: Path) -> Instance:
    prepared, cautions = _prepare(data, seed, 0)
    with file.open("wb") as output:
        pickle.dump(prepared, output, protocol=5)
    x, train, truth = prepared.standardised, prepared.train, prepared.truth
    with threads.use(None):
        at_zero = data.objective.value_at_zero(x)
    facts = Facts(
        _mark(prepared),
        x.shape,
        entries=train.size if isinstance(train, np.ndarray) else len(train.values),
        at_zero=at_zero,
        true_rank=truth.a.shape[1] if truth else None,
        has_test=prepared.test is not None,
        cautions=tuple(cautions),
    )
    return Instance(data, seed, facts, file)


def refused_instance(data: Data, seed: int, file: Path, reason: str) -> Instance:
    return Instance(data, seed, Facts(DataMark("", ()), refusal=reason), file)


def _load(data: Data, number: int) -> tuple[Any, Any]:
    """Return the dataset's matrix, and its test matrix or None. A later instance has a new seed."""
    options, declared = dict(data.options), registry.datasets.get(data.dataset).options
    if number and "seed" in declared:
        given = repr(options.get("seed", declared["seed"].default)).encode()  # it may be None
        options["seed"] = study_seed(int.from_bytes(given), number, StudyPart.DATASET)
    loaded = registry.load_dataset(data.dataset, **options)
    return loaded if isinstance(loaded, tuple) else (loaded, None)


def _prepare(data: Data, seed: int, number: int) -> tuple[Prepared, list[str]]:
    """Load, split and standardise. Also return the cautions that the data call for."""
    objective = data.objective
    with collected_warnings() as cautions:
        table, test_table = _load(data, number)
    if data.holdout and test_table is not None:
        raise InputError(f"{data.dataset} brings its own test set; remove holdout")
    if objective.uses_every_cell and not (is_sparse(table) or hasattr(table, "nnz")):
        cells = as_complete(table)[0]
        with threads.use(None):
            scaling = fit_scaling(objective.matrix(cells), data.recipe)
        return Prepared(cells, objective, scaling, None), cautions
    truth = table.truth if isinstance(table, WithTruth) and not objective.uses_every_cell else None
    table, test = as_incomplete(table), None
    if data.holdout:
        # The first instance's split is the one that `split` gives a user for the study's seed.
        own_seed = study_seed(seed, number, StudyPart.HOLDOUT) if number else seed
        table, test_table = table.split(data.holdout, own_seed)
    if test_table is not None:
        test_table = as_incomplete(test_table)
        test = _positions(table, test_table)
        if number == 0:
            cautions += cautions_about(table.csr, test, test_table.csr, bool(data.holdout))
    with threads.use(None):
        scaling = fit_scaling(objective.matrix(table.csr), data.recipe)
    prepared = Prepared(table.csr, objective, scaling, test, truth, table.is_table, table.depth)
    return prepared, cautions


def _mark(data: Prepared) -> DataMark:
    train = data.train
    arrays: list[np.ndarray] = (
        [train] if isinstance(train, np.ndarray) else [train.indptr, train.indices, train.values]
    )
    arrays += [*(data.test or ()), *(data.truth or ())]
    kind = train.shape, data.objective, data.scaling.recipe, data.is_table, data.depth
    digest = hashlib.sha256(repr(kind).encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return DataMark(digest.hexdigest(), tuple(map(_weighted_squares, arrays)))


def _weighted_squares(array: np.ndarray) -> float:
    flat, period = array.ravel(), len(_SUM_WEIGHTS)
    whole = len(flat) // period * period
    lines, rest = flat[:whole].reshape(-1, period), flat[whole:]
    squares = np.einsum("ik,ik->k", lines, lines, dtype=np.float64)
    squares[: len(rest)] += np.square(rest, dtype=np.float64)
    return float(squares @ _SUM_WEIGHTS)


def _positions(train: Incomplete, test: Incomplete) -> Triplets:
    if not test.nnz:
        raise InputError("the test set is empty; raise holdout")
    rows, cols = train.axes.match(test.axes)
    return rows[test.csr.row_numbers()], cols[test.csr.indices], test.csr.values
