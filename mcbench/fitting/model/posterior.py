"""`Posterior`: a model that also says how sure it is."""

import numbers
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ...errors import InputError, check_count
from ...kernels import dense, threads
from ...matrix.frames.table_kinds import on_row_or_table
from ...matrix.incomplete import as_incomplete, check_dense
from ...streams import Stream, generator
from .estimate import Parts
from .model import Model
from .sampled import SampledEstimate


def checked_level(level: Any) -> float:
    if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
        raise InputError(f"level must lie between 0 and 1, such as 0.9 for 90%; got {level!r}")
    return float(level)


class Posterior(Model[SampledEstimate]):
    """What `impute` has learned. `predict`, `fill`, `transform` and `top` use its mean.

    `choices` lists what it chose for the data, and `settled` says whether the chain's halves agree.
    """

    __module__ = "mcbench"  # the name under which it is pickled
    _estimate_type = SampledEstimate

    def __init__(self, parts: Parts[SampledEstimate]) -> None:
        super().__init__(parts)
        record, self.rank = parts.estimate.record, parts.estimate.samples.precisions.shape[1] - 1
        self.sweeps, self.settled, self.choices = (
            record.sweeps,
            record.has_settled,
            [*record.choices],
        )

    def interval(self, rows: Any, cols: Any, level: float = 0.9) -> tuple[np.ndarray, np.ndarray]:
        """Return the low and high ends of an interval for the value that would be observed.

        rows, cols: the labels, or the positions if the table had none. Either may be just one.
        level: the share of such values that the intervals should hold, between 0 and 1.
        """
        level = checked_level(level)
        return interval_at(self.parts, *self._cells(rows, cols), level)

    def draws(self, x: Any, n: int = 5) -> list[Any]:
        """Return n copies of x whose gaps hold different plausible values: multiple imputation.

        Each is of the kind that `fill` returns. The same posterior gives the same draws.

        x: the fitted table, or a part of it that is matched by label.
        n: how many to draw.
        """
        return list(each_draw(self, x, n))

    def _drawn(self, sample: int, rng: np.random.Generator, x: Any) -> Any:
        entries, parts = as_incomplete(x), self.parts
        rows, cols = self._matched(entries)
        check_dense(entries.shape)
        cells, table = (rows[:, None], cols), parts.estimate.table(sample, rows, cols, rng)
        table = parts.estimate.units.restored(parts.scaling.unscaled(table, *cells), *cells)
        return self._with_gaps_from(table, x, entries, cols)

    def __repr__(self) -> str:
        m, n = self.shape
        return f"<Posterior {m:,} × {n:,}: {'; '.join(self.choices)}>"


def interval_at(
    parts: Parts[SampledEstimate], i: np.ndarray, j: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    with threads.use(None, len(i) * parts.predictor.a.shape[1]):
        middle = dense.entries(*parts.predictor, i, j)
        half = parts.estimate.spread(i, j).half_width(level) * parts.scaling.spread(i, j)
    restored = parts.estimate.units.restored
    return restored(middle - half, i, j), restored(middle + half, i, j)


def each_draw(posterior: Posterior, x: Any, n: int) -> Iterator[Any]:
    """Yield the draws one at a time, from samples that lie as far apart as they can."""
    estimate, n = posterior.parts.estimate, check_count("n", n)
    for k in range(n):
        sample = k * len(estimate.samples) // n
        rng = generator(estimate.record.seed, Stream.POSTERIOR_DRAWS, k)
        yield on_row_or_table(partial(posterior._drawn, sample, rng), x)  # noqa: SLF001
