"""What every kind of fitted estimate can do, by position and on the standardised scale."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from ...kernels import dense, threads
from ...kernels.layout import Csr
from ...matrix.base import Entries
from ...matrix.factors import Factors
from ...matrix.incomplete import MaskPattern, Pattern
from ...matrix.labels import Axes
from ...matrix.scaling import Scaling

Record = dict[str, Any]
Arrays = dict[str, np.ndarray]


class Estimate(ABC):
    """An immutable estimate of the standardised matrix. `Model` adds labels and scaling."""

    kind: ClassVar[str]  # names it in a saved file

    @abstractmethod
    def factors(self) -> Factors:
        """Return a and b, with a_i · b_j the prediction for cell (i, j)."""

    @abstractmethod
    def fold_in(self, new_rows: Entries) -> Factors:
        """Return such factors for rows that were not in the fit, from their standardised values."""

    def unseen(self) -> Factors | None:
        """Return the factors of one row and one column that are unseen, if they are not zero."""
        return None

    def linear(self, new_rows: Csr) -> Csr:
        """Return users' values on the scale on which the estimate is linear."""
        return new_rows

    def restored(self, linear: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return predictions from that scale, at positions that broadcast against them."""
        return linear

    @abstractmethod
    def stored(self) -> tuple[Record, Arrays]:
        """Return what is saved: values that JSON can hold, and plain arrays."""

    @classmethod
    @abstractmethod
    def from_stored(cls, record: Record, arrays: Arrays) -> Self: ...


AnyEstimate = TypeVar("AnyEstimate", bound=Estimate)


@dataclass(frozen=True)
class Parts(Generic[AnyEstimate]):
    """All that a model holds. `pattern` is None where the entries were on a cluster."""

    estimate: AnyEstimate
    scaling: Scaling
    axes: Axes
    pattern: Pattern | MaskPattern | None

    @cached_property
    def predictor(self) -> Factors:
        """The factors on the original scale, each with a last row for unseen labels."""
        restored, unseen = self.scaling.restore(self.estimate.factors()), self.estimate.unseen()
        if unseen is not None:
            restored.a[-1, 2:] = unseen.a * self.scaling.rows.scale[-1]
            restored.b[-1, 2:] = unseen.b * self.scaling.cols.scale[-1]
        return restored

    def predict(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Return the estimates at these positions."""
        with threads.use(None, len(i) * self.predictor.a.shape[1]):
            return self.estimate.restored(dense.entries(*self.predictor, i, j), i, j)

    def scores(self, i: int, cols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a row's estimates, and numbers that rank those which are equal at a ceiling."""
        a, b = self.predictor
        linear = (b @ a[i])[cols]
        return self.estimate.restored(linear, np.array([i]), cols), linear
