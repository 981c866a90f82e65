"""The driver's side of a solver that yields predictions, and need not be a factorisation."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ...errors import NonFiniteError, SolverError
from ...kernels.dense import entries
from ...kernels.layout import Csr
from ...matrix.assembly import assemble
from ...matrix.incomplete import Incomplete
from ...matrix.labels import UNSEEN, Axes
from ...matrix.observed import Observed
from ..options import FitOptions
from .driver import FLOAT64, Run
from .problem import Problem
from .stopping import StoppingRule, StopReason
from .workspace import Workspace

Cells = tuple[np.ndarray, np.ndarray]


@dataclass(eq=False, repr=False, kw_only=True)
class PredictionProblem(Problem):
    """Predict the `cells`, which are positions of rows and of columns, from the entries `train`.

    `matrix` holds the same entries. Neither is centred or scaled.
    """

    train: Incomplete
    cells: Cells


def with_room_for_unseen(train: Csr, cells: Cells) -> tuple[Csr, Cells]:
    """Let one more row, and one more column, without entries stand for all unseen labels."""
    m, n = (size + int((at == UNSEEN).any()) for size, at in zip(train.shape, cells, strict=True))
    if (m, n) != train.shape:
        train = assemble(train.row_numbers(), train.indices, train.values, Axes.unlabelled((m, n)))
    rows, cols = cells[0] % m, cells[1] % n
    rows.flags.writeable = cols.flags.writeable = False
    return train, (rows, cols)


class PredictionRun(Run):
    """`predictions` holds the last that the solver yielded, one for each cell."""

    def __init__(self, train: Incomplete, cells: Cells, settings: FitOptions) -> None:
        space = Workspace(Observed(train.csr))
        space.unit = 1.0
        settings = replace(settings, dtype=settings.dtype or FLOAT64)
        super().__init__(space, settings, 0.0, min(train.shape))
        self._train, self._cells = train, cells
        self.predictions: np.ndarray

    def stop_reason(self, rule: StoppingRule) -> StopReason | None:
        """The next iteration is not forecast, since after one long step there may be none."""
        if self.is_exhausted:
            return StopReason.FINISHED
        return rule.reason(self.change, len(self.history), self.seconds)

    @property
    def is_fading(self) -> bool:
        return False  # it has no penalty that could make zero the optimum

    def _iterations(self, problem: Problem) -> Any:
        common = {field.name: getattr(problem, field.name) for field in fields(problem)}
        own = PredictionProblem(**common, train=self._train, cells=self._cells)
        return super()._iterations(own)

    def _take(self, yielded: Any, tol: float) -> None:
        name, (rows, cols), shape = self.settings.plugin.name, self._cells, self._train.shape
        try:
            parts = yielded if isinstance(yielded, tuple) else [yielded]
            arrays = [np.asarray(part).astype(float, casting="safe", copy=False) for part in parts]
        except (TypeError, ValueError):
            arrays = []
        match [array.shape for array in arrays]:
            case [found] if found == rows.shape:
                self.predictions = arrays[0].copy()
            case [found] if found == shape:
                self.predictions = arrays[0][rows, cols]
            case [(m, rank), (n, same)] if (m, n, rank) == (*shape, same):
                self.predictions = entries(arrays[0], arrays[1], rows, cols)
            case shapes:
                what = " and ".join(f"an array of shape {found}" for found in shapes)
                raise SolverError(
                    f"{name} yielded {what or type(yielded).__name__}; yield a number for each of "
                    f"the {len(rows)} problem.cells, a filled table of shape {shape}, or Factors"
                )
        if not np.isfinite(self.predictions).all():
            raise NonFiniteError(
                "the predictions hold NaN or infinity; a row or column may have no training entry"
            )
