"""Labels of every kind survive saving and pickling."""

import datetime
import fractions
import pickle
import uuid
import zoneinfo

import numpy as np
import oracle
import pandas as pd
import pyarrow as pa
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose, assert_array_equal

import mcbench

X = oracle.low_rank(6, 6, rank=1, missing=0.1)
OSLO = zoneinfo.ZoneInfo("Europe/Oslo")
INDEXES = {
    "periods": pd.period_range("2020", periods=6, freq="Q-MAR"),
    "intervals": pd.IntervalIndex.from_arrays(range(6), range(3, 9), closed="both"),
    "spans": pd.interval_range(pd.Timestamp("2020", tz="UTC"), periods=6),
    "clock change": pd.date_range("2021-10-31", periods=6, freq="h", tz=OSLO),
    "offset": pd.date_range("2021", periods=6, freq="ns", tz="+05:30"),
    "nanoseconds": pd.date_range("2021", periods=6, freq="ns"),
    "durations": pd.to_timedelta(range(6), "ns"),
    "categories": pd.CategoricalIndex(pd.cut(range(6), 6)),
    "floats": pd.Index(np.arange(6) / 3),
    "uuids": pd.Index([uuid.UUID(int=k) for k in range(6)]),
    "others": pd.Index(
        [
            datetime.time(1, 2),
            datetime.timedelta(1, 2, 3),
            datetime.datetime(2020, 1, 1, tzinfo=OSLO),
            fractions.Fraction(1, 3),
            frozenset([1, "a"]),
            2**70,
        ]
    ),
}
LEVELS = pd.MultiIndex.from_arrays([INDEXES[kind] for kind in INDEXES if kind != "others"])


@pytest.mark.parametrize("index", [*INDEXES.values(), LEVELS], ids=[*INDEXES, "levels"])
def test_labels_survive(index, tmp_path):
    x = pd.DataFrame(X, index, index)
    fit = mcbench.complete(x, 0.5)
    fit.save(tmp_path / "fit")
    for twin in (mcbench.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert list(map(repr, twin.row_labels)) == list(map(repr, fit.row_labels))
        assert_allclose(twin.fill(x.iloc[::-1, ::-1]), fit.fill(X)[::-1, ::-1])
        assert_array_equal(twin.predict(index[1], index[2]), fit.predict([index[1]], [index[2]]))


def test_arrow_labels_keep_their_time_zone():
    index = INDEXES["clock change"]
    fit = mcbench.complete(pd.DataFrame(X, index), 0.5)
    assert_array_equal(fit.predict(pa.array(index), 0), fit.predict(index, 0))


def format_2_table():
    return pd.DataFrame(X, LEVELS, list("abcdef")).assign(empty=np.nan)


def test_a_fit_of_format_2_opens_whole():
    fit, x = mcbench.load(ROOT / "tests/formats/fit-2.npz"), format_2_table()
    assert list(fit.row_labels) == list(LEVELS)
    filled = fit.fill(x).to_numpy()
    assert np.isnan(filled[:, -1]).all()
    assert_allclose(filled[:, :-1], np.where(np.isnan(X), oracle.optimum(X, 0.5), X), atol=1e-4)
