"""What every kind of fitted estimate can do, by position and on the standardised scale."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from ...matrix.base import Entries
from ...matrix.factors import Factors
from ...matrix.incomplete import Pattern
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
    pattern: Pattern | None

    @cached_property
    def predictor(self) -> Factors:
        """The factors on the original scale, each with a last row for unseen labels."""
        return self.scaling.restore(self.estimate.factors())
