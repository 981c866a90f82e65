"""Text and categorical columns of pandas, Polars and Arrow are used, filled, saved and piped."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose

import mcbench
from mcbench import InputError, impute

SIZES = ["small", "medium", "large"]


@pytest.fixture(scope="module")
def full():
    rng = np.random.default_rng(0)
    codes = rng.integers(3, size=150)
    return pd.DataFrame(
        {
            "weight": 10 * codes + rng.normal(size=150),
            "text": pd.Series(np.array(["x", "y", "z"])[codes], dtype="string"),
            "size": pd.Categorical.from_codes(codes, SIZES, ordered=True),
            "code": pd.Categorical(10 * codes, [20, 0, 10, 99]),
            "legs": pd.array(2 * codes + 2, "Int16"),
            "flies": pd.array(codes == 0, "boolean"),
            "name": [f"beast {k}" for k in range(150)],
            "born": [datetime.date(2020, 1, 1) + datetime.timedelta(k) for k in range(150)],
        }
    )


@pytest.fixture(scope="module")
def holed(full):
    """Each row has one gap, and none in its weight or labels."""
    return full.mask((np.arange(150) % 5 + 1)[:, None] == np.arange(8))


def as_polars(frame):
    pl = pytest.importorskip("polars")
    plain = pl.from_pandas(frame.astype({"size": "string", "code": "Int64"}))
    return plain.cast({"size": pl.Enum(SIZES), "text": pl.Categorical})


LIBRARIES = {
    "pandas": (lambda frame: frame, lambda frame: frame.dtypes.tolist()),
    "objects": (lambda frame: frame.astype({"text": object}), lambda frame: frame.dtypes.tolist()),
    "pandas on Arrow": (
        lambda frame: pa.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype),
        lambda frame: frame.dtypes.tolist(),
    ),
    "Arrow": (pa.Table.from_pandas, lambda table: table.schema.types),
    "Polars": (as_polars, lambda frame: frame.dtypes),
}


def cells(frame):
    frame = frame if isinstance(frame, pd.DataFrame) else frame.to_pandas()
    return frame.iloc[:, :7].astype(object).to_numpy().tolist()


@pytest.mark.parametrize("library", LIBRARIES)
def test_every_column_is_filled_in_its_own_type(full, holed, library):
    convert, types = LIBRARIES[library]
    x = convert(holed)
    posterior = impute(x)
    assert [posterior.kinds[k] for k in ("text", "flies", "name", "born")] == [
        "category",
        "ordinal",
        "label",
        "label",
    ]
    for table in posterior.fill(x, round=True), posterior.transform(x, round=True):
        assert types(table) == types(x) and cells(table) == cells(full)
    assert types(posterior.draws(x, 1)[0]) == types(x)


@pytest.fixture(scope="module")
def posterior(holed):
    return impute(holed)


def test_ordered_names_keep_their_order(holed, posterior):
    assert (
        posterior.kinds["size"] == "ordinal" and [*posterior.probabilities(holed, "size")] == SIZES
    )
    low, high = posterior.interval(1, "size", 0.5)
    assert low == high == posterior.predict(1, "size")


def test_one_row_and_a_column_of_gaps_get_names(full, posterior):
    row = full.iloc[0].to_dict()
    assert posterior.transform(row | {"text": None})["text"] == row["text"]
    for gaps in np.nan, None, pd.Categorical([None] * 3):
        assert (
            posterior.transform(full[:3].assign(text=gaps)).text.tolist() == full.text[:3].tolist()
        )


def test_postal_codes_stay_text():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(
        {"zip": rng.choice(["02134", "10001", "00501"], 90), "rent": rng.normal(size=90)}
    )
    x.loc[:9, "zip"] = None
    assert set(impute(x, kinds={"zip": "category"}).fill(x).zip) == {"02134", "10001", "00501"}


def test_names_survive_saving_and_pickling(holed, posterior, tmp_path):
    posterior.save(tmp_path / "fit")
    for copy in mcbench.load(tmp_path / "fit"), pickle.loads(pickle.dumps(posterior)):
        assert copy.kinds == posterior.kinds and copy.fill(holed).equals(posterior.fill(holed))
        assert copy.draws(holed, 1)[0].equals(posterior.draws(holed, 1)[0])


def test_the_imputer_fills_names_too(full, holed):
    imputer = mcbench.BayesianImputer(round=True, kinds={"legs": "category"}).fit(holed)
    assert imputer.transform(holed)[:, :7].tolist() == cells(full)
    shuffled = holed[holed.columns[::-1]]
    assert imputer.set_output(transform="pandas").transform(shuffled).equals(full)


def test_a_posterior_of_format_2_predicts_as_it_did(tmp_path):
    opened = mcbench.load(ROOT / "tests/formats/posterior-2.npz")
    opened.save(tmp_path / "again")
    for posterior in opened, mcbench.load(tmp_path / "again"), pickle.loads(pickle.dumps(opened)):
        found = posterior.predict("r0", "b"), *posterior.interval("r0", "b")
        assert isinstance(posterior, mcbench.Posterior)
        assert_allclose(np.ravel(found), [1.3133592, 0.884854, 1.9420823], rtol=1e-5)
        row = posterior.transform({"a": 3.0, "b": None, "c": 1.0})
        assert row["b"] == pytest.approx(1.0287804, 1e-5)
    with pytest.raises(InputError, match="format 2 did not save; fit again"):
        opened.transform({"a": 3.0, "b": None, "c": 1.0}, round=True)


def test_an_imputer_and_a_series_that_were_pickled_in_format_2_predict_as_they_did():
    imputer, series = pickle.loads((ROOT / "tests/formats/pickle-2-posteriors.pkl").read_bytes())
    a = [3.13, 2.87, 3.64, 3.1, 2.46, 3.36, 4.3, 3.95, 2.3, 1.73, 2.38, 3.04]
    b = [np.nan, 0.84, 1.48, 0.96, 0.52, 1.35, 4.0, 3.18, 0.48, 0.37, 0.47, 1.12]
    x = pd.DataFrame({"a": a, "b": b}, [f"r{k}" for k in range(12)])
    assert imputer.transform(x)[0, 1] == pytest.approx(1.1654024, 1e-5)
    found = series.predict("r0", "b"), *series.interval("r0", "b"), series.draws(x, 2)[1].b[:1]
    assert_allclose(np.ravel(found), [0.9731027, 0.7110122, 1.3278532, 0.953939], rtol=1e-5)
    assert imputer.get_params()["kinds"] is None and series.kinds["b"] == "log"


def test_posteriors_of_format_3_open():
    series = mcbench.load(ROOT / "tests/formats/posterior-3.npz")
    assert series.predict(["r0", "r1"], ["b", "c"]).tolist() == [pytest.approx(1.09268, 1e-4), "up"]
    assert series.transform({"a": 3.0, "b": None, "c": "up"})["b"] == pytest.approx(1.07, abs=0.05)
    low_rank = mcbench.load(ROOT / "tests/formats/posterior-3-low-rank.npz")
    assert low_rank.predict("r0", "b") == pytest.approx(1.14502, 1e-4)


@pytest.mark.filterwarnings("ignore:.*no (observed )?value")
def test_the_imputer_takes_its_own_arrays_and_text_in_a_column_that_was_empty():
    pytest.importorskip("sklearn", reason="needs the extra sklearn")
    rng = np.random.default_rng(0)
    a = rng.normal(size=80)
    x = np.column_stack([a.astype(object), np.where(a > 0, "up", "down")])
    gappy = np.where(np.abs(a[:, None]) > [9, 1.5], None, x)
    assert (mcbench.BayesianImputer().fit_transform(gappy) == x).all()
    coded = pd.DataFrame({"a": a, "k": pd.Categorical(np.searchsorted([-1, 1], a))})
    assert mcbench.BayesianImputer().fit_transform(coded).dtype == float
    frame = pd.DataFrame({"a": a, "b": 2 * a, "s": pd.array([None] * 80, "string")})
    found = mcbench.impute(frame).transform(frame[:2].assign(b=np.nan, s="mid"))
    assert found.s.tolist() == ["mid", "mid"] and found.b.notna().all()
