"""Scores a Spark DataFrame of pairs on the executors."""

from collections.abc import Iterator
from typing import Any

from ..errors import InputError
from ..fitting.model.clipping import Range, checked_range, clipped
from ..fitting.model.fit import Fit
from ..kernels.dense import entries as estimate_at
from ..matrix.labels import UNSEEN, Axes, Labels
from . import columns
from .session import check_executors


def predict(
    fit: Fit,
    frame: Any,
    row: str = "row",
    col: str = "col",
    *,
    clip: Range | None = None,
) -> Any:
    """Return the DataFrame with `prediction` and `seen` added, computed on the executors.

    Where `seen` is false, a label was not in the fit, and only the known centres were used.

    fit: a fit, made on Spark or not.
    frame: a Spark DataFrame with a row for each cell to predict.
    row, col: the names of its columns of row labels and column labels.
    clip: (low, high), the range to keep the estimates in. None leaves an end open.
    """
    import pyarrow as pa

    rows, cols = (columns.label_column(frame, name) for name in (row, col))
    if taken := {"prediction", "seen"} & set(frame.columns):
        raise InputError(f"the DataFrame already has a column {taken.pop()!r}; rename it")
    checked_range(clip)
    context = frame.sparkSession.sparkContext
    check_executors(context)
    model = context.broadcast(
        (Axes(*(Labels(s.size, s.values) for s in fit.parts.axes)), fit.parts.predictor)
    )

    def score(batches: Iterator[Any]) -> Iterator[Any]:
        axes, (a, b) = model.value
        for batch in batches:
            i = axes.rows.find(columns.python_labels(batch[rows]), "row")
            j = axes.cols.find(columns.python_labels(batch[cols]), "column")
            scores, seen = clipped(estimate_at(a, b, i, j), clip), (i != UNSEEN) & (j != UNSEEN)
            yield batch.append_column("prediction", pa.array(scores)).append_column(
                "seen", pa.array(seen)
            )

    plain = columns.by_position(frame)
    schema = (
        type(plain.schema)(list(plain.schema)).add("prediction", "double").add("seen", "boolean")
    )
    return plain.mapInArrow(score, schema).toDF(*frame.columns, "prediction", "seen")
