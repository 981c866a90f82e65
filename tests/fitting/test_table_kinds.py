"""Every kind of table means the same, and comes back as what it was."""

import pickle
from decimal import Decimal

import numpy as np
import oracle
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import mcbench
from mcbench import FitWarning, InputError

UNITS = {"center": "columns", "scale": "columns"}
X = oracle.low_rank(40, 6, rank=2, missing=0.2, noise=0.1) + 100 * np.arange(6)
GAPS, NAMES = np.isnan(X), list("abcdef")
FRAME = pd.DataFrame(X, columns=NAMES)


# Each makes its kind from an Arrow table.
FRAMES = {
    "arrow": lambda table: table,
    "batch": lambda table: table.to_batches()[0],
    "chunks": lambda table: pa.concat_tables([table[:7], table[7:]]),
    "polars": pl.from_arrow,
    "pandas on arrow": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
    "nullable": lambda table: table.to_pandas(
        types_mapper={pa.int64(): pd.Int64Dtype(), pa.float64(): pd.Float64Dtype()}.get
    ),
}
each_frame = pytest.mark.parametrize("make", FRAMES.values(), ids=FRAMES)


def arrow(x=X, **more):
    return pa.table(
        {n: pa.array(c, from_pandas=True) for n, c in zip(NAMES, x.T, strict=True)} | more
    )


def cells(frame, name):
    items = frame[name].to_pylist() if hasattr(frame, "num_rows") else list(frame[name])
    return [None if pd.isna(item) else item for item in items]


def numbers(frame):
    return np.array([cells(frame, name) for name in NAMES], float).T


def fitted(x):
    return mcbench.complete(x, 1.0, **UNITS)


@each_frame
def test_columns_are_matched_by_name_and_the_kind_is_kept(make):
    x, turned = make(arrow()), make(arrow().select(NAMES[::-1]))
    fit, plain, scaling = fitted(x), fitted(X), mcbench.biscale(x, **UNITS)
    for result, expected in (
        (fit.fill(turned), plain.fill(X)),
        (fit.transform(turned), plain.transform(X)),
        (scaling.transform(turned), (X - np.nanmean(X, 0)) / np.nanstd(X, 0)),
    ):
        assert type(result) is type(x) and result["a"].__class__ is x["a"].__class__
        assert_allclose(numbers(result), expected, rtol=1e-7)
    names = pa.array(["f", "a"])
    assert_allclose(fit.predict(pa.array([3, 4]), names), plain.predict([3, 4], [5, 0]))
    whole = plain.fill(X)
    assert_allclose(mcbench.svd(make(arrow(whole)), 2).d, np.linalg.svd(whole)[1][:2], rtol=1e-6)


@each_frame
def test_large_integers_and_decimals_are_unchanged(make):
    large = [None if k % 5 == 0 else 2**60 + 1 + 10**9 * k for k in range(40)]
    money = [None if k % 7 == 0 else Decimal(f"{k}.1234567890123456789") for k in range(40)]
    small = [None if k % 3 == 0 else k for k in range(40)]
    x = make(arrow(large=large, money=money, small=small))
    fit = fitted(x)
    filled = fit.fill(x)
    for name, given in (("large", large), ("money", money), ("small", small)):
        estimates = fit.predict(range(40), name)
        for before, after, estimate in zip(given, cells(filled, name), estimates, strict=True):
            assert float(after) == pytest.approx(estimate) if before is None else after == before


def test_an_arrow_table_keeps_the_index_that_pandas_stored():
    frame = FRAME.assign(f=FRAME.f.round().astype("Int64")).set_axis([f"r{k}" for k in range(40)])
    fit = fitted(frame)
    back = fit.fill(pa.Table.from_pandas(frame[::-1])).to_pandas()
    assert list(back.index) == list(frame.index[::-1])
    assert_allclose(back.to_numpy(float), fit.fill(frame)[::-1].to_numpy(float))


def test_masked_arrays_ignore_what_is_hidden():
    expected = fitted(X).fill(X)
    text = np.ma.masked_array(np.where(GAPS, np.array("?", object), X), GAPS)
    for x in (text, list(np.ma.masked_array(np.nan_to_num(X, nan=np.inf), GAPS))):
        assert_allclose(fitted(x).fill(x), expected)
    large = np.ma.masked_array(2**60 + 1 + (np.nan_to_num(X) * 1e9).astype(np.int64), GAPS)
    filled = fitted(large).fill(large)
    assert filled[~GAPS].tolist() == large[~GAPS].tolist() and not filled.mask.any()


def test_one_row_of_any_kind():
    fit, k = fitted(FRAME), GAPS.any(axis=1).argmax()
    expected, row = fit.transform(X)[k], pa.array(X[k], from_pandas=True)
    assert_allclose(fit.transform(row).to_pylist(), expected)
    assert_allclose(fit.transform(pl.Series(row)).to_list(), expected)
    assert_allclose(list(fit.transform(FRAME.iloc[k, ::-1].to_dict()).values()), expected[::-1])
    assert_allclose(fit.fill(FRAME.iloc[k]), fit.fill(X)[k])
    scaling = mcbench.biscale(FRAME, **UNITS)
    assert_allclose(scaling.transform(FRAME.iloc[k]), scaling.transform(X)[k])


@each_frame
@pytest.mark.parametrize("categories", [["10", "20", "75"], ["low", "mid", "high"]])
def test_a_categorical_column_is_not_averaged(make, categories):
    use = [*categories, None] * 10
    x = make(arrow(use=pa.array(use).dictionary_encode()))
    with pytest.warns(FitWarning, match="categorical.*'use'"):
        fit = fitted(x)
    for filled in (fit.fill(x), fit.transform(x)):
        assert cells(filled, "use") == use
        assert_allclose(numbers(filled), fitted(X).fill(X), atol=0.05)
    with pytest.raises(InputError, match=r"categorical: 'use'"):
        mcbench.svd(x)


def test_a_column_that_has_become_categorical_keeps_its_gaps():
    x = FRAME.assign(use=pd.Categorical([10, 20, 75, None] * 10))
    with pytest.warns(FitWarning, match="keep their gaps: 'use'"):
        assert fitted(x.astype(float)).fill(x).use.equals(x.use)


@pytest.mark.parametrize(("make", "name"), [(np.asarray, "0"), (arrow, "'a'")])
def test_an_empty_column_is_named_and_stays_empty(make, name, tmp_path):
    x = X.copy()
    x[:, 0] = np.nan
    with pytest.warns(FitWarning, match=f"no value.*stay empty: {name};"):
        fitted(make(x)).save(tmp_path / "fit")
    fit = mcbench.load(tmp_path / "fit")
    for filled in (fit.fill(x), fit.transform(x)):
        assert np.isnan(filled[:, 0]).all()
        assert_allclose(filled[:, 1:], fitted(X[:, 1:]).fill(X[:, 1:]), atol=0.05)
    assert fit.col_labels[0] not in fit.top(0).index
    with pytest.warns(FitWarning, match="no value from some columns"):
        fit.predict(0, fit.col_labels[0])
    ratings = sp.coo_array((x[~np.isnan(x)], np.nonzero(~np.isnan(x))), x.shape)
    assert np.isfinite(fitted(ratings).fill(ratings)).all()


@pytest.mark.parametrize("make", [pd.DataFrame, np.asarray, arrow])
def test_fill_notices_rows_that_it_was_not_fitted_on(make):
    fit = fitted(make(X[:20]))
    with pytest.warns(FitWarning, match="use transform"):
        fit.fill(make(X[20:]))


def test_fill_notices_other_rows_however_they_are_numbered():
    old, new = (part.set_axis(range(1, 21)) for part in (FRAME[:20], FRAME[20:]))
    for fitted_rows, given in ((old, new), (old, new[:2:-1]), (arrow(X[:20]), old[::-1])):
        with pytest.warns(FitWarning, match="use transform"):
            fitted(fitted_rows).fill(given)


@pytest.mark.parametrize(
    "columns",
    [pd.MultiIndex.from_product([["p", "q"], list("xyz")]), pd.period_range("2020", periods=6)],
)
def test_an_arrow_table_keeps_the_column_labels_that_pandas_stored(columns):
    frame = pd.DataFrame(X, [f"r{k}" for k in range(40)], columns)
    fit = fitted(pa.Table.from_pandas(frame))
    assert_allclose(fit.fill(frame.iloc[::-1, ::-1]), fitted(X).fill(X)[::-1, ::-1])


def test_tables_that_cannot_be_matched_are_refused():
    with pytest.raises(InputError, match="'a' is given several times"):
        fitted(FRAME).transform(FRAME[list("aabcde")])
    for x in (FRAME.to_dict("list"), FRAME.to_records()):
        with pytest.raises(InputError, match=r"pass pandas\.DataFrame"):
            fitted(x)


@pytest.mark.parametrize("seed", range(4))
def test_fill_takes_the_fitted_rows_with_more_or_fewer_cells(seed):
    x = mcbench.Incomplete.from_table(FRAME)
    train, test = x.split(0.2, seed)
    for fit, given in ((fitted(train), x), (fitted(train), test), (fitted(x), test)):
        assert fit.fill(given).notna().all(axis=None)


@pytest.mark.parametrize("near", ["CAFÉ NOIR", "Café\u00a0noir ", "Cafe\u0301 noir"])
def test_an_unseen_label_is_named_with_its_near_match(near):
    fit = fitted(FRAME.rename(columns={"a": "Café noir"}))
    other = FRAME.rename(columns={"a": near})
    for call in (
        lambda: fit.predict(0, near),
        lambda: fit.fill(other),
        lambda: fit.transform(other),
    ):
        with pytest.warns(FitWarning) as caught:
            call()
        assert f"{near!a} for 'Caf\\xe9 noir'" in str(caught[0].message)


@pytest.mark.parametrize("make", [np.asarray, lambda x: pd.DataFrame(x, columns=NAMES)])
def test_top_does_not_ignore_what_it_should_exclude(make):
    x = X.copy()
    x[0, 1:] = np.nan
    fit = fitted(make(x))
    shown, rest = fit.top(0, 2), list(fit.top(0).index[2:])
    mask = np.isin(fit.col_labels, shown.index)
    by_label = pd.Series(mask, fit.col_labels)
    forms = [shown, mask, mask.tolist(), by_label, pd.Series(shown.index), set(shown.index)]
    for exclude in [*forms, shown.to_dict()]:
        assert list(fit.top(0, exclude=exclude).index) == rest
    with pytest.raises(InputError, match="mask of length 5"):
        fit.top(0, exclude=mask[1:])


def test_an_exclusion_without_effect_warns():
    with pytest.warns(FitWarning, match="'F' for 'f'"):
        fitted(FRAME).top(0, exclude=["a", "F"])


@pytest.fixture
def imputer():
    pytest.importorskip("sklearn", reason="needs the extra sklearn")
    return mcbench.SoftImpute(lam=1.0)


@each_frame
def test_the_imputer_matches_columns_by_name(imputer, make):
    imputer = pickle.loads(pickle.dumps(imputer.fit(make(arrow()))))
    assert list(imputer.get_feature_names_out()) == NAMES
    assert_allclose(imputer.transform(make(arrow().select(NAMES[::-1]))), fitted(X).transform(X))
    with pytest.raises(ValueError, match="feature names"):
        imputer.transform(make(arrow().rename_columns(list("abcdez"))))


def test_the_imputer_takes_what_complete_takes(imputer):
    masked = np.ma.masked_equal(np.nan_to_num(X, nan=-9999), -9999)
    objects, entries = np.where(GAPS, pd.NA, X), mcbench.Incomplete.from_table(FRAME)
    for x in (masked, list(masked), objects, entries, pd.DataFrame(X)):
        filled = imputer.fit_transform(x)
        assert type(filled) is np.ndarray
        assert_allclose(filled, fitted(X).transform(X))
    with pytest.raises(InputError, match="column 0 is absent"):
        imputer.transform(pd.DataFrame(X, columns=range(1, 7)))
    assert_allclose(imputer.transform(pd.DataFrame(X).iloc[:, ::-1]), fitted(X).transform(X))
    exact = FRAME.assign(id=2**60 + 1 + 10**9 * np.arange(40))
    assert imputer.set_output(transform="pandas").fit_transform(exact).id.equals(exact.id)


def test_the_imputer_passes_categories_only_into_a_dataframe(imputer):
    x = FRAME.assign(use=pd.Categorical(["low", "high", None, "low"] * 10))
    with pytest.warns(FitWarning, match="categorical.*'use'"):
        imputer.fit(x)
    with pytest.raises(InputError, match=r"categories of 'use'.*set_output"):
        imputer.transform(x)
    assert imputer.set_output(transform="pandas").transform(x).use.equals(x.use)


def test_the_imputer_fills_an_empty_column_with_zero(imputer):
    with pytest.warns(FitWarning, match="filled with 0: 'a'"):
        imputer.fit(FRAME.assign(a=np.nan))
    filled = imputer.transform(FRAME)
    assert_array_equal(filled[:, 0], np.nan_to_num(X[:, 0]))
    assert_allclose(filled[:, 1:], fitted(X[:, 1:]).transform(X[:, 1:]), atol=0.05)
