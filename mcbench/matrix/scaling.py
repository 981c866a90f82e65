"""The model x_ij = α_i + β_j + τ_i γ_j z_ij that centres and scales a matrix."""

from dataclasses import dataclass

import numpy as np

from ..errors import check_choice, check_number
from .base import Affine, Entries
from .factors import Factors

SIDES = (None, "rows", "columns", "both")


@dataclass(frozen=True)
class Recipe:
    """What to estimate. `shrink` counts as that many entries that agree with the overall mean."""

    center: str | None = None
    scale: str | None = None
    shrink: float = 0.0

    def __post_init__(self) -> None:
        check_choice("center", self.center, SIDES)
        check_choice("scale", self.scale, SIDES)
        check_number("shrink", self.shrink)

    @property
    def has_own_units(self) -> bool:
        """Whether each column, or each row, has a unit, so that only standardised errors add up."""
        return self.scale in ("rows", "columns")

    def centers(self, side: str) -> bool:
        return self.center in (side, "both")

    def scales(self, side: str) -> bool:
        return self.scale in (side, "both")


@dataclass
class Side:
    """The centres and scales of the rows, or of the columns.

    A spare last slot holds the typical values, for a label that was not in the fit.
    A scale of zero marks a constant line, whose centre is that constant.
    """

    center: np.ndarray
    scale: np.ndarray

    @classmethod
    def neutral(cls, size: int) -> "Side":
        return cls(np.zeros(size + 1), np.ones(size + 1))

    @property
    def affine(self) -> Affine:
        weight = np.divide(1, self.scale, out=np.zeros_like(self.scale), where=self.scale > 0)
        return Affine(self.center, weight)

    def at(self, positions: np.ndarray) -> "Side":
        slots = np.append(positions, -1)
        return Side(self.center[slots], self.scale[slots])


@dataclass
class Scaling:
    recipe: Recipe
    rows: Side
    cols: Side
    converged: bool = True

    def at(self, rows: np.ndarray, cols: np.ndarray) -> "Scaling":
        return Scaling(self.recipe, self.rows.at(rows), self.cols.at(cols), self.converged)

    def apply(self, x: Entries) -> Entries:
        """Return the standardised matrix."""
        if self.recipe.center is None and self.recipe.scale is None:
            return x
        return x.standardised(self.rows.affine, self.cols.affine)

    def restore(self, estimate: Factors) -> Factors:
        """Return factors of the estimate on the original scale, each with the spare last row."""
        restored = []
        for slot, (factor, side) in enumerate(zip(estimate, (self.rows, self.cols), strict=True)):
            wide = np.zeros((len(factor) + 1, factor.shape[1] + 2))
            np.multiply(factor, side.scale[:-1, None], out=wide[:-1, 2:])
            # A constant line ignores the other side's centres.
            wide[:, slot], wide[:, 1 - slot] = side.center, side.scale > 0
            restored.append(wide)
        return Factors(*restored)

    def spread(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return the scales of these cells. The positions broadcast against each other."""
        return self.rows.scale[rows] * self.cols.scale[cols]

    def unscaled(self, values: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return standardised values of these cells on the original scale."""
        centers = self.rows.center[rows] * (self.cols.scale[cols] > 0)
        centers += self.cols.center[cols] * (self.rows.scale[rows] > 0)
        return centers + self.spread(rows, cols) * values

    def rmse(self, x: Entries, estimate: Factors) -> float:
        """Return the error of the estimate's predictions on x, on the original scale."""
        a, b = self.restore(estimate)
        return float(np.sqrt(x.squared_error(a[:-1], b[:-1]) / x.nnz))
