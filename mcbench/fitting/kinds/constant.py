"""A column that the model leaves out, because it has one value or none."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .base import Kind


@dataclass(frozen=True)
class Constant(Kind):
    """Its draws repeat `values`: its own one, or some of the other columns' if it has none."""

    name: ClassVar[str] = "number"

    values: np.ndarray

    @property
    def width(self) -> int:
        return 0

    def cells(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        nothing = np.zeros((len(values), 0))
        return nothing.astype(np.int8), nothing, nothing

    def decode(self, z: np.ndarray) -> np.ndarray:
        cells, draws = z.shape[:2]
        at = (2 * np.arange(draws) + 1) * len(self.values) // (2 * draws)
        return np.tile(self.values[at], (cells, 1))

    def estimate(self, z: np.ndarray) -> np.ndarray:
        return np.full(len(z), self.values[len(self.values) // 2])
