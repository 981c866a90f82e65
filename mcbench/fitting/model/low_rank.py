"""The estimate that `complete`, `svd` and `path` give."""

from dataclasses import asdict, dataclass
from typing import ClassVar, Self

import numpy as np

from ... import objectives
from ...matrix.base import Entries
from ...matrix.factors import SVD, Factors
from ...objectives.base import Objective
from ..solving.driver import Step
from ..solving.selection import Selection
from ..solving.solve import Solution
from .estimate import Arrays, Estimate, Record

_SOLUTION_FIELDS = ("lam", "objective", "converged", "operating_rank", "binds")


@dataclass(frozen=True)
class LowRank(Estimate):
    """A solver's solution. `shrunk_d` differs from its singular values only after `debias`."""

    kind: ClassVar[str] = "mcbench fit"

    solution: Solution
    shrunk_d: np.ndarray
    objective: Objective
    solver: str
    selection: Selection | None = None

    def factors(self) -> Factors:
        return self.solution.svd.factors()

    def fold_in(self, new_rows: Entries) -> Factors:
        """Solve each row's ridge regression on the fitted columns."""
        _, d, v = self.solution.svd
        size = self.shrunk_d.max(initial=0) or 1.0  # keeps the kernel's numbers near 1
        root = np.sqrt(self.shrunk_d / size)
        u = new_rows.ridge(v * root, self.solution.lam / size) / root / size
        return Factors(u * d, v)

    def stored(self) -> tuple[Record, Arrays]:
        record = {
            "solver": self.solver,
            "is_whole": self.objective.uses_every_cell,
            **{name: getattr(self.solution, name) for name in _SOLUTION_FIELDS},
            "history": [list(step) for step in self.solution.history],
            "selection": self.selection and asdict(self.selection),
        }
        return record, {**self.solution.svd._asdict(), "shrunk_d": self.shrunk_d}

    @classmethod
    def from_stored(cls, record: Record, arrays: Arrays) -> Self:
        svd = SVD(arrays["u"], arrays["d"], arrays["v"])
        if not svd.u.shape[1:] == svd.d.shape == svd.v.shape[1:]:
            raise ValueError("its arrays differ in length")
        history = [Step(*step) for step in record["history"]]
        solution = Solution(svd, history=history, **{key: record[key] for key in _SOLUTION_FIELDS})
        if chosen := record["selection"]:
            chosen = Selection(**{**chosen, "tried": [tuple(row) for row in chosen["tried"]]})
        objective = objectives.get("svd" if record["is_whole"] else "completion")
        return cls(solution, arrays["shrunk_d"], objective, record["solver"], chosen)
