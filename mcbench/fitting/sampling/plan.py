"""Samples one model of a matrix."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...kernels.layout import Csr
from ...kernels.sampling.cells import Cells
from ...matrix.incomplete import as_incomplete
from ...streams import Stream, generator, probes
from ..kinds.detect import Declared
from .convergence import PROBES, Outcome, run_until_settled
from .encoding import UNDER_LIMIT, Encoding
from .exact_flags import exact_flags
from .latent import Latent, LatentModel, Rows
from .low_rank import sampler as low_rank
from .low_rank.features import GivenFeatures
from .mixture import chains as mixture
from .mixture.model import MixtureModel, gaps
from .predictive import Predictive
from .series.model import Order, SeriesRows, fit_series

SPARSE = 0.25  # a matrix with a smaller share of its cells is more like ratings than a table


@dataclass(frozen=True)
class Task:
    """A matrix, with the options of `impute`. `declared` has an item for each column."""

    x: Csr
    declared: list[Declared]
    is_table: bool
    ordered: str | None
    rank: int | None
    features: GivenFeatures
    seed: int

    @property
    def is_sparse(self) -> bool:
        columns = sum(one.kind != "label" for one in self.declared)
        return len(self.x.values) < SPARSE * self.x.shape[0] * columns

    def of_rows(self, rows: np.ndarray) -> "Task":
        row_features, col_features = self.features
        features = None if row_features is None else row_features[rows], col_features
        return replace(self, x=self.x.rows(rows), features=features)


class Plan(NamedTuple):
    """One way to model a matrix.

    side: the lines that have a kind each, or None if all share one.
    may_transform: whether logarithms and counts are looked for.
    """

    side: str | None
    is_mixture: bool = False
    may_transform: bool = True

    def encoding(self, task: Task) -> Encoding:
        # A series has its own level, which leaves a category's effects nothing to say.
        return Encoding.fit(task.x, self.side, task.declared, self.may_transform, not task.ordered)

    def uses_pattern(self, task: Task) -> bool:
        """Which films a user rated says much. In a table, it would bias gaps that are at random."""
        return self.side is None and task.is_sparse

    def sampler(
        self, task: Task, encoding: Encoding, latent: Latent, chains: int | None = None
    ) -> mixture.MixtureSampler | low_rank.LowRankSampler:
        if self.is_mixture:
            features = _feature_cells(task, 0)
            rng = generator(task.seed, Stream.SAMPLER)
            return mixture.MixtureSampler(latent.dense(), features, chains, rng)
        return low_rank.LowRankSampler(
            latent,
            (task.features[0], _for_latent_columns(task.features[1], encoding)),
            rank=task.rank,
            uses_pattern=self.uses_pattern(task),
            least_noise=0.0 if self.side else encoding.kinds[0].least_noise,
            chains=chains or low_rank.CHAINS,
            seed=task.seed,
        )


class Sampled(NamedTuple):
    encoding: Encoding
    outcome: Outcome[LatentModel]
    rank_binds: bool


def sample(task: Task, plan: Plan, sweeps: int | None) -> Sampled:
    encoding = plan.encoding(task)
    latent = encoding.latent(task.x)
    sampler = plan.sampler(task, encoding, latent)
    outcome = run_until_settled(
        sampler, partial(_traces, task, encoding, latent), sweeps, "sampling"
    )
    return Sampled(encoding, outcome, getattr(sampler, "rank_binds", False))


def sample_series(
    task: Task, encoding: Encoding, unordered: Rows, order: Order, sweeps: int | None
) -> Outcome[SeriesRows]:
    features = _feature_cells(task, int(order.side == "columns"))
    cells = encoding.latent(task.x).dense()
    is_fixed = np.zeros(len(cells.blocks), bool)
    for j in order.fixed:
        width = encoding.widths[j] if encoding.side == "columns" else 1
        is_fixed[encoding.firsts[j] : encoding.firsts[j] + width] = True
    return fit_series(cells, is_fixed, features, order, unordered, sweeps, task.seed)


def _traces(task: Task, encoding: Encoding, latent: Latent, model: LatentModel) -> np.ndarray:
    """Return draws of some random cells, three to a row, since a mixture's cost is by the row."""
    rng, used = probes(), [k for k, one in enumerate(task.declared) if one.kind != "label"]
    i, j = rng.integers(task.x.shape[0], size=PROBES // 3).repeat(3), rng.choice(used, PROBES)
    if isinstance(model, MixtureModel):  # an observed cell would take a simulation of its own
        some = task.x.rows(i[::3])
        is_gap = np.ones(some.shape, bool)
        is_gap[some.row_numbers(), some.indices] = some.values == UNDER_LIMIT
        is_gap[:, np.setdiff1d(range(some.shape[1]), used)] = False
        if np.count_nonzero(is_gap) >= PROBES // 3:
            at, j = np.nonzero(is_gap)
            i = i[::3][at]
    is_modelled = encoding.widths[encoding.slots(i, j)] > 0
    predictive = Predictive(encoding, model.fitted_rows(lambda: latent), task.x)
    return predictive.traces(i[is_modelled], j[is_modelled], len(model))


def _feature_cells(task: Task, axis: int) -> Cells:
    if (values := task.features[axis]) is None:
        return gaps(task.x.shape[axis], 0)
    x = as_incomplete(values).csr
    beside = np.full(task.x.shape, np.nan)
    task.x.select(task.x.values != UNDER_LIMIT).copy_into(beside)
    is_mark = ((values == values.min(axis=0)) | (values == values.max(axis=0))).all(axis=0)
    marks = np.where(is_mark, values > values.min(axis=0), values)
    exact = exact_flags(as_incomplete(np.c_[marks, beside.T if axis else beside]).csr)
    declared = [Declared(is_exact=k in exact) for k in range(x.shape[1])]
    return Encoding.fit(x, "columns", declared, False).latent(x).dense()


def _for_latent_columns(features: np.ndarray | None, encoding: Encoding) -> np.ndarray | None:
    if features is None or encoding.side != "columns":
        return features
    return features.repeat(encoding.widths[:-1], axis=0) if encoding.widths.any() else None
