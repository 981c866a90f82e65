"""`Posterior`: a model that also says how sure it is."""

import numbers
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError, check_count, unknown
from ...kernels import threads
from ...kernels.sampling.variates import new_key
from ...matrix.frames.table_kinds import on_row_or_table
from ...matrix.labels import UNSEEN
from ...streams import Stream, generator
from ..kinds.base import nearest
from ..kinds.ordinal import Levelled, Ordinal
from ..model import storage
from ..model.clipping import Range, clipped
from ..model.estimate import Arrays, Record
from ..model.model import Model
from ..sampling.convergence import SETTLED
from ..sampling.predictive import Predictive
from .imputation import Imputation
from .pooling import pooled
from .query import Query

if TYPE_CHECKING:
    import pandas as pd


def checked_level(level: Any) -> float:
    if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
        raise InputError(f"level must lie between 0 and 1, such as 0.9 for 90%; got {level!r}")
    return float(level)


class Posterior(Model):
    """What `impute` has learned. It estimates a number by its mean, and a category by its mode.

    `choices` lists what it chose for the data, and `settled` says whether its chains agree.
    """

    __module__ = "mcbench"  # the name under which it is pickled

    def __init__(self, parts: Imputation) -> None:
        self.parts: Any = parts
        self.axes, record = parts.axes, parts.record
        self.rank, self.sweeps, self.choices = parts.model.rank, record.sweeps, [*record.choices]
        self.settled = record.r_hat <= SETTLED

    @cached_property
    def kinds(self) -> dict[Any, str]:
        """Each column's kind: number, log, count, ordinal, category or label."""
        return {self.axes.cols.name(j): self.parts.kind_name(j) for j in range(self.shape[1])}

    def predict(self, rows: Any, cols: Any, *, clip: Range | None = None) -> np.ndarray:
        """Return the estimate at each pair of labels. It is an array of objects if any is a name.

        A label that was not in the fit gets what is typical, with one warning.

        rows, cols: the labels, or the positions if the table had none. Either may be just one.
        clip: (low, high), the range to keep the numbers in. None leaves an end open.
        """
        i, j = self._cells(rows, cols, refused=("label",))
        values = self.parts.predict(i, j)
        is_number = ~np.isin(j, [*self.parts.names, *self._columns_of("category")])
        return self._named(np.where(is_number, clipped(values.copy(), clip), values), j)

    def interval(self, rows: Any, cols: Any, level: float = 0.9) -> tuple[np.ndarray, np.ndarray]:
        """Return the low and high ends of an interval for the value that would be observed.

        rows, cols: the labels, or the positions if the table had none. Either may be just one.
        level: the share of such values that the intervals should hold, between 0 and 1.
        """
        level = checked_level(level)
        i, j = self._cells(rows, cols, refused=("label", "category"))
        with threads.use(None):
            low, high = self.parts.fitted.intervals(i, j, level)
        return self._named(low, j), self._named(high, j)

    def fill(self, x: Any, *, clip: Range | None = None, round: bool = False) -> Any:
        """Return x with its missing cells estimated and its observed cells untouched.

        An array, masked array or DataFrame gives its own kind. A sparse matrix gives an array, and
        a labelled `Incomplete` a DataFrame. Labels, and columns with no value, keep their gaps.

        x: the fitted table, a part of it that is matched by label, or new rows.
        clip: (low, high), the range to keep the numbers in. None leaves an end open.
        round: whether to give only values that the column could hold, such as whole numbers.
        """
        return on_row_or_table(
            partial(self._estimated, clip=clip, is_rounded=round, are_new=False), x
        )

    def transform(self, new_rows: Any, *, clip: Range | None = None, round: bool = False) -> Any:
        """Fill rows that were not in the fit, each from its own observed cells.

        new_rows: a table with the fitted columns, or one row. The result is of the same kind.
        clip: (low, high), the range to keep the numbers in. None leaves an end open.
        round: whether to give only values that the column could hold, such as whole numbers.
        """
        fill = partial(self._estimated, clip=clip, is_rounded=round, are_new=True)
        return on_row_or_table(fill, new_rows)

    def _estimated(self, x: Any, clip: Range | None, is_rounded: bool, are_new: bool) -> Any:
        query = Query(self.parts, x, are_new)
        table = query.table(partial(Predictive.estimates, is_rounded=is_rounded), clip)
        return query.filled(table, is_rounded)

    def probabilities(self, x: Any, column: Any) -> "pd.DataFrame":
        """Return each row's chance of each level of a column. An observed cell's own has chance 1.

        x: the fitted table, a part of it, or new rows.
        column: the label of a column whose kind is category or ordinal.
        """
        import pandas as pd

        query, (j,) = Query(self.parts, x, are_new=False), self.axes.cols.find([column], "column")
        kind = self._levelled(column, j)
        values = np.full(len(query.rows), np.nan)
        own = query.known.select(query.known.indices == j)
        values[own.row_numbers()] = own.values
        is_nearest = nearest(kind.levels, values)[:, None] == np.arange(len(kind.levels))
        chances = 1.0 * (is_nearest & np.isclose(values[:, None], kind.levels, rtol=1e-6, atol=0))
        with threads.use(None):
            for predictive, block, positions in query.blocks(np.zeros(len(values), np.uint64)):
                is_gap = np.isnan(values[block])
                is_sure = len(kind.levels) == 1
                chances[block[is_gap]] = is_sure or predictive.chances(positions[is_gap], j, kind)
        levels = self._named(kind.levels, np.full(len(kind.levels), j))
        return pd.DataFrame(chances, query.entries.axes.rows.to_pandas(), levels.tolist())

    def _levelled(self, column: Any, j: int) -> Levelled:
        if j == UNSEEN:
            raise InputError(unknown("column", column, self.col_labels))
        encoding, name = self.parts.encoding, self.parts.kind_name(j)
        kind = encoding.kinds[j if encoding.side == "columns" else 0]
        if name == "category" and not kind.width:
            return Ordinal(kind.values, np.ones(1))
        if name not in ("ordinal", "category"):
            raise InputError(
                f"column {column!r} is of the kind {name}, which has no levels; use interval, or "
                f"fit with kinds={{{column!r}: 'category'}}"
            )
        return kind

    def draws(self, x: Any, n: int = 5) -> list[Any]:
        """Return n copies of x whose gaps hold different plausible values: multiple imputation.

        Each is of the kind that `fill` returns. The same posterior gives the same draws.

        x: the fitted table, a part of it that is matched by label, or new rows.
        n: how many to draw.
        """
        return list(self._each_draw(x, check_count("n", n)))

    def _each_draw(self, x: Any, n: int) -> Iterator[Any]:
        query = None

        def drawn(k: int, table: Any) -> Any:
            nonlocal query
            query = query or Query(self.parts, table, are_new=False)
            return query.filled(drawn_table(query, k, n), is_valid=True)

        return (on_row_or_table(partial(drawn, k), x) for k in range(n))

    def pool(
        self, analysis: Callable[[Any], Any], x: Any, n: int = 20, level: float = 0.95
    ) -> "pd.DataFrame":
        """Analyse each of n draws of x, and combine the results by Rubin's rules.

        The result has a row for each estimate, and the columns estimate, se, low and high.

        analysis: a function of a filled table. It returns the estimates and their variances, as
            numbers, arrays or Series, or else a fitted model of statsmodels.
        x: the fitted table, a part of it, or new rows.
        n: how many draws to analyse.
        level: the coverage of the interval from low to high.
        """
        n, level = check_count("n", n, least=2), checked_level(level)
        return pooled(map(analysis, self._each_draw(x, n)), level)

    def _cells(
        self, rows: Any, cols: Any, refused: tuple[str, ...] = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        for name in refused:
            if columns := self._columns_of(name):
                asked = self.axes.cols.find(self.axes.cols.wanted(cols), "column")
                if found := np.intersect1d(asked, columns).tolist():
                    raise InputError(f"{self.axes.cols.listed(found)}: {_REFUSALS[name]}")
        return super()._cells(rows, cols)

    def _columns_of(self, name: str) -> list[int]:
        return [j for j, one in enumerate(self.parts.declared) if one.kind == name]

    def _unranked(self) -> list[int]:
        return [*self.axes.cols.empty, *self.parts.names, *self._columns_of("category")]

    def _named(self, values: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Replace codes by their names."""
        cols = [col for col in self.parts.names if (j == col).any()]
        named = values.astype(object) if cols else values
        for col in cols:
            named[j == col] = self.parts.names[col][values[j == col].astype(int)]
        return named

    def __getstate__(self) -> tuple[Record, Arrays]:
        return self.parts.encode()

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (Posterior,), self.__getstate__()

    def __setstate__(self, state: tuple[Record, Arrays]) -> None:
        storage.check_version(state[0], "the pickle")
        opened = posterior_from(*state)
        self.__class__ = type(opened)
        vars(self).update(vars(opened))

    def __repr__(self) -> str:
        m, n = self.shape
        return f"<Posterior {m:,} × {n:,}: {'; '.join(self.choices)}>"


_REFUSALS = {
    "label": "a label is not modelled; to predict it, fit with its kind set to 'category'",
    "category": "a category has no interval; use probabilities",
}


def drawn_table(query: Query, k: int, n: int, clip: Range | None = None) -> np.ndarray:
    """Return the values of the k-th of n draws."""
    key = new_key(generator(query.fit.record.seed, Stream.POSTERIOR_DRAWS, k))
    return query.table(partial(Predictive.draw, k=k, n=n, key=key), clip, are_distinct=True)


# How each format is opened. The module of an earlier one adds itself.
DECODERS: dict[int, Callable[[Record, Arrays], Posterior]] = {
    storage.POSTERIOR_VERSION: lambda record, arrays: Posterior(Imputation.decode(record, arrays))
}


def posterior_from(record: Record, arrays: Arrays) -> Posterior:
    return DECODERS[record["format_version"]](record, arrays)
