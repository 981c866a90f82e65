"""A scikit-learn imputer."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import import_extra
from ..model.clipping import Range
from ..options import FitOptions, documents_options
from .completion import complete

import_extra("sklearn", "sklearn")

from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin  # noqa: E402
from sklearn.utils import check_random_state  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402


@documents_options
class SoftImpute(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fills the NaN cells of a table from a low-rank model.

    Columns are centred and scaled by default, as features come in different units. After
    `fit`, the model is `fit_`, with `lam_`, `rank_` and `n_iter_`.

    clip: (low, high), the range to keep the estimates in. None leaves an end open.
    random_state: a seed, a `RandomState` or None, as elsewhere in scikit-learn.
    """

    __module__ = "mcbench"  # the name under which it is pickled

    def __init__(
        self,
        lam: float | None = None,
        rank: int | None = None,
        *,
        solver: str = FitOptions.solver,
        center: str | None = "columns",
        scale: str | None = "columns",
        shrink: float = FitOptions.shrink,
        clip: Range | None = None,
        tol: float = FitOptions.tol,
        max_iter: int = FitOptions.max_iter,
        random_state: Any = 0,
        threads: int | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.lam, self.rank, self.solver = lam, rank, solver
        self.center, self.scale, self.shrink, self.clip = center, scale, shrink, clip
        self.tol, self.max_iter, self.random_state = tol, max_iter, random_state
        self.threads, self.options = threads, options

    def fit(self, X: Any, y: Any = None) -> "SoftImpute":
        """Fit the model to the observed cells of X, a table with NaN. y is ignored."""
        arguments = self.get_params()
        del arguments["clip"]
        seed = arguments.pop("random_state")
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(2**31 - 1)
        self.fit_ = complete(self._table(X, reset=True), seed=int(seed), **arguments)
        self.lam_, self.rank_ = self.fit_.lam, self.fit_.rank
        steps = self.fit_.parts.estimate.solution.history
        self.n_iter_ = max(len(steps), 1)  # finding that zero is optimal counts as one
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Return X with its missing cells filled. Its rows may be new."""
        check_is_fitted(self)
        return self.fit_.transform(self._table(X, reset=False), clip=self.clip)

    def _table(self, X: Any, reset: bool) -> np.ndarray:
        precisions = [np.float64, np.float32]
        return validate_data(self, X, reset=reset, dtype=precisions, ensure_all_finite="allow-nan")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
