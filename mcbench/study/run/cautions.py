"""Says why a test set's error would mislead."""

from collections.abc import Iterator

import numpy as np

from ...kernels.layout import Csr
from ...matrix.labels import UNSEEN
from ..prepared import Triplets


def cautions_about(train: Csr, test: Triplets, own: Csr, is_split: bool) -> Iterator[str]:
    """`test` is by the training matrix's positions, and `own` is the same entries by their own."""
    yield from _unseen(train, test, own)
    if not is_split:
        yield from _also_in_training(train, test)


def _unseen(train: Csr, test: Triplets, own: Csr) -> Iterator[str]:
    """Caution if most test labels, or most test entries, have nothing to learn from."""
    is_new = [
        ~np.isin(test[0], np.flatnonzero(train.counts)),
        ~np.isin(test[1], train.indices),
    ]
    sides = zip(("row", "column"), (own.row_numbers(), own.indices), is_new, strict=True)
    counts = [(side, len(np.unique(at[new])), len(np.unique(at))) for side, at, new in sides]
    share = float(np.mean(is_new[0] | is_new[1]))
    if share <= 0.5 and all(2 * unseen <= total for _, unseen, total in counts):
        return
    labels = " and ".join(f"{n:,} of {total:,} {side} labels" for side, n, total in counts if n)
    yield (
        f"{labels} of the test set are unseen in training. Every solver predicts the same for "
        f"those {share:.0%} of the test entries, so the test RMSE hides their differences. Use "
        "holdout, or a split that leaves each row and column some training entries"
    )


def _also_in_training(train: Csr, test: Triplets) -> Iterator[str]:
    rows, cols, values = test
    is_seen = (rows != UNSEEN) & (cols != UNSEEN)
    width = np.int64(train.shape[1])
    cells = rows[is_seen] * width + cols[is_seen]
    if shared := np.count_nonzero(np.isin(cells, train.row_numbers() * width + train.indices)):
        yield (
            f"{shared:,} of the {len(values):,} test entries are among the training entries, so "
            "the test RMSE favours the solver that overfits most. Remove them from the training "
            "set, or give all the entries as one file and set holdout"
        )
