"""The scikit-learn imputers."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ...errors import InputError, import_extra
from ...matrix.frames.base import Frame
from ...matrix.frames.detect import as_frame, is_instance
from ...matrix.frames.empty_columns import warn_of_empty_columns
from ...matrix.frames.table_kinds import filled_like
from ...matrix.incomplete import Incomplete, as_incomplete
from ...matrix.labels import UNSEEN, Axes, Labels
from ...matrix.tables import as_array, as_dense
from ..model.clipping import Range, clipped
from ..model.fit import Fit
from ..options import FitOptions, Rank, documents_options
from ..posterior.imputation import Imputation
from ..posterior.posterior import Posterior
from ..posterior.query import Query
from ..sampling.predictive import Predictive
from .completion import complete
from .imputation import checked_request

import_extra("sklearn", "sklearn")

from sklearn import get_config  # noqa: E402
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin  # noqa: E402
from sklearn.utils import check_random_state  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

_ZEROS = "are filled with 0"  # what becomes of columns with no value


class _Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Gives a model scikit-learn's conventions. A subclass keeps it, and returns it as `_model`."""

    _column_labels: np.ndarray | None = None  # scikit-learn keeps only those that are text
    clip: Range | None

    @property
    def _model(self) -> Fit | Posterior:
        raise NotImplementedError

    def _arguments(self) -> dict[str, Any]:
        """Return the parameters that `complete` or `impute` takes."""
        arguments = self.get_params()
        del arguments["clip"]
        seed = arguments.pop("random_state")
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(2**31 - 1)
        return arguments | {"seed": int(seed)}

    def _by_position(self, axes: Axes) -> Axes:
        self._column_labels, cols = axes.cols.values, axes.cols
        return Axes(
            Labels(axes.rows.size), Labels(cols.size, None, "", cols.empty, cols.categorical)
        )

    def transform(self, X: Any) -> Any:
        """Return X with its missing cells filled, in the fitted order of columns."""
        check_is_fitted(self)
        filled = self._filled(self._checked(X, reset=False))
        frame = as_frame(filled)
        if frame is None:
            return np.ma.filled(filled, np.nan)
        return filled if self._is_wanted_kind(filled) else self._as_array(frame)

    def _as_array(self, frame: Frame) -> np.ndarray:
        is_single = all(map(frame.is_float32, frame.types))
        try:
            return np.array(frame.numbers(), np.float32 if is_single else np.float64)
        except InputError:  # every other column has been read as numbers
            texts = [k for k, kind in enumerate(frame.types) if not frame.is_number(kind)]
            raise InputError(
                f"an array cannot hold the categories of {frame.axes.cols.listed(texts)}; "
                "give them their own step in a ColumnTransformer, or ask set_output for a DataFrame"
            ) from None

    def _filled(self, X: Any) -> Any:
        (table, axes), fitted = as_dense(X), self._model.axes.cols
        # The model would leave these columns' gaps, and warn of them at every call.
        zeros = sorted({*fitted.empty} - {*fitted.categorical})
        table = table.copy()
        table[:, zeros] = np.where(np.isnan(table[:, zeros]), self._zero(), table[:, zeros])
        entries = as_incomplete(table)
        cols = Labels(fitted.size, axes.cols.values, categorical=axes.cols.categorical)
        entries = Incomplete(entries.cells, Axes(entries.axes.rows, cols))
        return filled_like(X, self._model.transform(entries, clip=self.clip))

    def _zero(self) -> np.ndarray:
        return clipped(np.zeros(1), self.clip)

    def _is_wanted_kind(self, frame: Any) -> bool:
        """Say whether `set_output` asks for the library that this DataFrame is of."""
        chosen = getattr(self, "_sklearn_output_config", {})
        library = chosen.get("transform", get_config()["transform_output"])
        return is_instance(frame, library, "DataFrame")

    def _checked(self, X: Any, reset: bool) -> Any:
        """Return X as a DataFrame or an array, once scikit-learn has checked its columns."""
        import pandas as pd

        if isinstance(X, Incomplete):
            X = X.to_numpy() if X.axes.cols.values is None else X.to_pandas()
        elif not reset and is_instance(X, "pandas", "Series"):
            X = X.to_frame().T
        if frame := as_frame(X):
            labels = frame.axes.cols.array()
            if not reset and (order := self._order(frame.axes.cols)):
                X, labels = frame.select(order), labels[order]
            header = pd.DataFrame(np.zeros((1, len(labels))), columns=labels)
            validate_data(self, header, reset=reset, skip_check_array=True)
            return X
        X = as_array(X) if isinstance(X, list | tuple) else X
        if np.ma.isMaskedArray(X):
            X = as_dense(X)[0].astype(np.float32 if X.dtype == np.float32 else np.float64)
        elif isinstance(X, np.ndarray) and X.dtype == object:
            X = np.where(pd.isna(X), np.nan, X)
        precisions = [np.float64, np.float32]
        return validate_data(self, X, reset=reset, dtype=precisions, ensure_all_finite="allow-nan")

    def _order(self, given: Labels) -> list[int] | None:
        """Return where each fitted column is, if the given columns are the same ones."""
        fitted = getattr(self, "feature_names_in_", self._column_labels)
        if fitted is None or len(fitted) != given.size or not given.index.is_unique:
            return None
        order = given.find(fitted, "column").tolist()
        if UNSEEN in order and not any(isinstance(name, str) for name in [*fitted, *given.array()]):
            absent = Labels(len(fitted), fitted).name(order.index(UNSEEN))
            raise InputError(f"the fitted column {absent!r} is absent; pass the same columns")
        return order if sorted(order) == list(range(given.size)) else None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


@documents_options
class SoftImpute(_Imputer):
    """Fills the NaN cells of a table from a low-rank model.

    Columns are centred and scaled by default, as features come in different units. After
    `fit`, the model is `fit_`, with `lam_`, `rank_` and `n_iter_`. The gaps of a column that had
    no value in `fit` become 0, so that the next step of a pipeline gets every column and no NaN.

    clip: (low, high), the range to keep the estimates in. None leaves an end open.
    random_state: a seed, a `RandomState` or None, as elsewhere in scikit-learn.
    """

    __module__ = "mcbench"  # the name under which it is pickled

    def __init__(
        self,
        lam: float | None = None,
        rank: Rank = None,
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
        entries = as_incomplete(self._checked(X, reset=True))
        warn_of_empty_columns(entries.axes.cols, _ZEROS)
        unlabelled = Incomplete(entries.cells, Axes.unlabelled(entries.shape), is_table=True)
        parts = complete(unlabelled, **self._arguments()).parts
        self.fit_ = Fit(replace(parts, axes=self._by_position(entries.axes)))
        self.lam_, self.rank_ = self.fit_.lam, self.fit_.rank
        steps = self.fit_.parts.estimate.solution.history
        self.n_iter_ = max(len(steps), 1)  # finding that zero is optimal counts as one
        return self

    @property
    def _model(self) -> Fit:
        return self.fit_


@documents_options
class BayesianImputer(_Imputer):
    """Fills the gaps of a table's numbers and categories with the estimates of `impute`.

    After `fit`, the model is `posterior_`, which has the intervals and draws of the fitted rows by
    position. The gaps of a column that had no value in `fit` become 0. Where a table has names, the
    result is an array of objects, unless `set_output` asks for a DataFrame.

    rank: the directions of a low-rank model. By default the model and its rank suit the table.
    sweeps: the length of each chain. By default they run until they have settled.
    clip: (low, high), the range to keep the numbers in. None leaves an end open.
    random_state: a seed, a `RandomState` or None, as elsewhere in scikit-learn.
    kinds: a dictionary from columns to their kinds, as for `impute`.
    below: a dictionary from columns to their limits of detection, or True, as for `impute`.
    round: whether to give only values that a column could hold, such as whole numbers.
    """

    __module__ = "mcbench"  # the name under which it is pickled
    kinds, below, round = None, None, False  # older pickles have none of them

    def __init__(
        self,
        rank: int | None = None,
        *,
        sweeps: int | None = None,
        clip: Range | None = None,
        random_state: Any = 0,
        threads: int | None = None,
        kinds: Any = None,
        below: Any = None,
        round: bool = False,
    ) -> None:
        self.rank, self.sweeps, self.clip = rank, sweeps, clip
        self.random_state, self.threads = random_state, threads
        self.kinds, self.below, self.round = kinds, below, round

    def fit(self, X: Any, y: Any = None) -> "BayesianImputer":
        """Sample the model from the observed cells of X, a table with gaps. y is ignored."""
        arguments = self._arguments()
        del arguments["round"]
        # `transform` fills each row by itself and leaves no gap, so no column is a key or an id.
        table = self._checked(X, reset=True)
        request = checked_request(table, empty_columns=_ZEROS, described=False, **arguments)
        parts = request.sampled()
        self.posterior_ = Posterior(replace(parts, axes=self._by_position(parts.axes)))
        return self

    @property
    def _model(self) -> Posterior:
        return self.posterior_

    def _filled(self, X: Any) -> Any:
        if not isinstance(fit := self.posterior_.parts, Imputation):  # it is of format 2
            return super()._filled(X)
        query = Query(fit, X, are_new=True)
        table = query.table(partial(Predictive.estimates, is_rounded=self.round), self.clip)
        empty = table[:, query.empty]
        table[:, query.empty] = np.where(np.isnan(empty), self._zero(), empty)
        return query.filled(table, self.round)

    def _as_array(self, frame: Frame) -> np.ndarray:
        columns = [frame.cells(k) for k in range(len(frame.types))]
        if not any(_holds_names(column) for column in columns):
            return super()._as_array(frame)
        return np.column_stack([column.astype(object) for column in columns])

    def _checked(self, X: Any, reset: bool) -> Any:
        import pandas as pd

        is_table = isinstance(X, np.ndarray) and X.dtype == object and X.ndim == 2
        if is_table and any(isinstance(cell, str) for cell in X.flat):
            names = None if reset else getattr(self, "feature_names_in_", None)
            is_named = names is not None and len(names) == X.shape[1]
            X = pd.DataFrame(X, columns=names if is_named else None).infer_objects()
        return super()._checked(X, reset)


def _holds_names(cells: np.ndarray) -> bool:
    import pandas as pd

    return cells.dtype == object and not all(isinstance(c, Real) for c in cells[pd.notna(cells)])
