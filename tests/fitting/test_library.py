import _thread
import json
import signal
import zipfile
from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import pytest
import scipy.sparse as sp
from conftest import python
from numpy.testing import assert_allclose, assert_array_equal

import mcbench

X = oracle.low_rank(60, 30) + 2
FRAME = pd.DataFrame(X, [f"r{k}" for k in range(60)], [f"c{k}" for k in range(30)])
TIGHT = {"tol": 1e-16, "max_iter": 5000}


def test_fill_returns_the_same_kind_with_observed_cells_untouched():
    fit, seen = mcbench.complete(X, 3), ~np.isnan(X)
    filled = fit.fill(X)
    assert_array_equal(filled[seen], X[seen])
    assert_allclose(filled[~seen], fit.predict(*np.nonzero(~seen)))
    masked = fit.fill(np.ma.masked_invalid(X))
    assert np.ma.isMaskedArray(masked) and not masked.mask.any()
    assert fit.fill(X.astype(np.float32)).dtype == np.float32
    pd.testing.assert_frame_equal(fit.fill(FRAME), pd.DataFrame(filled, FRAME.index, FRAME.columns))
    assert_allclose(fit.fill(sp.coo_array((X[seen], np.nonzero(seen)))), filled)


def test_fill_matches_labels_in_any_order_and_keeps_whole_columns():
    frame = FRAME.assign(count=np.arange(60) % 4)
    fit = mcbench.complete(frame, 3, center="columns")
    shuffled = frame.iloc[::-2, ::-1]
    pd.testing.assert_frame_equal(fit.fill(shuffled), fit.fill(frame).iloc[::-2, ::-1])
    assert fit.fill(frame)["count"].dtype == frame["count"].dtype


def test_an_unseen_label_gets_the_known_centres_and_one_warning():
    fit = mcbench.complete(FRAME, 3, center="columns")
    with pytest.warns(mcbench.FitWarning, match="2 row and 0 column labels") as caught:
        scores = fit.predict(["new", "r1", "newer"], ["c0", "c0", "c1"])
    assert len(caught) == 1 and caught[0].filename == __file__
    assert_allclose(scores[[0, 2]], np.nanmean(X, axis=0)[:2])
    assert_array_equal(
        fit.predict("r1", FRAME.columns, clip=(1, 3)), fit.predict("r1", FRAME.columns).clip(1, 3)
    )


@pytest.mark.parametrize(
    ("center", "scale", "shrink"),
    [(None, None, 0), ("both", None, 5), ("both", "both", 0), ("rows", "rows", 0)],
)
def test_transform_on_the_training_rows_reproduces_fill(center, scale, shrink):
    fit = mcbench.complete(FRAME, 3, center=center, scale=scale, shrink=shrink, **TIGHT)
    for model in (fit, fit.debias(FRAME)):
        assert_allclose(model.transform(FRAME), model.fill(FRAME), atol=1e-5)
    assert_allclose(fit.transform(FRAME.iloc[4]), fit.fill(FRAME).iloc[4], atol=1e-5)


def test_transform_predicts_new_rows():
    truth = oracle.low_rank(120, 30, missing=0, noise=0)
    x = np.where(np.random.default_rng(1).random(truth.shape) < 0.4, np.nan, truth)
    fit = mcbench.complete(x[:100], 0.1, tol=1e-9)
    assert np.abs(fit.transform(x[100:]) - truth[100:]).max() < 0.1


def test_top_gives_the_best_unobserved_columns():
    fit = mcbench.complete(FRAME, 3)
    expected = fit.fill(FRAME).loc["r2"][FRAME.loc["r2"].isna()].nlargest(4)
    assert list(fit.top("r2", 4).index) == list(expected.index)
    assert_allclose(fit.top("r2", 3, exclude=expected.index[:1]), expected[1:])


@pytest.mark.parametrize("solver", ["accelerated-als", "softimpute-als", "softimpute", "als"])
def test_the_rank_grows_until_it_does_not_bind(solver):
    x = oracle.low_rank(80, 70, rank=25, noise=0.1, missing=0.2)
    best = oracle.optimum(x, 8)
    fit = mcbench.complete(x, 8, solver=solver, tol=1e-11, max_iter=3000)
    assert 16 < fit.rank == np.linalg.matrix_rank(best) < fit.operating_rank < 70
    assert fit.objective == pytest.approx(oracle.objective(x, best, 8), rel=1e-7)
    assert str(fit.operating_rank) in fit.selection.reason


def test_lam_is_chosen_near_the_best_in_hindsight():
    truth = oracle.low_rank(150, 100, rank=4, missing=0, noise=1)
    hidden = np.random.default_rng(0).random(truth.shape) < 0.6
    x = np.where(hidden, np.nan, truth)

    def error(fit):
        return np.sqrt(np.mean((fit.fill(x) - truth)[hidden] ** 2))

    fit = mcbench.complete(x)
    assert error(fit) < 1.01 * min(
        error(mcbench.complete(x, lam)) for lam in np.geomspace(2, 30, 12)
    )
    errors = [rmse for _, _, rmse in fit.selection.tried]
    # A higher rank must gain a thousandth to be chosen.
    assert fit.selection.holdout_rmse == errors[-3] <= 1.001 * min(errors)
    assert "held-out" in fit.selection.reason and "held-out RMSE" in repr(fit)


def test_columns_in_different_units_are_doubted_unscaled_and_count_alike_scaled():
    units = np.geomspace(1e-3, 1e3, 30)
    with pytest.warns(mcbench.FitWarning, match="set center and scale to 'columns'"):
        mcbench.complete(X * units, center="both")
    plain, mixed = (mcbench.complete(x, center="columns", scale="columns") for x in (X, X * units))
    assert_allclose(mixed.selection.tried, plain.selection.tried, rtol=1e-3)
    assert "standard deviations" in repr(mixed)


def test_a_frame_of_triplets_is_doubted():
    frame = pd.DataFrame({"user": [1, 1, 2], "item": [1, 2, 1], "stars": [4.0, 3, 5]})
    with pytest.warns(mcbench.FitWarning, match="from_triplets"):
        mcbench.complete(frame, 1)


def test_hardimpute_chooses_its_rank():
    assert mcbench.complete(oracle.low_rank(100, 60, rank=3), solver="hardimpute").rank == 3


def test_warnings_say_when_a_fit_is_unfinished():
    with pytest.warns(mcbench.FitWarning, match="rank=2 binds"):
        assert mcbench.complete(X, 3, 2).rank == 2
    with pytest.warns(mcbench.FitWarning, match="max_iter=2"):
        assert not mcbench.complete(X, 3, 30, max_iter=2).converged
    exact = mcbench.complete(X, 8, tol=1e-10).rank
    assert mcbench.complete(X, 8, exact, tol=1e-10).rank == exact  # full, but nothing is left out
    assert len(mcbench.complete(X, 8, 20, tol=0, max_iter=7).history) == 7


@pytest.mark.parametrize("solver", ["accelerated-als", "softimpute-als", "softimpute", "als"])
def test_a_warm_start_saves_iterations(solver):
    options = {"lam": 5, "rank": 12, "solver": solver, "tol": 1e-9}
    cold = mcbench.complete(FRAME, **options)
    warm = mcbench.complete(FRAME.iloc[::-1], **options, warm_start=cold)
    assert len(warm.history) <= 3 < len(cold.history)
    further = mcbench.complete(FRAME, **options, warm_start=mcbench.complete(FRAME, 30))
    assert further.objective == pytest.approx(cold.objective, rel=1e-6)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_fit_repeats_bit_for_bit(threads):
    x = mcbench.load_dataset("gaussian", rows=900, cols=500, true_rank=10)
    first, second = (mcbench.complete(x, 40, center="both", threads=threads) for _ in range(2))
    assert all(np.array_equal(getattr(first, part), getattr(second, part)) for part in "udv")


@pytest.mark.parametrize("flip", [False, True])
def test_tiled_matrices_reach_a_certified_optimum(flip):
    x = mcbench.load_dataset("gaussian", rows=17_000, cols=12, true_rank=2, missing=0.5).to_scipy()
    x = x.T if flip else x
    fit = mcbench.complete(x, 40, center="both", tol=1e-13)
    assert fit.rank and fit.certify(x).gap < 1e-5 * fit.objective


def test_path_falls_from_lambda_max(tmp_path):
    path = mcbench.path(FRAME, steps=6, min_ratio=0.02, holdout=0, tol=1e-10)
    table = path.table
    assert table.lam[0] == pytest.approx(oracle.lambda_max(X), rel=2e-3)
    assert table["rank"][0] == 0 and table["rank"].is_monotonic_increasing
    assert table.train_rmse.is_monotonic_decreasing and (table.seconds >= 0).all()
    for fit in path.fits[1::2]:
        best = oracle.optimum(X, fit.lam)
        assert fit.objective == pytest.approx(oracle.objective(X, best, fit.lam), rel=1e-6)
    path.plot(tmp_path / "path.svg")
    assert "training" in (tmp_path / "path.svg").read_text()


def test_path_scores_on_validation_entries_and_runs_over_ranks():
    train, test = mcbench.Incomplete.from_table(FRAME).split(0.2)
    path = mcbench.path(train, rank=6, solver="hardimpute", validation=test, keep="best")
    assert list(path.table["rank"]) == [1, 2, 3, 4, 5, 6]
    rows, cols, values = test.triplets()
    error = np.sqrt(np.mean((path.best.predict(rows, cols) - values) ** 2))
    assert error == pytest.approx(path.table.validation_rmse.min())
    assert path.fits == [path.best] and path.best.rank == 4


def test_ctrl_c_stops_within_one_iteration(request):
    # A shell starts background jobs with the signal ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    iterations = []

    @mcbench.solver("interrupted")
    def interrupted(problem):
        for factors in mcbench.registry.solvers.get("softimpute-als").function(problem):
            iterations.append(factors)
            if len(iterations) == 3:
                _thread.interrupt_main()
            yield factors

    with pytest.raises(KeyboardInterrupt):
        mcbench.complete(X, 3, 10, "interrupted", tol=0)
    assert len(iterations) == 3


def test_a_saved_fit_predicts_identically_in_a_new_process(tmp_path):
    fit = mcbench.complete(FRAME, center="both", scale="columns")
    fit.save(tmp_path / "fit")
    code = (
        "import mcbench, sys; f = mcbench.load(sys.argv[1]); print(f.predict(['r1', 'r7'], "
        "['c2', 'c0']).tobytes().hex(), list(f.top('r1').index), f.selection.tried)"
    )
    scores = fit.predict(["r1", "r7"], ["c2", "c0"]).tobytes().hex()
    assert (
        python(code, tmp_path / "fit").strip()
        == f"{scores} {list(fit.top('r1').index)} {fit.selection.tried}"
    )
    assert [file.name for file in tmp_path.iterdir()] == ["fit"]


def test_labels_of_many_types_survive_saving(tmp_path):
    rows = [("a", 1), "007", 7, 2.5, pd.Timestamp("2020-01-02"), b"x"]
    cols = pd.date_range("2021-01-01", periods=6)
    fit = mcbench.complete(mcbench.Incomplete.from_triplets(rows, cols, np.arange(6.0)), 0.1)
    fit.save(tmp_path / "fit")
    loaded = mcbench.load(tmp_path / "fit")
    assert list(loaded.row_labels) == rows
    assert_array_equal(loaded.predict(rows, cols), fit.predict(rows, cols))


def test_damaged_and_newer_fits_are_refused(tmp_path):
    file = tmp_path / "fit.npz"
    mcbench.complete(X, 3).save(file)
    whole = file.read_bytes()
    with np.load(file) as archive:
        arrays = dict(archive)
    for size in (0, 10, len(whole) // 2, len(whole) - 1):
        file.write_bytes(whole[:size])
        with pytest.raises(mcbench.InputError, match="truncated"):
            mcbench.load(file)
    record = json.loads(arrays["record"].tobytes()) | {"format_version": 3}
    np.savez(file, **arrays | {"record": np.frombuffer(json.dumps(record).encode(), np.uint8)})
    assert zipfile.is_zipfile(file)
    with pytest.raises(mcbench.InputError, match=r"format version 3.*upgrade"):
        mcbench.load(file)


def test_a_fit_of_format_1_opens_whole():
    fit = mcbench.load(Path(__file__).parents[1] / "formats/fit-1.npz")
    frame = pd.DataFrame(oracle.low_rank(12, 8, seed=5), list("abcdefghijkl"), range(10, 18))
    fresh = mcbench.complete(frame, fit.lam, center="both", scale="columns", **TIGHT)
    assert_allclose(fit.fill(frame), fresh.fill(frame), atol=1e-5)
    assert_allclose(fit.transform(frame), fresh.fill(frame), atol=1e-5)
    assert list(fit.top("a").index) == list(fresh.top("a").index)
    assert fit.selection.tried and len(fit.history) > 1 and fit.converged


def test_a_large_mean_or_a_poor_warm_start_does_not_end_the_fit_early():
    truth = oracle.low_rank(200, 50, missing=0, noise=0)
    x = np.where(np.random.default_rng(1).random(truth.shape) < 0.5, np.nan, truth)
    assert np.abs(mcbench.complete(x + 1000, 0.1).fill(x + 1000) - 1000 - truth).mean() < 0.1
    fit = mcbench.complete(x, 0.01, warm_start=mcbench.complete(x[::-1], 0.01))
    assert np.abs(fit.fill(x) - truth).mean() < 0.05


def test_a_sparse_svd_is_debiased_and_certified_with_its_zeros(tmp_path):
    x = sp.csr_array(np.nan_to_num(X))
    mcbench.svd(x, 30, lam=15, tol=1e-18).save(tmp_path / "fit")
    fit = mcbench.load(tmp_path / "fit")
    assert_allclose(fit.debias(x).d, np.linalg.svd(x.toarray())[1][: fit.rank])
    assert fit.certify(x).optimal and fit.certify(x).objective == pytest.approx(fit.objective)


def test_column_scaling_applies_to_new_rows():
    scaling = mcbench.biscale(X, "columns", "columns")
    assert_allclose(scaling.transform(X[:5]), ((X - np.nanmean(X, 0)) / np.nanstd(X, 0))[:5])


def test_standardising_in_pieces_changes_nothing(monkeypatch):
    whole = mcbench.complete(X, 3, center="both", scale="columns")
    monkeypatch.setattr("mcbench.matrix.observed.PIECE_ENTRIES", 20)
    pieces = mcbench.complete(X, 3, center="both", scale="columns")
    assert_array_equal(pieces.d, whole.d)
    assert pieces.objective == pytest.approx(whole.objective, rel=1e-12)
    assert pieces.certify(X).objective == pytest.approx(whole.objective, rel=1e-12)
